"""Impulse responses, normalising, and the warnings and advice of the `file` channel."""

import json
import re
import tomllib

import numpy as np
import pytest
import scipy.io

from detectors import InputError
from linksim.channels.file import FileChannel

AXES = ["frame", "rx", "tx"]
SIONNA_AXES = ["batch", "frame", "rx", "tx", "tx", "path", "time"]


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def delays(*shape):
    return np.random.default_rng(1).uniform(0, 1e-6, shape)


def warnings_of(values, tx, rx, **options):
    return " | ".join(FileChannel(matrices=values, **options).warnings(tx, rx))


@pytest.mark.sionna
@pytest.mark.parametrize("subcarriers", [6, 7])
@pytest.mark.parametrize("delay_shape", [(3, 1, 3, 3), (3, 1, 3, 3, 2, 3)])
def test_impulse_responses_agree_with_sionna(tmp_path, subcarriers, delay_shape):
    sionna = pytest.importorskip("sionna.phy.channel")
    from detectors.sionna_bridge import framework

    # Equal lengths leave only Sionna's convention to say which axes the delays have.
    a, tau = rayleigh(3, 1, 3, 3, 2, 3, 2), delays(*delay_shape)
    np.savez(tmp_path / "cir.npz", a=a, tau=tau)
    grid = {"subcarriers": subcarriers, "subcarrier_spacing_khz": 240}
    channel = FileChannel(path=tmp_path / "cir.npz", variable="a", delays="tau", axes=SIONNA_AXES, **grid)
    frequencies = sionna.subcarrier_frequencies(subcarriers, 240e3, precision="double")
    if hasattr(frequencies, "detach"):
        import torch

        gains, times = torch.from_numpy(a), torch.from_numpy(tau)
    else:
        import tensorflow as tf

        gains, times = tf.constant(a), tf.constant(tau)
    expected = framework.to_numpy(sionna.cir_to_ofdm_channel(frequencies, gains, times))
    np.testing.assert_allclose(
        channel.all_matrices(6, 3).values, expected.reshape(3, 1, 3, 6, 2, subcarriers), atol=1e-12
    )
    assert not channel.warnings(6, 3)


@pytest.mark.parametrize("saved", [(5,), (1, 5), (5, 7), (3, 2, 5, 7), (1, 2, 5, 1)])
def test_delays_of_every_shape_against_the_plain_sum(saved):
    gains, times = rayleigh(3, 2, 5, 7), delays(*saved)
    channel = FileChannel(
        matrices=gains,
        delays=times,
        axes="rx tx path time",
        select={"path": "1:4", "subcarrier": [1, 25], "tx": 2},
    )
    full = np.broadcast_to(times if times.ndim == 4 else times.reshape(5, -1), gains.shape)
    for index, hz in enumerate([-24 * 30e3, 0]):
        expected = (gains * np.exp(-2j * np.pi * hz * full))[:, 1:, :4].sum(axis=2)
        np.testing.assert_allclose(channel.all_matrices(1, 3).values[..., index], expected)


def test_snapshots_with_unlike_numbers_of_paths(tmp_path):
    gains, times = [rayleigh(n, 2, 3, seed=n) for n in (4, 2, 4)], [delays(n, 2, 3) for n in (4, 2, 4)]
    saved = {f"Snap_{k}/delay": one for k, one in enumerate(times)}
    for k, one in enumerate(gains):
        saved |= {f"Snap_{k}/coeff_re": one.real, f"Snap_{k}/coeff_im": one.imag}
    np.savez(tmp_path / "a.npz", **saved)
    options = {"path": tmp_path / "a.npz", "variable": "Snap_*/coeff", "axes": "path tx rx", "subcarriers": 2}
    channel = FileChannel(**options, delays="Snap_*/delay")
    expected = [
        (one * np.exp(-2j * np.pi * hz * late)).sum(axis=0).T
        for one, late in zip(gains, times, strict=True)
        for hz in (-30e3, 0)
    ]
    np.testing.assert_allclose(channel.all_matrices(2, 3).values, expected)
    for part in (slice(None), slice(None, None, 2)):  # The second has arrays of one shape.
        given = FileChannel(matrices=gains[part], delays=times[part], axes="path tx rx", subcarriers=2)
        wanted = np.reshape(expected, (3, 2, 3, 2))[part].reshape(-1, 3, 2)
        np.testing.assert_allclose(given.all_matrices(2, 3).matrices.reshape(-1, 3, 2), wanted)
    with pytest.raises(InputError, match=re.escape('delays = "Snap_*/delay"')):
        FileChannel(**options)


def test_the_identity_follows_all_that_makes_the_subcarriers():
    base = {"matrices": rayleigh(4, 3, 2, 2), "delays": [0, 1e-7], "axes": [*AXES, "path"]}
    changes = [{}, {"delays": [0, 2e-7]}, {"subcarriers": 12}, {"subcarrier_spacing_khz": 15}]
    changes += [
        {"select": {"subcarrier": "1:4"}},
        {"normalize": "matrix"},
        {"matrices": rayleigh(4, 3, 2, 2, seed=1)},
    ]
    identities = [json.dumps(FileChannel(**base | change).link_identity(2, 3)) for change in [*changes, {}]]
    assert len(set(identities)) == len(changes)


def test_impulse_responses_read_as_channels_get_a_warning(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"G": rayleigh(9, 3, 2, 5), "tau": delays(9, 5)})
    (warning,) = FileChannel(path=tmp_path / "a.mat", variable="G").warnings(2, 3)
    assert re.search('impulse responses: "tau".*delays = "tau"', warning)
    assert not FileChannel(path=tmp_path / "a.mat", variable="G", axes="draw rx tx draw").warnings(2, 3)
    assert "Sionna" in warnings_of(rayleigh(9, 1, 3, 1, 2, 5, 1), 2, 3)
    assert "power falls" in warnings_of(rayleigh(50, 3, 2, 9) * 0.85 ** np.arange(9), 2, 3)
    in_ns = {"delays": [0, 50], "axes": [*AXES, "path"]}
    assert "in seconds" in warnings_of(rayleigh(9, 3, 2, 2), 2, 3, **in_ns)


def test_real_and_imaginary_planes_read_as_matrices_get_a_warning():
    planes = np.random.default_rng(0).normal(size=(200, 8, 4, 2))
    for axes in (None, [*AXES, "frame"]):
        assert 'axes = ["frame", "rx", "tx", "complex"]' in warnings_of(planes, 4, 8, axes=axes)
    assert not warnings_of(planes, 4, 8, axes=[*AXES, "draw"])
    as_paths = {"axes": "frame rx path time tx", "delays": [0, 1e-7, 2e-7, 3e-7]}
    assert '"path", "complex", "tx"]' in warnings_of(planes, 1, 8, **as_paths)


def test_magnitudes_get_a_warning():
    for values in (np.abs(rayleigh(50, 8, 4)), 20 * np.log10(np.abs(rayleigh(50, 8, 4))) - 60):
        assert "one sign" in warnings_of(values, 4, 8)
    assert not warnings_of(np.eye(8) + 0.5, 8, 8)


def test_padded_antennas_and_one_faint_user_among_many_get_a_warning():
    h = rayleigh(50, 40, 32)
    assert re.match("50 of the 50 .* row of zeros", warnings_of(h * (np.arange(40) > 0)[:, None], 32, 40))
    h[..., 3] *= 1e-3
    assert re.match("50 of the 1600 columns .* nearly empty", warnings_of(h, 32, 40))
    assert not warnings_of(h, 32, 40, normalize="user")


def test_missing_and_uneven_power_gets_a_warning_with_its_number():
    h = rayleigh(300, 8, 4)
    third = (np.arange(300) < 100)[:, None, None]
    assert re.match('100 of the 300 .* all zeros.*empty = "drop"', warnings_of(h * ~third, 4, 8))
    assert re.match("100 of the 300 .* nearly empty", warnings_of(h * np.where(third, 1e-3, 1), 4, 8))
    assert re.match(
        "100 of the 300 .* column of zeros", warnings_of(h * ~(third & (np.arange(4) == 0)), 4, 8)
    )
    for scale, remedy in ((np.where(third, 0.06, 1), "matrix"), (np.array([1, 1, 1, 0.06]), "user")):
        assert f'normalize = "{remedy}"' in warnings_of(h * scale, 4, 8)
        assert not warnings_of(h * scale, 4, 8, normalize=remedy)


@pytest.mark.parametrize("shape", [(20_000, 1, 1), (3000, 1, 4), (3000, 4, 1), (100, 12, 8, 4), (1, 64, 8)])
def test_plain_fading_gets_no_warning(shape):
    for seed in range(5):
        h = rayleigh(*shape, seed=seed)
        for values in (h, h.real):
            assert not warnings_of(values, shape[-1], shape[-2], axes=["frame"] * (len(shape) - 3) + AXES)


@pytest.mark.parametrize(("normalize", "over"), [("matrix", (1, 2, 3)), ("User", (1, 3))])
def test_normalising_each_matrix_or_user(normalize, over):
    h = rayleigh(1, 5, 3, 2) * np.array([1, 10, 1e-4])[:, None]
    channel = FileChannel(matrices=h, axes=[*AXES, "tx"], normalize=normalize)
    expected = h / np.sqrt(np.mean(np.abs(h) ** 2, axis=over, keepdims=True))
    np.testing.assert_allclose(channel.draw(None, 0, 1, 6, 5), expected.reshape(1, 5, 6))
    assert channel.mean_power(6, 5) == 1
    flat = FileChannel(matrices=h.reshape(1, 5, 6), axes=AXES, normalize=normalize)
    assert (flat.link_identity(6, 5) == channel.link_identity(6, 5)) == (normalize == "matrix")


@pytest.mark.parametrize(
    ("shape", "link", "fits_link"),
    [
        ((9, 1, 4, 4), (4, 4), True),
        ((4, 4, 4), (4, 4), True),
        ((9, 8, 3, 2), (6, 8), True),
        ((9, 4, 4), (1, 4), True),
        ((100, 64, 4), (4, 16), False),
        ((7,), (2, 2), False),
        ((5, 1, 3, 7, 11), (2, 2), False),
    ],
)
def test_a_suggested_axes_fits_the_shape(shape, link, fits_link):
    with pytest.raises(InputError) as refusal:
        FileChannel(matrices=rayleigh(*shape)).check(*link)
    suggested = tomllib.loads(re.search(r"axes = \[.*?\]", str(refusal.value))[0])
    antennas = FileChannel(matrices=rayleigh(*shape), **suggested).antennas()
    assert (antennas == link) == fits_link
    assert fits_link or "which gives tx = {} and rx = {}".format(*antennas) in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": {"rx": "0:2"}}, "count from 1"),
        ({"select": {"rx": "1:4"}}, "beyond the axis, which has 3"),
        ({"select": {"rx": [1, 1]}}, "twice"),
        ({"select": {"rx": "3:1"}}, "no rising range"),
        ({"select": {"time": 1}}, 'no axis is "time"'),
        ({"select": {"frame": 1}}, "by its number"),
        ({"select": "1:2"}, "give a table"),
        ({"select": {"rx": 1}, "axes": None}, "needs `axes`"),
        ({"axes": [*AXES, "complex"]}, "complex already"),
        ({"axes": [*AXES, "path"]}, "give the delays"),
        ({"axes": [*AXES, "path"], "delays": [0, 1e-7]}, "does not fit"),
        ({"axes": [*AXES, "path"], "delays": "tau"}, "no variables"),
        ({"delays": [0] * 5}, "is for impulse responses"),
        ({"subcarriers": 12}, "is for impulse responses"),
        ({"shape": [-1, 11, 2]}, "cannot take shape"),
        ({"empty_below_db": 20}, 'add empty = "drop"'),
        ({"normalize": "column"}, '"matrix" or "user"'),
        ({"path": "h.npy"}, "keep one"),
        ({"matrices": None}, '"path" is required'),
        ({"matrices": "h.npy"}, "goes in `path`"),
        ({"matrices": [[1, 2], [3]]}, "rectangular"),
        ({"matrices": {"H": 1}}, "array of numbers"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        FileChannel(**{"matrices": rayleigh(7, 3, 2, 5), "axes": [*AXES, "frame"]} | options).check(2, 3)
