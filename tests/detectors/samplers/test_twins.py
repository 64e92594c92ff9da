"""Klein's sampler and bifurcation, each against a plain NumPy twin, written from its textbook form."""

import numpy as np
import pytest

import detectors
from detectors.base.randomness import random_words
from detectors.batch import spin_channel
from detectors.classical.lattice import reduced_lattice
from detectors.priors import gaussian_prior, level_prior_costs, posterior_ising
from detectors.samplers.strings import unpack

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LINKS = [(6, 7, "bpsk", 5), (4, 4, "16qam", 14), (3, 2, "1024qam", 30), (12, 11, "64qam", 20)]
each_link = pytest.mark.parametrize(("rx", "tx", "modulation", "snr_db"), LINKS)


def frames_of(batch):
    return zip(batch.real.y, batch.real.h, batch.real.noise_var, strict=True)


def uniforms(batch, shots, count):
    words = random_words(batch.seeds, 0, shots * count)
    return ((words >> np.uint64(11)) * 2.0**-53).reshape(len(batch), shots, count)


def drawn_levels(detector, batch):
    spins = unpack(detector.sample(batch, posterior_ising(batch)).strings, batch.link.spins)
    width = batch.link.constellation.bits_per_axis
    return spins.reshape(*spins.shape[:2], -1, width) @ (1 << np.arange(width))


def draw(scores, uniform, temperature):
    if temperature == 0:
        return scores.argmax()
    sums = np.exp((scores - scores.max()) / temperature).cumsum()
    return np.searchsorted(sums, uniform * sums[-1])


@each_link
@pytest.mark.parametrize("strength", [0, 2])
def test_klein(make_link, cancel_in_turn, rx, tx, modulation, snr_db, strength):
    batch = make_link(2, rx, tx, modulation, snr_db).with_prior(strength).batch
    x, d, (means, variances) = (
        batch.link.constellation.amplitudes,
        batch.link.dimensions,
        gaussian_prior(batch),
    )
    found = drawn_levels(detectors.create("klein", shots=70, temperature=2), batch)
    for frame, (y, h, noise_var) in enumerate(frames_of(batch)):
        for shot in (0, 1, 2, 63, 64, 69):
            state = (
                list(uniforms(batch, 70, d)[frame, shot]),
                level_prior_costs(batch)[frame],
                noise_var,
                shot,
            )

            def choose(j, estimate, gain, weights, state=state):
                numbers, prior_costs, noise_var, shot = state
                scores = -gain * (x - estimate) ** 2 / (2 * noise_var) - prior_costs[j]
                return x[draw(scores, numbers.pop(), 2 * (shot > 0))]

            expected = cancel_in_turn(y, h, noise_var / variances[frame], means[frame], None, choose)
            np.testing.assert_array_equal(x[found[frame, shot]], expected)


@each_link
def test_klein_in_a_reduced_lattice(make_link, rx, tx, modulation, snr_db):
    batch = make_link(2, rx, tx, modulation, snr_db).batch
    lattice, d = reduced_lattice(batch, dual=True), batch.link.dimensions
    found = drawn_levels(detectors.create("klein", shots=20, temperature=2, lattice_reduction=True), batch)
    for frame, shot in np.ndindex(2, 20):
        r, point, numbers = lattice.basis[frame], np.zeros(d), uniforms(batch, 20, d)[frame, shot]
        for k in reversed(range(d)):
            wanted = r[k] @ (lattice.centre[frame] - point) / r[k, k]
            near = np.rint(wanted) + np.arange(-3, 4)
            scores = -((r[k, k] * (near - wanted)) ** 2) / (2 * lattice.noise_var[frame])
            point[k] = near[draw(scores, numbers[k], 2 * (shot > 0))]
        top = len(batch.link.constellation.amplitudes) - 1
        np.testing.assert_array_equal(found[frame, shot], (lattice.transform[frame] @ point).clip(0, top))


@each_link
@pytest.mark.parametrize("hamiltonian", ["plain", "whitened"])
def test_bifurcation(make_link, rx, tx, modulation, snr_db, hamiltonian):
    batch = make_link(3, rx, tx, modulation, snr_db).batch
    detector = detectors.create("bifurcation", shots=19, steps=20, hamiltonian=hamiltonian, time_step=0.8)
    found, n = unpack(detector.sample(batch, batch.ising).strings, batch.link.spins), batch.link.spins
    for frame, (y, _, noise_var) in enumerate(frames_of(batch)):
        h = spin_channel(batch)[frame]
        weights = (
            h.T if hamiltonian == "plain" else h.T @ np.linalg.inv(h @ h.T + 30 * noise_var * np.eye(len(y)))
        )
        weights = weights / np.resize(2 ** np.arange(batch.link.constellation.bits_per_axis), n)[:, None]
        couplings, fields = (weights @ h) * (1 - np.eye(n)), weights @ y
        size = np.sqrt(((couplings**2).sum() + fields @ fields) / n) / 1.1
        x, p = np.zeros((19, n)), 2 * uniforms(batch, 19, n)[frame] - 1
        for step in range(1, 21):
            p += 0.8 * ((step / 20 - 1) * x + (fields - x @ couplings.T) / size)
            x += 0.8 * p
            p[abs(x) > 1], x = 0, x.clip(-1, 1)
        np.testing.assert_array_equal(found[frame], x < 0)
