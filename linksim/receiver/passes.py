"""The decoder of a coded link, and its exchange of LLRs with the detector."""

import time
from collections.abc import Iterator

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.contract import Detection, Detector
from linksim.coding.belief_propagation import DECODER_LLR_LIMIT
from linksim.link.transmission import Signal, noise_of


def detect(
    detector: Detector,
    signal: Signal,
    earlier_passes: int = 0,
    span: slice = slice(0, None),
    prior: RealArray | None = None,
) -> Detection:
    return detector.detect(
        signal.y[span],
        signal.h[span],
        noise_of(signal.noise_var, span),
        signal.point.link.constellation.name,
        signal.seeds[earlier_passes],
        first_frame=signal.first_frame + span.start,
        prior=prior,
    )


def decode_in_passes(detector: Detector, signal: Signal, llr: RealArray) -> tuple[list[BitArray], float]:
    """From the first pass's LLRs, the information bits after each pass, and the detector's further seconds.

    A word is finished once its parity checks hold, rightly or not, and a group once all its words are.
    """
    code, group, places = signal.point.code, signal.point.frames_per_group, signal.places
    assert code is not None
    assert places is not None
    received = llr.take(places)
    if code.passes == 1:
        return [code.decode(received)], 0.0

    decoder, decided, seconds = code.start_decoding(len(places)), [], 0.0
    # Filler bits belong to no codeword, so their prior stays zero.
    prior, posterior = np.zeros(llr.shape), np.zeros(llr.shape)
    for number in range(1, code.passes + 1):
        decoder.iterate(received, code.iterations)
        decided.append(decoder.info.copy())
        if number == code.passes or decoder.decoded.all():
            break
        feedback = decoder.extrinsic
        if code.feedback == "posterior":
            feedback = _limited(feedback + ~decoder.decoded[:, None] * _limited(received))
        prior.reshape(-1)[places] = feedback
        began = time.perf_counter()
        undecoded = np.asarray(~decoder.decoded.reshape(len(llr) // group, -1).all(axis=1))
        for groups in _stretches(undecoded):
            span = slice(groups.start * group, groups.stop * group)
            posterior[span] = detect(detector, signal, number, span, prior[span].copy()).llr
        seconds += time.perf_counter() - began
        # The decoder does not read the rows of finished words, which were not all detected again.
        received = posterior.take(places) - feedback
    return decided + decided[-1:] * (code.passes - len(decided)), seconds


def _limited(llr: RealArray) -> RealArray:
    return np.clip(llr, -DECODER_LLR_LIMIT, DECODER_LLR_LIMIT)


def _stretches(wanted: Array) -> Iterator[slice]:
    """Each run of true values. A detector takes consecutive frames, whose numbers fix its randomness."""
    ends = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).tolist()
    return map(slice, ends[::2], ends[1::2])
