"""Angles optimised for each problem.

The optimisers' variables are γ·F and β, where F is the problem's root mean square local field, and their
values are ⟨C⟩/(n·F). Both are then of order 1 on any problem.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array, RealArray, WordArray
from detectors.base.randomness import child_seeds, random_words
from detectors.circuits.contract import Backend, Circuits, CircuitShape, Hamiltonians
from detectors.circuits.memory import require_memory
from detectors.circuits.native.gradient import objective_and_gradient
from detectors.circuits.native.layout import LARGEST_STATE_PER_THREAD, state_bytes
from detectors.circuits.native.simulator import NativeBackend
from detectors.qaoa.angles import optimisers
from detectors.samplers.strings import sample_costs

Optimizer = Literal["implicit-filtering", "cobyla", "spsa", "lbfgs"]

_STARTS, _PERTURBATIONS, _SHOTS = range(3)  # purposes of random streams
_NUMBERS_AT_ONCE = 1 << 22


def fewest_evaluations(optimizer: Optimizer, depth: int) -> int:
    """The budget below which an optimiser cannot take one step."""
    return {"implicit-filtering": 4 * depth + 1, "cobyla": 2 * depth + 2, "spsa": 4, "lbfgs": 2}[optimizer]


@dataclass(frozen=True, slots=True)
class AngleSearch:
    """How angles are optimised."""

    optimizer: Optimizer
    evaluations: int
    """For each start."""
    starts: int
    keep_first: bool
    """Whether the first start is the circuit's own angles. All others are random."""
    sampler: Backend | None
    """Where expectations are estimated from `shots` measurements. Without it they are exact."""
    shots: int

    def check(self, shape: CircuitShape) -> None:
        """Raise `InputError` if exact expectations will not fit in memory."""
        require_memory(shape.qubits, self.memory_bytes(shape))

    def memory_bytes(self, shape: CircuitShape) -> int:
        """What exact expectations need, whichever back end runs the last circuit."""
        states = 0 if self.sampler else 3 if self.optimizer == "lbfgs" else 1
        return states * state_bytes(min(shape.qubits, 60))

    def seconds(self, shape: CircuitShape) -> float:
        """Roughly what one problem's search takes on one core."""
        if self.sampler is None:
            circuit = NativeBackend().workload(replace(shape, shots=1)).seconds_per_frame
        else:
            circuit = self.sampler.workload(shape).seconds_per_frame
        in_scipy = {"cobyla": 1e-3, "lbfgs": 1e-4}.get(self.optimizer, 0)
        return self.starts * self.evaluations * (circuit + in_scipy)

    def optimise(self, circuits: Circuits, seeds: WordArray) -> tuple[Circuits, Array]:
        """The circuits with the angles of lowest ⟨C⟩ that were found, and the evaluations spent on each."""
        frames, depth = len(circuits), circuits.depth
        run_seeds = random_words(child_seeds(seeds, 0), 0, self.starts).reshape(-1)
        landscape = _Landscape(self, circuits, child_seeds(run_seeds, _SHOTS))
        first = _random_ramps(child_seeds(run_seeds, _STARTS), depth)
        if self.keep_first:
            first[:: self.starts] = np.hstack([circuits.gamma * landscape.field[:, None], circuits.beta])
        if self.optimizer == "spsa":
            signs = child_seeds(run_seeds, _PERTURBATIONS)
            points, values = optimisers.spsa(landscape, first, self.evaluations, signs)
        else:
            method = {"cobyla": optimisers.cobyla, "lbfgs": optimisers.lbfgs}.get(
                self.optimizer, optimisers.implicit_filtering
            )
            points, values = method(landscape, first, self.evaluations)
        winners = np.arange(frames) * self.starts + values.reshape(frames, -1).argmin(axis=1)
        return landscape.circuits_at(winners, points[winners]), landscape.spent.reshape(frames, -1).sum(
            axis=1
        )


class _Landscape:
    """⟨C⟩ as an optimiser's `evaluate`. Run r belongs to frame r // starts."""

    def __init__(self, search: AngleSearch, circuits: Circuits, seeds: WordArray) -> None:
        self._search, self._circuits, self._seeds = search, circuits, seeds
        self.field = _local_field(circuits)
        self.spent = np.zeros(len(seeds), np.int64)

    def circuits_at(self, runs: Array, points: RealArray) -> Circuits:
        frames, (gamma, beta) = runs // self._search.starts, np.hsplit(points, 2)
        return replace(self._circuits[frames], gamma=gamma / self.field[frames, None], beta=beta.copy())

    def __call__(self, runs: Array, points: RealArray) -> RealArray:
        search, spins = self._search, self._circuits.problems.spins
        # Numbering each run's evaluations gives every one its own shots.
        numbers = self.spent[runs] + np.arange(len(runs)) - runs.searchsorted(runs)
        seeds = child_seeds(self._seeds[runs] + numbers.astype(np.uint64), 0)
        np.add.at(self.spent, runs, 1)
        matrices = 1 if self._circuits.hamiltonians is None else self._circuits.depth
        each = 4 * spins * (matrices * spins + points.shape[1]) + (search.shots if search.sampler else 0)
        size = max(1, _NUMBERS_AT_ONCE // each)
        spans = [slice(first, first + size) for first in range(0, len(runs), size)]
        return np.concatenate([self._values(runs[span], points[span], seeds[span]) for span in spans])

    def _values(self, runs: Array, points: RealArray, seeds: WordArray) -> RealArray:
        search, circuits = self._search, self.circuits_at(runs, points)
        field = self.field[runs // search.starts]
        unit = circuits.problems.spins * field
        if search.optimizer == "lbfgs":
            is_small = circuits.qubits <= LARGEST_STATE_PER_THREAD
            # Each thread would keep states of its own, and large ones are declared only once.
            with machine.limit_threads(machine.threads() if is_small else 1):
                cost, by_gamma, by_beta = objective_and_gradient(circuits, "cost")
            return np.column_stack([cost / unit, by_gamma / (field * unit)[:, None], by_beta / unit[:, None]])
        if search.sampler is None:
            cost = NativeBackend().run(circuits, 1, seeds).stats["mean_cost"]
        else:
            drawn = search.sampler.run(circuits, search.shots, seeds)
            # A noisy back end's own mean may be corrected for readout errors. An exact one is no estimate.
            if "mean_cost" in drawn.stats and not search.sampler.is_exact:
                cost = drawn.stats["mean_cost"]
            else:
                cost = sample_costs(circuits.problems, drawn.strings).mean(axis=1)
        return np.asarray(cost / unit)


def _local_field(circuits: Circuits) -> RealArray:
    applied = circuits.hamiltonians or Hamiltonians.repeated(circuits.problems, 1)
    squares = (applied.fields**2 + (applied.couplings**2).sum(axis=3)).mean(axis=2).mean(axis=1)
    return np.where(squares > 0, np.sqrt(squares), 1.0)


def _random_ramps(seeds: WordArray, depth: int) -> RealArray:
    """Random points near an annealing schedule, where good angles lie: γ grows and the mixing fades."""
    uniform = random_words(seeds, 0, 2 * depth + 2) * 2.0**-64
    progress = (np.arange(depth) + 0.5) / depth
    gamma = 1.5 * uniform[:, :1] * progress + 0.4 * uniform[:, 2::2]
    mixing = 1.5 * uniform[:, 1:2] * (1 - progress) + 0.4 * uniform[:, 3::2]
    return np.hstack([gamma, np.pi - mixing])
