"""One population's estimate of a curve's error rates at a point.

Each way of failing is sought by a score of its own. A classical detector is wrong where its margin, the
least LLR in favour of the bits sent, is below zero. QAOA is wrong where ML's margin is, or else where no shot
is the ML vector. The detector's own errors are then counted on the frames that each search ends with.
"""

import time
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from detectors.base.arrays import BitArray, RealArray
from detectors.base.jit import kernel
from detectors.base.options import Options
from detectors.batch import Batch, LinkShape, make_batch
from detectors.classical.exhaustive import ExhaustiveML
from detectors.classical.sphere import SphereDecoder
from detectors.contract import Detector
from linksim.link.normals import normals_per_frame
from linksim.link.points import Point, digest_of
from linksim.link.transmission import Transmission
from linksim.metrics import BER, FER, SER
from linksim.metrics.contract import count_errors
from linksim.metrics.counts import Population
from linksim.metrics.device_time import MISS_RATE, chance_of_miss
from linksim.rare_events.descent import Descent
from linksim.rare_events.frames import FrameSpace, Score, ranked_matrices
from linksim.scenario.curves import Curve

REVISION = 1
"""Raise it whenever a population's result changes, so that stored ones are not mixed with new ones."""
# A search ends early once it is this far below another's result, or below the lowest rate that is sought.
_NEGLIGIBLE, _LOWEST = 1e-3, 1e-18
_MOST_LEVELS, _USUAL_EVALUATIONS = 100, 70
_EXHAUSTIVE_SPINS = 15
_FRAMES_BY_SPINS = ((12, 800), (16, 250), (20, 150))
_rankings: dict[str, RealArray | None] = {}


def identity(curve: Curve, point: Point) -> dict[str, Any]:
    """All that decides a series' populations beside the series' own identity."""
    return {"revision": REVISION, "frames": list(_sizes(curve, point))}


def seconds_per_population(curve: Curve, point: Point) -> float:
    """A rough figure for one core."""
    for_margins, for_misses = _sizes(curve, point)
    making = 3e-7 + 8e-9 * (normals_per_frame(point) or 0)
    margin = _with_llr(curve.detector, point.link).workload(point.link).seconds_per_frame + making
    circuit = curve.detector.workload(point.link).seconds_per_frame + making
    return _USUAL_EVALUATIONS * (for_margins * margin + for_misses * circuit)


def _sizes(curve: Curve, point: Point) -> tuple[int, int]:
    """The frames that seek low margins, and those that seek misses."""
    fitting = max(100, (1 << 22) // (normals_per_frame(point) or 1))
    if curve.detector.misses(point.link) is None:
        return min(1000, fitting), 0
    for_misses = next((frames for spins, frames in _FRAMES_BY_SPINS if point.link.spins <= spins), 60)
    return min(500, fitting), min(for_misses, fitting)


def population(curve: Curve, point: Point, seed: int, number: int) -> Population:
    """For a curve and a point without a `refusal`."""
    began, link, detector = time.perf_counter(), point.link, curve.detector
    rng = np.random.Generator(np.random.SFC64(int(digest_of([seed, "rare", point.identity, number]), 16)))
    misses, (for_margins, for_misses) = detector.misses(link), _sizes(curve, point)
    margin = partial(_margin, _with_llr(detector, link))
    space = FrameSpace(point, rng, _ranking(curve, point, margin))
    descents = [
        Descent(space, margin, lambda margins: np.asarray(margins <= 0, np.float64), for_margins, rng)
    ]
    if misses:
        failure = partial(chance_of_miss, misses.shots)
        descents.append(Descent(space, lambda sent: misses.p_ml(_batch(sent)), failure, for_misses, rng))
    _descend(descents)

    rates = Counter(dict.fromkeys([BER.name, SER.name, FER.name, *[MISS_RATE.name] * bool(misses)], 0.0))
    evaluations = sum(descent.evaluations for descent in descents)
    for descent in (one for one in descents if one.found):
        # Few frames show how many bits a failure costs, and circuits are dear.
        sent = space.transmission(descent.failures(for_misses // 4 or for_margins))
        batch = _batch(sent, int(rng.integers(2**53)))
        if misses and descent is descents[1]:
            figures = _errors(misses.decide(batch).bits, sent) | {MISS_RATE.name: np.ones(len(batch))}
            # The other search has the frames on which ML is wrong.
            is_ml_right = margin(sent) > 0
            figures = {name: values * is_ml_right for name, values in figures.items()}
        else:
            detection = detector.decide(batch)
            figures = _errors(detection.bits, sent)
            if misses:
                figures[MISS_RATE.name] = chance_of_miss(misses.shots, detection.stats["p_ml"])
        rates.update({name: descent.found * float(values.mean()) for name, values in figures.items()})
        evaluations += len(batch)
    neglected = sum(descent.left for descent in descents)
    correlation = max(float(np.mean(descent.correlations or 0.0)) for descent in descents)
    return Population(dict(rates), neglected, correlation, evaluations, time.perf_counter() - began)


def _descend(descents: list[Descent]) -> None:
    """Follow the way of failing that may yet add most, until what is left no longer matters."""
    for _ in range(_MOST_LEVELS):
        likeliest = max(descents, key=lambda one: one.left)
        if likeliest.left < max(_LOWEST, _NEGLIGIBLE * sum(one.found for one in descents)):
            return
        likeliest.descend()


def _with_llr(detector: Detector, link: LinkShape) -> Detector:
    """The detector whose margin is sought: this one with LLRs, or the fastest ML for ML and for QAOA."""
    if detector.traits(link).is_exact or detector.misses(link):
        return ExhaustiveML(soft=True) if link.spins <= _EXHAUSTIVE_SPINS else SphereDecoder(soft=True)
    assert isinstance(detector, Options)
    return detector.model_copy(update={"soft": True})


def _batch(sent: Transmission, seed: int = 0) -> Batch:
    return make_batch(sent.y, sent.h, sent.noise_var, sent.signal.point.link.constellation.name, seed)


def _margin(detector: Detector, sent: Transmission) -> RealArray:
    llr = detector.decide(_batch(sent)).llr
    assert llr is not None
    return _least_support(np.ascontiguousarray(llr), sent.bits)


@kernel
def _least_support(llr: RealArray, bits: BitArray) -> RealArray:
    least = np.full(len(llr), np.inf)
    for frame in range(len(llr)):
        for bit in range(llr.shape[1]):
            least[frame] = min(least[frame], llr[frame, bit] * (2.0 * bits[frame, bit] - 1.0))
    return least


def _ranking(curve: Curve, point: Point, margin: Score) -> RealArray | None:
    """A point's populations come one after another, and ranking a file takes a pass over all of it."""
    key = digest_of([point.identity, curve.identity(point)])
    if key not in _rankings:
        _rankings.clear()
        _rankings[key] = ranked_matrices(point, margin)
    return _rankings[key]


def _errors(decided: BitArray, sent: Transmission) -> dict[str, RealArray]:
    """Each frame's own error rates."""
    link = sent.signal.point.link
    bits, symbols = count_errors(decided, sent.bits, link.constellation.bits_per_symbol)
    return {BER.name: bits / link.spins, SER.name: symbols / link.tx, FER.name: bits > 0}
