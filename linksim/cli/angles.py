"""`linksim angles`."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, cast

import typer

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from angle_tables import AngleTable

app = typer.Typer(help="Show and make tables of QAOA angles.", no_args_is_help=True)

SK_SNRS_DB = (-10.0, -5.0, 0.0, 3.5, 6.99, 10.0, 11.7609, 20.0, 30.0)
SK_RATIOS = (0.5, 1.0, 2.0, 4.0)
PAPER_SNR_DB = 11.76

TableName = Annotated[str, typer.Argument(help="A shipped table's name, or a table's path.")]
Out = Annotated[Path, typer.Option(help="The table to write, a .json file.")]
Force = Annotated[bool, typer.Option("--force", help="Replace --out if it exists.")]
Spins = Annotated[
    int | None, typer.Option(min=1, max=10**6, help="Take the size nearest this n. Default: the largest.")
]


class Theory(StrEnum):
    sk = "sk"
    mimo = "mimo"


class Objective(StrEnum):
    log_p_ml = "log_p_ml"
    cost = "cost"
    misses = "misses"


class Hamiltonian(StrEnum):
    plain = "plain"
    whitened = "whitened"


class Encoding(StrEnum):
    binary = "binary"
    lattice = "lattice"


class FirstLayer(StrEnum):
    coupled = "coupled"
    uncoupled = "uncoupled"


class WarmStart(StrEnum):
    none = "none"
    mmse = "mmse"
    ep = "ep"


@dataclass(frozen=True, slots=True)
class Making:
    """A table on its way to its file."""

    file: IO[bytes]
    progress: "Progress"
    task: "TaskID"

    def advance(self, _: object = None) -> None:
        self.progress.advance(self.task)

    def say(self, line: str) -> None:
        self.progress.console.print(line, markup=False, highlight=False, soft_wrap=True)

    def finish(self, table: "AngleTable", context: typer.Context) -> None:
        table.command = _command(context)
        self.file.write(table.to_json().encode())


@app.command()
def show(
    table: Annotated[str | None, typer.Argument(help="A table's name or path. Default: list them.")] = None,
    depth: Annotated[int | None, typer.Option(help="Print the angles of this depth.")] = None,
    snr_db: Annotated[float | None, typer.Option(help="Print the angles nearest this SNR.")] = None,
    ratio: Annotated[float | None, typer.Option(help="Print the angles nearest this m/n.")] = None,
    spins: Spins = None,
) -> None:
    """List the shipped tables, describe one, or print its angles."""
    from rich.console import Console

    from angle_tables import AngleTable, load
    from detectors.base.errors import InputError
    from linksim.angles import views

    one_link = (snr_db, ratio, spins) != (None, None, None)
    if table is None:
        if one_link or depth is not None:
            raise InputError("name the table whose angles you want, as in `linksim angles show trained`")
        Console().print(views.catalogue())
        return
    with _table_errors():
        loaded = load(table)
        entries = list(loaded.entries) if depth is None else loaded.at_depth(depth)
    if one_link:
        snr_db, ratio = PAPER_SNR_DB if snr_db is None else snr_db, 1 if ratio is None else ratio
        entries = views.nearest_link(AngleTable(loaded.name, entries), snr_db, ratio, spins)
    shown = views.angles(entries, any_link=loaded.any_link) if one_link or depth else views.summary(loaded)
    Console().print(shown)


@app.command()
def optimize(
    context: typer.Context,
    out: Out,
    theory: Annotated[
        Theory,
        typer.Option(
            help="sk: the lowest SK energy. mimo: the best chance of the sent vector on a large link."
        ),
    ] = Theory.sk,
    depth: Annotated[int, typer.Option(min=1, max=20, help="Optimise depths 1 to this.")] = 8,
    extrapolate_to: Annotated[
        int | None, typer.Option(min=1, max=14, help="Go on to this depth by extrapolation.")
    ] = None,
    snr_db: Annotated[
        list[float] | None, typer.Option(help="An SNR; may be repeated. Default: nine, from -10 to 30.")
    ] = None,
    ratio: Annotated[
        list[float] | None, typer.Option(help="A shape m/n; may be repeated. Default: 0.5, 1, 2 and 4.")
    ] = None,
    spins: Annotated[
        int, typer.Option(min=1, max=10**6, help="The size n for sk, where it matters little.")
    ] = 25,
    force: Force = False,
) -> None:
    """Make a table from a theory of infinite size.

    Each depth takes three (sk) or four (mimo) times as long as the last.
    """
    from linksim.angles.theory import optimised_table

    snrs, ratios, deepest = snr_db or SK_SNRS_DB, ratio or SK_RATIOS, max(depth, extrapolate_to or 0)
    with _making(out, force, "Optimising", len(snrs) * len(ratios) * deepest) as making:
        table = optimised_table(out.stem, snrs, ratios, spins, depth, deepest, making.advance, theory.value)
        making.finish(table, context)


@app.command()
def extrapolate(
    context: typer.Context,
    table: TableName,
    out: Out,
    depth: Annotated[int, typer.Option(min=7, max=14, help="The depth to reach.")] = 14,
    force: Force = False,
) -> None:
    """Deepen a table by the paper's Algorithm 2."""
    from angle_tables import load
    from linksim.angles.theory import extrapolated_table

    with _making(out, force, "Extrapolating", None) as making:
        making.finish(extrapolated_table(out.stem, load(table), depth, making.advance), context)


@app.command()
def train(
    context: typer.Context,
    scenario: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped scenario.")],
    out: Out,
    depth: Annotated[int, typer.Option(min=1, max=100, help="Train depths 1 to this.")] = 6,
    objective: Annotated[
        Objective | None,
        typer.Option(
            help="Raise the mean log of p_ml, lower the mean cost, or miss ML on fewer frames. "
            "Default: misses for whitened layers, else log_p_ml."
        ),
    ] = None,
    frames: Annotated[
        int, typer.Option(min=8, max=100_000, help="Training frames at each point. As many others test.")
    ] = 400,
    max_spins: Annotated[
        int, typer.Option(min=1, max=30, help="Larger links take the angles of the largest within this.")
    ] = 16,
    warm_start: Annotated[
        WarmStart, typer.Option(help="Train for a detector with this warm_start.")
    ] = WarmStart.none,
    max_qubits: Annotated[
        int | None, typer.Option(min=1, max=24, help="Train on the sub-problems of this max_qubits.")
    ] = None,
    hamiltonian: Annotated[
        Hamiltonian | None,
        typer.Option(help="Train for these layers. Default: plain, or whitened with --encoding lattice."),
    ] = None,
    encoding: Annotated[Encoding, typer.Option(help="Train for this encoding.")] = Encoding.binary,
    first_layer: Annotated[
        FirstLayer, typer.Option(help="Train for whitened layers with this first_layer.")
    ] = FirstLayer.coupled,
    no_entangle: Annotated[
        bool, typer.Option("--no-entangle", help="Train the control that has no two-qubit gates.")
    ] = False,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario.")
    ] = None,
    force: Force = False,
) -> None:
    """Train a table on every point of a scenario's link. If interrupted, the same command resumes."""
    from angle_tables import AngleTable, load
    from angle_tables.schema import Start
    from detectors.qaoa.form import LayerForm
    from detectors.qaoa.training.objectives import MISS_SHOTS
    from detectors.qaoa.training.tables import Recipe, Training
    from linksim.angles.targets import channel_notes, modulation_of, targets_of
    from linksim.angles.views import training_line
    from linksim.scenario import load_scenario

    # The scenario's own detectors play no part, and may name the table that is yet to be made.
    loaded = load_scenario(scenario, [*(overrides or ()), 'detector=[{type = "mmse"}]'])
    hamiltonian = hamiltonian or (Hamiltonian.whitened if encoding is Encoding.lattice else Hamiltonian.plain)
    form = LayerForm(hamiltonian.value, encoding.value, not no_entangle, first_layer.value)
    objective = objective or (Objective.misses if form.is_whitened else Objective.log_p_ml)
    recipe = Recipe(objective.value, depth, frames, max_spins, warm_start.value, max_qubits, form)
    modulation = modulation_of(loaded)
    training = Training(targets_of(loaded, max_qubits, form.encoding), recipe)
    description = f"Trained for the mean of {objective.value} on: {loaded.name}."
    if max_qubits:
        description += " It is for the sub-problems of max_qubits, at every SNR."
    start = "plus" if warm_start is WarmStart.none else cast(Start, warm_start.value)
    unfinished = out.parent / f"{out.name}.unfinished"
    with _making(out, force, "Training", training.entries) as making:
        entries = []
        for note in channel_notes(loaded, 2 * frames):
            making.say(f"Note: {note}")
        making.say("Results are means over fresh frames (geometric for p_ml), with one standard error.")
        if objective is Objective.misses:
            making.say(f"A miss is a frame whose ML vector is not among {MISS_SHOTS} shots.")
        for outcome in training.run(load(unfinished).entries if unfinished.exists() else ()):
            entries.append(outcome.entry)
            table = AngleTable(
                out.stem,
                entries,
                description=description,
                modulation=modulation,
                start=start,
                encoding=form.encoding,
            )
            if outcome.is_new:
                table.save(unfinished)
            making.say(training_line(outcome.entry, outcome.gain))
            making.advance()
        making.finish(table, context)
    unfinished.unlink(missing_ok=True)


@app.command()
def plot(
    table: TableName,
    out: Annotated[Path, typer.Option(help="The picture to write: .png, .pdf or .svg.")],
    snr_db: Annotated[float, typer.Option(help="Take the SNR nearest this.")] = PAPER_SNR_DB,
    ratio: Annotated[float, typer.Option(help="Take the shape nearest this m/n.")] = 1,
    spins: Spins = None,
    force: Force = False,
) -> None:
    """Draw the angles of one link, layer by layer, for every depth."""
    from angle_tables import load
    from linksim.angles.plot import schedules_figure
    from linksim.angles.views import nearest_link
    from linksim.files.writing import new_file

    with _table_errors():
        loaded = load(table)
    entries = nearest_link(loaded, snr_db, ratio, spins)
    with new_file(out, (".png", ".pdf", ".svg"), overwrite=force) as file:
        figure = schedules_figure(loaded.name, entries, any_link=loaded.any_link)
        figure.savefig(file, format=out.suffix[1:].lower())
    typer.echo(f"Wrote {out}")


@contextmanager
def _table_errors() -> Iterator[None]:
    from angle_tables import TableError
    from detectors.base.errors import InputError

    try:
        yield
    except TableError as error:
        raise InputError(str(error)) from None


@contextmanager
def _making(out: Path, force: bool, doing: str, entries: int | None) -> Iterator["Making"]:
    """Claim `out` before any work, and show progress until it is written."""
    from rich.progress import MofNCompleteColumn, Progress

    from linksim.files.writing import new_file

    progress = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), transient=True)
    with new_file(out, (".json",), overwrite=force) as file, _table_errors(), progress:
        yield Making(file, progress, progress.add_task(doing, total=entries))
    typer.echo(f'Wrote {out}. A qaoa detector uses it with angles = "{out}"')


def _command(context: typer.Context) -> str:
    """The command line that makes this table again."""
    words = ["linksim", "angles", str(context.info_name)]
    for parameter in context.command.params:
        value = context.params[str(parameter.name)]
        if value is not None and value != parameter.default and parameter.name != "force":
            flag = [parameter.opts[0]] if parameter.param_type_name == "option" else []
            for item in value if isinstance(value, list | tuple) else [value]:
                words += flag if item is True else [*flag, str(item)]
    return shlex.join(words)
