import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import angle_tables
import detectors
from detectors import QAOA
from detectors.classical.lattice import reduced_lattice

LINKS = [(3, "16qam", 14, 3), (2, "1024qam", 32, 2), (3, "64qam", 30, 2), (5, "bpsk", 6, 5)]


def lattice(**options):
    return QAOA(encoding="lattice", **options)


def cubes_of(link, twin):
    """Each frame's cube as a real link, and the bits of its corners. Only LLL is the product's own."""
    symbols = detectors.constellation(link.modulation)
    for (y, h, noise_var), transform in zip(
        twin.real_links(link), reduced_lattice(link.batch).transform, strict=True
    ):
        d = h.shape[1]
        stacked = np.r_[h, np.sqrt(noise_var * symbols.axes) * np.eye(d)]
        basis, target = (
            -2 * symbols.step * stacked,
            np.r_[y, np.zeros(d)] - stacked.sum(axis=1) * symbols.amplitudes[0],
        )
        transform, before = transform.copy(), None
        while not np.array_equal(transform, before):
            before = transform.copy()
            for i, j in itertools.permutations(range(d), 2):
                errors = np.linalg.inv(transform.T @ basis.T @ basis @ transform)
                if abs(errors[i, j]) > 0.500001 * errors[j, j]:
                    transform[:, j] += np.rint(errors[i, j] / errors[j, j]) * transform[:, i]
        middle = np.floor(np.linalg.lstsq(basis @ transform, target)[0]) + 0.5
        levels = np.rint((middle + twin.strings(d) / 2) @ transform.T).clip(0, len(symbols.amplitudes) - 1)
        cube = target - basis @ transform @ middle, basis @ transform / 2, noise_var
        yield cube, symbols.bits_from_levels(levels.astype(int))


def distances(link, frame, bits):
    sent = detectors.constellation(link.modulation).modulate(bits)
    return np.square(np.abs(link.y[frame] - sent @ link.h[frame].T)).sum(axis=1)


@pytest.mark.parametrize("shape", LINKS, ids=str)
@pytest.mark.parametrize(("name", "options"), [("lattice", {}), ("lattice-unentangled", {"entangle": False})])
def test_samples_follow_the_twins_state_and_are_scored_on_the_true_cost(
    make_link, twin, shape, name, options
):
    link, numbers = make_link(6, *shape), angle_tables.load(name).at_depth(3)[0].numbers
    found = link.detect(lattice(depth=3, shots=4000, **options))
    exact = link.detect(lattice(inner="exact"))
    offsets = link.distance(found.bits) - link.cost(found.bits)
    assert found.stats["best_cost"] == pytest.approx(link.cost(found.bits))
    for frame, (cube, corners) in enumerate(cubes_of(link, twin)):
        chances, best = twin.chances(*cube, numbers), twin.distances(*cube[:2]).argmin()
        assert found.stats["inner_p_ml"][frame] == pytest.approx(chances[best], abs=1e-4)
        assert np.array_equal(exact.bits[frame], corners[best])
        costs = distances(link, frame, corners) - offsets[frame]
        error = np.sqrt(chances @ (costs - chances @ costs) ** 2 / 4000)
        assert found.stats["mean_cost"][frame] == pytest.approx(chances @ costs, abs=4.5 * error + 1e-6)
        assert costs.min() - 1e-9 <= found.stats["best_cost"][frame] <= costs[chances > 0.005].min() + 1e-9


def test_llrs_are_max_log_over_the_corners(make_link, twin):
    link = make_link(10, 2, "64qam", 20)
    found = link.detect(lattice(inner="random", shots=400, soft=True))
    for frame, (_, corners) in enumerate(cubes_of(link, twin)):
        costs = distances(link, frame, corners)[:, None] / link.noise_var
        llr = np.where(corners, np.inf, costs).min(axis=0) - np.where(corners, costs, np.inf).min(axis=0)
        assert found.llr[frame][np.isfinite(llr)] == pytest.approx(llr[np.isfinite(llr)])
        assert (np.abs(found.llr[frame][np.isinf(llr)]) <= 8).all()


def test_the_exported_circuit_is_the_cubes(make_link, twin):
    link = make_link(1, 2, "256qam", 25)
    circuit = lattice(depth=2).circuit(link.y[0], link.h[0], link.noise_var, "256qam")
    ((cube, _),) = cubes_of(link, twin)
    expected = twin.chances(*cube, angle_tables.load("lattice").at_depth(2)[0].numbers)
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    assert state.probabilities() == pytest.approx(expected, abs=1e-7)


def test_further_cubes_only_lower_the_cost_and_are_counted(make_link):
    link = make_link(400, 5, "64qam", 20)
    one, three = (link.detect(lattice(shots=16, cubes=cubes)) for cubes in (1, 3))
    assert (one.stats["circuits"] == 1).all()
    assert (three.stats["circuits"] == 3).all()
    assert (three.stats["best_cost"] <= one.stats["best_cost"]).all()
    ml = link.detect(detectors.create("sphere")).bits
    assert (three.bits != ml).any(axis=1).sum() < 0.7 * (one.bits != ml).any(axis=1).sum()


def test_dense_qam_comes_near_ml_where_ep_does_not(make_link):
    link = make_link(1000, 6, "256qam", 33)
    found = [detectors.create("sphere"), lattice(shots=64), detectors.create("ep")]
    ml, ours, ep = ((link.detect(one).bits != link.bits).any(axis=1).sum() for one in found)
    assert ours - ml <= (ep - ml) / 10


def test_32_by_32_64qam_runs_on_few_qubits_and_improves_on_ep(make_link):
    link, detector = make_link(60, 32, "64qam", 28), lattice(max_qubits=12, shots=32, soft=True)
    found, start = link.detect(detector), link.detect(detectors.create("ep"))
    assert detector.describe(link.batch.link, 1)["qubits"] == 12
    assert (found.stats["circuits"] == 8).all()
    assert (link.distance(found.bits) <= link.distance(start.bits) + 1e-9).all()
    assert (found.bits != link.bits).any(axis=1).sum() < (start.bits != link.bits).any(axis=1).sum()
    assert ((found.llr > 0) == found.bits)[found.llr != 0].all()
