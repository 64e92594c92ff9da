"""What a QAOA back end is asked to run."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from detectors.arrays import Array, RealArray, WordArray
from detectors.contract import Workload
from detectors.ising import IsingBatch
from detectors.sampling import Samples


@dataclass(frozen=True, slots=True)
class Circuits:
    """One QAOA circuit for each frame. Spin j is qubit j.

    Qubit j starts as RY(θ_j)|0⟩ with cos θ_j = `start[j]`. A layer is exp(−iγC), then
    exp(−iβ(sin θ_j X_j + cos θ_j Z_j)) on each qubit. Without `start`, θ = π/2: |+⟩ and the X mixer.
    """

    problems: IsingBatch
    gamma: RealArray  # [frames, depth], already scaled to the problem; depth may be 0
    beta: RealArray  # [frames, depth]
    start: RealArray | None = None  # ⟨Z_j⟩ of a warm start, [frames, n]

    def __len__(self) -> int:
        return len(self.problems)

    def __getitem__(self, frames: slice | Array) -> "Circuits":
        start = None if self.start is None else self.start[frames]
        return Circuits(self.problems[frames], self.gamma[frames], self.beta[frames], start)

    @property
    def depth(self) -> int:
        return int(self.gamma.shape[1])


@dataclass(frozen=True, slots=True)
class CircuitShape:
    """What is known of the circuits before the first frame."""

    qubits: int
    depth: int
    shots: int
    warm: bool = False


class Backend(ABC):
    """Runs circuits and returns their measurements. A back end is cheap to make and is never pickled."""

    @abstractmethod
    def check(self, shape: CircuitShape) -> None:
        """Raise `InputError` if such circuits cannot run here. It is called for each batch: keep it quick."""

    @abstractmethod
    def workload(self, shape: CircuitShape) -> Workload:
        """What one circuit costs."""

    @abstractmethod
    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        """Measure each circuit `shots` times. A simulator's samples depend on that circuit's seed alone."""

    def describe(self, shape: CircuitShape, circuits: int) -> dict[str, str | int | float]:
        """Facts about a run of that many circuits, such as gates, jobs and device time."""
        return {}
