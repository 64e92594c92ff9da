"""The tables of a scenario that are not a channel, a code or a detector."""

import re
from collections import Counter
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, field_validator, model_validator

from detectors.base.errors import InputError
from detectors.base.options import Options, read_number, shown
from detectors.batch import MAX_ANTENNAS
from detectors.constellations import constellation
from linksim.coding.mcs import scheme
from linksim.scenario.ranges import swept_values

MAX_FRAMES = 10**12
_MAX_DB = 400


def _numbers(value: Any) -> list[Any]:
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?\d+,\d+\s*", value):
        raise InputError(f"{shown(value)} may be one number or two; write [{value}], or use a decimal point")
    parts = swept_values(value) or [value]
    return [read_number(number) for part in parts for number in swept_values(part) or [part]]


def _distinct(values: list[Any] | None) -> list[Any] | None:
    if values and len(set(values)) < len(values):
        repeated = Counter(values).most_common(1)[0][0]
        raise InputError(f"{shown(repeated)} is listed twice; keep one")
    return values


_Antennas = Annotated[list[Annotated[int, Field(ge=1, le=MAX_ANTENNAS)]], BeforeValidator(_numbers)]
_Indices = Annotated[list[int], BeforeValidator(_numbers)]
_Decibels = Annotated[list[Annotated[float, Field(ge=-_MAX_DB, le=_MAX_DB)]], BeforeValidator(_numbers)]
_Ratios = Annotated[list[Annotated[float, Field(gt=0, le=1e40)]], BeforeValidator(_numbers)]


class Heading(Options):
    """The keys above the first table."""

    name: str | None = Field(None, max_length=200, description="The title of plots and the report.")
    seed: int = Field(0, ge=0, lt=2**63, description="Fixes every random number of the run.")
    folder: str | None = Field(
        None,
        description="The folder that relative paths start from, itself relative to this file. "
        "Default: this file's.",
    )


class Link(Options):
    """Antennas and modulation."""

    tx: _Antennas | None = Field(None, description="Transmit antennas, or a list to sweep.")
    rx: _Antennas | None = Field(None, description="Receive antennas: one, or one for each tx. Default: tx.")
    modulation: list[str] = Field(
        ["bpsk"], description="bpsk, qpsk, 16qam, 64qam, 256qam or 1024qam, or a list."
    )
    mcs: _Indices | None = Field(
        None,
        description="A 5G modulation and coding scheme, or a list, in place of modulation and code rate.",
    )
    mcs_table: int | None = Field(None, description="Which of TS 38.214's tables, 1 to 4. Default: 1.")

    _no_repeats = field_validator("mcs")(_distinct)

    @model_validator(mode="after")
    def _one_source_of_modulation(self) -> "Link":
        if self.mcs and "modulation" in self.model_fields_set:
            raise InputError("mcs sets the modulation; keep one of the two")
        if self.mcs_table is not None and not self.mcs:
            raise InputError("mcs_table has no effect without mcs; set mcs, or remove it")
        if self.mcs_table is not None:
            scheme(0, self.mcs_table)
        return self

    def resolved(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True, exclude={"modulation"} if self.mcs else None)

    @field_validator("modulation", mode="before")
    @classmethod
    def _spell(cls, value: Any) -> Any:
        return _distinct([constellation(name).name for name in swept_values(value) or [value]])

    def antenna_pairs(self, fixed: tuple[int, int] | None) -> list[tuple[int, int]]:
        """(tx, rx) of each link. `fixed` stands in for what is left out."""
        tx = self.tx or (fixed and [fixed[0]])
        if not tx:
            raise InputError('the key "tx" is required; add the number of transmit antennas')
        rx = self.rx or ([fixed[1]] if fixed else tx)
        if len(tx) != len(rx) and 1 not in (len(tx), len(rx)):
            raise InputError(f"tx has {len(tx)} values and rx has {len(rx)}; give one rx, or one for each tx")
        count = max(len(tx), len(rx))
        pairs = list(zip(tx * (count // len(tx)), rx * (count // len(rx)), strict=True))
        _distinct(pairs)
        return pairs


class Sweep(Options):
    """The noise levels, in exactly one unit. Each takes a number, a list or a range such as "0:2:12"."""

    snr_db: _Decibels | None = Field(None, description="SNR at one receive antenna, in dB.")
    snr_linear: _Ratios | None = Field(None, description="The same as a ratio: 15 is 11.76 dB.")
    ebno_db: _Decibels | None = Field(None, description="Eb/N0 of an information bit, in dB.")

    _no_repeats = field_validator("snr_db", "snr_linear", "ebno_db")(_distinct)

    @model_validator(mode="after")
    def _one_unit(self) -> "Sweep":
        if len(self.model_dump(exclude_none=True)) != 1:
            raise InputError("give exactly one of snr_db, snr_linear and ebno_db")
        return self

    @property
    def unit(self) -> str:
        return next(iter(self.model_dump(exclude_none=True)))

    @property
    def values(self) -> list[float]:
        return sorted(getattr(self, self.unit))


class Stop(Options):
    """When a point ends: at the first of these limits that it reaches."""

    max_frames: int = Field(10_000, ge=1, le=MAX_FRAMES, description="Frames at one point, at most.")
    frame_errors: int | None = Field(
        None, ge=1, le=MAX_FRAMES, description="Enough wrong frames, or wrong codewords on a coded link."
    )
    bit_errors: int | None = Field(
        None, ge=1, le=MAX_FRAMES, description="Enough wrong bits, after the decoder on a coded link."
    )
    relative_width: float | None = Field(
        None, gt=0, le=100, description="Narrow enough: the 95% interval's width over the BER."
    )
    max_seconds: float | None = Field(
        None, gt=0, le=1e9, description="Computing time at one point, summed over the workers."
    )
    target_ber: float | None = Field(
        None, gt=0, lt=1, description="Skip a curve's higher SNRs once a point's BER is below this."
    )


class Metrics(Options):
    """What to measure beyond error counts."""

    operational: ClassVar[frozenset[str]] = frozenset({"reference"})

    costs: bool = Field(False, description="Ising costs, approximation ratios and their variances.")
    ml: bool = Field(False, description="Those, and the comparison with each frame's ML cost.")
    per_frame: bool = Field(False, description="Keep every frame's figures, and write them to frames.csv.")
    reference: str | None = Field(
        None, description="The label of the curve that the others are compared with. Default: the ML curve."
    )


class RareEvents(Options):
    """Estimates the error rates of each point whose counted errors are too few."""

    relative_width: float = Field(
        0.5,
        gt=0,
        le=100,
        description="The width of the 95% interval over the estimated BER at which a point has enough "
        "populations; 0.5 is ±25%.",
    )
    max_evaluations: int = Field(
        10**7,
        ge=1000,
        le=MAX_FRAMES,
        description="The most frames given to the detector at one point; the population that passes it is "
        "the last.",
    )
