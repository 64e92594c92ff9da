"""The error rates before and after the decoder, and the throughput that follows from them."""

from copy import copy

from detectors.base.arrays import Array
from linksim.link.points import Point
from linksim.metrics.contract import ErrorRate, Metric, Observation, Row, Setting, count_errors
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import Estimate


class BitErrorRate(ErrorRate):
    name, heading, label = "ber", "BER", "Bit error rate"
    description = "The share of bits that are wrong, before any decoder."
    tally, trials_column, errors_column, trials_name = "bits", "bits", "bit_errors", "bits"
    counts_bits = has_thresholds = True

    def errors(self, seen: Observation) -> Array:
        return seen.errors[0, :]

    def trials(self, point: Point) -> int:
        return point.link.spins

    def errors_by_step(self, seen: Observation) -> dict[int, Array]:
        by_shots = seen.received.detection.bits_by_shots
        return {shots: count_errors(bits, seen.sent.bits)[0] for shots, bits in by_shots.items()}

    def at_step(self, step: int) -> ErrorRate:
        """After so many shots. Its columns are in shots.csv."""
        rate = copy(self)
        rate.tally = f"{self.tally}@{step}"
        return rate


class SymbolErrorRate(ErrorRate):
    name, heading, label = "ser", "SER", "Symbol error rate"
    description = "The share of symbols with a wrong bit. A frame has `tx` symbols."
    tally, trials_column, errors_column, trials_name = "symbols", "symbols", "symbol_errors", "symbols"

    def errors(self, seen: Observation) -> Array:
        return seen.errors[1, :]

    def trials(self, point: Point) -> int:
        return point.link.tx

    def says_nothing_new(self, modulation: str) -> bool:
        return modulation == "bpsk"


class FrameErrorRate(ErrorRate):
    name, heading, label = "fer", "FER", "Frame error rate"
    description = "The share of frames with a wrong bit."
    tally, trials_column, errors_column, trials_name = "frames", "frames", "frame_errors", "frames"

    def errors(self, seen: Observation) -> Array:
        return seen.errors[0, :] > 0


class CodedBitErrorRate(ErrorRate):
    name, heading, label = "coded_ber", "coded BER", "Coded bit error rate"
    description = "The share of information bits that are wrong after the decoder's last pass."
    tally, trials_column, errors_column = "coded_bits", "info_bits", "info_bit_errors"
    trials_name, evidence_column = "information bits", "coded_evidence"
    after_decoder = counts_bits = has_thresholds = True

    def errors(self, seen: Observation) -> Array:
        return seen.codeword_errors[-1]

    def trials(self, point: Point) -> int:
        assert point.code is not None
        return point.code.k


class BlockErrorRate(ErrorRate):
    name, heading, label = "bler", "BLER", "Block error rate"
    description = "The share of codewords with a wrong information bit after the decoder's last pass."
    tally, trials_column, errors_column = "blocks", "blocks", "block_errors"
    trials_name, evidence_column = "codewords", "coded_evidence"
    after_decoder = has_thresholds = True

    def errors(self, seen: Observation) -> Array:
        return seen.codeword_errors[-1] > 0

    def errors_by_step(self, seen: Observation) -> dict[int, Array]:
        passes = seen.codeword_errors
        return {number: errors > 0 for number, errors in enumerate(passes, 1) if len(passes) > 1}

    def at_step(self, step: int) -> ErrorRate:
        return BlockErrorRateAfterPass(step)

    def in_column(self, column: str) -> Metric | None:
        number = column.removeprefix("bler_pass_")
        return (
            self.at_step(int(number))
            if number != column and number.isdecimal()
            else super().in_column(column)
        )


class BlockErrorRateAfterPass(BlockErrorRate):
    description = "With several `passes`, the BLER after this one. The uncoded columns describe the first."
    has_thresholds = False

    def __init__(self, number: int) -> None:
        self.name, self.tally = f"bler_pass_{number}", f"blocks@{number}"
        self.heading, self.label = f"BLER, pass {number}", f"Block error rate after pass {number}"
        self.evidence_column = f"evidence_pass_{number}"

    def columns(self) -> dict[str, str]:
        return dict(list(super().columns().items())[2:])

    def cells(self, counts: Counts, found: Estimate | None) -> Row:
        cells = super().cells(counts, found)
        return {column: cells[column] for column in self.columns()}


class Throughput(Metric):
    name, heading, label = "throughput", "Throughput", "Throughput (bit/channel use)"
    description = "The information bits of correct codewords, for each channel use, pilots included."
    scale, role = "linear", "link"
    after_decoder = has_interval_columns = True

    def estimate(self, counts: Counts) -> Estimate | None:
        bits, lost = CODED_BER.tally_in(counts), BLER.estimate(counts)
        if bits is None or lost is None:
            return None
        peak = bits.trials / counts.frames
        return Estimate(peak * (1 - lost.value), peak * (1 - lost.high), peak * (1 - lost.low))

    def reported(self, counts: Counts, setting: Setting) -> Estimate | None:
        found = self.estimate(counts)
        return found and found.times(setting.data_share)


BER, SER, FER = BitErrorRate(), SymbolErrorRate(), FrameErrorRate()
CODED_BER, BLER = CodedBitErrorRate(), BlockErrorRate()
METRICS = (BER, SER, FER, CODED_BER, BLER, Throughput())
