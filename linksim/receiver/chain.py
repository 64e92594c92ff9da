"""A curve's receiver: its stages, its detector, and on a coded link the decoder."""

import time
from dataclasses import dataclass
from typing import Any

from detectors.base.arrays import BitArray
from detectors.contract import Detection, Detector
from linksim.link.transmission import Signal
from linksim.receiver.passes import decode_in_passes, detect
from linksim.receiver.stage import Stage

STAGES: list[type[Stage]] = []
"""In the order in which a signal meets them."""


@dataclass(frozen=True, slots=True)
class Reception:
    """What a receiver made of a signal."""

    signal: Signal
    """As the detector got it. The detector's costs refer to this y and h."""
    detection: Detection
    """Of the first pass."""
    decoded: tuple[BitArray, ...]
    """The information bits after each pass, [codewords, k]. Empty without a code."""
    detector_seconds: float
    """Of all passes, without the stages and the decoder."""


@dataclass(frozen=True, slots=True)
class Receiver:
    detector: Detector
    stages: tuple[Stage, ...] = ()

    def identity(self) -> dict[str, Any]:
        """All that decides what the detector is given, as JSON values. Empty without stages."""
        return {type(stage).__name__: stage.identity() for stage in self.stages}

    def prepare(self, signal: Signal) -> Signal:
        """The signal after all stages."""
        for stage in self.stages:
            signal = stage.apply(signal)
        return signal

    def receive(self, signal: Signal, *, decode: bool = True) -> Reception:
        """On a coded link `signal` must be whole groups, unless `decode` is false."""
        signal, began = self.prepare(signal), time.perf_counter()
        detection = detect(self.detector, signal)
        seconds = time.perf_counter() - began
        if signal.point.code is None or not decode:
            return Reception(signal, detection, (), seconds)
        assert detection.llr is not None
        decoded, later_seconds = decode_in_passes(self.detector, signal, detection.llr)
        return Reception(signal, detection, tuple(decoded), seconds + later_seconds)
