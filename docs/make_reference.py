"""Write docs/reference from the code's own descriptions: `make reference`. A test keeps it current."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer

from detectors import registry
from detectors.base.options import Options, option_rows
from detectors.circuits import registry as backends
from linksim import channels, cli, metrics
from linksim.channels.plug_in import UserChannel
from linksim.results import comparisons, series, thresholds
from linksim.scenario import TABLES

FOLDER = Path(__file__).with_name("reference")
PACKAGES = ("linksim", "linksim.report", "detectors", "angle_tables")
_NOTICE = "<!-- `make reference` writes this page from the code. -->"


def _escaped(text: str) -> str:
    """Outside code, the signs of an equation must not become emphasis or tags."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [re.sub(r"[*<]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", part) for part in parts[::2]]
    return "".join(parts)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return (
            "| " + " | ".join(" ".join(_escaped(cell).split()).replace("|", "\\|") for cell in cells) + " |"
        )

    return "\n".join([line(headings), "|" + "---|" * len(headings), *map(line, rows)])


def _prose(documented: Any) -> Iterator[str]:
    """A docstring's paragraphs. Examples and indented text become code, and `Args:` a list."""
    text = re.split(r"^Options:$", inspect.getdoc(documented) or "", flags=re.M)[0]
    for paragraph in filter(str.strip, re.split(r"\n\n+", text)):
        heading, _, body = paragraph.partition("\n")
        if paragraph.lstrip().startswith(">>>"):
            yield f"```pycon\n{textwrap.dedent(paragraph).strip()}\n```"
        elif paragraph.startswith(" "):
            yield f"```\n{textwrap.dedent(paragraph).rstrip()}\n```"
        elif heading in ("Args:", "Attributes:"):
            entries = (entry.partition(": ") for entry in re.split(r"\n(?=\S)", textwrap.dedent(body)))
            yield "\n".join(f"- `{name}`: {_escaped(' '.join(about.split()))}" for name, _, about in entries)
        else:
            yield _escaped(paragraph.strip())


def _options(kind: type[Options], without: Iterable[Any] = ()) -> Iterator[str]:
    rows = [row for row in option_rows(kind) if row not in without]
    if rows:
        cells = ([f"`{name}`", default, allowed, about] for name, default, allowed, about in rows)
        yield _table(("option", "default", "allowed", "meaning"), cells)


def _section(name: str, kind: type[Options], without: Iterable[Any] = ()) -> Iterator[str]:
    yield f"## {name}"
    yield from _prose(kind)
    yield from _options(kind, without)


def detectors_page() -> Iterator[str]:
    yield "# Detectors\n\nEach heading is a `type` of a `[[detector]]` table, and of `detectors.create`."
    of_backends = option_rows(backends.BuiltInOptions)
    for name in registry.BUILT_IN:
        kind = registry.built_in_class(name)
        yield from _section(name, kind, of_backends)
        if "backend" in kind.model_fields:
            yield "It also takes the options of its [back end](backends.md)."


def backends_page() -> Iterator[str]:
    yield "# Back ends"
    yield "Each heading is a `backend` of `qaoa` and `rqaoa`. Its options stand beside the detector's."
    for name, backend in backends.BUILT_IN.items():
        yield from _section(name, backend.options)


def channels_page() -> Iterator[str]:
    shared = option_rows(channels.Channel)
    yield "# Channel models\n\nEach heading is a `model` of `[channel]`. All of them take these options."
    yield from _options(channels.Channel)
    for name in channels.MODELS:
        yield from _section(name, channels.model_class(name), shared)
    yield from _section("Your own", UserChannel, shared)


def scenario_page() -> Iterator[str]:
    yield (
        "# Scenario keys\n\nEach heading is a table of a [scenario](../scenarios.md). `[channel]` takes the "
        "keys of its [model](channels.md), and each `[[detector]]` those of its [type](detectors.md)."
    )
    for name, kinds in TABLES.items():
        yield f"## {name or 'Above the first table'}"
        for kind in kinds:
            yield from _prose(kind) if kind is not channels.Channel else ["Every model takes these."]
            yield from _options(kind)


def columns_page() -> Iterator[str]:
    def table(columns: dict[str, str]) -> str:
        return _table(("column", "meaning"), ([f"`{name}`", about] for name, about in columns.items()))

    def measured(*, coded: bool) -> dict[str, str]:
        listed = [one for one in (*metrics.METRICS, metrics.BLER.at_step(1)) if one.after_decoder == coded]
        return {name: about for one in listed for name, about in one.columns().items()}

    yield "# Columns\n\n[Results](../results.md) says how to read these files."
    yield from ("## results.csv", table(series.COLUMNS | measured(coded=False)))
    yield from ("A coded link adds these.", table(measured(coded=True)))
    yield from ("## comparison.csv", table(comparisons.COLUMNS))
    yield from ("## thresholds.csv", table(thresholds.COLUMNS))


def commands_page() -> Iterator[str]:
    def sections(command: Any, name: str, parent: Any) -> Iterator[str]:
        context = command.context_class(command, info_name=name, parent=parent, terminal_width=100)
        yield f"## {context.command_path}\n\n```\n{command.get_help(context)}\n```"
        for inner in getattr(command, "commands", {}).items():
            yield from sections(inner[1], inner[0], context)

    yield "# Commands"
    yield from sections(typer.main.get_command(cli.app), "linksim", None)


def _call(name: str, function: Any) -> str:
    """Its arguments and their defaults. Types are spelled differently by each Python."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    arguments = definition.args
    for argument in ast.walk(arguments):
        argument.annotation = None
    return f"`{name}({re.sub(r'^(self|cls)(, /)?(, |$)', '', ast.unparse(arguments))})`"


@cache
def _names_in_guides() -> set[str]:
    guides = "".join(page.read_text(encoding="utf-8") for page in FOLDER.parent.glob("*.md"))
    return set(re.findall(r"(?:[`.]|def )(\w+)", guides))


def _members(kind: type) -> Iterator[str]:
    """A class's own fields, properties and methods. Those that no guide names are internal."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    body, named = definition.body, _names_in_guides()
    lines = [
        f"- `{field.target.id}`: {_escaped(' '.join(after.value.value.split()))}"
        for field, after in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr) and field.target.id in named
    ]
    yield from ["\n".join(lines)] if lines else []
    for method in body:
        if isinstance(method, ast.FunctionDef) and method.name in named and ast.get_docstring(method):
            member, name = getattr(kind, method.name), f"{kind.__name__}.{method.name}"
            yield f"**{_call(name, member) if callable(member) else f'`{name}`'}**"
            yield from _prose(member)


def python_page() -> Iterator[str]:
    yield "# Python names"
    yield "These are all the public names. They keep working in later releases; other modules are internal."
    types = {registry.built_in_class(name): name for name in registry.BUILT_IN}
    seen: dict[Any, str] = {}
    for package in map(import_module, PACKAGES):
        yield f"## {package.__name__}"
        for name in sorted(package.__all__, key=str.casefold):
            public = getattr(package, name)
            yield f"### {name}"
            if public in seen:
                yield f"The same as `{seen[public]}.{name}`."
            elif public in types:
                yield f"The detector [`{types[public]}`](detectors.md#{types[public]})."
            elif isinstance(public, type):
                yield from (*_prose(public), *_members(public))
            else:
                yield from (_call(name, public), *_prose(public))
            seen[public] = package.__name__


def pages() -> dict[Path, str]:
    makers = (
        scenario_page,
        detectors_page,
        backends_page,
        channels_page,
        columns_page,
        commands_page,
        python_page,
    )
    return {
        FOLDER / f"{make.__name__.removesuffix('_page')}.md": "\n\n".join([_NOTICE, *make()]) + "\n"
        for make in makers
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
