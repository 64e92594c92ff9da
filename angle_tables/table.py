"""A table of angles, and lookup in it."""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from angle_tables import schema
from angle_tables.errors import TableError, TableWarning
from angle_tables.schema import Encoding, Entry, Hamiltonian, Start

RealArray = NDArray[np.float64]

# A link counts as outside a table only beyond these margins, because an SNR that is measured on
# one frame scatters, and angles change slowly.
SNR_MARGIN_DB = 3.0
SHAPE_MARGIN = 1.25

# Kept by process rather than by object, since workers unpickle a table for each task.
_warned: set[tuple[str, str]] = set()


@dataclass(frozen=True, slots=True)
class Angles:
    """What a lookup finds: [depth] for one SNR, [frames, depth] for many.

    >>> from angle_tables import load
    >>> load("published").lookup(depth=2, snr_db=[11, 12, 13], rows=25, spins=25).beta.shape
    (3, 2)
    """

    gamma: RealArray
    """γ̃, to be divided by the mean squared column norm of the real channel."""
    beta: RealArray
    outside: bool | NDArray[np.bool_]
    """Whether the link lies beyond the table by more than the margins."""
    whitening: RealArray | None = None
    """a, from a table for whitened layers."""
    coupling: RealArray | None = None
    """c, from a table that weights the couplings."""
    emphasis: RealArray | None = None
    """k, from a table for whitened layers that weights each qubit."""
    damping: RealArray | None = None
    """q, likewise."""


@dataclass(frozen=True, slots=True)
class _Curve:
    """The angles of one depth and link shape, piecewise linear in SNR."""

    snr_db: RealArray  # [knots], rising
    angles: RealArray  # [knots, k · depth]: γ̃, then β, then what else the entries have
    covered_db: tuple[float, float]
    covers_shape: bool = True

    def at(self, snr_db: RealArray) -> RealArray:
        position = np.interp(snr_db, self.snr_db, np.arange(len(self.snr_db)))
        below = position.astype(np.intp)
        low, high = self.angles.take(below, axis=0), self.angles.take(below + 1, axis=0, mode="clip")
        blended: RealArray = low + (position - below)[..., None] * (high - low)
        return blended


class AngleTable:
    """Angles by depth, SNR and link shape.

    Lookup interpolates, so the entries of one depth must lie on one smooth branch of angles.

    >>> entries = [
    ...     Entry(depth=1, snr_db=snr_db, rows_per_spin=1, method="given", gamma=[gamma], beta=[2.5])
    ...     for snr_db, gamma in ((0, 0.1), (10, 0.2))
    ... ]
    >>> AngleTable("mine", entries).lookup(depth=1, snr_db=5, rows=8, spins=8).gamma
    array([0.15])
    """

    def __init__(
        self,
        name: str,
        entries: Iterable[Entry],
        *,
        description: str = "",
        command: str = "",
        modulation: str | None = None,
        start: Start = "plus",
        encoding: Encoding = "binary",
        any_link: bool = False,
    ) -> None:
        self.name = name
        self.entries = tuple(sorted(entries, key=lambda entry: entry.place))
        self.description = description
        self.command = command
        self.modulation = modulation
        self.start = start
        self.encoding = encoding
        self.any_link = any_link
        self.depths = tuple(sorted({entry.depth for entry in self.entries}))
        self._curves: dict[tuple[int, int, int], _Curve] = {}
        self._contents()

    def __repr__(self) -> str:
        return f"<AngleTable {self.name!r}: {len(self.entries)} entries, digest {self.digest}>"

    @cached_property
    def digest(self) -> str:
        """Identifies what lookup can return: the angles, their coordinates and the start state."""
        facts: list[object] = [self.start, [(entry.place, entry.gamma, entry.beta) for entry in self.entries]]
        if self._contents().version > 1:
            facts += [self.encoding, self.any_link, [entry.numbers for entry in self.entries]]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]

    @property
    def hamiltonian(self) -> Hamiltonian:
        """The kind of layers that the angles are for."""
        return "plain" if self.entries[0].whitening is None else "whitened"

    def uncoupled(self, depth: int) -> tuple[int, ...]:
        """The layers, counted from 0, that have no couplings on any link."""
        weights = [entry.coupling or (1,) * depth for entry in self.at_depth(depth)]
        return tuple(layer for layer in range(depth) if not any(each[layer] for each in weights))

    def to_json(self) -> str:
        """The text of the table's file."""
        return schema.to_json(self._contents())

    def save(self, path: str | os.PathLike[str]) -> None:
        schema.write(self.to_json(), Path(path))

    def lookup(
        self,
        depth: int,
        snr_db: ArrayLike,
        rows: int,
        spins: int,
        *,
        warn: bool = True,
        remedy: str | None = None,
    ) -> Angles:
        """The angles for a link with m = `rows` real observations and n = `spins`.

        They are interpolated in dB and in log(m/n), among the entries whose size is nearest to `spins`.
        Beyond the table the nearest entries stand in, with one warning if most frames lie out there.

        Args:
            snr_db: A number or [frames]. It may be infinite.
            remedy: The command that the warning recommends. Default: one that trains a table of this kind.
        """
        key = (depth, rows, spins)
        if key not in self._curves:
            self._curves[key] = self._curve(depth, rows, spins)
        curve = self._curves[key]
        snr = np.asarray(snr_db, np.float64)
        if np.isnan(snr).any():
            raise TableError(f'angle table "{self.name}": snr_db must be a number, not NaN')
        low, high = curve.covered_db
        outside = (snr < low - SNR_MARGIN_DB) | (snr > high + SNR_MARGIN_DB) | (not curve.covers_shape)
        outside &= not self.any_link
        mostly_outside = 2 * np.count_nonzero(outside) > outside.size
        if warn and mostly_outside and (self.name, self.digest) not in _warned:
            _warned.add((self.name, self.digest))
            typical = np.sort(snr[outside])[np.count_nonzero(outside) // 2]
            warnings.warn(self._not_covered(depth, typical, rows / spins, remedy), TableWarning, stacklevel=2)
        angles, names = curve.at(snr), self.entries[0].numbers
        found = {name: angles[..., k * depth : (k + 1) * depth].copy() for k, name in enumerate(names)}
        return Angles(outside=outside if snr.ndim else bool(outside), **found)

    def at_depth(self, depth: int) -> list[Entry]:
        """The entries of one depth, of which there must be some."""
        if depth not in self.depths:
            raise TableError(
                f'angle table "{self.name}" has no depth {depth}; its depths are '
                f"{', '.join(map(str, self.depths))}. Choose one of them, or make a table with "
                f"`{self._training_command}`"
            )
        return [entry for entry in self.entries if entry.depth == depth]

    @property
    def _training_command(self) -> str:
        flags = f" --warm-start {self.start}" * (self.start != "plus")
        if self.hamiltonian == "whitened":
            flags += " --encoding lattice" if self.encoding == "lattice" else " --hamiltonian whitened"
        if len(uncoupled := self.uncoupled(self.depths[-1])) == self.depths[-1]:
            flags += " --no-entangle"
        elif 0 in uncoupled:
            flags += " --first-layer uncoupled"
        return "linksim angles train" + flags

    def _curve(self, depth: int, rows: int, spins: int) -> _Curve:
        if rows < 1 or spins < 1:
            raise TableError(f"rows and spins must be at least 1, not {rows} and {spins}")
        entries = self.at_depth(depth)
        sizes = sorted({entry.spins for entry in entries if entry.spins}, reverse=True)
        size = min(sizes, key=lambda size: abs(math.log(size / spins)), default=None)
        entries = [entry for entry in entries if entry.spins == size]

        ratios = sorted({entry.rows_per_spin for entry in entries})
        position = float(np.interp(math.log(rows / spins), np.log(ratios), np.arange(len(ratios))))
        lower, upper = (
            _curve_through([entry for entry in entries if entry.rows_per_spin == ratios[index]])
            for index in (math.floor(position), math.ceil(position))
        )
        knots = np.union1d(lower.snr_db, upper.snr_db)
        angles = lower.at(knots) + position % 1 * (upper.at(knots) - lower.at(knots))
        lows, highs = zip(lower.covered_db, upper.covered_db, strict=True)
        covers_shape = ratios[0] / SHAPE_MARGIN <= rows / spins <= ratios[-1] * SHAPE_MARGIN
        return _Curve(knots, angles, (max(lows), min(highs)), covers_shape)

    def _not_covered(self, depth: int, snr_db: float, ratio: float, remedy: str | None) -> str:
        entries = self.at_depth(depth)
        return (
            f'angle table "{self.name}" has no entry near {snr_db:.1f} dB and m/n = {ratio:.3g} (it spans '
            f"{span(entry.snr_db for entry in entries)} dB and m/n = "
            f"{span(entry.rows_per_spin for entry in entries)}), so its nearest entry is used. "
            f"`{remedy or self._training_command}` makes a table for your link"
        )

    def _contents(self) -> schema.Contents:
        try:
            return schema.Contents(**{key: getattr(self, key) for key in schema.Contents.model_fields})
        except ValidationError as error:
            raise TableError(f'angle table "{self.name}": {schema.first_fault(error)}') from None


def _curve_through(entries: list[Entry]) -> _Curve:
    snr_db = np.array([entry.snr_db for entry in entries])
    angles = np.array([np.concatenate(list(entry.numbers.values())) for entry in entries])
    return _Curve(snr_db, angles, (snr_db[0], snr_db[-1]))


def span(values: Iterable[float]) -> str:
    """Such as "0 to 30", or "1" if all values are equal."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (ordered[0], ordered[-1])))
