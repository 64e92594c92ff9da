"""A user's own back end, held to the contract."""

from typing import Any, cast

import numpy as np

from detectors.base.arrays import WordArray
from detectors.base.errors import InputError
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.facts import Facts, Workload
from detectors.plugins.loading import UserObject, checked_stats
from detectors.samplers.strings import Samples, word_count

ENTRY_POINT_GROUP = "linksim.backends"


class PlugInBackend(Backend):
    """Wraps a subclass of `Backend`."""

    def __init__(self, name: str, options: dict[str, Any]) -> None:
        self.user = UserObject("back end", ENTRY_POINT_GROUP, name, options)
        if not isinstance(self.user.instance, Backend):
            raise InputError(f'"{name}" is not a back end; subclass detectors.Backend and write run')

    @property
    def _inner(self) -> Backend:
        return cast(Backend, self.user.instance)

    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        with self.user.blame():
            # Copies, so that a back end that writes to its input cannot change how samples are scored.
            drawn = self._inner.run(circuits[np.arange(len(circuits))], shots, seeds.copy())
            return _checked(drawn, len(circuits), shots, circuits.qubits)

    def check(self, shape: CircuitShape) -> None:
        with self.user.blame():
            self._inner.check(shape)

    def workload(self, shape: CircuitShape) -> Workload:
        with self.user.blame():
            return self._inner.workload(shape)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        with self.user.blame():
            return self._inner.describe(shape, circuits)

    @property
    def is_exact(self) -> bool:
        return self._inner.is_exact

    def runs_in_threads(self, shape: CircuitShape) -> bool:
        return self._inner.runs_in_threads(shape)


def _checked(drawn: object, frames: int, shots: int, qubits: int) -> Samples:
    if not isinstance(drawn, Samples):
        raise TypeError(f"run must return detectors.Samples.from_bits(bits), not {type(drawn).__name__}")
    strings, shape = np.asarray(drawn.strings), (frames, shots, word_count(qubits))
    if strings.shape != shape or strings.dtype != np.uint64:
        raise ValueError(f"it must give {shots} shots of {qubits} bits for each of {frames} circuits")
    # The scoring kernels use strings as indices.
    if qubits % 64 and (strings[..., -1] >> np.uint64(qubits % 64)).any():
        raise ValueError(f"its samples have more than {qubits} bits")
    return Samples(strings, checked_stats(drawn.stats, frames))
