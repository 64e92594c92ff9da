"""Noise on the native back end, against Aer's density matrix."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Chi, SuperOp
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

import detectors
from detectors.batch import make_batch
from detectors.circuits.contract import CircuitShape
from detectors.circuits.devices.chains import find_chain
from detectors.circuits.optimum import ground_states, lowest_costs
from detectors.circuits.options import BackendOptions
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit import aer
from detectors.circuits.qiskit.simulated import Simulated
from detectors.circuits.trajectories import backend
from detectors.circuits.trajectories.channels import DeviceNoise
from detectors.ising import IsingBatch

pytestmark = pytest.mark.usefixtures("offline")
ROUTINGS = pytest.mark.parametrize("routing", ["swap", "twine"])
PLAIN = {"depolarizing_1q": 0.03, "depolarizing_2q": 0.04, "readout_error": 0.05}


def twirled(error):
    """The probability of each Pauli operator, by Qiskit's label."""
    chances = Chi(SuperOp(error)).data.diagonal().real.clip(0)
    labels = ["IXYZ", [a + b for a in "IXYZ" for b in "IXYZ"]][error.num_qubits - 1]
    return dict(zip(labels, chances / chances.sum(), strict=True))


def as_pauli_error(error):
    return pauli_error(list(twirled(error).items())).to_instruction()


@cache
def gate_errors(chain):
    errors = basic_device_gate_errors(target=chain.target)
    return {(name, wires): as_pauli_error(error) for name, wires, error in errors}


def with_pauli_noise(circuit, chain, idle):
    """Aer's own errors, twirled. Qiskit's scheduler says how long qubits wait."""
    gates, target = gate_errors(chain), chain.target
    if idle:
        circuit = PassManager([ALAPScheduleAnalysis(target=target), PadDelay(target=target)]).run(circuit)
    noisy = QuantumCircuit(circuit.num_qubits)
    for step in circuit.data:
        wires = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        error = gates.get((step.name, wires))
        if step.name != "delay":
            noisy.append(step.operation, wires)
        elif any(noisy.qubits[wires[0]] in earlier.qubits for earlier in noisy.data):
            qubit = target.qubit_properties[wires[0]]
            t1, t2, seconds = qubit.t1, min(qubit.t2, 2 * qubit.t1), step.params[0] * target.dt
            error = as_pauli_error(thermal_relaxation_error(t1, t2, seconds))
        if error:
            noisy.append(error, wires)
    return noisy


@pytest.fixture
def by_density_matrix(by_spins, after_readout):
    """The exact distribution of a frame's shots. A device's noise is twirled, unless it is to be `full`."""

    def compute(circuits, full=False, idle_noise=False, **options):
        settings, (plan,) = (
            BackendOptions(backend="aer", **options),
            frames_by_plan(circuits, options.get("prune", 0)),
        )
        simulated = Simulated(settings, plan)
        template, chain = simulated.template, simulated.chain
        circuit = template.circuit.assign_parameters(template.angles(circuits)[0])
        simulator = AerSimulator(method="density_matrix")
        if chain is None or full:
            simulator = aer._simulator(True, chain, 1.0, (settings.depolarizing_1q, settings.depolarizing_2q))
        else:
            circuit = with_pauli_noise(circuit, chain, idle_noise)
        circuit.save_probabilities(list(template.wires))
        measured = simulator.run(circuit, shots=1).result().data()["probabilities"]
        return by_spins(after_readout(measured, simulated.readout), template)

    return compute


@pytest.fixture
def assert_like_aer(run_on, by_density_matrix, by_matrices, assert_drawn_from):
    def check(circuits, **options):
        expected, (noiseless, costs) = by_density_matrix(circuits, **options), by_matrices(circuits)
        drawn = run_on(circuits[np.zeros(20, int)], 1000, **options)
        assert_drawn_from(drawn.strings, expected)
        p_ml = drawn.stats["p_ml"]
        error = p_ml.std(ddof=1) / np.sqrt(len(p_ml))
        assert p_ml.mean() == pytest.approx(expected[costs.argmin()], abs=4.5 * error + 1e-6)
        with pytest.raises(AssertionError):  # The noise is strong enough to be seen.
            assert_drawn_from(drawn.strings, noiseless)

    return check


@ROUTINGS
@pytest.mark.parametrize(
    ("qubits", "depth", "kind"),
    [
        (1, 3, {"warm": True}),
        (3, 0, {"warm": True}),
        (4, 2, {}),
        (3, 2, {"warm": True}),
        (4, 3, {"uncoupled": (0, 2)}),
    ],
)
def test_plain_noise_follows_aers_density_matrix(asymmetric, assert_like_aer, qubits, depth, kind, routing):
    assert_like_aer(asymmetric(qubits, depth, **kind), routing=routing, **PLAIN)


@ROUTINGS
@pytest.mark.parametrize(
    ("device", "kind", "options"),
    [
        ("fake_fez", {"uncoupled": (0,)}, {}),
        ("fake_manila", {"warm": True}, {"idle_noise": True}),
        ("fake_brisbane", {}, {}),  # ECR
        ("fake_almaden", {"uncoupled": (1,)}, {}),  # U1, U2 and U3
    ],
)
def test_a_devices_pauli_noise_follows_aers_density_matrix(
    asymmetric, assert_like_aer, device, kind, options, routing
):
    assert_like_aer(asymmetric(3, 2, **kind), device=device, routing=routing, **options)


@pytest.mark.parametrize("options", [{"prune": 0.5}, {"coupling": "all-to-all"}])
def test_other_layouts_follow_aers_density_matrix(asymmetric, assert_like_aer, options):
    assert_like_aer(asymmetric(4, 1), device="fake_manila", **options)


def test_gate_errors_are_the_twirl_of_aers():
    chain = find_chain("fake_manila", 3, 1)
    for name, wires, error in basic_device_gate_errors(target=chain.target):
        ours = DeviceNoise(chain, 1.0, False).after_gate(name, wires)
        for label, chance in twirled(error).items():
            number = sum("IXZY".index(letter) << 2 * k for k, letter in enumerate(label[::-1]))
            assert ours[number] == pytest.approx(chance, abs=1e-9)


def test_idle_noise_and_the_scale_show_in_the_error_free_probability():
    def faultless(**options):
        made = BackendOptions(device="fake_manila", **options).make_backend()
        return made.describe(CircuitShape(5, 2, 10), 1)["error-free probability"]

    assert faultless(idle_noise=True) < 0.95 * faultless()
    assert faultless() == pytest.approx(faultless(backend="aer"), rel=0.02)
    assert faultless(idle_noise=True, noise_scale=0.5) ** 2 == pytest.approx(
        faultless(idle_noise=True), rel=0.02
    )


# Relaxation favours |0⟩, which helps a long swap network. Its twirl does not: docs/studies/trajectories.md.
@pytest.mark.parametrize(
    ("routing", "depth", "least", "most"),
    [("swap", 1, 0.98, 1.02), ("twine", 4, 0.98, 1.02), ("swap", 4, 0.96, 1)],
)
def test_the_mean_cost_on_fez_beside_aers_full_model(
    run_on, by_density_matrix, by_matrices, routing, depth, least, most
):
    h = np.random.default_rng(0).normal(size=(1, 6, 6))
    batch, paper = (
        make_batch(h @ [1, -1, -1, 1, 1, -1], h, 0.4),
        detectors.QAOA(angles="published", depth=depth),
    )
    circuits, _ = paper._sampler(batch.link).circuits(batch, batch.ising)
    options, costs = {"device": "fake_fez", "routing": routing}, by_matrices(circuits)[1]
    expected = by_density_matrix(circuits, full=True, **options) @ costs
    assert least < run_on(circuits, 100_000, **options).stats["mean_cost"][0] / expected < most


@ROUTINGS
def test_p_ml_is_unbiased_with_a_single_shot(asymmetric, run_on, by_density_matrix, by_matrices, routing):
    circuits, options = asymmetric(3, 1), {"device": "fake_almaden", "routing": routing}
    p_ml = run_on(circuits[np.zeros(600, int)], 1, **options).stats["p_ml"]
    expected = by_density_matrix(circuits, **options)[by_matrices(circuits)[1].argmin()]
    assert p_ml.mean() == pytest.approx(expected, abs=4 * p_ml.std() / np.sqrt(len(p_ml)))


@ROUTINGS
def test_a_small_p_ml_is_found_from_few_trajectories(run_on, by_density_matrix, by_matrices, routing):
    h = np.random.default_rng(0).normal(size=(1, 12, 7))
    batch = make_batch(h @ np.ones(7), h, 0.4)
    circuits, _ = detectors.QAOA(depth=2)._sampler(batch.link).circuits(batch, batch.ising)
    options = {"depolarizing_2q": 0.045, "routing": routing}
    expected = by_density_matrix(circuits, **options)[by_matrices(circuits)[1].argmin()]
    for shots in (1, 8):
        p_ml = run_on(circuits[np.zeros(1000, int)], shots, **options).stats["p_ml"]
        assert p_ml.std() < expected
        assert p_ml.mean() == pytest.approx(expected, abs=4 * p_ml.std() / np.sqrt(len(p_ml)))


@ROUTINGS
@pytest.mark.parametrize("simulator", ["native", "aer"])
def test_mitigation_recovers_the_noiseless_mean(asymmetric, run_on, by_matrices, simulator, routing):
    circuits = replace(asymmetric(4, 1), gamma=np.array([[-0.05]]), beta=np.array([[0.45]]))
    options = {"backend": simulator, "routing": routing, "readout_error": 0.1}
    probabilities, costs = by_matrices(circuits)
    raw, mitigated = (
        run_on(circuits[np.zeros(20, int)], 2000, **options, readout_mitigation=on).stats["mean_cost"]
        for on in (False, True)
    )
    error = mitigated.std(ddof=1) / np.sqrt(20)
    assert abs(mitigated.mean() - probabilities @ costs) < 4 * error < abs(raw.mean() - probabilities @ costs)


def test_shots_depend_on_the_frames_seed_alone_and_fewer_are_the_first_of_more(
    asymmetric, run_on, monkeypatch
):
    monkeypatch.setattr(backend, "_TRAJECTORIES", 128)
    monkeypatch.setattr(backend, "_ANGLES", 500)
    circuits, options = asymmetric(4, 2, frames=5), {"device": "fake_manila", "routing": "twine"}
    whole, part = run_on(circuits, 40, **options), run_on(circuits[2:], 40, first_frame=2, **options)
    np.testing.assert_array_equal(whole.strings[2:], part.strings)
    np.testing.assert_array_equal(whole.stats["p_ml"][2:], part.stats["p_ml"])
    more = run_on(circuits, 300, **options).strings
    np.testing.assert_array_equal(more[:, :40], whole.strings)
    assert not np.array_equal(more[:, :128], more[:, 128:256])


def test_noisy_native_is_not_exact():
    assert not BackendOptions(readout_error=0.1).make_backend().is_exact
    with pytest.raises(detectors.InputError, match="lbfgs"):
        detectors.QAOA(angles="variational", optimizer="lbfgs", readout_error=0.1)


@pytest.mark.parametrize(("spins", "free"), [(1, 0), (2, 1), (7, 0), (7, 3), (7, 7), (17, 0)])
def test_the_ground_states_are_those_of_brute_force(asymmetric, spins, free):
    whole, used = asymmetric(spins, 0).problems, np.arange(spins) >= free
    problems = IsingBatch(whole.couplings * np.outer(used, used), whole.fields * used, whole.offset)
    z = 1 - 2 * (np.arange(2**spins)[:, None] >> np.arange(spins) & 1)
    costs = ((z @ problems.couplings[0] / 2 + problems.fields[0]) * z).sum(axis=1)
    (strings,), (weights,) = ground_states(problems, np.zeros(1, np.uint64))
    assert lowest_costs(problems)[0] == pytest.approx(costs.min())
    np.testing.assert_allclose(costs[strings], costs.min())
    assert (len(set(strings)), weights.sum()) == (min(2**free, 16), 2**free)


@pytest.mark.parametrize(
    ("layers", "options"),
    [
        ({"depth": 2, "uncoupled": (0,)}, {"device": "fake_manila", "idle_noise": True}),
        ({"depth": 2, "uncoupled": (0,)}, {"device": "fake_manila", "routing": "twine"}),
        ({"depth": 1}, {"device": "fake_manila", "prune": 0.3}),
        ({"depth": 2, "uncoupled": (0, 1)}, {"device": "fake_manila"}),
        ({"depth": 3, "uncoupled": (0, 2), "warm": True}, {"depolarizing_1q": 0.02, "depolarizing_2q": 0.05}),
        ({"depth": 1}, {"depolarizing_2q": 0.03, "readout_error": 0.05, "routing": "twine"}),
    ],
)
def test_votes_from_marginals_have_the_means_of_aers_density_matrix(
    asymmetric, by_density_matrix, layers, options
):
    circuits, shots = asymmetric(5, **layers), 200_000
    expected = by_density_matrix(circuits, **options) @ (1 - 2 * (np.arange(32)[:, None] >> np.arange(5) & 1))
    voter = BackendOptions(**options).make_voter(circuits.shape(shots))
    assert "marginal" in voter.describe(circuits.shape(shots), 1)["votes"]
    assert voter.votes(circuits, shots, np.ones(1, np.uint64))[0][0] == pytest.approx(
        expected, abs=4 / shots**0.5
    )


@pytest.mark.parametrize("routing", ["swap", "twine"])
def test_votes_beyond_64_qubits_meet_a_closed_form(routing):
    """No angle but the start's is set, so without errors every qubit stays at its pole."""
    n, shots, flip = 70, 4000, 0.01
    start = np.where(np.arange(n) % 3, 1.0, -1.0)[None]
    problems = detectors.IsingBatch(np.zeros((1, n, n)), np.zeros((1, n)), np.zeros(1))
    circuits = detectors.Circuits(problems, np.zeros((1, 1)), np.zeros((1, 1)), start)
    noise = {"depolarizing_2q": flip} if routing == "swap" else {"readout_error": flip}
    voter = BackendOptions(routing=routing, **noise).make_voter(circuits.shape(shots))
    steps = np.full(n, n - 1)  # gates on each qubit
    if routing == "twine":
        places = np.argsort(Simulated(voter.backend.options, Plan.of(circuits.shape(1))).template.order)
        steps = np.abs(places[:-1] - places[-1])  # parities between each spin and the reference
    expected = start * (1 - flip * (1 + (routing == "twine"))) ** steps
    assert voter.votes(circuits, shots, np.ones(1, np.uint64))[0] == pytest.approx(
        expected, abs=4 / shots**0.5
    )
