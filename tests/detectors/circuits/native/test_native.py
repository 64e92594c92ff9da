import os
import platform
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from detectors.base.errors import InputError
from detectors.base.machine import limit_threads
from detectors.base.randomness import frame_seeds
from detectors.circuits.contract import Circuits, CircuitShape, Hamiltonians
from detectors.circuits.native.gradient import objective_and_gradient
from detectors.circuits.native.processor import AVX2, AVX512, NEON, registers_of
from detectors.circuits.native.program import GeneralCircuits, compile_circuits
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.native.stretching import stretched
from detectors.ising import IsingBatch

# LLVM splits or joins vectors as this processor needs, so each processor's kernel runs on every other.
WIDTHS = AVX512, AVX2, NEON
every_width = pytest.mark.parametrize("registers", WIDTHS, ids=lambda registers: f"{registers.lanes}-lanes")


def random_circuits(spins, depth, *, frames=1, warm=False, seed=0, spread=np.pi):
    rng = np.random.default_rng([spins, depth, seed])
    upper = np.triu(rng.normal(size=(frames, spins, spins)), 1)
    problems = IsingBatch(upper + upper.swapaxes(1, 2), rng.normal(size=(frames, spins)), np.zeros(frames))
    gamma, beta = rng.uniform(-1, 1, (2, frames, depth))
    start = rng.uniform(-1, 1, (frames, spins)) if warm else None
    return Circuits(problems, gamma * spread, beta * 2 * np.pi, start)


def all_costs(problems, frame=0):
    z = 1 - 2 * ((np.arange(2**problems.spins)[:, None] >> np.arange(problems.spins)) & 1)
    return ((z @ problems.couplings[frame] / 2 + problems.fields[frame]) * z).sum(axis=1)


def plain_probabilities(circuits, frame=0):
    spins, costs = circuits.problems.spins, all_costs(circuits.problems, frame)
    theta = np.arccos(np.zeros(spins) if circuits.start is None else circuits.start[frame])
    state = np.ones(1, complex)
    for angle in theta:
        state = np.kron([np.cos(angle / 2), np.sin(angle / 2)], state)
    for gamma, beta in zip(circuits.gamma[frame], circuits.beta[frame], strict=True):
        state = state * np.exp(-1j * gamma * costs)
        for qubit, angle in enumerate(theta):
            axis = np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])
            gate = np.cos(beta) * np.eye(2) - 1j * np.sin(beta) * axis
            state = np.einsum("ab,xby->xay", gate, state.reshape(-1, 2, 2**qubit)).ravel()
    return np.abs(state) ** 2


def aer_probabilities(circuits):
    from qiskit_aer import AerSimulator

    from detectors.circuits.qiskit.logical import logical_circuit

    circuit = logical_circuit(circuits, 0, measure=False)
    circuit.save_probabilities()
    return AerSimulator(method="statevector").run(circuit).result().data()["probabilities"]


def variation(p, q):
    return np.abs(p - q).sum() / 2


# Small states are one tile. Larger ones add far qubits, and from four of those the tiles are spaced apart.
@pytest.mark.parametrize("spins", range(1, 22))
def test_probabilities_equal_aers_at_every_width(spins):
    for depth, warm in [(2, False), (3, True)][: 2 if spins < 19 else 1]:
        circuits = random_circuits(spins, depth, warm=warm)
        expected = aer_probabilities(circuits)
        for registers in WIDTHS:
            assert variation(NativeBackend(None, registers).probabilities(circuits)[0], expected) < 1e-5


# Small tiles reach the regimes of 22 to 30 qubits: several sweeps of far qubits, and tiles past the limit.
@pytest.mark.parametrize(
    ("spins", "near"), [(8, 0), (9, 1), (10, 1), (12, 3), (13, 3), (15, 4), (16, 2), (17, 5)]
)
@pytest.mark.parametrize(("depth", "warm"), [(0, True), (1, False), (2, True), (3, False)])
@every_width
def test_every_blocking_gives_the_same_state_and_statistics(spins, near, depth, warm, registers):
    circuits = random_circuits(spins, depth, warm=warm)
    expected, costs = plain_probabilities(circuits), all_costs(circuits.problems)
    backend = NativeBackend(7 + near, registers)
    assert variation(backend.probabilities(circuits)[0], expected) < 1e-5
    exact = backend.run(circuits, 1, frame_seeds(0, 0, 1)).stats
    assert exact["mean_cost"][0] == pytest.approx(expected @ costs, abs=1e-4)
    assert exact["mean_square_cost"][0] == pytest.approx(expected @ costs**2, rel=1e-5)
    assert exact["p_ml"][0] == pytest.approx(expected[costs.argmin()], rel=1e-3)


@pytest.mark.parametrize(
    "beta", [0, np.pi / 4, np.pi / 2, -np.pi / 2, np.pi / 2 + 1e-9, np.pi, 1.5 * np.pi, 100]
)
@pytest.mark.parametrize("spins", [3, 12, 17])
def test_any_mixer_angle(spins, beta):
    circuits = replace(random_circuits(spins, 3), beta=np.array([[0.3, beta, beta]]))
    assert variation(NativeBackend().probabilities(circuits)[0], aer_probabilities(circuits)) < 1e-5


@pytest.mark.parametrize("uncoupled", [(), (0,), (0, 1), (1,), (0, 1, 2)])
@pytest.mark.parametrize(("spins", "near"), [(1, 9), (5, 9), (10, 9), (12, 3)])
def test_any_start_and_any_mixers(spins, near, uncoupled):
    rng, problems = np.random.default_rng(spins), random_circuits(spins, 1).problems
    layers = random_circuits(spins, 1, frames=3, seed=1).problems
    layers.couplings[list(uncoupled)] = 0
    start = rng.normal(size=(spins, 2)) + 1j * rng.normal(size=(spins, 2))
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    gamma, angles = rng.normal(size=3), rng.uniform(-7, 7, (3, 3, spins))
    state = np.ones(1, complex)
    for amplitudes in start:
        state = np.kron(amplitudes, state)
    for layer in range(3):
        state = state * np.exp(-1j * gamma[layer] * all_costs(layers, layer))
        for qubit, (x, before, after) in enumerate(angles[:, layer].T):
            gate = np.cos(x) * np.eye(2) - 1j * np.sin(x) * np.eye(2)[::-1]
            gate = np.exp([[-1j * after], [1j * after]]) * gate * np.exp([-1j * before, 1j * before])
            state = np.einsum("ab,xby->xay", gate, state.reshape(-1, 2, 2**qubit)).ravel()
    hamiltonians = Hamiltonians(layers.couplings[None], layers.fields[None])
    circuits = GeneralCircuits(problems, hamiltonians, gamma[None], start[None], *angles[:, None])
    expected, costs, backend = np.abs(state) ** 2, all_costs(problems), NativeBackend(7 + near)
    assert variation(backend.probabilities(circuits)[0], expected) < 1e-5
    exact = backend.run(circuits, 0, frame_seeds(0, 0, 1)).stats
    assert exact["mean_cost"][0] == pytest.approx(expected @ costs, abs=1e-4)
    assert exact["mean_square_cost"][0] == pytest.approx(expected @ costs**2, rel=1e-5)
    assert exact["p_ml"][0] == pytest.approx(expected[costs.argmin()], rel=1e-3)


@every_width
@pytest.mark.parametrize(("spins", "near"), [(7, 0), (12, 9), (15, 4)])
def test_mixers_on_either_side_of_the_largest_stretch(spins, near, registers):
    limit = 2.0 ** (-96 / (spins - registers.lane_qubits))
    beta = np.arctan([[1.01 * limit, 0.9, -1.01 * limit, 1.01 * limit, 0.99 * limit, 0.5, 0.5]])
    circuits = replace(random_circuits(spins, 7), beta=beta)
    program = stretched(compile_circuits(circuits, spins), registers.lane_qubits)
    assert program.is_stretched.tolist() == [[1, 1, 1, 1, 0, 1, 0]]
    found = NativeBackend(7 + near, registers).probabilities(circuits)[0]
    assert variation(found, plain_probabilities(circuits)) < 1e-5


@pytest.mark.parametrize(
    ("uncoupled", "skipped"), [((), 0), ((0,), 1), ((0, 1), 2), ((1,), 0), ((0, 1, 2), 3)]
)
def test_leading_layers_without_couplings_take_no_pass(uncoupled, skipped):
    circuits = random_circuits(8, 3)
    layers = random_circuits(8, 1, frames=3, seed=1).problems
    layers.couplings[list(uncoupled)] = 0
    circuits = replace(circuits, hamiltonians=Hamiltonians(layers.couplings[None], layers.fields[None]))
    assert compile_circuits(circuits, 8).first_layer.tolist() == [skipped]
    assert variation(NativeBackend().probabilities(circuits)[0], aer_probabilities(circuits)) < 1e-5


def test_large_phases_and_certain_spins_stay_accurate():
    circuits = random_circuits(9, 14, warm=True, spread=1e4)
    circuits.start[0, :3] = [1, -1, 0]
    assert variation(NativeBackend().probabilities(circuits)[0], plain_probabilities(circuits)) < 1e-5


def test_p_ml_counts_every_tied_string():
    circuits = random_circuits(10, 2, spread=0.2)
    circuits.problems.couplings[:, 9], circuits.problems.couplings[:, :, 9] = 0, 0
    circuits.problems.fields[:, 9] = 0
    costs = all_costs(circuits.problems)
    tied = costs < costs.min() + 1e-12
    assert tied.sum() == 2
    p_ml = NativeBackend().run(circuits, 1, frame_seeds(0, 0, 1)).stats["p_ml"][0]
    assert p_ml == pytest.approx(plain_probabilities(circuits)[tied].sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("spins", "near"), [(1, 9), (3, 9), (7, 9), (8, 9), (9, 9), (13, 9), (15, 4), (17, 9)]
)
@every_width
def test_samples_pass_a_chi_squared_test(spins, near, registers):
    circuits, shots = random_circuits(spins, 2, frames=2, spread=0.3), 400_001
    strings = NativeBackend(7 + near, registers).run(circuits, shots, frame_seeds(1, 0, 2)).strings[..., 0]
    for frame in range(2):
        expected = shots * plain_probabilities(circuits, frame)
        observed = np.bincount(strings[frame].astype(int), minlength=2**spins)
        common = expected >= 10
        if not common.all():
            observed, expected = (np.append(v[common], v[~common].sum()) for v in (observed, expected))
        assert stats.chisquare(observed, expected).pvalue > 1e-4


def test_neighbouring_shots_are_independent():
    strings = NativeBackend().run(random_circuits(3, 1), 200_000, frame_seeds(2, 0, 1)).strings.ravel()
    assert stats.chi2_contingency(stats.contingency.crosstab(strings[::2], strings[1::2]).count).pvalue > 1e-4


@pytest.mark.parametrize("spins", [5, 14, 18, 21])
def test_samples_depend_on_the_seed_alone(spins):
    circuits, seeds = random_circuits(spins, 2, frames=3), frame_seeds(3, 0, 3)
    together = NativeBackend().run(circuits, 3000, seeds)
    with limit_threads(1):
        alone = NativeBackend().run(circuits[2:], 1501, seeds[2:])
    assert np.array_equal(together.strings[2, :1501], alone.strings[0])
    assert together.stats["mean_cost"][2] == alone.stats["mean_cost"][0]


@pytest.mark.parametrize("objective", ["cost", "log_p_ml"])
@pytest.mark.parametrize(
    ("spins", "depth", "warm"), [(2, 1, False), (5, 3, True), (9, 4, False), (11, 2, True)]
)
def test_gradient_equals_finite_differences(objective, spins, depth, warm):
    circuits = random_circuits(spins, depth, frames=2, warm=warm, spread=0.3)
    costs = all_costs(circuits.problems, 1)

    def plain(**changes):
        probabilities = plain_probabilities(replace(circuits, **changes), 1)
        return probabilities @ costs if objective == "cost" else np.log(probabilities[costs.argmin()])

    value, *gradients = objective_and_gradient(circuits, objective)
    assert value[1] == pytest.approx(plain(), abs=1e-4)
    for name, gradient in zip(("gamma", "beta"), gradients, strict=True):
        angles = getattr(circuits, name)
        steps = 1e-6 * np.eye(depth)
        expected = [
            (plain(**{name: angles + step}) - plain(**{name: angles - step})) / 2e-6 for step in steps
        ]
        assert gradient[1] == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("qubits", [45, 4096])
def test_a_state_that_cannot_fit_is_refused(qubits):
    with pytest.raises(InputError, match="max_qubits"):
        NativeBackend().check(CircuitShape(qubits, 1, 1))


on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")


@on_x86
@pytest.mark.parametrize(
    ("cpu", "features", "expected"),
    [
        ("icelake-server", "", AVX512),
        ("skylake-avx512", "", AVX512),
        ("skylake-avx512", "-avx512f", AVX2),
        ("x86-64-v3", "", AVX2),
        ("generic", "", NEON),
    ],
)
def test_the_registers_follow_the_processor(cpu, features, expected):
    assert registers_of("x86_64-unknown-linux-gnu", cpu, features) == expected


@on_x86
def test_the_kernel_is_right_without_avx_or_fused_multiply_adds():
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    chosen = "4-lanes and (blocking or chi_squared or stretch)"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", chosen]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout
