"""What a metric is, what it sees, and its two common kinds: error rates and means over frames."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import kernel
from detectors.contract import Detection
from detectors.registry import create
from linksim.link.points import Point
from linksim.link.transmission import Transmission
from linksim.metrics.counts import Counts, Tally
from linksim.metrics.statistics import Estimate, from_populations, mean_of, rate_of, share_of
from linksim.receiver.chain import Reception
from linksim.scenario.sections import Metrics

Role = Literal["link", "cost", "time", "diagnostic", "working"]
Row = dict[str, Any]
"""A row of a CSV file, by column. An empty cell is None."""


@dataclass
class Observation:
    """A batch of frames as metrics see it: what was sent beside what the receiver made of it."""

    sent: Transmission
    received: Reception
    wanted: Metrics
    shots: int | None
    """Of each circuit, if the detector simulates circuits."""
    has_device: bool
    stats: dict[str, Array]
    """The detector's statistics, and the figures of the metrics so far, each [frames]."""

    @cached_property
    def errors(self) -> Array:
        """The wrong bits and the wrong symbols of each frame, [2, frames]."""
        width = self.sent.signal.point.link.constellation.bits_per_symbol
        return count_errors(self.received.detection.bits, self.sent.bits, width)

    @cached_property
    def codeword_errors(self) -> list[Array]:
        """After each pass, the wrong information bits of each codeword."""
        info = self.sent.info
        return [] if info is None else [count_errors(bits, info)[0] for bits in self.received.decoded]

    @cached_property
    def ml(self) -> Detection:
        signal = self.received.signal
        return create("sphere").detect(
            signal.y, signal.h, signal.noise_var, signal.point.link.constellation.name
        )

    @cached_property
    def mean_residual(self) -> RealArray:
        """The mean of ‖y − Hs‖² over all s, which the Ising cost leaves out."""
        y, h = self.received.signal.y, self.received.signal.h
        mean: RealArray = (np.abs(y) ** 2).sum(axis=1) + (np.abs(h) ** 2).sum(axis=(1, 2))
        return mean

    def cost_of(self, bits: BitArray) -> RealArray:
        """The Ising cost of a decision for each frame, on the y and H that the detector got."""
        signal = self.received.signal
        residual = signal.y - (signal.h @ signal.point.link.constellation.modulate(bits)[..., None])[..., 0]
        costs: RealArray = (np.abs(residual) ** 2).sum(axis=1) - self.mean_residual
        return costs


class Setting(Protocol):
    """What a figure may depend on beside the counts."""

    @property
    def facts(self) -> Mapping[str, Any]: ...

    @property
    def data_share(self) -> float: ...


class Metric(ABC):
    """One figure of a curve at a point. Subclass `ErrorRate` or `Mean`, or this for one made of others."""

    name: str
    """Its column."""
    label = ""
    """On an axis. Without one, the column's name serves."""
    description: str
    """One sentence for the reference."""
    maths = ""
    """The label with TeX in it, if that differs."""
    heading = ""
    """In a table; likewise."""
    scale: Literal["log", "linear", "auto"] = "auto"
    role: Role = "diagnostic"
    """A figure of the link gets a plot and a place beside the counts. One of costs gets a plot if `[metrics]`
    asks for costs. A working figure is a step towards others, and is only in results.csv."""
    after_decoder = False
    of_receiver = False
    """Whether it is the same for all detectors behind one receiver."""
    has_interval_columns = False

    @abstractmethod
    def estimate(self, counts: Counts) -> Estimate | None:
        """The figure and its 95% interval. None if the counts do not give it."""

    def reported(self, counts: Counts, setting: Setting) -> Estimate | None:
        """The figure as tables and plots give it."""
        return self.estimate(counts)

    def says_nothing_new(self, modulation: str) -> bool:
        """Whether it only repeats another figure."""
        return False

    def in_column(self, column: str) -> "Metric | None":
        return self if column == self.name else None

    def columns(self) -> dict[str, str]:
        """Each of its columns, with a description."""
        ends = {"low": "lower", "high": "upper"} if self.has_interval_columns else {}
        return {self.name: self.description} | {
            f"{self.name}_{end}": f"The {word} end of the 95% interval of `{self.name}`."
            for end, word in ends.items()
        }

    def cells(self, counts: Counts, found: Estimate | None) -> Row:
        figures = (found.value, found.low, found.high) if found else (None, None, None)
        return dict(zip(Metric.columns(self), figures, strict=False))

    def from_row(self, row: Mapping[str, Any]) -> Estimate | None:
        """What `cells` wrote, for a table that comes without its store."""
        if (value := row.get(self.name)) is None:
            return None
        low, high = (row.get(self.name + end) for end in ("_low", "_high"))
        return Estimate(value, value if low is None else low, value if high is None else high)


class ErrorRate(Metric):
    """Errors over trials. Its `Tally` knows which errors came together, and its interval allows for that."""

    tally: str
    """Its name in the store."""
    trials_column: str
    errors_column: str
    trials_name: str
    """What its trials are, in the plural."""
    evidence_column = "evidence"
    counts_bits = False
    """Whether its trials are bits, rather than whole frames, symbols or codewords."""
    has_thresholds = False
    """Whether thresholds.csv gives the SNR needed for it."""
    scale, role, has_interval_columns = "log", "link", True

    @abstractmethod
    def errors(self, seen: Observation) -> Array:
        """In each frame, or after the decoder in each codeword."""

    def trials(self, point: Point) -> int:
        """In each frame or codeword."""
        return 1

    def errors_by_step(self, seen: Observation) -> dict[int, Array]:
        """The errors on the way to the last answer, such as after each pass."""
        return {}

    def at_step(self, step: int) -> "ErrorRate":
        raise ValueError(f"{self.name} has no steps")

    def steps(self, counts: Counts) -> dict[int, "ErrorRate"]:
        """The rates that `errors_by_step` left in the counts."""
        names = (name.partition("@") for name in counts.tallies)
        return {
            int(step): self.at_step(int(step))
            for name, _, step in names
            if step and name == self.tally and int(step) > 0
        }

    def tally_in(self, counts: Counts) -> Tally | None:
        return counts.tallies.get(self.tally)

    def estimate(self, counts: Counts) -> Estimate | None:
        if (tally := self.tally_in(counts)) is None:
            return None
        is_final = "@" not in self.tally  # Populations follow only the last answer.
        found = from_populations(counts.populations, self.name) if is_final and counts.populations else None
        return found if found and found.is_estimated else rate_of(tally)

    def columns(self) -> dict[str, str]:
        totals = {
            self.trials_column: f"The {self.trials_name} that were counted.",
            self.errors_column: f"The wrong {self.trials_name} among them.",
        }
        evidence = "Whether the rate is `measured`, has `few_errors`, is only a `bound`, or is `estimated`."
        return totals | super().columns() | {self.evidence_column: evidence}

    def cells(self, counts: Counts, found: Estimate | None) -> Row:
        tally, lacking = self.tally_in(counts), None if counts.frames else 0
        totals = (tally.trials, tally.errors) if tally else (lacking, lacking)
        row: Row = dict(zip((self.trials_column, self.errors_column), totals, strict=True))
        return row | super().cells(counts, found) | {self.evidence_column: found and found.evidence}

    def from_row(self, row: Mapping[str, Any]) -> Estimate | None:
        found = super().from_row(row)
        return found and found.with_evidence(row.get(self.evidence_column))


class Mean(Metric):
    """The mean of a figure that each frame has. `Moments` add it up, and frames.csv has it for each frame."""

    highest = math.inf
    """What its interval cannot pass."""
    is_share = False
    """Whether each frame's figure is 0 or 1."""

    def measure(self, seen: Observation) -> Array | None:
        """The figure of each frame. None leaves what the detector reported under this name, if anything."""
        return None

    def estimate(self, counts: Counts) -> Estimate | None:
        moments = counts.stats.get(self.name)
        # The frames from a store of format 1 have no symbol errors, and may lack this too.
        if moments is None or (moments.count < counts.frames and "symbols" not in counts.tallies):
            return None
        return (
            share_of(moments.mean, counts.draws)
            if self.is_share
            else mean_of(moments, counts.draws, self.highest)
        )


class Distribution(Metric):
    """A figure of how positive values spread over the frames, such as their median."""

    @abstractmethod
    def measure(self, seen: Observation) -> dict[str, Array]:
        """The values of each frame, by the names of their `Histogram`s. Empty if it does not apply."""


def count_errors(decided: BitArray, sent: BitArray, bits_per_symbol: int = 1) -> Array:
    """The wrong bits and the wrong symbols in each row, [2, rows]."""
    errors = np.empty((2, len(sent)), np.uint16)
    _count_differences(np.ascontiguousarray(decided), np.ascontiguousarray(sent), bits_per_symbol, errors)
    return errors


@kernel
def _count_differences(decided: BitArray, sent: BitArray, width: int, errors: Array) -> None:
    for row in range(len(sent)):
        wrong_bits = wrong_symbols = before = 0
        left = width
        for bit in range(sent.shape[1]):
            wrong_bits += decided[row, bit] != sent[row, bit]
            left -= 1
            if left == 0:
                wrong_symbols += wrong_bits != before
                left, before = width, wrong_bits
        errors[0, row], errors[1, row] = wrong_bits, wrong_symbols
