from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit_aer import AerSimulator

from detectors import limit_threads
from detectors.circuits.contract import CircuitShape
from detectors.circuits.devices.chains import find_chain
from detectors.circuits.noisy_costs import mitigated_mean_cost
from detectors.circuits.options import BackendOptions
from detectors.circuits.plans import Plan
from detectors.circuits.qiskit import aer
from detectors.circuits.qiskit.noise import misread
from detectors.circuits.qiskit.routing import device_circuit, routed_template

pytestmark = pytest.mark.usefixtures("offline")
MANILA = {"backend": "aer", "device": "fake_manila"}


@pytest.fixture(params=["in batches", "one by one"])
def either_path(request, monkeypatch):
    if request.param == "one by one":
        monkeypatch.setattr(aer, "_MAX_BATCHED_QUBITS", 0)
        monkeypatch.setattr(aer, "_MAX_DENSITY_QUBITS", 0)


@pytest.mark.usefixtures("either_path")
@pytest.mark.parametrize("device", [{}, {"device": "fake_manila", "noise_scale": 0}])
@pytest.mark.parametrize(
    ("qubits", "depth", "warm"), [(1, 1, False), (3, 0, False), (4, 0, True), (5, 3, True)]
)
def test_noiseless_shots(asymmetric, run_on, by_matrices, assert_drawn_from, qubits, depth, warm, device):
    circuits = asymmetric(qubits, depth, frames=3, warm=warm)
    strings = run_on(circuits, 8000, backend="aer", **device).strings
    assert strings.shape == (3, 8000, 1)
    for frame in range(3):
        assert_drawn_from(strings[frame], by_matrices(circuits, frame)[0])
    # Decisions after fewer shots use the first ones.
    assert_drawn_from(strings[0, :1000], by_matrices(circuits)[0])


@pytest.mark.usefixtures("either_path")
@pytest.mark.parametrize("options", [{}, {"depolarizing_2q": 0.1, "readout_error": 0.1}, {"prune": 0.4}])
def test_shots_depend_on_the_frames_seed_alone(asymmetric, run_on, options):
    circuits = asymmetric(4, 1, frames=2)[np.array([0, 0, 1, 0])]
    with limit_threads(2):
        whole = run_on(circuits, 64, backend="aer", **options).strings
    with limit_threads(1):
        part = run_on(circuits[2:], 64, first_frame=2, backend="aer", **options).strings
    np.testing.assert_array_equal(whole[2:], part)
    assert not np.array_equal(np.sort(whole[0], axis=0), np.sort(whole[1], axis=0))


@pytest.mark.usefixtures("either_path")
def test_plain_noise_against_its_closed_form(
    asymmetric, run_on, after_readout, by_matrices, assert_drawn_from
):
    circuits = asymmetric(2, 2, warm=True)
    noise = {"depolarizing_2q": 0.4, "readout_error": 0.2, "noise_scale": 0.5}
    survives = (1 - 0.2) ** 2
    mixed = survives * by_matrices(circuits)[0] + (1 - survives) / 4
    assert_drawn_from(
        run_on(circuits, 20000, backend="aer", **noise).strings, after_readout(mixed, [(0.1, 0.1)] * 2)
    )
    one = asymmetric(1, 2)  # An H and two RX.
    mixed = 0.7**3 * by_matrices(one)[0] + (1 - 0.7**3) / 2
    assert_drawn_from(run_on(one, 20000, backend="aer", depolarizing_1q=0.3).strings, mixed)


@pytest.mark.usefixtures("either_path")
@pytest.mark.parametrize("routing", ["swap", "twine"])
def test_device_noise_is_aers_model_of_the_whole_device(
    asymmetric, run_on, after_readout, by_spins, assert_drawn_from, routing
):
    circuits = asymmetric(4, 1, warm=True)
    chain = find_chain("fake_manila", 4, 1, False)
    template = routed_template(chain, Plan(4, 1, True), routing)
    wires = list(template.wires)
    circuit = device_circuit(chain, template).assign_parameters(template.angles(circuits)[0])
    circuit.remove_final_measurements()
    circuit.save_probabilities([chain.qubits[wire] for wire in wires])
    simulator = AerSimulator.from_backend(chain.device.backend, method="density_matrix")
    exact = simulator.run(circuit, shots=1).result().data()["probabilities"]
    expected = by_spins(after_readout(exact, chain.readout[wires]), template)
    assert_drawn_from(run_on(circuits, 3000, **MANILA, routing=routing).strings, expected)


def test_the_cost_error_falls_in_step_with_the_noise(asymmetric, run_on, by_matrices):
    circuits = replace(asymmetric(4, 1), gamma=np.array([[-0.05]]), beta=np.array([[0.45]]))
    probabilities, costs = by_matrices(circuits)
    noiseless = (probabilities @ costs - costs.min()) / -costs.min()

    def excess(**options):
        stats = run_on(circuits, 1_000_000, **MANILA, **options).stats
        assert stats["noiseless_relative_cost_error"][0] == pytest.approx(noiseless, abs=1e-5)
        return stats["relative_cost_error"][0] - noiseless

    full, half, quarter, none = (excess(noise_scale=scale) for scale in (1, 0.5, 0.25, 0))
    assert 1.7 < full / half < 2.2
    assert 1.7 < half / quarter < 2.2
    assert abs(none) < 4 * costs.std() / -costs.min() / 1000
    assert 0 < excess(coupling="all-to-all") < full
    assert 0 < excess(readout_mitigation=True) < full


@pytest.mark.parametrize("order", [None, (2, 3, 0, 1)])
def test_mitigation_undoes_uneven_readout_errors_exactly(
    asymmetric, by_matrices, by_spins, after_readout, order
):
    circuits, readout = asymmetric(3, 1), np.array([[0.02, 0.2], [0.1, 0.0], [0.3, 0.15]])
    probabilities, costs = by_matrices(circuits)
    every = np.arange(8, dtype=np.uint64)[:, None, None]
    each = mitigated_mean_cost(circuits.problems[np.zeros(8, int)], every, readout, order)
    measured_as = by_spins(np.arange(8), SimpleNamespace(order=order))
    read = after_readout(probabilities[np.argsort(measured_as)], readout)[measured_as]
    assert read @ each == pytest.approx(probabilities @ costs)


def test_mitigation_changes_neither_the_samples_nor_their_variance(asymmetric, run_on, by_matrices):
    circuits = asymmetric(3, 1)
    raw, mitigated = (
        run_on(circuits, 500, backend="aer", readout_error=0.2, readout_mitigation=on) for on in (False, True)
    )
    np.testing.assert_array_equal(raw.strings, mitigated.strings)
    variance = mitigated.stats["mean_square_cost"] - mitigated.stats["mean_cost"] ** 2
    assert variance[0] == pytest.approx(by_matrices(circuits)[1][raw.strings].var())


def test_readout_errors_go_the_way_they_are_named():
    strings = np.array([0b00, 0b11], np.uint64)
    misread(strings, np.array([[1.0, 0.0], [0.0, 1.0]]), np.random.default_rng(0))
    assert strings.tolist() == [0b01, 0b01]


def test_a_problem_without_costs_gives_finite_stats(asymmetric, run_on):
    circuits = asymmetric(3, 1)
    flat = replace(circuits.problems, couplings=np.zeros((1, 3, 3)), fields=np.zeros((1, 3)))
    stats = run_on(replace(circuits, problems=flat), 8, **MANILA, prune=0.5).stats
    assert stats["relative_cost_error"][0] == 0


def test_plain_aer_counts_logical_gates():
    facts = BackendOptions(backend="aer").make_backend().describe(CircuitShape(6, 2, 100), 10)
    assert facts["two-qubit gates"] == 30
