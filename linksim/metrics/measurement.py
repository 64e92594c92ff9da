"""Measuring a stretch of frames with every metric, and checking what a store holds of one."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from detectors.base.arrays import Array
from detectors.contract import Detector
from linksim.link.points import Point
from linksim.link.transmission import Transmission
from linksim.metrics import BER, BLER, CODED_BER, FER, METRICS, error_rates, patterns
from linksim.metrics.contract import Distribution, ErrorRate, Mean, Observation
from linksim.metrics.counts import Counts, Histogram, Moments, Tally
from linksim.receiver.chain import Reception
from linksim.scenario.sections import Metrics

UNITS: dict[str, tuple[ErrorRate, ErrorRate]] = {"frames": (BER, FER), "blocks": (CODED_BER, BLER)}
"""What curves are compared by: each unit's rate of wrong bits, and of wrong units."""


class Measurement:
    """Of consecutive batches of one point's frames, from frame `start` on."""

    def __init__(self, point: Point, wanted: Metrics, start: int, detector: Detector) -> None:
        simulates = detector.traits(point.link).timed == "simulation"
        self._shots = detector.options_in_effect(point.link).get("shots") if simulates else None
        self._has_device = simulates and getattr(detector, "device", None) is not None
        self._point, self._wanted, self._start = point, wanted, start
        self._rates = [rate for rate in error_rates() if point.code or not rate.after_decoder]
        self._means = [metric for metric in METRICS if isinstance(metric, Mean)]
        self._distributions = [metric for metric in METRICS if isinstance(metric, Distribution)]
        self._counts = Counts()
        # Tallies cost less when they are made once for the whole stretch.
        self._errors: dict[tuple[ErrorRate, int], list[Array]] = defaultdict(list)
        self._figures: dict[str, list[Array]] = defaultdict(list)

    def add(self, sent: Transmission, received: Reception) -> None:
        seen = Observation(
            sent, received, self._wanted, self._shots, self._has_device, dict(received.detection.stats)
        )
        for rate in self._rates:
            if received.decoded or not rate.after_decoder:
                for step, errors in {0: rate.errors(seen), **rate.errors_by_step(seen)}.items():
                    self._errors[rate, step].append(errors)
        for mean in self._means:
            if (values := mean.measure(seen)) is not None:
                seen.stats[mean.name] = values
        spread = {name: values for one in self._distributions for name, values in one.measure(seen).items()}
        self._counts += Counts(
            len(sent.bits),
            stats={name: Moments.of(values) for name, values in seen.stats.items()},
            histograms={name: Histogram.of(values) for name, values in spread.items()},
        )
        if self._wanted.per_frame:
            for name, values in {**seen.stats, BER.errors_column: BER.errors(seen).astype(np.int64)}.items():
                self._figures[name].append(values)

    def counts(self, detector_seconds: float, seconds: float) -> Counts:
        point, frames, tallies = self._point, self._counts.frames, {}
        for (rate, step), parts in self._errors.items():
            errors, first, per_group = np.concatenate(parts), self._start, point.frames_per_draw
            if rate.after_decoder:
                first, per_group = 0, len(errors) * point.frames_per_group // frames
            name = (rate.at_step(step) if step else rate).tally
            tallies[name] = Tally.of(errors, rate.trials(point), first, per_group)
        return replace(self._counts, tallies=tallies, detector_seconds=detector_seconds, seconds=seconds)

    def per_frame(self) -> dict[str, Array] | None:
        """Every frame's figures, if `[metrics]` asks for them."""
        return {name: np.concatenate(parts) for name, parts in self._figures.items()} or None

    def patterns(self) -> dict[str, bytes]:
        """The packed bit errors of each of the `UNITS` that the link has."""
        found = {unit: self._errors.get((bits, 0)) for unit, (bits, _) in UNITS.items()}
        return {unit: patterns.pack(np.concatenate(parts)) for unit, parts in found.items() if parts}


def units_per_group(counts: Counts) -> dict[str, int]:
    """For each of the `UNITS` that was counted, how many in a row depend on each other."""
    if blocks := BLER.tally_in(counts):
        # Frames that share a codeword are not independent either.
        return {"frames": counts.frames // blocks.all_groups, "blocks": blocks.group_size}
    return {"frames": counts.tallies[FER.tally].group_size}


def stored_counts(text: str) -> Counts:
    """Raises `ValueError` if the text is not what a run could have stored."""
    counts = Counts.from_json(text)
    tallies = counts.tallies
    needed = {BER.tally, FER.tally, *[CODED_BER.tally] * (BLER.tally in tallies)} if counts.frames else set()
    if '"frames"' not in text or not needed <= tallies.keys():
        raise ValueError("a count is missing")
    if tallies.keys() - {one.tally for rate in error_rates() for one in (rate, *rate.steps(counts).values())}:
        raise ValueError("a count has an unknown name")
    if tallies and (FER.tally not in tallies or tallies[FER.tally].trials != counts.frames):
        raise ValueError("the numbers of frames disagree")
    for one in tallies.values():
        if not (one.trials and bool(one.errors) <= one.all_groups_hit <= one.errors <= one.trials):
            raise ValueError("the numbers of errors are impossible")
    return counts


def check_chunk(counts: Counts, per_frame: Array | None, packed: Mapping[str, bytes | None]) -> None:
    """Raises `ValueError` or `KeyError` if the frames' figures or the patterns disagree with the counts."""
    if per_frame is not None and per_frame[BER.errors_column].sum() != counts.tallies[BER.tally].errors:
        raise ValueError("the frames' figures disagree with the counts")
    for unit, pattern in packed.items():
        if pattern is not None:
            errors = patterns.unpack(pattern)
            bits, units = (counts.tallies[rate.tally] for rate in UNITS[unit])
            found = len(errors), int(np.count_nonzero(errors)), int(errors.sum())
            if found != (units.trials, units.errors, bits.errors):
                raise ValueError("the pattern disagrees with the counts")
