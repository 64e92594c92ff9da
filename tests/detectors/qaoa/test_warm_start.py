import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import angle_tables
from detectors import QAOA, InputError, create
from detectors.ising import levels_from_spin_bits
from detectors.qaoa import retrain
from detectors.qaoa.polish import polished
from detectors.qaoa.warm_start import start_state
from detectors.samplers.guessing import uniform_strings
from detectors.samplers.strings import Samples, unpack


def test_the_start_of_an_uncoupled_link_is_the_exact_posterior_with_some_doubt(make_link):
    link = make_link(1, 5)._replace(y=np.array([[-3, -0.4, 0, 0.7, 3]]), h=np.eye(5)[None], noise_var=1.0)
    for estimator in ("mmse", "ep"):
        np.testing.assert_allclose(start_state(link.batch, estimator), np.tanh(link.y).clip(-0.8, 0.8))


@pytest.mark.parametrize("modulation", ["16qam", "64qam"])
def test_a_qam_start_points_at_the_symbols_sent(make_link, modulation):
    link = make_link(20, 2, modulation, snr_db=60, rx=4)
    symbols = link.batch.link.constellation
    levels = levels_from_spin_bits(start_state(link.batch, "mmse") < 0, symbols.bits_per_axis)
    assert np.array_equal(symbols.bits_from_levels(levels), link.bits)


def test_the_control_samples_the_start_itself(make_link):
    link = make_link(20, 7, snr_db=5)
    spins = 1 - 2.0 * link.detect(create("ml")).bits
    expected = ((1 + spins * start_state(link.batch, "mmse")) / 2).prod(axis=1)
    found = link.detect(QAOA(warm_start="mmse", depth=0))
    np.testing.assert_allclose(found.stats["p_ml"], expected, rtol=1e-4)


@pytest.mark.parametrize("depth", [0, 2])
def test_the_exported_circuit_is_the_one_that_ran(make_link, depth):
    link, detector = make_link(1, 5, snr_db=5), QAOA(warm_start="ep", depth=depth)
    circuit = detector.circuit(link.y[0], link.h[0], link.noise_var)
    probabilities = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities()
    ml = link.detect(create("ml")).bits[0] @ 2 ** np.arange(5)
    assert link.detect(detector).stats["p_ml"][0] == pytest.approx(probabilities[ml], rel=1e-4)


@pytest.mark.parametrize("routing", [{}, {"device": "fake_manila", "noise_scale": 0}])
@pytest.mark.needs("ibm")
def test_aer_agrees_with_native_also_through_the_swap_network(make_link, routing):
    link, options = make_link(4, 5, snr_db=3), {"warm_start": "mmse", "depth": 1, "shots": 20_000}
    native = link.detect(QAOA(**options)).stats
    aer = link.detect(QAOA(**options, backend="aer", **routing)).stats
    error = np.sqrt((native["mean_square_cost"] - native["mean_cost"] ** 2) / 20_000)
    assert (np.abs(aer["mean_cost"] - native["mean_cost"]) < 4 * error).all()


@pytest.mark.parametrize("estimator", ["mmse", "ep"])
@pytest.mark.parametrize(("tx", "modulation", "snr_db"), [(10, "bpsk", 9), (5, "qpsk", 9), (3, "16qam", 15)])
def test_the_shipped_tables_gain_with_depth_on_fresh_frames(make_link, estimator, tx, modulation, snr_db):
    link = make_link(200, tx, modulation, snr_db)
    results = [link.detect(QAOA(warm_start=estimator, depth=depth, shots=1)) for depth in (0, 1, 2, 4, 6)]
    assert (np.diff([np.log(found.stats["p_ml"]).mean() for found in results]) > 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {"angles": "warm-ep"},
        {"angles": "published", "warm_start": "ep"},
        {"angles": "warm-mmse", "warm_start": "ep"},
        {"angles": "split", "warm_start": "ep", "max_qubits": 2},
        {"angles": "variational", "initial_angles": "published", "warm_start": "ep"},
    ],
)
def test_a_table_for_another_start_is_refused(make_link, options):
    with pytest.raises(InputError, match="is for warm_start"):
        make_link(1, 4).detect(QAOA(**options))


@pytest.mark.parametrize(
    ("name", "options"), [("warm-ep", {"warm_start": "ep"}), ("split", {"max_qubits": 4})]
)
def test_a_missing_depth_names_the_trainer_and_retrain_makes_the_shipped_angles(
    make_link, name, options, tmp_path, monkeypatch
):
    link, path = make_link(5, 8), tmp_path / "table.json"
    with pytest.raises(InputError, match=r"angles train --(warm-start ep|max-qubits 4) --depth 9"):
        link.detect(QAOA(depth=9, **options))
    monkeypatch.setattr(retrain, "_SPLIT_ANTENNAS", (14, 24))
    retrain.main([name, "--depth", "1", "--frames", "40", "--out", str(path)])
    made, shipped = (angle_tables.load(table).lookup(1, 12, 24, 12) for table in (path, name))
    np.testing.assert_allclose([made.gamma, made.beta], [shipped.gamma, shipped.beta], atol=0.08)
    assert link.detect(QAOA(depth=1, angles=path, **options)).bits.shape == (5, 8)


@pytest.mark.parametrize(("tx", "modulation"), [(9, "bpsk"), (3, "16qam"), (2, "64qam")])
def test_polished_strings_are_local_minima_below_the_best_sample(make_link, tx, modulation):
    batch = make_link(10, tx, modulation).batch
    problems, group = batch.ising, batch.link.constellation.bits_per_axis
    drawn = polished(problems, Samples(uniform_strings(batch.seeds, 20, problems.spins)), group)
    strings = 1.0 - 2 * unpack(drawn.strings[:, 20:], problems.spins).swapaxes(0, 1)
    assert (problems.cost(strings[0]) <= drawn.stats["unpolished_cost"] + 1e-9).all()
    for z, first in itertools.product(strings, range(0, problems.spins, group)):
        for level in itertools.product((1, -1), repeat=group):
            moved = z.copy()
            moved[:, first : first + group] = level
            assert (problems.cost(moved) >= problems.cost(z) - 1e-9).all()


def test_polish_changes_the_decision_but_not_the_circuits_stats(make_link):
    link = make_link(30, 10)
    plain, better = (link.detect(QAOA(depth=1, shots=4, polish=polish)).stats for polish in (False, True))
    np.testing.assert_allclose(better["unpolished_cost"], plain["best_cost"])
    assert np.array_equal(better["mean_cost"], plain["mean_cost"])
    assert better["best_cost"].mean() < plain["best_cost"].mean()
