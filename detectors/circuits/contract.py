"""What a QAOA back end is asked to run, and what it must tell about itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.facts import Facts, Workload
from detectors.ising import IsingBatch
from detectors.samplers.strings import Samples


@dataclass(frozen=True, slots=True)
class Hamiltonians:
    """What each phase layer applies: C_l(z) = Σ_{j<k} J_ljk z_j z_k + Σ_j h_lj z_j."""

    couplings: RealArray  # [frames, depth, n, n], symmetric with a zero diagonal
    fields: RealArray  # [frames, depth, n]

    @staticmethod
    def repeated(problems: IsingBatch, depth: int) -> "Hamiltonians":
        """The same cost in every layer, as read-only views."""
        frames, n = problems.fields.shape
        return Hamiltonians(
            np.broadcast_to(problems.couplings[:, None], (frames, depth, n, n)),
            np.broadcast_to(problems.fields[:, None], (frames, depth, n)),
        )

    def __getitem__(self, frames: slice | Array) -> "Hamiltonians":
        return Hamiltonians(self.couplings[frames], self.fields[frames])


@dataclass(frozen=True, slots=True)
class Circuits:
    """One QAOA circuit for each frame. Spin j is qubit j, and |0⟩ is spin +1.

    Qubit j starts as RY(θ_j)|0⟩ with cos θ_j = `start[j]`. Layer l is exp(−iγ_l C_l), with C_l from `layers`,
    then exp(−iβ_l(sin θ_j X_j + cos θ_j Z_j)) on each qubit. Without `start`, θ = π/2: |+⟩ and the X mixer.
    `Backend` has an example.

    `gamma` and `beta` are [frames, depth], and `start` is [frames, n] or None. `layers.couplings` is J,
    [frames, depth, n, n], symmetric with a zero diagonal, and `layers.fields` is h, [frames, depth, n], in
    C_l = Σ_{j<k} J_jk Z_j Z_k + Σ_j h_j Z_j. `problems` is the cost by which samples are scored.
    """

    problems: IsingBatch
    """The cost by which samples are scored, and to which every statistic refers."""
    gamma: RealArray  # [frames, depth], already scaled to the problem; depth may be 0
    beta: RealArray  # [frames, depth]
    start: RealArray | None = None  # ⟨Z_j⟩ of a warm start, [frames, n]
    hamiltonians: Hamiltonians | None = None  # None if every layer applies `problems`

    def __len__(self) -> int:
        return len(self.problems)

    def __getitem__(self, frames: slice | Array) -> "Circuits":
        start = None if self.start is None else self.start[frames]
        hamiltonians = None if self.hamiltonians is None else self.hamiltonians[frames]
        return Circuits(self.problems[frames], self.gamma[frames], self.beta[frames], start, hamiltonians)

    @property
    def depth(self) -> int:
        return int(self.gamma.shape[1])

    @property
    def qubits(self) -> int:
        return self.problems.spins

    @property
    def layers(self) -> Hamiltonians:
        """The couplings and fields that the circuit applies. They need not be those of `problems`."""
        return self.hamiltonians or Hamiltonians.repeated(self.problems, self.depth)

    def shape(self, shots: int) -> "CircuitShape":
        """With a layer counted as uncoupled only if it has Hamiltonians of its own, without any coupling."""
        own = self.hamiltonians
        uncoupled = () if own is None else np.flatnonzero(~own.couplings.any(axis=(0, 2, 3))).tolist()
        return CircuitShape(self.qubits, self.depth, shots, self.start is not None, tuple(uncoupled))


@dataclass(frozen=True, slots=True)
class CircuitShape:
    """What is known of the circuits before the first frame: their size, and whether they start warm."""

    qubits: int
    depth: int
    shots: int
    warm: bool = False
    uncoupled: tuple[int, ...] = ()
    """The layers, counted from 0, that have no couplings and so need no two-qubit gate."""


class Backend(ABC):
    """Runs circuits and returns their measurements. Subclasses write `run`.

    `qaoa` takes one as `backend = "module:Class"`. This one always measures the spins that the fields favour.

    >>> class Greedy(Backend):
    ...     def run(self, circuits, shots, seeds):
    ...         bits = circuits.problems.fields > 0
    ...         return Samples.from_bits(np.repeat(bits[:, None], shots, axis=1))
    >>> from detectors import ising_problems
    >>> problems = ising_problems(y=[[1.0, -1.0]], h=[np.eye(2)])
    >>> circuits = Circuits(problems, gamma=np.full((1, 1), 0.1), beta=np.full((1, 1), 0.4))
    >>> circuits.shape(shots=3)
    CircuitShape(qubits=2, depth=1, shots=3, warm=False, uncoupled=())
    >>> Greedy().run(circuits, 3, np.zeros(1, np.uint64)).strings.ravel().tolist()  # Bit j is spin j.
    [2, 2, 2]
    """

    @abstractmethod
    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        """Measure each circuit `shots` times. A simulator's samples depend on that circuit's seed alone."""

    def check(self, shape: CircuitShape) -> None:  # noqa: B027
        """Raise `InputError` if such circuits cannot run here. It is called for each batch: keep it quick."""

    def workload(self, shape: CircuitShape) -> Workload:
        """What one circuit costs."""
        return Workload(1e-2)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        """Facts about a run of that many circuits, such as gates, jobs and device time."""
        return {}

    @property
    def is_exact(self) -> bool:
        """Whether `run` gives the noiseless state's exact `mean_cost`, so that angles need no shots."""
        return False

    def runs_in_threads(self, shape: CircuitShape) -> bool:
        """Whether it pays, and is safe, for several threads to call `run` with frames of their own."""
        return False
