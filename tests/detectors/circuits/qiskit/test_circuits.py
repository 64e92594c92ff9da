from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Statevector

from detectors.base.errors import DetectorError
from detectors.circuits.devices.chains import find_chain, load_device
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.parities import measured_from_spins, spins_from_measured
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit.logical import logical_circuit
from detectors.circuits.qiskit.routing import check_against_target, device_circuit, routed_template
from detectors.circuits.qiskit.template import two_qubit_size

pytestmark = pytest.mark.usefixtures("offline")
ROUTINGS = pytest.mark.parametrize("routing", ["swap", "twine"])


@pytest.fixture
def routed_probabilities(by_spins):
    def compute(circuits, device="fake_fez", prune=0.0, all_to_all=False, routing="swap"):
        (plan,) = frames_by_plan(circuits, prune)
        template = routed_template(device and find_chain(device, plan.qubits, 1, all_to_all), plan, routing)
        bound = template.circuit.assign_parameters(template.angles(circuits)[0])
        measured = Statevector(bound).probabilities(list(template.wires))
        return by_spins(measured, template), template.circuit.num_nonlocal_gates()

    return compute


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("qubits", "depth"), [(1, 1), (3, 0), (4, 1), (5, 3)])
def test_the_logical_circuit_follows_the_definition_through_qasm(
    asymmetric, by_matrices, qubits, depth, warm
):
    circuits = asymmetric(qubits, depth, frames=2, warm=warm)
    circuit = qasm3.loads(qasm3.dumps(logical_circuit(circuits, 1)))
    assert circuit.count_ops()["measure"] == qubits
    circuit.remove_final_measurements()
    np.testing.assert_allclose(Statevector(circuit).probabilities(), by_matrices(circuits, 1)[0], atol=1e-12)


@ROUTINGS
@pytest.mark.parametrize(("depth", "warm"), [(0, True), (1, False), (2, True), (3, False)])
@pytest.mark.parametrize("qubits", range(1, 10))
def test_the_routed_circuit_gives_the_native_distribution(
    asymmetric, by_matrices, routed_probabilities, qubits, depth, warm, routing
):
    circuits = asymmetric(qubits, depth, warm=warm, own_layers=depth == 3)
    probabilities, _ = routed_probabilities(circuits, routing=routing)
    assert np.abs(probabilities - NativeBackend().probabilities(circuits)[0]).sum() / 2 < 1e-5
    np.testing.assert_allclose(probabilities, by_matrices(circuits)[0], atol=1e-10)


@ROUTINGS
def test_certain_starts_and_extreme_mixers_are_routed_exactly(
    asymmetric, by_matrices, routed_probabilities, routing
):
    beta, start = np.array([[0, np.pi / 2, np.pi]]), np.array([[1, -1, 0, 0.3]])
    circuits = replace(asymmetric(4, 3), beta=beta, start=start)
    probabilities, _ = routed_probabilities(circuits, routing=routing)
    np.testing.assert_allclose(probabilities, by_matrices(circuits)[0], atol=1e-10)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("uncoupled", [(0,), (1,), (2,), (0, 1), (0, 1, 2)])
@pytest.mark.parametrize(("device", "routing"), [(None, "swap"), ("fake_fez", "swap"), ("fake_fez", "twine")])
def test_a_layer_without_couplings_costs_no_two_qubit_gate(
    asymmetric, by_matrices, routed_probabilities, device, routing, uncoupled, warm
):
    circuits = asymmetric(5, 3, warm=warm, uncoupled=uncoupled)
    probabilities, gates = routed_probabilities(circuits, device, routing=routing)
    np.testing.assert_allclose(probabilities, by_matrices(circuits)[0], atol=1e-10)
    shorter = asymmetric(5, 3 - len(uncoupled), warm=warm or 0 in uncoupled)
    assert gates == routed_probabilities(shorter, device, routing=routing)[1]
    assert logical_circuit(circuits, 0).num_nonlocal_gates() == 10 * shorter.depth
    assert shorter.depth or not gates


def test_a_frames_plan_does_not_depend_on_its_neighbours(asymmetric):
    circuits = asymmetric(3, 2, frames=3, own_layers=True)
    circuits.layers.couplings[1, 0] = 0
    assert frames_by_plan(circuits) == {Plan(3, 2, False): [0, 2], Plan(3, 2, False, (0,)): [1]}


def test_parities_decode_beyond_one_word():
    random = np.random.default_rng(0)
    order, spins = tuple(random.permutation(71).tolist()), random.integers(2, size=(5, 70), dtype=np.uint8)
    with_reference = np.pad(spins, ((0, 0), (0, 1)))
    measured = with_reference[:, order[:-1]] ^ with_reference[:, order[1:]]
    np.testing.assert_array_equal(measured_from_spins(spins, order), measured)
    np.testing.assert_array_equal(spins_from_measured(measured, order), spins)


@pytest.mark.parametrize("all_to_all", [False, True])
@pytest.mark.parametrize("device", ["fake_brisbane", "fake_manila", "fake_almaden"])  # ECR, CX, and U3
def test_other_gate_sets(asymmetric, by_matrices, routed_probabilities, device, all_to_all):
    circuits = asymmetric(5, 2, warm=True)
    probabilities, gates = routed_probabilities(circuits, device, all_to_all=all_to_all)
    np.testing.assert_allclose(probabilities, by_matrices(circuits)[0], atol=1e-10)
    assert gates == 2 * (2 * 10 if all_to_all else 3 * 10 - 4)


@pytest.mark.parametrize("prune", [0.05, 0.2, 0.5, 1.0])
@pytest.mark.parametrize("qubits", [6, 7])
def test_pruning_drops_weak_couplings_and_saves_gates(
    asymmetric, by_matrices, routed_probabilities, qubits, prune
):
    circuits = asymmetric(qubits, 2, warm=True)
    couplings = circuits.problems.couplings
    kept = np.where(np.abs(couplings) >= prune * np.abs(couplings).max(), couplings, 0)
    probabilities, gates = routed_probabilities(circuits, prune=prune)
    expected, _ = by_matrices(replace(circuits, problems=replace(circuits.problems, couplings=kept)))
    np.testing.assert_allclose(probabilities, expected, atol=1e-10)
    assert gates <= routed_probabilities(circuits)[1] * (0.75 if prune >= 0.5 else 1)


@pytest.mark.parametrize(("routing", "gates", "depth"), [("swap", 876, 73), ("twine", 622, 52)])
def test_25_spins_on_fez(routing, gates, depth):
    chain = find_chain("fake_fez", 25, 1)
    size = two_qubit_size(device_circuit(chain, routed_template(chain, Plan(25, 1, False), routing)))
    assert size == {"two-qubit gates": gates, "two-qubit depth": depth}


def test_a_long_chain_avoids_broken_couplers():
    chain = find_chain("fake_fez", 64, 1)
    errors = [gate.error for gate in chain.target["cz"].values()]
    assert len(set(chain.qubits)) == 64
    assert len(errors) == 2 * 63
    assert max(errors) < 0.1 < max(gate.error for gate in chain.device.target["cz"].values())


def test_a_short_chain_is_better_than_a_typical_one():
    chain = find_chain("fake_fez", 6, 1)
    typical = np.median([gate.error for gate in chain.device.target["cz"].values()])
    assert np.mean([gate.error for gate in chain.target["cz"].values()]) < typical


def test_a_gate_that_the_device_lacks_is_refused():
    circuit = QuantumCircuit(5)
    circuit.cx(0, 4)
    with pytest.raises(DetectorError, match=r"no cx on qubits \(0, 4\)"):
        check_against_target(circuit, load_device("fake_manila").target)
