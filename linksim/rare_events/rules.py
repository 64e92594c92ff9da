"""Which points are estimated, and when they have enough populations."""

import math
from collections import defaultdict
from collections.abc import Iterable

from detectors.classical.exhaustive import ExhaustiveML
from detectors.classical.linear import MMSE, ZeroForcing
from detectors.classical.sphere import SphereDecoder
from linksim.link.normals import normals_per_frame
from linksim.link.points import Point
from linksim.metrics import BER
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import FEWEST_POPULATIONS, MEASURED, evidence
from linksim.rare_events.frames import MOST_NORMALS, stored_matrices
from linksim.scenario.curves import Curve
from linksim.scenario.sections import RareEvents

MIN_POPULATIONS = 12
"""With fewer, a point would too often end on a spread that is small by chance."""
# Their LLRs are continuous in the frame and pass through zero exactly where a decision turns wrong.
_WITH_MARGINS = (ZeroForcing, MMSE, ExhaustiveML, SphereDecoder)
# Nothing tells beforehand on which matrices a circuit fails, so the populations must come by all of them.
_MOST_MATRICES_FOR_MISSES = 10_000


def is_due(counts: Counts) -> bool:
    """Whether a point whose counting has ended has too few errors."""
    return bool(counts.frames) and evidence(counts.deciding[1]) != MEASURED


def refusal(curve: Curve, point: Point) -> str | None:
    """Why the method could overlook a way in which this curve fails at this point, if it could."""
    detector, link, normals = curve.detector, point.link, normals_per_frame(point)
    if point.code:
        return "a decoder can fail without any one frame giving notice"
    if curve.receiver.stages:
        return "the method does not follow a receiver's estimators or ADC"
    if normals is None:
        return "the method cannot vary this channel, pilots or interference by small steps"
    if getattr(point.channel, "engine", "native") != "native":
        return 'only engine = "native" can vary this channel by small steps'
    if normals > MOST_NORMALS:
        return "a population of this link's frames is too large for memory"
    if not curve.is_built_in:
        return "nothing tells how near a plug-in is to failing"
    if isinstance(detector, SphereDecoder) and detector.max_nodes < SphereDecoder().max_nodes:
        return "a search can run out of max_nodes without its LLRs giving notice"
    if type(detector) in _WITH_MARGINS:
        return None
    if detector.misses(link) is None:
        if detector.traits(link).runs_circuits:
            return "its decision is not the best shot of one noiseless circuit with an exact p_ml"
        return "a list detector, an iterative one or a sampler can fail without its LLRs giving notice"
    if (stored_matrices(point) or 0) > _MOST_MATRICES_FOR_MISSES:
        return (
            f"among over {_MOST_MATRICES_FOR_MISSES:,} matrices, those on which circuits fail may go unseen"
        )
    return None


def refusal_notes(refused: Iterable[tuple[str, str]]) -> list[str]:
    """One note, from the label and the refusal of each series that was due."""
    labels: dict[str, dict[str, None]] = defaultdict(dict)
    for label, reason in refused:
        labels[reason][label] = None
    listed = "; ".join(f"{', '.join(curves)}, because {reason}" for reason, curves in labels.items())
    return [f"[rare_events] leaves these curves as they were counted: {listed}."] if labels else []


def expected_populations(counts: Counts, settings: RareEvents) -> int:
    """How many the point will probably take in all, judging by those that it has."""
    done = len(counts.populations)
    if not done:
        return MIN_POPULATIONS
    ber, wanted = BER.estimate(counts), done
    if done >= FEWEST_POPULATIONS and ber and ber.is_estimated:
        wanted = math.ceil(done * ((ber.high - ber.low) / ber.value / settings.relative_width) ** 2)
    spent = sum(one.evaluations for one in counts.populations)
    affordable = math.ceil(done * settings.max_evaluations / spent)
    return max(done, min(affordable, max(wanted, MIN_POPULATIONS)))
