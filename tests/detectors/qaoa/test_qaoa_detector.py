import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import angle_tables
import detectors

RNG = np.random.default_rng(0)
H = RNG.normal(size=(1, 6, 6))
Y = H.sum(axis=2) + 0.6 * RNG.normal(size=(1, 6))
SPINS = 1 - 2 * ((np.arange(64)[:, None] >> np.arange(6)) & 1)
COSTS = ((Y - SPINS @ H[0].T) ** 2).sum(axis=1) - (Y**2).sum() - (H**2).sum()


@pytest.mark.needs("dev")
def test_the_exported_circuit_gives_the_reported_statistics():
    detector = detectors.create("qaoa", depth=3)
    circuit = qasm3.loads(qasm3.dumps(detector.circuit(Y[0], H[0], 0.4)))
    probabilities = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
    stats = detector.detect(Y, H, 0.4).stats
    assert stats["p_ml"][0] == pytest.approx(probabilities[COSTS.argmin()], rel=1e-4)
    assert stats["mean_cost"][0] == pytest.approx(probabilities @ COSTS, rel=1e-5)
    assert stats["best_cost"][0] == pytest.approx(COSTS.min())


def test_unit_gain_gives_the_papers_gates():
    circuit = detectors.create("qaoa", depth=1, angles="published", channel_gain=1).circuit(Y[0], H[0], 0.4)
    angles = {
        (gate.name, *(circuit.find_bit(q).index for q in gate.qubits)): gate.params for gate in circuit.data
    }
    gamma = 0.1438 / 6
    assert angles["rzz", 0, 1] == pytest.approx([2 * gamma * 2 * H[0, :, 0] @ H[0, :, 1]])
    assert angles["rz", 2] == pytest.approx([2 * gamma * -2 * H[0, :, 2] @ Y[0]])
    assert angles["rx", 0] == pytest.approx([2 * 2.5422])


def test_a_table_from_a_file_counts_by_its_content(tmp_path):
    angle_tables.load("published").save(tmp_path / "copy.json")
    own, shipped = (detectors.create("qaoa", angles=name) for name in (tmp_path / "copy.json", "published"))
    link = detectors.LinkShape(6, 6, detectors.constellation("bpsk"), True)
    assert (own.identity(), own.data_digests(link)) == (shipped.identity(), shipped.data_digests(link))
    assert own.data_digests(link) != detectors.create("qaoa").data_digests(link)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": "published", "depth": 6}, "depths are 1, 2, 3, 4, 5"),
        ({"angles": "publishd"}, 'did you mean "published"'),
        ({"angles": "missing.json"}, "missing.json"),
        ({"shots": 0}, "shots"),
        ({"shots": 1e12}, "shots"),
        ({"backend": "qsim"}, "unknown backend"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(detectors.InputError, match=message):
        detectors.create("qaoa", **options).detect(Y, H, 0.4)


def test_options_are_flat_outside_and_groups_inside():
    class Shallow(detectors.QAOA):
        depth: int = 2

    made = Shallow(device="Fake Fez", encoding="Lattice", shots="64")
    assert (made.depth, made.device, made.hamiltonian) == (2, "fake_fez", "whitened")
    assert (made.layer_options.depth, made.backend_options.device) == (2, "fake_fez")
    assert not isinstance(made, type(made.backend_options))
    assert made.model_copy(update={"depth": 3}).layer_options.depth == 3


@pytest.mark.parametrize(
    ("options", "in_effect"),
    [
        ({"inner": "exact"}, {"depth": None, "shots": None}),
        ({"inner": "random"}, {"depth": None, "shots": 4096}),
        ({"max_qubits": 6, "rounds": 3}, {"depth": 4, "shots": 4096, "rounds": None}),
    ],
)
def test_an_option_that_does_not_apply_is_empty(options, in_effect):
    link = detectors.LinkShape(6, 6, detectors.constellation("bpsk"), True)
    assert detectors.QAOA(**{"max_qubits": 4} | options).options_in_effect(link) == in_effect


@pytest.mark.needs("ibm")
@pytest.mark.parametrize("backend", ["native", "aer", "ibm"])
@pytest.mark.parametrize(
    ("options", "circuits"),
    [
        ({}, 1),
        ({"max_qubits": 3, "rounds": 5}, 5),
        ({"encoding": "lattice", "cubes": 2}, 2),
        ({"angles": "variational", "evaluations": 10, "starts": 2}, 21),
        ({"angles": "variational", "expectation": "exact"}, 1),
    ],
)
def test_a_frames_device_time_counts_all_its_circuits(backend, options, circuits):
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    detector = detectors.QAOA(depth=1, shots=10, backend=backend, device="fake_manila", **options)
    facts = detector.describe(detectors.LinkShape(4, 4, detectors.constellation("bpsk"), True), 1000)
    device = FakeManilaV2()
    idle = device.configuration().default_rep_delay + device.target["measure"][0,].duration
    lengths = [gate.duration for gate in device.target["cx"].values()]
    layers = facts["two-qubit depth"]
    assert layers * min(lengths) < facts["shot time (s)"] - idle < layers * max(lengths) + 1e-6
    assert facts["device time a frame (s)"] == pytest.approx(circuits * 10 * facts["shot time (s)"], rel=1e-5)
    assert "no reset" in facts["device time includes"]


def test_the_error_of_a_noisy_p_ml_is_its_scatter():
    noisy = detectors.QAOA(depth=2, shots=32, depolarizing_2q=0.05)
    stats = noisy.detect(Y.repeat(300, 0), H.repeat(300, 0), 0.36).stats
    assert np.sqrt(np.mean(stats["p_ml_error"] ** 2)) == pytest.approx(stats["p_ml"].std(), rel=0.25)
