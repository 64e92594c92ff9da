"""Derivatives of an objective by every angle, coupling and field, from the overlaps that `adjoint` finds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from detectors.base import machine
from detectors.base.arrays import RealArray
from detectors.circuits.contract import Circuits, Hamiltonians
from detectors.circuits.memory import require_memory
from detectors.circuits.native.adjoint import SMALLEST_PROBABILITY, Overlaps, there_and_back
from detectors.circuits.native.emitting.entry import compiled
from detectors.circuits.native.layout import aligned, layout_for, state_bytes
from detectors.circuits.native.measure import MEAN_COST, P_ML
from detectors.circuits.native.passes import make_workspace
from detectors.circuits.native.processor import native_registers
from detectors.circuits.native.program import compile_circuits, mixers_of
from detectors.circuits.native.stretching import stretched

Objective = Literal["cost", "log_p_ml"]


@dataclass(frozen=True, slots=True)
class Gradient:
    """An objective of each circuit, and its derivatives."""

    value: RealArray  # [frames]
    by_gamma: RealArray  # [frames, depth]
    by_beta: RealArray  # [frames, depth]
    by_layers: Hamiltonians | None
    """By each layer's fields and couplings, J_jk and J_kj being one variable. Only if asked for."""


def objective_and_gradient(
    circuits: Circuits, objective: Objective
) -> tuple[RealArray, RealArray, RealArray]:
    """⟨C⟩ or log `p_ml` of each circuit [frames], and its derivatives by γ and by β, [frames, depth]."""
    found = differentiate(circuits, objective)
    return found.value, found.by_gamma, found.by_beta


def differentiate(circuits: Circuits, objective: Objective, *, by_layers: bool = False) -> Gradient:
    """The objective refers to `circuits.problems`, whatever the layers apply."""
    frames, depth, spins = len(circuits), circuits.depth, circuits.problems.spins
    if depth == 0:
        raise ValueError("a circuit without layers has no angles")
    require_memory(spins, 3 * state_bytes(min(spins, 60)) * min(frames, machine.threads()))
    layout, registers = layout_for(spins, spins), native_registers()
    program, mixers = compile_circuits(circuits, layout.qubits, every_layer=True), mixers_of(circuits)
    slopes = np.zeros((frames, depth, layout.qubits), np.float32)
    slopes[..., :spins] = mixers.x_slope
    shape = (frames, depth, layout.qubits)
    found = Overlaps(
        np.empty((frames, 4)), np.empty(shape[:2]), np.empty(shape), np.zeros((*shape, shape[2]))
    )
    kernel, of_cost = compiled(there_and_back, registers), objective == "cost"

    forwards = stretched(program, registers.lane_qubits)
    backwards = -program.tangents, np.ones(layout.qubits + 1, np.float32)

    def run_frames(start: int, stop: int) -> None:
        work, scratch = (
            make_workspace(layout, registers),
            (aligned(layout.floats), aligned(layout.floats // 2)),
        )
        kernel(work, *scratch, forwards, *backwards, slopes, int(of_cost), found, (start, stop))

    machine.parallel_for(run_frames, frames, grain=max(1, 2**14 >> spins))
    unit = program.scale[:, None] if of_cost else 1.0
    signs, layers = program.signs[..., :spins], circuits.layers
    singles = found.singles[..., :spins] * signs
    pairs = found.pairs[..., :spins, :spins] * signs[..., None] * signs[..., None, :]
    by_gamma = np.einsum("fljk,fljk->fl", pairs, layers.couplings) + (singles * layers.fields).sum(axis=2)
    by_z_angle = singles.copy()
    by_z_angle[:, :-1] += singles[:, 1:]
    by_beta = found.mixers + (by_z_angle * mixers.z_slope).sum(axis=2)
    by_terms = None
    if by_layers:
        weight = (circuits.gamma * unit)[..., None]
        by_terms = Hamiltonians((pairs + pairs.swapaxes(2, 3)) * weight[..., None], singles * weight)
    p_ml = np.maximum(found.statistics[:, P_ML], SMALLEST_PROBABILITY)
    value = found.statistics[:, MEAN_COST] if of_cost else np.log(p_ml)
    return Gradient(value, by_gamma * unit, by_beta * unit, by_terms)
