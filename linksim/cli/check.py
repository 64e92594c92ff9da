"""`linksim check`."""

from typing import Annotated

import typer

from linksim.cli.arguments import Overrides, ScenarioArgument, Workers


def check(
    scenario: ScenarioArgument,
    overrides: Overrides = None,
    workers: Workers = None,
    timing: Annotated[
        bool, typer.Option(help="Time a few frames of each curve, instead of guessing.")
    ] = True,
) -> None:
    """Validate a scenario, and estimate its cost.

    It gives each curve's time, memory and use of a device. Nothing is sent to a device.
    """
    from detectors.base import machine
    from linksim.cli.display import console, print_table, show_remarks
    from linksim.execution import remarks
    from linksim.execution.estimate import estimate
    from linksim.execution.pools import states_that_fit
    from linksim.execution.progress import duration
    from linksim.scenario import load_scenario

    loaded = load_scenario(scenario, overrides or ())
    costs, cores = estimate(loaded, timing=timing), workers or machine.cores()
    ((unit, values),) = loaded.resolved["sweep"].items()
    screen, levels = console(), ", ".join(f"{value:g}" for value in values)
    screen.print(f"{loaded.name} is valid.")
    screen.print(f"Seed {loaded.seed}, channel {loaded.points[0].model}, {unit} = {levels}")
    for name in loaded.swept:
        swept = dict.fromkeys(str(point.settings[name]) for point in loaded.points)
        screen.print(f"{name} = {', '.join(swept)}", soft_wrap=True)

    def time(*seconds: float, measured: bool) -> str:
        return ("" if measured else "~") + " to ".join(
            dict.fromkeys(duration(one / cores) for one in seconds)
        )

    rare_seconds = sum(one.points * one.rare.most for one in costs if one.rare)
    rows = [
        (
            one.label,
            f"{one.link.tx} × {one.link.rx} {one.link.constellation.name}",
            f"{one.frames:,}",
            time(one.seconds, measured=one.measured),
            machine.format_bytes(one.memory_bytes) if one.memory_bytes else "–",
            time(one.rare.least, one.rare.most, measured=one.rare.measured) if one.rare else "–",
        )
        for one in costs
    ]
    columns = ("curve", "tx × rx", "frames", "time", "memory", *["an estimated point"] * bool(rare_seconds))
    print_table(columns, [row[: len(columns)] for row in rows], left=2)
    screen.print()
    for one, row in zip(costs, rows, strict=True):
        if one.facts:
            facts = ", ".join(
                f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
                for name, value in one.facts.items()
            )
            screen.print(f"{one.label}, {row[1]}: {facts}", soft_wrap=True)
    total = duration(sum(one.seconds for one in costs) / cores)
    largest = max(one.memory_bytes for one in costs)
    memory = machine.format_bytes(largest * states_that_fit(largest, machine.available_memory(), cores))
    screen.print(
        f"\nAt most {total} on {cores} core{'s' * (cores > 1)}, less where a stopping rule ends a point "
        f"early, and {memory} of working memory besides the processes."
        + f" [rare_events] adds at most {duration(rare_seconds / cores)}, if every point has too few errors."
        * bool(rare_seconds)
        + (
            ""
            if all(one.measured and (not one.rare or one.rare.measured) for one in costs)
            else " A time marked ~ is a guess."
        ),
        soft_wrap=True,
    )
    notes = [*remarks.channel_notes(loaded), *remarks.reach_notes(loaded), *remarks.speed_notes(loaded)]
    show_remarks(notes, remarks.channel_warnings(loaded))
