"""Angle tables and the results of training, laid out for a terminal."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

import angle_tables
from angle_tables import AngleTable, Entry
from angle_tables.table import span
from detectors.base.errors import InputError

_SYMBOLS = {"gamma": "γ̃", "beta": "β", "whitening": "a", "coupling": "c", "emphasis": "k", "damping": "q"}


def catalogue() -> RenderableType:
    """One row for each shipped table."""
    tables = map(angle_tables.load, angle_tables.shipped())
    rows = ([table.name, *_spans(table, table.entries), _methods(table.entries)] for table in tables)
    shown = grid(["table", "depth", "SNR (dB)", "m/n", "obtained"], rows)
    shown.collapse_padding, shown.pad_edge, shown.show_edge = True, False, False
    for column in shown.columns[:-1]:
        column.no_wrap = True  # A name that is cut short cannot be typed.
    return shown


def summary(table: AngleTable) -> RenderableType:
    """What a table is, and which links it has at each depth."""
    facts = {
        "modulation": table.modulation,
        "start": table.start,
        "hamiltonian": table.hamiltonian,
        "encoding": table.encoding,
        "spins": ", ".join(map(str, sorted({entry.spins for entry in table.entries if entry.spins}))),
        "digest": table.digest,
        "made by": table.command,
    }
    lines = [table.name, table.description, *(f"{key}: {value}" for key, value in facts.items() if value)]
    by_depth = (table.at_depth(depth) for depth in table.depths)
    rows = ([*_spans(table, entries), _methods(entries)] for entries in by_depth)
    return Group(Text("\n".join(filter(None, lines))), grid(["depth", "SNR (dB)", "m/n", "entries"], rows))


def angles(entries: Sequence[Entry], *, any_link: bool = False) -> RenderableType:
    """The entries' coordinates, and each layer's numbers."""

    def row(entry: Entry) -> list[str]:
        depth, snr_db, ratio, spins = _coordinates(entry)
        lines = [f"{_SYMBOLS[name]} {listed(values)}" for name, values in entry.numbers.items()]
        if (bits := entry.details.get("bits_lost_per_spin")) is not None:
            lines.append(f"bits lost a spin {float(bits):.4g}")
        return [depth, *([] if any_link else [snr_db, ratio]), spins, _obtained(entry), "\n".join(lines)]

    header = ["depth", *([] if any_link else ["SNR (dB)", "m/n"]), "n", "obtained", "angles"]
    table = grid(header, map(row, entries))
    table.caption = ", ".join(f"{_SYMBOLS[name]}: {name}" for name in list(entries[0].numbers)[2:]) or None
    return table


def nearest_link(table: AngleTable, snr_db: float, ratio: float, spins: int | None) -> list[Entry]:
    """All depths of the table's one link that is most like this one: by size, then shape, then SNR."""
    if math.isnan(snr_db) or not 0 < ratio < math.inf:
        raise InputError(f"--snr-db must be a number and --ratio above 0, not {snr_db} and {ratio}")

    def distance(entry: Entry) -> tuple[float, ...]:
        size = abs(math.log(entry.spins / spins)) if entry.spins and spins else -(entry.spins or 0)
        apart_db = abs(entry.snr_db - min(max(snr_db, -1000), 1000))
        return size, abs(math.log(entry.rows_per_spin / ratio)), apart_db, entry.place[0], *entry.place[2:]

    nearest = min(map(distance, table.entries))
    return [entry for entry in table.entries if distance(entry) == nearest]


def training_line(entry: Entry, gain: tuple[float, float] | None) -> str:
    """How an entry did on its test frames. `gain` is its lead over the default table, with its error."""
    depth, snr_db, ratio, spins = _coordinates(entry)
    line = f"n = {spins}, m/n = {ratio}, {snr_db} dB, p = {depth}: "
    if "test_mean" not in entry.details:
        return line + _obtained(entry)
    mean, error = float(entry.details["test_mean"]), float(entry.details["test_error"])
    if entry.details["objective"] == "cost":
        line += f"cost {mean:.3f} ± {error:.3f}"
        return line + (f", {gain[0]:+.3f} ± {gain[1]:.3f} on the default" if gain else "")
    if entry.details["objective"] == "misses":
        line += f"misses {mean:.3%} ± {error:.3%}"
        return line + (f", {gain[0]:+.3%} ± {gain[1]:.3%} on the default" if gain else "")
    line += f"p_ml {math.exp(mean):.3g} ± {error:.1%}"
    return line + (f", {math.exp(gain[0]):.2f}× ± {gain[1]:.1%} the default" if gain else "")


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(*header, box=box.SIMPLE_HEAD)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def listed(values: Iterable[float]) -> str:
    return " ".join(f"{value:.4f}" for value in values)


def _coordinates(entry: Entry) -> list[str]:
    return [str(entry.depth), f"{entry.snr_db:.4g}", f"{entry.rows_per_spin:.4g}", str(entry.spins or "any")]


def _obtained(entry: Entry) -> str:
    carried = entry.details.get("carried_from_spins")
    return f"{entry.method} at n = {carried}" if carried else entry.method


def _spans(table: AngleTable, entries: Sequence[Entry]) -> list[str]:
    spans = [span(getattr(entry, key) for entry in entries) for key in ("depth", "snr_db", "rows_per_spin")]
    return [spans[0], "any", "any"] if table.any_link else spans


def _methods(entries: Sequence[Entry]) -> str:
    return ", ".join(f"{count} {method}" for method, count in Counter(e.method for e in entries).items())
