"""A curve's receiver: its stages, its detector, and on a coded link the decoder."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detectors.base.arrays import Array, BitArray
from detectors.contract import Detection, Detector
from linksim.link.points import Point
from linksim.link.transmission import Signal, noise_of
from linksim.receiver.adc import ADC
from linksim.receiver.covariance import NoiseCovariance, NoiseOffset
from linksim.receiver.estimation import ChannelEstimation
from linksim.receiver.noise import covariances, with_white_noise
from linksim.receiver.passes import decode_in_passes, detect
from linksim.receiver.stage import Stage

STAGES: list[type[Stage]] = [ADC, NoiseCovariance, ChannelEstimation, NoiseOffset]
"""In the order in which a signal meets them."""


@dataclass(frozen=True, slots=True)
class Reception:
    """What a receiver made of a signal."""

    signal: Signal
    """As the detector got it, with white noise. The detector's costs refer to this y and h."""
    channel: Array
    """What the receiver took H to be, before the noise was decorrelated."""
    detection: Detection
    """Of the first pass."""
    decoded: tuple[BitArray, ...]
    """The information bits after each pass, [codewords, k]. Empty without a code."""
    detector_seconds: float
    """Of all passes, without the stages and the decoder."""


@dataclass(frozen=True, slots=True)
class Receiver:
    detector: Detector
    chain: tuple[Stage, ...] = ()

    @property
    def stages(self) -> tuple[Stage, ...]:
        """Those of the chain that do something."""
        return tuple(stage for stage in self.chain if not stage.is_idle)

    def check(self, point: Point) -> None:
        for stage in self.chain:
            stage.check(point)

    def identity(self) -> dict[str, Any]:
        """All that decides what the detector is given, as JSON values. Empty without stages."""
        return {type(stage).__name__: stage.identity() for stage in self.stages}

    def _after_stages(self, signal: Signal) -> Signal:
        if not (stages := self.stages):
            return signal
        whole = signal.whole_grids() if signal.whole_grids else signal
        for stage in stages:
            whole = stage.apply(whole)
        start = signal.first_frame - whole.first_frame
        own = slice(start, start + len(signal.y))
        return replace(signal, y=whole.y[own], h=whole.h[own], noise_var=noise_of(whole.noise_var, own))

    def prepare(self, signal: Signal) -> Signal:
        """The signal after all stages, with its noise in a form that `Detector.detect` takes."""
        signal = self._after_stages(signal)
        if np.ndim(signal.noise_var) == 2:
            return replace(signal, noise_var=covariances(signal.noise_var, signal.point.link.rx))
        return signal

    def detector_input(self, signal: Signal) -> Signal:
        """The same with white noise."""
        return _white(self._after_stages(signal))

    def receive(self, signal: Signal, *, decode: bool = True) -> Reception:
        """On a coded link `signal` must be whole groups, unless `decode` is false."""
        estimated = self._after_stages(signal)
        signal, began = _white(estimated), time.perf_counter()
        detection = detect(self.detector, signal)
        seconds = time.perf_counter() - began
        if signal.point.code is None or not decode:
            return Reception(signal, estimated.h, detection, (), seconds)
        assert detection.llr is not None
        decoded, later_seconds = decode_in_passes(self.detector, signal, detection.llr)
        return Reception(signal, estimated.h, detection, tuple(decoded), seconds + later_seconds)


def _white(signal: Signal) -> Signal:
    y, h, noise_var = with_white_noise(signal.y, signal.h, signal.noise_var)
    return replace(signal, y=y, h=h, noise_var=noise_var)
