"""Detectors by name."""

from importlib import import_module
from typing import Any

from detectors.base.options import find_name, match_name
from detectors.contract import Detector
from detectors.plugins.detector import ENTRY_POINT_GROUP, PlugIn
from detectors.plugins.loading import entry_points

# Modules are imported on first use, so that a run compiles and loads only what it needs.
BUILT_IN = {
    "zf": "detectors.classical.linear:ZeroForcing",
    "mmse": "detectors.classical.linear:MMSE",
    "mmse-pic": "detectors.classical.pic:MMSEPIC",
    "sic": "detectors.classical.sic:SuccessiveCancellation",
    "ml": "detectors.classical.exhaustive:ExhaustiveML",
    "sphere": "detectors.classical.sphere:SphereDecoder",
    "kbest": "detectors.classical.kbest:KBest",
    "ep": "detectors.classical.ep:ExpectationPropagation",
    "amp": "detectors.classical.amp:MessagePassing",
    "klein": "detectors.samplers.klein:Klein",
    "bifurcation": "detectors.samplers.bifurcation:Bifurcation",
    "annealing": "detectors.samplers.annealing:Annealing",
    "random": "detectors.samplers.guessing:RandomGuessing",
    "qaoa": "detectors.qaoa.detector:QAOA",
    "rqaoa": "detectors.qaoa.recursive:RecursiveQAOA",
    "sionna": "detectors.sionna_bridge.detector:SionnaDetector",
}


def canonical_name(name: str) -> str:
    """A detector's type as results spell it."""
    if ":" in str(name):
        return str(name).strip()
    return find_name(name, BUILT_IN) or match_name(
        name, [*BUILT_IN, *entry_points(ENTRY_POINT_GROUP)], "detector type"
    )


def built_in_class(name: str) -> Any:
    module, _, attribute = BUILT_IN[name].partition(":")
    return getattr(import_module(module), attribute)


def create(type: str, /, **options: Any) -> Detector:
    """Make a detector from a built-in type, an entry point's name, or "module:Class".

    >>> create("mmse").detect([[0.9, -1.2]], [[[1, 0], [0, 1]]], 0.1).bits
    array([[0, 1]], dtype=uint8)
    """
    name = canonical_name(type)
    if name in BUILT_IN:
        detector: Detector = built_in_class(name)(**options)
        return detector
    return PlugIn(name, options)
