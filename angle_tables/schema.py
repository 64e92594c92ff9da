"""What a table's file holds, and how it is read and written: JSON, with one entry on each line."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from angle_tables.errors import TableError

FORMAT = "qaoa-linksim angle table"
VERSION = 2
MAX_DEPTH = 1000

Start = Literal["plus", "mmse", "ep"]
Hamiltonian = Literal["plain", "whitened"]
Encoding = Literal["binary", "lattice"]
Method = Literal["published", "optimised", "extrapolated", "trained", "given"]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Layers = tuple[Annotated[Number, Field(ge=-1e6, le=1e6)], ...]
PositiveLayers = tuple[Annotated[Number, Field(ge=1e-6, le=1e6)], ...]

LARGEST_POWER = 10
POWERS = ("emphasis", "damping")
OPTIONAL_NUMBERS = ("whitening", "coupling", *POWERS)
LAYER_NUMBERS = ("gamma", "beta", *OPTIONAL_NUMBERS)
# What version 2 added to the header. A table that uses nothing new is still written as version 1.
_NEW_IN_HEADER = {"encoding", "any_link"}


class Entry(BaseModel):
    """The angles of one depth for one link. A layer is exp(−iβΣX)·exp(−iγC), and the first comes first.

    >>> Entry(depth=1, snr_db=10, rows_per_spin=1, method="given", gamma=[0.2], beta=[2.5]).numbers
    {'gamma': (0.2,), 'beta': (2.5,)}
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    depth: int = Field(strict=True, ge=1, le=MAX_DEPTH)
    snr_db: Number = Field(ge=-1000, le=1000)
    rows_per_spin: Number = Field(gt=0)
    """m/n."""
    spins: int | None = Field(None, strict=True, ge=1)
    """The size that the entry is meant for, in a table that tells sizes apart."""
    method: Method
    gamma: Layers
    """γ̃, which the detector divides by the mean squared column norm of the channel."""
    beta: Layers
    whitening: PositiveLayers | None = None
    """a, for whitened layers only: each applies the cost through the filter (G + a·ν·I)⁻¹."""
    coupling: Layers | None = None
    """c, the weight of each layer's couplings. Without it they have their full weight."""
    emphasis: Layers | None = None
    """k, for whitened layers only: how much a qubit's terms grow with its gain in the MMSE filter."""
    damping: Layers | None = None
    """q, for whitened layers only: how much a qubit's terms shrink as its MMSE estimate grows."""
    details: dict[str, str | int | Number] = Field(default_factory=dict)
    """How the entry was made and how it did. Lookup never reads this."""

    @model_validator(mode="after")
    def _one_pair_a_layer(self) -> "Entry":
        if not len(self.gamma) == len(self.beta) == self.depth:
            counts = f"{len(self.gamma)} gamma and {len(self.beta)} beta"
            raise ValueError(f"depth {self.depth} needs that many of each angle, not {counts}")
        for name, values in self.numbers.items():
            if len(values) != self.depth:
                raise ValueError(f"depth {self.depth} needs that many values of {name}, not {len(values)}")
            if name in POWERS and (self.whitening is None or max(map(abs, values)) > LARGEST_POWER):
                raise ValueError(f"{name} needs whitening, and must lie within ±{LARGEST_POWER}")
        return self

    @property
    def numbers(self) -> dict[str, tuple[float, ...]]:
        """The numbers that the entry has for each layer, by name."""
        return {name: values for name in LAYER_NUMBERS if (values := getattr(self, name)) is not None}

    @property
    def place(self) -> tuple[int, int, float, float]:
        """The coordinates, in the order by which tables are sorted."""
        return self.spins or 0, self.depth, self.rows_per_spin, self.snr_db


class Contents(BaseModel):
    """All of a table's file but its format and version."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(min_length=1)
    description: str = ""
    command: str = ""
    """The command that makes the table again."""
    modulation: str | None = None
    start: Start = "plus"
    encoding: Encoding = "binary"
    any_link: bool = Field(False, strict=True)
    """Whether the entries serve every SNR and m/n. Their own two coordinates then mean nothing."""
    entries: tuple[Entry, ...]

    @model_validator(mode="after")
    def _entries_are_unambiguous(self) -> "Contents":
        if not self.entries:
            raise ValueError("it has no entries")
        (_, depth, ratio, snr_db), count = Counter(entry.place for entry in self.entries).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} entries are for depth {depth}, {snr_db:g} dB and m/n = {ratio:g}")
        if len({entry.spins is None for entry in self.entries}) > 1:
            raise ValueError("either every entry gives spins, or none does")
        for name in OPTIONAL_NUMBERS:
            if len({getattr(entry, name) is None for entry in self.entries}) > 1:
                raise ValueError(f"either every entry gives {name}, or none does")
        if self.encoding == "lattice" and self.entries[0].whitening is None:
            raise ValueError("the lattice encoding has whitened layers, so its entries must give whitening")
        if self.any_link and len({entry.place[:2] for entry in self.entries}) < len(self.entries):
            raise ValueError("a table for any link has one entry for each depth and size")
        return self

    @property
    def version(self) -> int:
        """The oldest format that can hold this table."""
        is_old = self.encoding == "binary" and not self.any_link
        for entry in self.entries:
            is_old &= len(entry.numbers) == 2 and entry.method != "given"
        return 1 if is_old else 2


def read(path: Path) -> Contents:
    """The checked contents of a table's file."""
    remedy = "Restore the file, or make it again with `linksim angles`"
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise TableError(f"{path}: cannot read the angle table: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise TableError(f"{path}: the angle table is not valid JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise TableError(f'{path}: this is not an angle table: it lacks "format": "{FORMAT}". {remedy}')
    version = document.pop("version", None)
    if type(version) is not int or version < 1:
        raise TableError(f"{path}: the angle table is damaged: its version is {version!r}. {remedy}")
    if version > VERSION:
        raise TableError(
            f"{path}: the angle table has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade qaoa-linksim"
        )
    try:
        return Contents.model_validate(document)
    except ValidationError as error:
        raise TableError(f"{path}: the angle table is damaged: {first_fault(error)}. {remedy}") from None


def first_fault(error: ValidationError) -> str:
    """The place and the cause of the first thing that is wrong."""
    fault = error.errors()[0]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ")
    return f"{place.lstrip('.')}: {cause}" if place else cause


def to_json(contents: Contents) -> str:
    left_out = {"entries", *(_NEW_IN_HEADER if contents.version == 1 else ())}
    header = {"format": FORMAT, "version": contents.version, **contents.model_dump(exclude=left_out)}
    lines = [f'  "{key}": {json.dumps(value, ensure_ascii=False)},' for key, value in header.items()]
    entries = (
        json.dumps(entry.model_dump(exclude_defaults=True), ensure_ascii=False) for entry in contents.entries
    )
    return "\n".join(["{", *lines, '  "entries": [', "    " + ",\n    ".join(entries), "  ]", "}\n"])


def write(text: str, path: Path) -> None:
    """Replace the file in one step, so that a reader or an interruption never finds half of it."""
    draft = path.parent / f".{path.name}.{os.getpid()}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise TableError(f"{path}: cannot write the table: {error.strerror}. Choose another path") from None
