"""What decides a circuit's gates, whatever its angles. Frames with one plan share a template."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from detectors.base.arrays import RealArray
from detectors.circuits.contract import Circuits, CircuitShape

Pairs = tuple[tuple[int, int], ...]
"""The pairs of spins that a circuit couples, in the order of their angles."""


@lru_cache(maxsize=64)
def all_pairs(qubits: int) -> Pairs:
    # Gates among the same four qubits stand together, so that Aer fuses them.
    return tuple(sorted(combinations(range(qubits), 2), key=lambda pair: (pair[0] // 2, pair[1] // 2)))


@dataclass(frozen=True, slots=True)
class Plan:
    qubits: int
    depth: int
    warm: bool
    uncoupled: tuple[int, ...] = ()
    kept: Pairs | None = None
    """The pairs that pruning left, if it removed any."""

    @staticmethod
    def of(shape: CircuitShape) -> "Plan":
        return Plan(shape.qubits, shape.depth, shape.warm, shape.uncoupled)

    @property
    def pairs(self) -> Pairs:
        return all_pairs(self.qubits) if self.kept is None else self.kept

    @property
    def coupled(self) -> list[int]:
        """The layers that need two-qubit gates."""
        return [layer for layer in range(self.depth) if layer not in self.uncoupled]

    @property
    def prepared(self) -> bool:
        """Whether the first two-qubit gate meets a product state other than |+⟩."""
        return self.warm or 0 in self.uncoupled


def frames_by_plan(circuits: Circuits, prune: float = 0.0) -> dict[Plan, list[int]]:
    """The frames that share each plan, once couplings below `prune` × the largest are dropped.

    A frame's plan does not depend on the other frames.
    """
    whole = Plan(circuits.qubits, circuits.depth, circuits.start is not None)
    pairs, own = whole.pairs, circuits.hamiltonians
    uncoupled = np.zeros(circuits.gamma.shape, bool)
    if own is not None:
        uncoupled = np.asarray(~own.couplings.any(axis=(2, 3)))
    kept = np.ones((len(circuits), 0), bool)
    if prune and pairs and circuits.depth:
        strengths = np.abs(couplings_of(circuits, pairs))
        # All layers share a layout, so a pair stays if any layer needs it.
        kept = ((strengths >= prune * strengths.max(axis=2, keepdims=True)) & (strengths > 0)).any(axis=1)
    groups: dict[bytes, list[int]] = {}
    for frame, key in enumerate(np.concatenate([uncoupled, kept], axis=1)):
        groups.setdefault(key.tobytes(), []).append(frame)

    def plan_of(frame: int) -> Plan:
        left = None if kept[frame].all() else tuple(pairs[k] for k in np.flatnonzero(kept[frame]))
        return replace(whole, uncoupled=tuple(np.flatnonzero(uncoupled[frame]).tolist()), kept=left)

    return {plan_of(frames[0]): frames for frames in groups.values()}


def couplings_of(circuits: Circuits, pairs: Pairs) -> RealArray:
    """What each layer applies to each pair, [frames, depth, pairs]."""
    first, second = np.array(pairs, np.intp).reshape(-1, 2).T
    couplings: RealArray = circuits.layers.couplings[:, :, first, second]
    return couplings


def with_angles_to_bind(circuits: Circuits) -> Circuits:
    """A sampler runs a circuit without parameters once, however many rows of values it is given."""
    if circuits.depth or circuits.start is not None:
        return circuits
    return replace(circuits, start=np.zeros_like(circuits.problems.fields))
