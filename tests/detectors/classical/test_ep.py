import numpy as np
import pytest
from scipy.special import softmax

import detectors


def plain_posterior(batch, iterations, damping):
    model, amplitudes = batch.real, batch.link.constellation.amplitudes
    scaled = model.h.swapaxes(1, 2) / model.noise_var[:, None, None]
    gram, matched = scaled @ model.h, (scaled @ model.y[..., None])[..., 0]
    lam, gamma = np.full_like(matched, 1 / amplitudes.var()), np.zeros_like(matched)
    for _ in range(iterations):
        covariance = np.linalg.inv(gram + lam[..., None] * np.eye(lam.shape[1]))
        sigma, mu = np.einsum("fjj->fj", covariance), np.einsum("fjk,fk->fj", covariance, matched + gamma)
        cavity_var = 1 / (1 / sigma - lam)
        cavity_mean = cavity_var * (mu / sigma - gamma)
        posterior = softmax(
            -((cavity_mean[..., None] - amplitudes) ** 2) / (2 * cavity_var[..., None]), axis=-1
        )
        mean = posterior @ amplitudes
        var = np.maximum((posterior * (amplitudes - mean[..., None]) ** 2).sum(-1), 1e-12)
        valid = 1 / var >= 1 / cavity_var
        lam = np.where(valid, damping * lam + (1 - damping) * (1 / var - 1 / cavity_var), lam)
        gamma = np.where(
            valid, damping * gamma + (1 - damping) * (mean / var - cavity_mean / cavity_var), gamma
        )
    return posterior


@pytest.mark.parametrize(("iterations", "damping"), [(1, 0.9), (4, 0.5), (10, 0.9)])
@pytest.mark.parametrize(
    ("rx", "tx", "modulation", "real"),
    [(11, 11, "bpsk", True), (3, 7, "bpsk", False), (4, 6, "qpsk", False), (5, 5, "64qam", False)],
)
def test_equals_a_plain_implementation(make_link, iterations, damping, rx, tx, modulation, real):
    batch = make_link(19, rx, tx, modulation, 8, real=real).batch
    posterior = detectors.create("ep", iterations=iterations, damping=damping).posterior(batch)
    # Dividing out a site of precision 1e12 leaves both sides with rounding of about 1e-4.
    np.testing.assert_allclose(posterior, plain_posterior(batch, iterations, damping), atol=1e-3)


@pytest.mark.parametrize(("antennas", "frames"), [(16, 1000), (128, 48)])
def test_far_ahead_of_mmse(make_link, antennas, frames):
    link = make_link(frames, antennas, antennas, "bpsk", 11.8, real=True)
    assert link.errors("ep").mean() < link.errors("mmse").mean() / 5


@pytest.mark.parametrize("damping", [0, 0.9])
def test_without_noise_it_resolves_more_streams_than_observations(make_link, damping):
    link = make_link(50, 48, 64, "bpsk", np.inf, real=True)
    assert link.errors("ep", damping=damping).mean() < link.errors("mmse").mean() / 2
