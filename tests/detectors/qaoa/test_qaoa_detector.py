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
