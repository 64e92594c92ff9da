"""MIMO detectors behind one contract, for use in any simulator. Start with `create`.

The names in `__all__` are the public interface. Modules below this one may change between releases.
"""

from importlib import import_module
from typing import Any

from detectors.errors import DetectorError, DetectorWarning, InputError

# Imported on first use: the command line answers --help without loading NumPy or Numba.
_HOMES = {
    "create": "registry",
    "Batch": "batch",
    "LinkShape": "batch",
    "Detection": "contract",
    "Detector": "contract",
    "Workload": "contract",
    "constellation": "constellations",
    "limit_threads": "machine",
    "ZeroForcing": "classical.linear",
    "MMSE": "classical.linear",
    "ExhaustiveML": "classical.exhaustive",
    "SphereDecoder": "classical.sphere",
    "KBest": "classical.kbest",
    "ExpectationPropagation": "classical.ep",
    "Annealing": "classical.annealing",
    "RandomGuessing": "sampling",
    "QAOA": "qaoa.detector",
    "SionnaDetector": "sionna_bridge.detector",
    "to_sionna": "sionna_bridge.block",
    "job_journal": "qaoa.backends.journal",
    "detect_stream": "streaming",
    "solve_binary_least_squares": "least_squares",
    "BinarySolution": "least_squares",
    "QUBO": "least_squares_forms",
    "Ising": "least_squares_forms",
    "qubo_from_least_squares": "least_squares_forms",
    "least_squares_from_qubo": "least_squares_forms",
    "ising_from_qubo": "least_squares_forms",
    "qubo_from_ising": "least_squares_forms",
}

__all__ = ["DetectorError", "DetectorWarning", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
