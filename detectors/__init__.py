"""MIMO detectors behind one contract, for use in any simulator. Start with `create`.

The names in `__all__` are the public interface. Modules below this one may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from detectors.base.errors import DetectorError, DetectorWarning, InputError

if TYPE_CHECKING:
    from detectors.base.job_journal import job_journal as job_journal
    from detectors.base.machine import limit_threads as limit_threads
    from detectors.batch import Batch as Batch
    from detectors.batch import LinkShape as LinkShape
    from detectors.batch import ising_problems as ising_problems
    from detectors.circuits.contract import Backend as Backend
    from detectors.circuits.contract import Circuits as Circuits
    from detectors.circuits.contract import CircuitShape as CircuitShape
    from detectors.classical.amp import MessagePassing as MessagePassing
    from detectors.classical.ep import ExpectationPropagation as ExpectationPropagation
    from detectors.classical.exhaustive import ExhaustiveML as ExhaustiveML
    from detectors.classical.kbest import KBest as KBest
    from detectors.classical.linear import MMSE as MMSE
    from detectors.classical.linear import ZeroForcing as ZeroForcing
    from detectors.classical.pic import MMSEPIC as MMSEPIC
    from detectors.classical.sic import SuccessiveCancellation as SuccessiveCancellation
    from detectors.classical.sphere import SphereDecoder as SphereDecoder
    from detectors.constellations import constellation as constellation
    from detectors.contract import Detection as Detection
    from detectors.contract import Detector as Detector
    from detectors.facts import Workload as Workload
    from detectors.ising import IsingBatch as IsingBatch
    from detectors.least_squares.forms import QUBO as QUBO
    from detectors.least_squares.forms import Ising as Ising
    from detectors.least_squares.forms import ising_from_qubo as ising_from_qubo
    from detectors.least_squares.forms import least_squares_from_qubo as least_squares_from_qubo
    from detectors.least_squares.forms import qubo_from_ising as qubo_from_ising
    from detectors.least_squares.forms import qubo_from_least_squares as qubo_from_least_squares
    from detectors.least_squares.solver import BinarySolution as BinarySolution
    from detectors.least_squares.solver import solve_binary_least_squares as solve_binary_least_squares
    from detectors.qaoa.detector import QAOA as QAOA
    from detectors.qaoa.recursive import RecursiveQAOA as RecursiveQAOA
    from detectors.reductions.splitting import Split as Split
    from detectors.registry import create as create
    from detectors.samplers.annealing import Annealing as Annealing
    from detectors.samplers.bifurcation import Bifurcation as Bifurcation
    from detectors.samplers.guessing import RandomGuessing as RandomGuessing
    from detectors.samplers.klein import Klein as Klein
    from detectors.samplers.strings import Samples as Samples
    from detectors.sionna_bridge.block import to_sionna as to_sionna
    from detectors.sionna_bridge.detector import SionnaDetector as SionnaDetector
    from detectors.streaming import detect_stream as detect_stream

# Imported on first use: the command line answers --help without loading NumPy or Numba.
_HOMES = {
    "create": "registry",
    "Batch": "batch",
    "LinkShape": "batch",
    "ising_problems": "batch",
    "IsingBatch": "ising",
    "Detection": "contract",
    "Detector": "contract",
    "Workload": "facts",
    "constellation": "constellations",
    "limit_threads": "base.machine",
    "ZeroForcing": "classical.linear",
    "MMSE": "classical.linear",
    "ExhaustiveML": "classical.exhaustive",
    "SphereDecoder": "classical.sphere",
    "KBest": "classical.kbest",
    "ExpectationPropagation": "classical.ep",
    "MMSEPIC": "classical.pic",
    "SuccessiveCancellation": "classical.sic",
    "MessagePassing": "classical.amp",
    "Klein": "samplers.klein",
    "Bifurcation": "samplers.bifurcation",
    "Annealing": "samplers.annealing",
    "RandomGuessing": "samplers.guessing",
    "QAOA": "qaoa.detector",
    "RecursiveQAOA": "qaoa.recursive",
    "Backend": "circuits.contract",
    "Circuits": "circuits.contract",
    "CircuitShape": "circuits.contract",
    "Samples": "samplers.strings",
    "Split": "reductions.splitting",
    "SionnaDetector": "sionna_bridge.detector",
    "to_sionna": "sionna_bridge.block",
    "job_journal": "base.job_journal",
    "detect_stream": "streaming",
    "solve_binary_least_squares": "least_squares.solver",
    "BinarySolution": "least_squares.solver",
    "QUBO": "least_squares.forms",
    "Ising": "least_squares.forms",
    "qubo_from_least_squares": "least_squares.forms",
    "least_squares_from_qubo": "least_squares.forms",
    "ising_from_qubo": "least_squares.forms",
    "qubo_from_ising": "least_squares.forms",
}

__all__ = ["DetectorError", "DetectorWarning", "InputError", *_HOMES]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
