import numpy as np
import pytest

import linksim
from benchmarks import estimation_peer as peer
from benchmarks.estimation import for_sionna
from detectors.sionna_bridge import framework
from linksim.link.frames import FrameSource

pytestmark = pytest.mark.sionna

SYMBOLS, SUBCARRIERS, FRAMES = 7, 12, 5 * 12
GRID = {"ofdm_symbols": SYMBOLS, "subcarriers": SUBCARRIERS, "delay_spread_ns": 1000, "speed_kmh": 200}
TABLES = {
    "link": {"tx": 2, "rx": 4, "modulation": "16qam"},
    "channel": {"model": "cdl", "engine": "native", **GRID},
    "pilots": {"symbols": [1, 5]},
    "sweep": {"snr_db": 16},
}


@pytest.mark.parametrize(
    ("name", "receiver"),
    [("nn", {"interpolation": "nearest"}), ("lin", {}), ("lmmse", {"estimator": "lmmse"})],
)
def test_an_estimate_and_its_error_are_sionnas_on_the_same_samples(received, name, receiver):
    sent, ours = received(3 * FRAMES, **TABLES, receiver=receiver)
    point, given = ours.point, for_sionna(ours.point)
    y = np.zeros((3, SYMBOLS, SUBCARRIERS, 4), complex)
    y[:, given["symbols"]] = sent.signal.pilots
    estimator = peer.make_estimator(name, peer.resource_grid(given, "double"), given, "double")
    answer = estimator(peer.tensor(y.transpose(0, 3, 1, 2)[:, None]), peer.tensor(point.noise_var))
    h, error_var = (
        part[:, 0, :, 0].transpose(0, 3, 4, 1, 2)[:, point.data_symbols].reshape(-1, 4, 2)
        for part in np.broadcast_arrays(*map(framework.to_numpy, answer))
    )
    np.testing.assert_allclose(ours.h, h, atol=1e-6)
    told = ours.noise_var if np.ndim(ours.noise_var) < 3 else ours.noise_var.diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(told, point.noise_var + error_var.sum(axis=2), rtol=1e-5)


def test_an_lmmse_receivers_ber_is_that_of_sionnas_chain_on_the_same_channels(scenario):
    grids = 400
    loaded = linksim.load_scenario(
        scenario(**TABLES, receiver={"estimator": "lmmse"}, stop={"max_frames": grids * FRAMES})
    )
    sent = FrameSource(loaded.points[0], loaded.seed).frames(0, grids * FRAMES)
    ours = (
        (loaded.curves[0].receiver.receive(sent.signal).detection.bits != sent.bits)
        .reshape(grids, -1)
        .mean(1)
    )
    assert linksim.run(loaded, workers=1).rows[0]["ber"] == pytest.approx(ours.mean())

    # Pilots do not move the channel's stream, so the link without them gives the whole grids.
    plain = linksim.load_scenario(scenario(**{key: TABLES[key] for key in ("link", "channel", "sweep")}))
    h = FrameSource(plain.points[0], plain.seed).frames(0, grids * SYMBOLS * SUBCARRIERS).true_h
    given = for_sionna(loaded.points[0])
    framework.phy().config.seed = 1
    link = peer.make_link("lmmse", given, "eager")
    channels = peer.as_sionnas(h.reshape(grids, SYMBOLS, SUBCARRIERS, 4, 2))
    theirs = framework.to_numpy(link(channels, peer.tensor(np.float32(given["noise_var"])))).mean(
        axis=(1, 2, 3)
    )
    error = (ours - theirs).std() / np.sqrt(grids)
    assert abs(ours.mean() - theirs.mean()) < 3 * error < 0.1 * ours.mean()
