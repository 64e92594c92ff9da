import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import j0

from detectors import InputError
from detectors.sionna_bridge import framework
from linksim.channels.tr38901.engines import built
from linksim.channels.tr38901.models import CDL, TDL, RMa, UMa, UMi

pytestmark = pytest.mark.sionna


def grids(channel, count, tx, rx, seed=0):
    """[draws, symbols, subcarriers, rx, tx]"""
    h = channel.draw(np.random.default_rng(seed), 0, count, tx, rx)
    assert (h.dtype, h.flags.c_contiguous) == (np.complex128, True)
    assert h.shape == (count * channel.matrices_per_draw, rx, tx)
    return h.reshape(count, channel.ofdm_symbols, channel.subcarriers, rx, tx)


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(len(samples))


# Subcarriers this far apart fade almost independently, which sharpens a mean.
WIDE = {"subcarriers": 8, "subcarrier_spacing_khz": 10_000}


@pytest.mark.parametrize(
    ("channel", "tx", "rx", "count"),
    [
        *[
            (model(**WIDE), tx, 2, count)
            for model in (TDL, CDL, UMi)
            for tx, count in ((1, 256), (4, 256), (64, 32))
        ],
        (UMa(**WIDE, ut_antennas=2, ut_polarization="dual", bs_polarization="dual", bs_rows=2), 4, 4, 128),
        (RMa(**WIDE, indoor_probability=0), 4, 2, 128),
        (TDL(**WIDE, profile="D", rx_correlation=0.9, tx_correlation=0.3), 2, 3, 256),
        (CDL(**WIDE, profile="E", direction="downlink"), 4, 2, 256),
        (
            CDL(**WIDE, profile="A", bs_pattern="sector", bs_polarization="dual", direction="downlink"),
            4,
            1,
            256,
        ),
    ],
)
def test_mean_power_is_one(channel, tx, rx, count):
    assert_mean(np.mean(abs(grids(channel, count, tx, rx)) ** 2, axis=(1, 2, 3, 4)), 1)


def test_gain_of_crossed_elements_matches_its_closed_form():
    cross_polar_ratio = 10**0.7  # CDL-C
    crossed, expected = (
        {"bs_polarization": "dual", "ut_polarization": "dual"},
        (1 + 1 / cross_polar_ratio) / 2,
    )
    assert CDL(**crossed).element_gain == pytest.approx(expected, rel=0.01)
    assert CDL(**crossed, engine="native").element_gain == pytest.approx(expected)


@pytest.mark.parametrize("channel", [TDL(subcarriers=1), CDL(subcarriers=1), UMi(subcarriers=1)])
def test_scaling_leaves_the_fading(channel):
    deep_fades = abs(grids(channel, 512, 1, 1).ravel()) ** 2 < 0.2
    assert_mean(deep_fades, 1 - np.exp(-0.2))


def test_grid_equals_sionnas_own_conversion():
    channel = CDL(subcarriers=6, ofdm_symbols=3, speed_kmh=300, delay_spread_ns=1000)
    with framework.seeded(np.random.default_rng(0)):
        paths = built(channel, 2, 3)(4, 3, 28_000.0)
        tools = framework.phy().channel
        frequencies = tools.subcarrier_frequencies(6, 30e3, **framework.placement())
        expected = framework.to_numpy(tools.cir_to_ofdm_channel(frequencies, *paths))[:, 0, :, 0]
    np.testing.assert_allclose(grids(channel, 4, 2, 3), expected.transpose(0, 3, 4, 1, 2), atol=1e-9)


def test_doppler_follows_jakes():
    h = grids(TDL(speed_kmh=360, carrier_frequency_ghz=6, ofdm_symbols=9, subcarriers=1), 512, 2, 2)
    doppler_hz = 100 * 6e9 / 299_792_458
    for lag in (3, 8):
        products = np.mean(h[:, lag] * h[:, 0].conj(), axis=(1, 2, 3)).real
        assert_mean(products, j0(2 * np.pi * doppler_hz * lag / 28_000))


@pytest.mark.parametrize("model", [TDL, CDL])
def test_delay_spread_is_the_one_asked_for(model):
    h = grids(model(delay_spread_ns=300, subcarriers=2, subcarrier_spacing_khz=1), 1024, 2, 2)[:, 0]
    correlation = np.vdot(h[:, 0], h[:, 1]) / np.linalg.norm(h[:, 0]) / np.linalg.norm(h[:, 1])
    spread = np.sqrt(1 - abs(correlation) ** 2) / (2 * np.pi * 1e3)
    assert spread == pytest.approx(300e-9, rel=0.06)


def test_tdl_correlation():
    h = grids(TDL(**WIDE, rx_correlation=0.8, tx_correlation=0.3), 1024, 2, 3).reshape(-1, 6)
    expected = np.kron([[1, 0.8, 0.64], [0.8, 1, 0.8], [0.64, 0.8, 1]], [[1, 0.3], [0.3, 1]])
    np.testing.assert_allclose(h.T @ h.conj() / len(h), expected, atol=0.06)


@pytest.mark.parametrize("spread_db", [0, 4])
def test_power_control(spread_db):
    channel = UMi(power_spread_db=spread_db, ut_antennas=2)
    gains, _ = channel.paths(np.random.default_rng(0), 128, 8, 1)
    powers = (abs(gains) ** 2).sum(axis=3).reshape(128 * 4, 2).mean(axis=1)
    assert np.std(10 * np.log10(powers)) == pytest.approx(spread_db, rel=0.12, abs=1e-9)
    assert powers.mean() == pytest.approx(1, rel=0.05 * spread_db + 1e-9)


def test_a_draw_depends_on_its_generator_alone():
    channels = [TDL(), CDL(), UMi(), UMa(), RMa(), *(model(engine="native") for model in (TDL, CDL, UMi))]
    first = [grids(channel, 2, 2, 3) for channel in channels]
    for channel, expected in zip(channels, first, strict=True):
        assert not np.allclose(grids(channel, 3, 2, 3, seed=1)[:2], expected)
        np.testing.assert_array_equal(grids(channel, 2, 2, 3), expected)
    script = (
        "import pickle, sys, numpy as np; channels = pickle.load(sys.stdin.buffer); "
        "pickle.dump([c.draw(np.random.default_rng(0), 0, 2, 2, 3) for c in channels], sys.stdout.buffer)"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("TF_")}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    other = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(channels[::-1]),
        capture_output=True,
        env=environment,
    )
    assert other.stderr == b""
    for h, expected in zip(pickle.loads(other.stdout)[::-1], first, strict=True):
        np.testing.assert_array_equal(h.ravel(), expected.ravel())


def test_the_users_random_stream_is_left_alone():
    phy = framework.phy()
    source = phy.mapping.BinarySource()
    phy.config.seed = 5
    expected = framework.to_numpy(source([64]))
    phy.config.seed = 5
    grids(UMi(subcarriers=3), 1, 1, 1)
    np.testing.assert_array_equal(framework.to_numpy(source([64])), expected)
    assert phy.config.seed == 5


def test_identity_names_the_release():
    assert CDL(profile="a").identity() == {"profile": "A", "sionna": framework.release()}


@pytest.mark.parametrize(
    ("model", "options", "tx", "rx", "message"),
    [
        (CDL, {"profile": "F"}, 2, 2, "choose from A, B, C, D, E"),
        (CDL, {"delay_spread_ns": 1e-7}, 2, 2, "delay_spread_ns"),
        (CDL, {"carrier_frequency": 3.5e9}, 2, 2, 'did you mean "carrier_frequency_ghz"'),
        (CDL, {"bs_polarization": "dual"}, 2, 3, "multiple of 2 antennas"),
        (CDL, {"bs_rows": 2, "direction": "downlink"}, 3, 2, "multiple of 2 antennas"),
        (UMi, {"ut_polarization": "dual"}, 2, 2, "even number"),
        (UMi, {"ut_antennas": 2}, 3, 4, "multiple of ut_antennas"),
        (TDL, {"ofdm_symbols": 1400}, 64, 64, "the limit is"),
    ],
)
def test_bad_options(model, options, tx, rx, message):
    with pytest.raises(InputError, match=message):
        model(**options).check(tx, rx)
