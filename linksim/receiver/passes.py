"""The receiver of a coded link: the decoder, and its exchange of LLRs with the detector."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.contract import Detector
from linksim.coding.belief_propagation import DECODER_LLR_LIMIT
from linksim.link.frames import Frames, FrameSource


@dataclass(frozen=True, slots=True)
class Reception:
    info: BitArray
    """The information bits that were sent, [codewords, k]."""
    decided: list[BitArray]
    """The decoder's answer after each pass."""
    detector_seconds: float = 0.0
    """Of the passes after the first."""


def receive(source: FrameSource, detector: Detector, frames: Frames, start: int, llr: RealArray) -> Reception:
    """Decode whole groups of frames, the first of which is frame `start`, from the first pass's LLRs.

    A word is finished once its parity checks hold, rightly or not, and a group once all its words are.
    """
    code, group = source.point.code, source.point.frames_per_group
    assert code is not None
    info, places = source.interleaving(start, start + len(llr))
    # Where each bit of each codeword lies among the bits of all these frames.
    spots = (places + group * llr.shape[1] * np.arange(len(places))[:, None]).reshape(-1, code.n)
    received = llr.take(spots)
    if code.passes == 1:
        return Reception(info, [code.decode(received)])

    decoder, decided, seconds = code.start_decoding(len(info)), [], 0.0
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
        prior.reshape(-1)[spots] = feedback
        seed, began = source.seed_of_pass(number + 1), time.perf_counter()
        undecoded = np.asarray(~decoder.decoded.reshape(len(places), -1).all(axis=1))
        for groups in _stretches(undecoded):
            span = slice(groups.start * group, groups.stop * group)
            posterior[span] = detector.detect(
                frames.y[span],
                frames.h[span],
                frames.noise_var,
                source.point.link.constellation.name,
                seed,
                first_frame=start + span.start,
                prior=prior[span].copy(),
            ).llr
        seconds += time.perf_counter() - began
        # The decoder does not read the rows of finished words, which were not all detected again.
        received = posterior.take(spots) - feedback
    return Reception(info, decided + decided[-1:] * (code.passes - len(decided)), seconds)


def _limited(llr: RealArray) -> RealArray:
    return np.clip(llr, -DECODER_LLR_LIMIT, DECODER_LLR_LIMIT)


def _stretches(wanted: Array) -> Iterator[slice]:
    """Each run of true values. A detector takes consecutive frames, whose numbers fix its randomness."""
    ends = np.flatnonzero(np.diff(wanted, prepend=False, append=False)).tolist()
    return map(slice, ends[::2], ends[1::2])
