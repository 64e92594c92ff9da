"""`linksim list`."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from detectors.base.options import Options

_WIDEST = 110


def list_(
    name: Annotated[
        str | None,
        typer.Argument(help="detectors, channels, tables or scenarios; or the name of one of them."),
    ] = None,
) -> None:
    """Show the detectors, channels and shipped scenarios, or the options of one."""
    from detectors.base.options import match_name, option_rows
    from linksim.scenario.source import shipped_scenarios

    classes, scenarios = _classes(), shipped_scenarios()
    by_name = {key: value for group in classes.values() for key, value in group.items()}
    chosen = name and match_name(name, [*classes, "scenarios", *by_name, *scenarios], "name")
    if chosen in by_name:
        kinds = by_name[chosen]
        _show(f"{chosen}: {_summary(kinds)}", [_option(*row) for kind in kinds for row in option_rows(kind)])
        if chosen in scenarios:
            typer.echo(f"\nA scenario has this name too. `linksim init --like {chosen}` copies it.")
        return
    if chosen in scenarios:
        typer.echo(scenarios[chosen].read_text(encoding="utf-8"), nl=False)
        return
    for group in [chosen] if chosen else [*classes, "scenarios"]:
        if group == "scenarios":
            rows = [(key, _opening(path.read_text(encoding="utf-8"))) for key, path in scenarios.items()]
        else:
            rows = [(key, _overview(kinds)) for key, kinds in classes[group].items()]
        _show(group.title(), rows + _installed(group))
        typer.echo()
    typer.echo("`linksim list NAME` explains the options of one, or shows a scenario.")


def _show(title: str, rows: list[tuple[str, str]]) -> None:
    """Names, each with its text beside it, wrapped to the terminal or else to 80 columns."""
    width = max(40, min(shutil.get_terminal_size().columns, _WIDEST))
    indent = 4 + max((len(name) for name, _ in rows if len(name) < width // 3), default=0)
    typer.secho(textwrap.fill(title, width), bold=True)
    for name, text in rows:
        parts = (textwrap.wrap(part, width - indent, break_on_hyphens=False) for part in text.split("\n"))
        lines = [line for part in parts for line in part]
        first = lines.pop(0) if lines and len(name) + 4 <= indent else ""
        typer.echo(f"  {name:{indent - 2}}{first}".rstrip())
        for line in lines:
            typer.echo(" " * indent + line)


def _classes() -> dict[str, dict[str, "Sequence[type[Options]]"]]:
    """By group and name, the classes whose fields are the options."""
    from detectors import registry
    from linksim import channels
    from linksim.scenario import TABLES

    return {
        "detectors": {name: [registry.built_in_class(name)] for name in registry.BUILT_IN},
        "channels": {name: [channels.model_class(name)] for name in channels.MODELS},
        "tables": {name: kinds for name, kinds in TABLES.items() if name not in ("", "channel")},
    }


def _installed(group: str) -> list[tuple[str, str]]:
    from detectors.plugins.detector import ENTRY_POINT_GROUP
    from detectors.plugins.loading import entry_points

    return [
        (name, f"Plug-in {target}")
        for name, target in entry_points(ENTRY_POINT_GROUP).items()
        if group == "detectors"
    ]


def _summary(kinds: Sequence[type]) -> str:
    openings = " ".join((kind.__doc__ or "").split("\n\n")[0] for kind in kinds)
    return " ".join(openings.replace("`", "").split())


def _overview(kinds: "Sequence[type[Options]]") -> str:
    return f"{_summary(kinds)}\nOptions: {', '.join(key for kind in kinds for key in kind.model_fields)}"


def _opening(text: str) -> str:
    """The first sentence of a scenario's opening comment."""
    comment = " ".join(
        line.lstrip("# ") for line in text.split("\n\n")[0].splitlines() if line.startswith("#")
    )
    return comment.split(". ")[0].rstrip(".") + "."


def _option(key: str, default: str, allowed: str, description: str) -> tuple[str, str]:
    ending = {"required": "Required.", "unset": ""}.get(default, f"Default: {default}.")
    return key, " ".join(filter(None, [description.replace("`", ""), allowed and f"({allowed})", ending]))
