from dataclasses import replace

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import angle_tables
import detectors
from angle_tables.schedule import Schedule
from detectors import QAOA, InputError
from detectors.qaoa.form import LayerForm
from detectors.qaoa.training.objectives import TrainingSet, loss_and_gradients, mean_loss

WHITENED = {"hamiltonian": "whitened"}
FORMS = {
    "whitened": WHITENED,
    "whitened-uncoupled-first": {**WHITENED, "first_layer": "uncoupled"},
    "whitened-unentangled": {**WHITENED, "entangle": False},
}
LINKS = [(5, "bpsk", -4, 5), (7, "bpsk", 8, 7), (3, "qpsk", 25, 2), (2, "16qam", 15, 3), (1, "64qam", 20, 1)]


def numbers_of(name, depth):
    return angle_tables.load(name).at_depth(depth)[0].numbers


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("shape", LINKS, ids=str)
@pytest.mark.parametrize("depth", [1, 3, 8])
def test_the_state_is_the_twins_and_statistics_refer_to_the_true_cost(make_link, twin, name, shape, depth):
    link = make_link(3, *shape)
    numbers = numbers_of(name + "-16qam" * ("qam" in link.modulation), depth)
    found = link.detect(QAOA(depth=depth, shots=4, **FORMS[name]))
    assert found.stats["best_cost"] == pytest.approx(link.cost(found.bits))
    for frame, (y, h, noise_var) in enumerate(twin.spin_links(link)):
        chances, distances = twin.chances(y, h, noise_var, numbers), twin.distances(y, h)
        assert found.stats["p_ml"][frame] == pytest.approx(chances[distances.argmin()], abs=1e-5)
        cost = chances @ distances - y @ y - np.square(h).sum()
        assert found.stats["mean_cost"][frame] == pytest.approx(cost, rel=1e-4)


def test_the_plain_control_applies_the_fields_alone(make_link, twin):
    link, numbers = make_link(3, 6), numbers_of("plain-unentangled", 3)
    found = link.detect(QAOA(depth=3, shots=4, entangle=False))
    for frame, (y, h, _) in enumerate(twin.spin_links(link)):
        cost = -2 * twin.strings(6) @ (h.T @ y) / np.square(h).sum(axis=0).mean()
        chances = twin.evolve([cost] * 3, numbers["gamma"], numbers["beta"])
        assert found.stats["p_ml"][frame] == pytest.approx(chances[twin.distances(y, h).argmin()], abs=1e-5)


def test_endless_whitening_is_plain_qaoa(make_link):
    link, angles = make_link(20, 6), {"gamma": [0.1, 0.2], "beta": [2.3, 2.8]}
    plain = link.detect(QAOA(angles=angles))
    whitened = link.detect(QAOA(angles={**angles, "whitening": [1e6, 1e6]}, **WHITENED))
    assert whitened.stats["p_ml"] == pytest.approx(plain.stats["p_ml"], abs=1e-4)


@pytest.mark.parametrize(("name", "coupled"), list(zip(FORMS, (3, 2, 0), strict=True)))
def test_an_exported_circuit_has_the_twins_state_and_only_the_gates_promised(make_link, twin, name, coupled):
    link, detector = make_link(1, 2, "qpsk"), QAOA(depth=3, **FORMS[name])
    circuit = detector.circuit(link.y[0], link.h[0], link.noise_var, "qpsk")
    assert "OPENQASM 3" in qasm3.dumps(circuit)
    assert (
        circuit.num_nonlocal_gates()
        == detector.describe(link.batch.link, 1)["two-qubit gates"]
        == 6 * coupled
    )
    chances = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
    assert chances == pytest.approx(twin.chances(*twin.spin_links(link)[0], numbers_of(name, 3)), abs=1e-9)


@pytest.mark.parametrize("objective", ["misses", "log_p_ml", "cost"])
def test_adjoint_gradients_equal_finite_differences(make_link, objective):
    frames = TrainingSet.from_batch(make_link(12, 3, "qpsk", 6).batch, form=LayerForm("whitened"))
    angles = Schedule(*np.array([[0.3, 0.5], [2.1, 2.8], [1.2, 3], [-0.4, 0.8], [0.8, -0.2], [0.7, 0.3]]))
    blocks = loss_and_gradients(frames, objective, angles)[1]
    for (name, values), block in zip(angles.numbers.items(), blocks, strict=True):
        for step, slope in zip(2e-3 * np.eye(2), block.mean(axis=0), strict=True):
            moved = (values * np.exp(s) if name == "whitening" else values + s for s in (step, -step))
            ahead, behind = (mean_loss(frames, objective, replace(angles, **{name: one})) for one in moved)
            assert slope == pytest.approx((ahead - behind) / 4e-3, rel=2e-3, abs=1e-3)


@pytest.mark.parametrize(("rx", "snr_db"), [(10, -5), (40, -10), (6, 20), (10, 60)])
def test_one_table_serves_snrs_and_shapes_far_from_its_training(make_link, rx, snr_db):
    p_ml = make_link(200, 10, "bpsk", snr_db, rx).detect(QAOA(shots=1, **WHITENED)).stats["p_ml"]
    assert np.mean((1 - p_ml) ** 64) < 0.005


def test_the_scale_of_a_link_changes_nothing(make_link):
    link, detector = make_link(10, 3, "qpsk"), QAOA(shots=4, **WHITENED)
    near, far = (detector.detect(link.y * k, link.h * k, link.noise_var * k**2, "qpsk") for k in (1, 1e-12))
    assert far.stats["p_ml"] == pytest.approx(near.stats["p_ml"], abs=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [WHITENED, {"encoding": "lattice"}], ids=str)
def test_without_noise_fewer_antennas_than_streams_are_enough(make_link, options):
    link = make_link(30, 5, "qpsk", np.inf, rx=4)
    assert np.array_equal(link.detect(QAOA(shots=64, **options)).bits, link.bits)


def test_whitening_removes_the_floor_that_the_control_and_plain_layers_have(make_link):
    link = make_link(300, 6, "qpsk")
    root = np.linalg.cholesky(0.9 ** np.abs(np.subtract.outer(range(6), range(6))))
    h, noise = root @ link.h @ root.T, np.random.default_rng(0).normal(size=(300, 6, 2)) @ [0.1, 0.1j]
    y = (h @ detectors.constellation("qpsk").modulate(link.bits)[..., None])[..., 0] + noise

    def misses(**options):
        return np.mean((1 - QAOA(shots=1, **options).detect(y, h, 0.02, "qpsk").stats["p_ml"]) ** 64)

    assert misses(**WHITENED) < 0.003
    assert misses(**WHITENED, entangle=False) > 0.02
    assert misses() > 0.3


@pytest.mark.parametrize(
    ("options", "tags"),
    [
        ({}, []),
        (WHITENED, ["whitened"]),
        ({"entangle": False}, ["unentangled"]),
        (FORMS["whitened-uncoupled-first"], ["whitened", "uncoupled first layer"]),
        ({**WHITENED, "max_qubits": 6}, ["whitened", "split"]),
        ({"encoding": "Lattice", "max_qubits": 6}, ["lattice"]),
        ({"encoding": "lattice", "cubes": 2, "max_qubits": 4}, ["lattice", "2 cubes", "split"]),
    ],
)
def test_labels_name_the_form(make_link, options, tags):
    assert QAOA(**options).label_tags(make_link(1, 3, "16qam").batch.link) == tags


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"encoding": "lattice", "hamiltonian": "plain"}, "needs whitened layers"),
        ({"first_layer": "uncoupled"}, "whose fields alone are an MMSE estimate"),
        ({**WHITENED, "first_layer": "uncoupled", "entangle": False}, "no layer has couplings"),
        ({**WHITENED, "warm_start": "ep"}, "already prepares the MMSE estimate"),
        ({"entangle": False, "warm_start": "ep"}, "control is depth = 0"),
        ({**WHITENED, "channel_gain": 1}, "scale themselves"),
        ({**WHITENED, "angles": "variational", "initial_angles": "random"}, "whitening from a table"),
        ({"cubes": 2}, 'set encoding = "lattice"'),
        ({"encoding": "lattice", "cubes": 2, "track_shots": True}, "several cubes"),
        ({**WHITENED, "angles": "trained"}, 'is for hamiltonian = "plain"'),
        ({"angles": "whitened"}, 'is for hamiltonian = "whitened"'),
        ({**WHITENED, "angles": "lattice"}, 'is for encoding = "lattice"'),
        ({**WHITENED, "angles": "whitened-unentangled"}, "set entangle = false"),
        ({**WHITENED, "angles": "whitened", "entangle": False}, "has couplings"),
        ({**WHITENED, "angles": "whitened-uncoupled-first"}, 'set first_layer = "uncoupled"'),
        ({**WHITENED, "depth": 9}, "linksim angles train --hamiltonian whitened --depth 9"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(make_link, options, reason):
    with pytest.raises(InputError, match=reason):
        make_link(1, 4).detect(QAOA(**options))
