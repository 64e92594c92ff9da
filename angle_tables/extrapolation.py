"""Gulbahar's Algorithm 2: angles for the next depth from the trend of all shallower ones.

It continues the last layer's angles by a sigmoid in p and the first three layers' by two exponentials, and
puts the rest on a straight line.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from angle_tables.errors import TableError
from angle_tables.schedule import Schedule
from angle_tables.schema import Entry
from angle_tables.table import AngleTable, RealArray

_FITTED_LAYERS = 3
# The third layer's curve has four coefficients, and its first point is at depth 3.
MIN_KNOWN_DEPTH = 6
MAX_DEPTH = 14

Basis = Callable[[RealArray, RealArray], RealArray]
"""Two functions of depth, [depths, 2], for two shape parameters."""


def extrapolate(known: Sequence[Schedule]) -> Schedule:
    """The angles of depth p, from those of depths 1 to p − 1."""
    return Schedule(_next([angles.gamma for angles in known]), _next([angles.beta for angles in known]))


def extrapolated_entries(table: AngleTable, depth: int) -> Iterator[Entry]:
    """The entries that take each link of a table on to `depth`."""
    if not 1 <= depth <= MAX_DEPTH:
        raise TableError(f"Algorithm 2 is meant for depths up to {MAX_DEPTH}, not {depth}")
    if len(table.entries[0].numbers) > 2:
        raise TableError(
            f'Algorithm 2 continues only γ and β of plain layers, but angle table "{table.name}" also has '
            f"{', '.join(list(table.entries[0].numbers)[2:])}. Train more depths instead"
        )
    links: dict[tuple[float, float, int | None], list[Schedule]] = {}
    for entry in table.entries:
        link = (entry.snr_db, entry.rows_per_spin, entry.spins)
        links.setdefault(link, []).append(Schedule.of(entry.gamma, entry.beta))
    for (snr_db, ratio, _), known in links.items():
        if not MIN_KNOWN_DEPTH <= len(known) == known[-1].depth:
            raise TableError(
                f'angle table "{table.name}" has depths {", ".join(str(a.depth) for a in known)} at '
                f"{snr_db:g} dB and m/n = {ratio:g}, but extrapolation needs every depth from 1 to at least "
                f"{MIN_KNOWN_DEPTH}. Optimise or train more depths first"
            )
    for link, known in links.items():
        deepest = len(known)
        while len(known) < depth:
            known.append(extrapolate(known))
            yield known[-1].entry("extrapolated", *link, from_depth=deepest)


def _next(rows: list[RealArray]) -> RealArray:
    depth = len(rows) + 1
    last = _continued([row[-1] for row in rows], _sigmoid, [(0.0, 1.0), (2.0, 1.0), (-2.0, 3.0)])
    rates = list(itertools.product((-1.0, -0.3), (-0.05, 0.01)))
    first = [_continued([row[r] for row in rows[r:]], _exponentials, rates) for r in range(_FITTED_LAYERS)]
    return np.concatenate([first[:-1], np.linspace(first[-1], last, depth - _FITTED_LAYERS + 1)])


def _sigmoid(steps: RealArray, shape: RealArray) -> RealArray:
    return np.column_stack([np.ones(len(steps)), expit((steps - shape[0]) / shape[1])])


def _exponentials(steps: RealArray, rates: RealArray) -> RealArray:
    functions: RealArray = np.exp(np.outer(steps, rates.clip(-30, 1)))
    return functions


def _continued(values: list[float], basis: Basis, starts: Sequence[tuple[float, float]]) -> float:
    """The next value on the least-squares curve through equally spaced `values`.

    Both curves are linear in two of their four coefficients, so only the other two are searched for.
    """
    steps = np.arange(len(values) + 1.0)

    def curve(shape: RealArray) -> RealArray:
        functions = basis(steps, shape)
        fitted: RealArray = functions @ np.linalg.lstsq(functions[:-1], values)[0]
        return fitted

    fits = [least_squares(lambda shape: curve(shape)[:-1] - values, start, method="lm") for start in starts]
    return float(curve(min(fits, key=lambda fit: fit.cost).x)[-1])
