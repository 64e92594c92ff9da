"""A covariance as `noise_var`, against the textbook's formulas for coloured noise."""

import itertools

import numpy as np
import pytest

import detectors
from detectors.covariance import decorrelate_noise


def coloured(frames, rx=4, tx=2, *, real=False):
    """y, h and the covariances of a link with one strong interferer."""
    rng = np.random.default_rng(rx)

    def gaussian(*shape):
        return rng.normal(size=shape) if real else rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    interferer = 3 * gaussian(frames, rx, 1)
    covariance = interferer @ interferer.conj().swapaxes(1, 2) + 0.3 * np.eye(rx)
    return 2 * gaussian(frames, rx), gaussian(frames, rx, tx), covariance


@pytest.mark.parametrize(("modulation", "real"), [("qpsk", False), ("bpsk", True)])
@pytest.mark.parametrize("kind", ["ml", "sphere", "kbest", "random"])
def test_llrs_follow_the_coloured_likelihood(kind, modulation, real):
    y, h, covariance = coloured(9, real=real)
    symbols = detectors.constellation(modulation)
    strings = np.array(list(itertools.product((0, 1), repeat=2 * symbols.bits_per_symbol)), np.uint8)
    left = y[..., None] - h @ symbols.modulate(strings).T
    costs = np.einsum("frs,frs->fs", left.conj(), np.linalg.solve(covariance, left)).real / (1 + real)
    expected = np.stack([costs[:, bit == 0].min(1) - costs[:, bit == 1].min(1) for bit in strings.T], axis=1)
    found = detectors.create(kind, soft=True).detect(y, h, covariance, modulation)
    assert found.llr == pytest.approx(expected, rel=1e-6)


def test_mmse_becomes_interference_rejection_combining():
    y, h, covariance = coloured(9)
    adjoint = h.conj().swapaxes(1, 2)
    weights = adjoint @ np.linalg.inv(h @ adjoint + covariance)
    estimates = (weights @ y[..., None])[..., 0] / (1 - np.einsum("ftr,frt->ft", weights, h).real)
    expected = -np.sqrt(8) * estimates.view(float)
    assert detectors.MMSE(soft=True).detect(y, h, covariance, "qpsk").llr == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("noise_var", [0.0, 0.1, 1e-40])
def test_a_white_covariance_is_its_variance_to_the_last_bit(noise_var):
    y, h, _ = coloured(3, rx=3)
    detect = detectors.MMSE(soft=True).detect
    assert np.array_equal(
        detect(y, h, noise_var * np.eye(3), "qpsk").llr, detect(y, h, noise_var, "qpsk").llr
    )


def test_shared_and_repeated_covariances_on_several_threads():
    y, h, covariance = coloured(60, rx=32, tx=8)
    before = y.copy(), h.copy()
    for given in (covariance[0], covariance[np.arange(60) // 7]):
        white_y, white_h, noise_var = decorrelate_noise(y, h, given)
        factor = np.linalg.cholesky(given / noise_var[:, None, None])
        np.testing.assert_allclose((factor @ white_y[..., None])[..., 0], before[0], atol=1e-12)
        np.testing.assert_allclose(factor @ white_h, before[1], atol=1e-12)


def test_variances_of_frames_and_a_matrix_stay_apart_with_as_many_frames_as_antennas():
    y, h, _ = coloured(4)
    powers, detect = np.array([0.1, 1, 2, 4]), detectors.MMSE(soft=True).detect
    by_frame, by_antenna = np.sqrt(powers)[:, None], np.sqrt(powers)[None]
    for noise_var, size in ((powers, by_frame), (np.diag(powers), by_antenna)):
        assert detect(y, h, noise_var).llr == pytest.approx(detect(y / size, h / size[..., None], 1).llr)


def test_a_plug_in_and_a_stream_gain_it():
    class Plain:
        def detect(self, y, h, noise_var, modulation, seed):
            assert noise_var.shape == (len(y),)
            return detectors.MMSE().detect(y, h, noise_var, modulation)

    from detectors.plugins.detector import PlugIn

    y, h, covariance = coloured(30)
    answers = detectors.detect_stream(PlugIn(Plain, {}), zip(y, h, covariance, strict=True), "qpsk")
    expected = detectors.MMSE().detect(y, h, covariance, "qpsk").bits
    assert np.array_equal([found.bits[0] for found in answers], expected)
    assert not np.array_equal(detectors.MMSE().detect(y, h, 9.0, "qpsk").bits, expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: np.triu(s), "noise_var of frame 0 .* not Hermitian"),
        (lambda s: s[0] + 1j * np.eye(4), "noise_var is .* not Hermitian"),
        (lambda s: s - np.array([0, 0, 0.3])[:, None, None] * np.eye(4), "frame 2 .* not positive definite"),
        (lambda s: -s, "not positive definite"),
        (lambda s: np.diag([1, 1, 0, 1]), "not positive definite"),
        (lambda s: np.diag([1, -1, 1, -1]), "not positive definite"),
        (lambda s: s * np.nan, "finite"),
        (lambda s: s[:2], r"a number or \[3\], or a covariance \[4, 4\] or \[3, 4, 4\]"),
        (lambda s: np.ones((3, 4)), "on the diagonal"),
        (lambda s: np.ones(4), "on the diagonal"),
    ],
)
def test_what_is_no_covariance_is_explained(spoil, message):
    y, h, covariance = coloured(3)
    with pytest.raises(detectors.InputError, match=message):
        detectors.MMSE().detect(y, h, spoil(covariance), "qpsk")


def test_a_real_link_stays_real():
    y, h, covariance = coloured(3, real=True)
    detect = detectors.MMSE(soft=True).detect
    assert np.array_equal(detect(y, h, covariance + 0j).llr, detect(y, h, covariance).llr)
    with pytest.raises(detectors.InputError, match="y and h are real"):
        detect(y, h, coloured(3)[2])
    assert detect(y[:0], h[:0], covariance[:0]).llr.shape == (0, 2)
