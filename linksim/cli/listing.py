"""`linksim list`."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer

if TYPE_CHECKING:
    from detectors.base.options import Options

_GROUPS = ("detectors", "channels", "scenarios")


def list_(
    name: Annotated[
        str | None,
        typer.Argument(
            help="detectors, channels or scenarios; or one detector, channel or table, for its options."
        ),
    ] = None,
) -> None:
    """Show the detectors, channels and shipped scenarios, or the options of one."""
    from detectors.base.options import match_name
    from linksim.cli.display import print_table
    from linksim.scenario.source import shipped_scenarios

    classes, scenarios = _classes(), shipped_scenarios()
    by_name = {key: value for group in classes.values() for key, value in group.items()}
    chosen = name and match_name(name, [*_GROUPS, *by_name, *scenarios], "name")
    if chosen in by_name:
        _show_options(chosen, by_name[chosen])
        return
    if chosen in scenarios:
        typer.echo(scenarios[chosen].read_text(encoding="utf-8"), nl=False)
        return
    for group in [chosen] if chosen else [*classes, "scenarios"]:
        if group == "scenarios":
            openings = [(key, _opening(path.read_text(encoding="utf-8"))) for key, path in scenarios.items()]
            print_table(("scenario", "what it shows"), openings, left=2)
        else:
            rows = [
                (key, _summary(kind), ", ".join(kind.model_fields)) for key, kind in classes[group].items()
            ]
            print_table((group[:-1], "what it is", "options"), rows + _installed(group), left=3)
    typer.echo("\n`linksim list NAME` explains the options of one, or shows a scenario.")


def _classes() -> dict[str, dict[str, "type[Options]"]]:
    from detectors import registry
    from linksim import channels
    from linksim.coding.ldpc import LDPC
    from linksim.scenario.sections import Link, Metrics, Stop, Sweep

    return {
        "detectors": {name: registry.built_in_class(name) for name in registry.BUILT_IN},
        "channels": {name: channels.model_class(name) for name in channels.MODELS},
        "tables": {"link": Link, "sweep": Sweep, "stop": Stop, "code": LDPC, "metrics": Metrics},
    }


def _installed(group: str) -> list[Any]:
    from detectors.plugins.detector import ENTRY_POINT_GROUP
    from detectors.plugins.loading import entry_points

    return [
        (name, f"Plug-in {target}", "")
        for name, target in entry_points(ENTRY_POINT_GROUP).items()
        if group == "detectors"
    ]


def _summary(kind: type) -> str:
    return " ".join((kind.__doc__ or "").split("\n\n")[0].replace("`", "").split())


def _opening(text: str) -> str:
    """The first sentence of a scenario's opening comment."""
    comment = " ".join(
        line.lstrip("# ") for line in text.split("\n\n")[0].splitlines() if line.startswith("#")
    )
    return comment.split(". ")[0].rstrip(".") + "."


def _show_options(name: str, kind: "type[Options]") -> None:
    from linksim.cli.display import print_table

    rows = []
    for key, field in kind.model_fields.items():
        default = (
            "required" if field.is_required() else "–" if field.default is None else json.dumps(field.default)
        )
        parts = (field.annotation, *get_args(field.annotation))
        choices = [str(choice) for part in parts if get_origin(part) is Literal for choice in get_args(part)]
        rows.append(
            (key, default, (field.description or "") + (f" ({' | '.join(choices)})" if choices else ""))
        )
    print_table(("option", "default", "meaning"), rows, left=3, title=f"{name}: {_summary(kind)}")
