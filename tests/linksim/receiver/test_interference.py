import math

import numpy as np
import pytest

import linksim
from linksim.link.frames import FrameSource

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")

MATRICES = np.random.default_rng(0).normal(size=(300, 4, 2, 2)) @ [1, 1j] * [3, 1]
GRID = {"engine": "native", "subcarriers": 4}


def ber_with_diversity(branches, bit_snr):
    """Of BPSK or QPSK after maximum-ratio combining on Rayleigh fading."""
    p = (1 - math.sqrt(bit_snr / (1 + bit_snr))) / 2
    return p**branches * sum(math.comb(branches - 1 + k, k) * (1 - p) ** k for k in range(branches))


@pytest.mark.parametrize(
    ("detector", "tx", "rx", "streams"), [("mmse", 1, 4, 1), ("mmse", 1, 4, 3), ("zf", 2, 6, 2)]
)
def test_rejecting_strong_interferers_costs_an_antenna_for_each(scenario, detector, tx, rx, streams):
    tables = {"link": {"tx": tx, "rx": rx, "modulation": "qpsk"}, "sweep": {"snr_db": 5}}
    tables |= {"interference": {"streams": streams, "inr_db": 60}, "stop": {"max_frames": 60_000}}
    known, white = linksim.run(
        scenario(detector, **tables, receiver={"covariance": ["known", "white"]}), workers=1
    ).rows
    expected = ber_with_diversity(rx - streams - tx + 1, 10**0.5 / tx / 2)
    assert known["ber"] == pytest.approx(expected, abs=0.75 * (known["ber_high"] - known["ber_low"]))
    assert known["ber_high"] < 1.1 * known["ber"]
    assert white["ber"] > 0.45


@pytest.mark.parametrize(
    "channel",
    [
        {"model": "gaussian"},
        {"model": "rician", "line_of_sight": "users"},
        {"model": "kronecker", "rx_correlation": 0.5, "tx_correlation": [[3, 1], [1, 1]]},
        {"model": "file", "matrices": MATRICES, "normalize": False},
        pytest.param({"model": "cdl", "ut_polarization": "dual", **GRID}, marks=pytest.mark.sionna),
        pytest.param({"model": "umi", "ut_antennas": 2, **GRID}, marks=pytest.mark.sionna),
    ],
    ids=lambda channel: channel["model"],
)
@pytest.mark.parametrize("streams", [1, 3])
def test_interference_has_the_requested_power_and_the_snr_leaves_it_out(received, channel, streams):
    interference = {"streams": streams, "inr_db": 10}
    sent, _ = received(8000, link={"tx": 2, "rx": 4}, channel=channel, interference=interference)
    wanted = (sent.h @ (1.0 - 2 * sent.bits)[..., None])[..., 0]
    noise_var, rest = sent.signal.point.noise_var, sent.y - wanted
    assert np.mean(abs(wanted) ** 2) / noise_var == pytest.approx(1, rel=0.08)
    assert np.mean(abs(rest) ** 2) / noise_var == pytest.approx(11, rel=0.08)
    normalised = np.linalg.solve(sent.noise_var, rest[..., None])[..., 0]
    assert np.mean(rest.conj() * normalised).real == pytest.approx(1, rel=0.03)


def test_an_interferer_from_a_file_never_has_the_links_own_matrix(scenario):
    tables = {"link": {"tx": 1, "rx": 3}, "channel": np.eye(2, 3)[..., None], "interference": {"inr_db": 30}}
    sent = FrameSource(linksim.load_scenario(scenario(**tables)).points[0], 1).frames(0, 20_000)
    on_own_antenna = (sent.h.swapaxes(1, 2) @ sent.noise_var @ sent.h) / (sent.h.swapaxes(1, 2) @ sent.h)
    np.testing.assert_allclose(on_own_antenna, sent.signal.point.noise_var)


FLAT = {"channel": {"model": "rayleigh", "coherence": 2}, "pilots": {"length": 34}}
TDL = {"model": "tdl", "engine": "native", "subcarriers": 48, "ofdm_symbols": 3, "delay_spread_ns": 10}
SLOTS = [FLAT, pytest.param({"channel": TDL, "pilots": {"symbols": [0, 2]}}, marks=pytest.mark.sionna)]


@pytest.mark.parametrize("tables", SLOTS)
@pytest.mark.parametrize("interference", [{}, {"interference": {"streams": 2, "inr_db": 20}}])
def test_an_estimated_covariance_is_near_the_true_one_in_every_direction(received, tables, interference):
    receiver = {"estimator": "perfect", "covariance": "estimated"}
    sent, signal = received(9600, link={"tx": 2, "rx": 8}, **tables, **interference, receiver=receiver)
    true = sent.noise_var if interference else sent.noise_var * np.eye(8)
    ratios = np.linalg.solve(signal.noise_var, np.broadcast_to(true, signal.noise_var.shape))
    # The plain sample covariance of 32 samples would give 32 / (32 − 8) = 1.33.
    assert 0.98 < np.trace(ratios, axis1=1, axis2=2).real.mean() / 8 < (1.25 if interference else 1.04)


def test_few_pilots_still_reject_an_interferer(scenario):
    tables = {"link": {"tx": 2, "rx": 8}, "interference": {"inr_db": 25}, "pilots": {"length": 6}}
    tables |= {"receiver": {"covariance": ["known", "estimated", "white"]}, "stop": {"max_frames": 4000}}
    known, estimated, white = linksim.run(scenario(**tables, sweep={"snr_db": 0}), workers=1).rows
    assert known["ber"] < estimated["ber"] < 3 * known["ber"] < white["ber"] / 3


def test_an_offset_scales_what_the_detector_is_told_and_nothing_else(received):
    sent, signal = received(10, interference={"inr_db": 0}, receiver={"noise_var_offset_db": -10})
    np.testing.assert_allclose(signal.noise_var, sent.noise_var / 10)
    np.testing.assert_array_equal(signal.y, sent.y)
