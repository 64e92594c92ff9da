import itertools

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import detectors
from detectors import QAOA

WHITENED, LATTICE = {"hamiltonian": "whitened"}, {"encoding": "lattice"}
WHOLE = [{}, WHITENED, {"warm_start": "mmse"}, {"warm_start": "ep", "polish": True}]
REDUCED = [LATTICE, {"max_qubits": 4}, {**WHITENED, "max_qubits": 4}, {**LATTICE, "max_qubits": 4}]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::angle_tables.TableWarning")


def honest_prior(link, spread):
    """LLRs as a decoder gives them: Gaussian, with a variance of twice their mean."""
    noise = np.random.default_rng(1).normal(size=link.bits.shape)
    return spread**2 / 2 * (2.0 * link.bits - 1) + spread * noise


def scores(link, bits, prior):
    return link.distance(bits) / link.noise_var - (prior * bits).sum(axis=1)


@pytest.mark.parametrize("options", [*WHOLE, {"angles": "variational", "evaluations": 20}], ids=str)
@pytest.mark.parametrize(("tx", "modulation"), [(2, "qpsk"), (1, "16qam")])
def test_with_every_string_sampled_the_answer_is_the_exact_one(make_link, options, tx, modulation):
    link = make_link(8, tx, modulation, 3)
    prior = honest_prior(link, 1.5)
    found = link.detect(QAOA(depth=1, shots=20_000, soft=True, llr_clip=1e3, **options), prior=prior)
    every = [np.tile(bits, (8, 1)) for bits in itertools.product((0, 1), repeat=4)]
    table, bits = np.array([scores(link, one, prior) for one in every])[..., None], np.array(every)
    llr = np.where(bits, np.inf, table).min(axis=0) - np.where(bits, table, np.inf).min(axis=0)
    assert found.llr == pytest.approx(llr)
    assert np.array_equal(found.bits, llr > 0)


@pytest.mark.parametrize("options", WHOLE + REDUCED, ids=str)
def test_a_zero_prior_changes_nothing_and_a_certain_one_decides(make_link, options):
    link, detector = make_link(20, 3, "qpsk", 0), QAOA(shots=32, soft=True, **options)
    np.testing.assert_equal(link.detect(detector, prior=0.0 * link.bits).llr, link.detect(detector).llr)
    found = link.detect(detector, prior=1e4 * (2.0 * link.bits - 1))
    assert np.array_equal(found.bits, link.bits)
    assert np.isfinite(found.llr).all()


@pytest.mark.parametrize("options", WHOLE[:3] + REDUCED, ids=str)
@pytest.mark.parametrize(("tx", "modulation", "snr_db"), [(6, "qpsk", 3), (3, "16qam", 9)])
def test_the_prior_steers_the_search_towards_the_likeliest_vector(make_link, options, tx, modulation, snr_db):
    link, detector = make_link(150, tx, modulation, snr_db), QAOA(shots=8, **options)
    prior = honest_prior(link, 3.0)
    best = link.detect(detectors.create("sphere"), prior=prior).bits
    found = link.detect(detector, prior=prior).bits
    assert (scores(link, found, prior) >= scores(link, best, prior) - 1e-9).all()
    # If the prior only entered the scoring, its target would be harder to hit than ML is without one.
    blind, ml = link.detect(detector).bits, link.detect(detectors.create("sphere")).bits
    assert (found == best).all(axis=1).mean() > (blind == ml).all(axis=1).mean()


def test_plain_layers_apply_the_cost_with_the_prior(make_link, twin):
    link, angles = make_link(1, 1, "64qam", 15), {"gamma": [0.2, 0.3], "beta": [2.3, 2.8]}
    prior, symbols = honest_prior(link, 1.0), detectors.constellation("64qam")
    circuit = QAOA(angles=angles).circuit(link.y[0], link.h[0], link.noise_var, "64qam", prior=prior[0])
    ((y, h, _),) = twin.spin_links(link)
    cost = twin.distances(y, h) - link.noise_var * link.batch.link.bits_from_spins(twin.strings(6)) @ prior[0]
    cost /= (
        np.square(np.abs(link.h[0])).sum() / symbols.bits_per_symbol
        + link.noise_var * np.abs(prior).mean() / 4
    )
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    assert state.probabilities() == pytest.approx(twin.evolve([cost] * 2, *angles.values()), abs=1e-9)


@pytest.mark.filterwarnings("ignore::angle_tables.TableWarning")
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_a_certain_prior_steers_plain_layers_far_below_0_db(modulation):
    """Guessing would find the vector on a fifth of the frames."""
    random, symbols = np.random.default_rng(0), detectors.constellation(modulation)
    tx = 8 // symbols.bits_per_symbol
    bits = random.integers(2, size=(200, 8), dtype=np.uint8)
    h, noise = (random.normal(size=(200, tx, columns, 2)) @ [1, 1j] / 2**0.5 for columns in (tx, 1))
    y = (h @ symbols.modulate(bits)[..., None] + 30**0.5 * noise)[..., 0]
    found = QAOA(shots=64).detect(y, h, 30.0, modulation, prior=100.0 * (2.0 * bits - 1))
    assert (found.bits != bits).any(axis=1).mean() < 0.05
