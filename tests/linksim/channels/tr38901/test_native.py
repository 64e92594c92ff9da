"""The native engine against Sionna: exactly where both get the same rays, and otherwise in distribution."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.special import j0

from detectors.sionna_bridge import framework
from linksim.channels.ofdm import by_stream
from linksim.channels.tr38901 import drops, profiles
from linksim.channels.tr38901.engines import built, sionna_models
from linksim.channels.tr38901.models import CDL, TDL, RMa, UMa, UMi
from linksim.channels.tr38901.rays import RAYS

pytestmark = pytest.mark.sionna

MOVING = {"subcarriers": 5, "subcarrier_spacing_khz": 480, "ofdm_symbols": 3, "speed_kmh": 900}
MOVING |= {"carrier_frequency_ghz": 28}
CROSSED = {"bs_polarization": "dual", "ut_polarization": "dual", "bs_pattern": "sector", "bs_rows": 2}
CROSSED |= {"bs_spacing_wavelengths": 4.3, "ut_spacing_wavelengths": 0.4}


def tensor(values):
    if framework.release() == 2:
        return sys.modules["torch"].as_tensor(np.array(values))
    return sys.modules["tensorflow"].constant(values)


def spy(monkeypatch, owner, name):
    """The arguments and the result of each call."""
    calls, original = [], getattr(owner, name)

    def record(*arguments, **options):
        calls.append((arguments, original(*arguments, **options)))
        return calls[-1][1]

    monkeypatch.setattr(owner, name, record)
    return calls


@pytest.mark.parametrize(
    ("options", "tx", "rx"),
    [
        ({"profile": "A"}, 3, 64),
        ({"profile": "B", "direction": "downlink", "ut_polarization": "dual"}, 3, 4),
        ({"profile": "D", **CROSSED}, 4, 12),
        ({"profile": "E", "direction": "downlink", **CROSSED}, 8, 2),
    ],
)
def test_cdls_rays_give_sionnas_coefficients(options, tx, rx, monkeypatch):
    """Sionna's own CDL runs, and only its random choices are replaced by ours."""
    channel = CDL(engine="native", **MOVING, **options)
    motion = spy(monkeypatch, CDL, "set_in_motion")
    ours = channel.draw(np.random.default_rng(0), 0, 2, tx, rx)
    (_, rays, velocities), _ = motion[0]
    angles, phases = (
        2 * np.pi * part.reshape(2, 4, RAYS, -1)[:, :, :-1].transpose(1, 0, 3, 2)[:, :, None, None]
        for part in (rays.angles, rays.phases)
    )
    model = channel.build(tx, rx)

    def coupling(*tabulated):
        coupled = angles[[0, 2, 1, 3] if channel.is_uplink else [2, 0, 3, 1]]
        for mine, theirs in zip(coupled, tabulated, strict=True):
            np.testing.assert_allclose(np.sort(mine), np.sort(framework.to_numpy(theirs)), atol=1e-6)
        return map(tensor, coupled)

    generator = sionna_models().ChannelCoefficientsGenerator
    step_11 = generator._step_11

    def with_our_choices(self, _, topology, *others):
        topology.velocities = tensor(velocities[:, None])
        phi = np.moveaxis(phases[[0, 1, 2, 3] if channel.is_uplink else [0, 2, 1, 3]], 0, -1)
        return step_11(self, tensor(phi), topology, *others)

    monkeypatch.setattr(model, "_random_coupling", coupling)
    monkeypatch.setattr(generator, "_step_11", with_our_choices)
    with framework.seeded(np.random.default_rng(0)):
        theirs = channel.on_grid(*by_stream(*model(2, 3, channel.symbol_rate_hz)))
    difference = abs(ours * np.sqrt(channel.element_gain) - theirs.reshape(ours.shape)).max()
    assert difference < 1e-5


@pytest.mark.parametrize(
    ("model", "options", "tx", "rx"),
    [
        (UMi, {"ut_antennas": 4, **CROSSED}, 8, 8),
        (UMa, {"bs_pattern": "omni"}, 3, 5),
        (RMa, {"ut_antennas": 2, "bs_polarization": "dual", "carrier_frequency_ghz": 6}, 4, 2),
    ],
)
def test_a_sectors_rays_give_sionnas_coefficients(model, options, tx, rx, monkeypatch):
    """From one generator both engines get the same drops and rays. Sionna is given our phases too."""
    options = {**MOVING, "indoor_probability": 0.2, **options}
    calls = spy(monkeypatch, drops.Drops, "rays")
    ours = model(engine="native", **options).draw(np.random.default_rng(1), 0, 6, tx, rx)
    k_factor = calls[0][0][0].k_factor
    assert 0 < np.count_nonzero(k_factor) < len(k_factor)
    phases = 2 * np.pi * np.moveaxis(np.concatenate([arguments[2] for arguments, _ in calls]), 1, -1)
    monkeypatch.setattr(
        sionna_models().ChannelCoefficientsGenerator,
        "_step_10",
        lambda *_: tensor(phases.reshape(6, -1, 1, *phases.shape[1:])),
    )
    theirs = model(**options).draw(np.random.default_rng(1), 0, 6, tx, rx)
    assert abs(ours - theirs).max() < 1e-5


@pytest.mark.parametrize("profile", "AD")
def test_tdls_taps_give_sionnas_grid(profile, monkeypatch):
    channel = TDL(engine="native", profile=profile, delay_spread_ns=700, **MOVING)
    gains, delays = channel.paths(np.random.default_rng(0), 2, 2, 3)
    taps = gains.transpose(0, 4, 3, 2, 1).reshape(2, 3, -1, 6)
    monkeypatch.setattr(TDL, "native_gains", lambda *_: taps)
    ours = channel.draw(None, 0, 2, 2, 3)
    assert abs(ours - channel.on_grid(gains, delays).reshape(ours.shape)).max() < 1e-5
    powers = channel.table.powers + channel.table.direct_power * (np.arange(taps.shape[2]) == 0)
    np.testing.assert_allclose(powers, framework.to_numpy(built(channel, 2, 3).mean_powers), rtol=1e-6)


def test_every_coupling_of_a_clusters_angles_is_equally_likely():
    uniforms = np.random.default_rng(0).random((400, profiles.uniforms_per_draw("C")))
    angles = profiles.clustered_rays("C", uniforms, 1).angles.reshape(400, 4, RAYS, -1)[:, :, :-1]
    ranks = angles.argsort(axis=2).argsort(axis=2)
    for one, other in ((0, 1), (0, 2), (0, 3), (1, 2), (2, 3)):
        pairs = np.bincount((20 * ranks[:, one] + ranks[:, other]).ravel(), minlength=400)
        assert abs(pairs - 480).max() < 4.5 * np.sqrt(480)


@pytest.mark.parametrize("profile", "CD")
@pytest.mark.parametrize("elements", [{"bs_pattern": "sector"}, {"ut_polarization": "dual"}, CROSSED])
def test_cdl_has_unit_power_with_any_elements(profile, elements):
    channel = CDL(engine="native", profile=profile, subcarriers=8, subcarrier_spacing_khz=10_000, **elements)
    powers = (abs(channel.draw(np.random.default_rng(0), 0, 4000, 2, 4)) ** 2).reshape(4000, -1).mean(axis=1)
    assert abs(powers.mean() - 1) < 4 * powers.std() / np.sqrt(4000) < 0.04


@pytest.mark.parametrize(
    "channel",
    [
        TDL(engine="native", subcarriers=1, profile="D", rx_correlation=0.6, tx_correlation=0.2),
        CDL(engine="native", subcarriers=1, profile="E", direction="downlink", bs_polarization="dual"),
    ],
)
def test_a_matrix_from_normal_numbers_has_the_moments_of_a_drawn_one(channel):
    rng = np.random.default_rng(0)
    made = channel.from_normals(rng.standard_normal((2000, channel.normals_per_matrix(2, 3))), 2, 3)
    ours, drawn = (
        np.hstack([h, (h[:, None] * h[:, :, None].conj()).reshape(2000, -1), abs(h) ** 4]).view(float)
        for h in (made.reshape(2000, 6), channel.draw(rng, 0, 2000, 2, 3).reshape(2000, 6))
    )
    error = np.sqrt((ours.var(axis=0) + drawn.var(axis=0)) / 2000)
    assert (abs(ours.mean(axis=0) - drawn.mean(axis=0)) <= 4 * error + 1e-12).all()


def test_tdl_fades_as_jakes_and_its_line_of_sight_turns_as_sionnas():
    channel = TDL(engine="native", profile="D", speed_kmh=360, ofdm_symbols=40, subcarriers=1)
    h = channel.draw(np.random.default_rng(0), 0, 2000, 1, 2).reshape(2000, 40, 2)
    products = (h * h[:, :1].conj()).mean(axis=2)
    turn, direct = 2 * np.pi * 100 * 3.5e9 / 299_792_458 * np.arange(40) / 28_000, channel.table.direct_power
    expected = (1 - direct) * j0(turn) + direct * np.exp(1j * turn * np.cos(np.pi / 4))
    assert (abs(products.mean(axis=0) - expected) < 4 * products.std(axis=0) / np.sqrt(2000)).all()


def test_users_powers_have_the_spread_that_was_asked_for():
    channel = RMa(engine="native", power_spread_db=6, subcarriers=64, subcarrier_spacing_khz=10_000)
    h = channel.draw(np.random.default_rng(0), 0, 200, 3, 8).reshape(200, -1, 3)
    assert np.std(10 * np.log10((abs(h) ** 2).mean(axis=1))) == pytest.approx(6, abs=0.7)


def test_a_moving_uplink_says_where_sionna_1_takes_its_doppler_shifts():
    def is_noted(channel):
        return any("Doppler" in note for note in channel.notes(2, 2, 1000))

    assert is_noted(CDL(**MOVING)) == is_noted(UMi(engine="native", **MOVING)) == (framework.release() == 1)
    assert not any(map(is_noted, [CDL(), CDL(**MOVING, direction="downlink"), TDL(**MOVING)]))


def test_a_grid_at_rest_repeats_its_first_symbol():
    h = CDL(engine="native", ofdm_symbols=3).draw(np.random.default_rng(0), 0, 2, 2, 2).reshape(2, 3, -1)
    assert (h == h[:, :1]).all()
    assert not np.allclose(h[0], h[1])


def test_tdl_and_cdl_load_no_framework():
    script = """
import sys, linksim
for model in ("tdl", "cdl"):
    channel = {"model": model, "engine": "native", "ofdm_symbols": 2, "speed_kmh": 3}
    tables = {"link": {"tx": 2, "mcs": 4}, "code": {"decoder": "native"}, "sweep": {"snr_db": 0}}
    linksim.run({**tables, "channel": channel, "stop": {"max_frames": 99}, "detector": ["mmse"]}, workers=1)
assert not {"sionna", "tensorflow", "torch"} & {*sys.modules}
"""
    subprocess.run([sys.executable, "-c", script], check=True)
