"""Circuits fitted to any Qiskit target, whatever its gates."""

import math
from functools import lru_cache
from typing import Any

from qiskit.transpiler import Target

from detectors.circuits.devices.chains import BROKEN
from detectors.circuits.devices.paths import Couplers, Path, cheapest_path
from detectors.circuits.plans import Plan
from detectors.circuits.qiskit.routing import ON_A_CHAIN, routed_template, transpiled
from detectors.circuits.qiskit.template import Template
from detectors.circuits.qiskit.user_sampler import UserSampler


@lru_cache(maxsize=256)
def fitted_template(sampler: UserSampler, plan: Plan, routing: str) -> tuple[Template, str]:
    """The template for the sampler's target, and words for how it is laid out."""
    unrouted = routed_template(None, plan, routing)
    if sampler.backend is None:
        return unrouted, "not transpiled, since the sampler shows no target"
    target, path = sampler.backend.target, _path(sampler, plan.qubits, len(plan.coupled))
    if len(path) < plan.qubits:
        return transpiled(unrouted, target), "by Qiskit's transpiler"
    chained = transpiled(ON_A_CHAIN[routing](plan), target, initial_layout=list(path), routing_method="none")
    candidates = [(chained, f"{routing} on qubits {' '.join(map(str, path))}")]
    if plan.kept is not None:
        candidates.append((transpiled(unrouted, target), "by Qiskit's transpiler"))
    return min(candidates, key=lambda candidate: candidate[0].circuit.num_nonlocal_gates())


@lru_cache(maxsize=64)
def _path(sampler: UserSampler, qubits: int, layers: int) -> Path:
    """A chain of good qubits, or none where any two qubits can interact."""
    target = sampler.backend.target
    links, size = _errors(target, [name for name in target if name != "barrier"], 2), target.num_qubits or 0
    if len({frozenset(link) for link in links}) in (0, size * (size - 1) // 2):
        return ()
    misread = _errors(target, ["measure"], 1) or {(qubit,): 0.0 for qubit in range(size)}
    own = {qubit: -math.log1p(-error) for (qubit,), error in misread.items() if error < BROKEN}
    couplers: Couplers = {qubit: {} for qubit in own}
    for (a, b), error in links.items():
        if a in own and b in own and error < BROKEN:
            couplers[a][b] = couplers[b][a] = -1.5 * qubits * layers * math.log1p(-error)
    return cheapest_path(own, couplers, qubits)


def _errors(target: Target, names: list[str], width: int) -> dict[tuple[int, ...], float]:
    """The least error of those operations at each place. If only some are calibrated, the rest are dead."""
    found: list[tuple[tuple[int, ...], Any]] = [
        (qubits, getattr(properties, "error", None))
        for name in names
        for qubits, properties in target.get(name, {}).items()
        if qubits and len(qubits) == width
    ]
    unknown = float(any(error is not None for _, error in found))
    errors: dict[tuple[int, ...], float] = {}
    for qubits, error in found:
        errors[qubits] = min(errors.get(qubits, 1.0), unknown if error is None else error)
    return errors
