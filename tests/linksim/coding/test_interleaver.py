import numpy as np
import pytest

import linksim
from detectors.sionna_bridge import framework
from linksim.coding.interleaver import nr_places
from linksim.link.frames import FrameSource

pytestmark = pytest.mark.sionna


def test_each_codeword_is_spread_over_its_whole_group_in_an_order_of_its_own(scenario):
    tables = {"channel": {"model": "rayleigh", "coherence": 64}, "code": {"k": 32, "n": 64}}
    point = linksim.load_scenario(scenario(**tables)).points[0]
    frames = 2 * point.frames_per_group
    by_group = FrameSource(point, 1).frames(0, frames).signal.places.reshape(2, -1) % 256
    assert np.array_equal(np.sort(by_group), [np.arange(256)] * 2)
    places = by_group.reshape(-1, 64)
    assert (np.ptp(places, axis=1) > 200).all()
    assert (np.abs(np.diff(places)) == 1).mean() < 0.05
    assert not np.array_equal(places[:4], places[4:])


@pytest.mark.parametrize("mcs", [4, 10, 20])
def test_a_grid_holds_the_symbols_of_sionnas_encoder_mapper_layers_and_resource_grid(mcs, scenario):
    channel = {"model": "tdl", "engine": "native", "subcarriers": 12, "ofdm_symbols": 4}
    tables = {"link": {"tx": 3, "mcs": mcs}, "channel": channel, "code": {"n": 144}}
    point = linksim.load_scenario(scenario(**tables)).points[0]
    sent, phy, width = FrameSource(point, 1).frames(0, 48), framework.phy(), point.link.spins // 3
    assert len(sent.info) == width
    coded = phy.fec.ldpc.LDPC5GEncoder(point.code.k, 144, width)(sent.info.astype(np.float32))
    symbols = phy.mapping.Mapper("qam", width)(framework.to_numpy(coded).reshape(1, 1, -1))
    grid = phy.ofdm.ResourceGrid(4, 12, 30e3, num_streams_per_tx=3)
    theirs = framework.to_numpy(phy.ofdm.ResourceGridMapper(grid)(phy.nr.LayerMapper(3)(symbols)))
    ours = point.link.constellation.modulate(sent.bits)
    np.testing.assert_allclose(ours.T.reshape(theirs.shape), theirs, atol=1e-6)


def test_codewords_that_end_inside_a_symbol_still_begin_on_its_strong_bits():
    assert nr_places(6, 2, 4).tolist() == [0, 4, 1, 5, 2, 3, 8, 9, 6, 10, 7, 11]


def test_mcs_20_has_the_block_error_rate_of_sionnas_chain():
    """At 11.7 dB Sionna's blocks get 22% wrong with NR's interleaver, and a random one gives 51%."""
    tables = {"link": {"tx": 1, "mcs": 20}, "channel": {"model": "awgn"}, "sweep": {"snr_db": 11.7}}
    tables |= {"stop": {"max_frames": 75_500}, "detector": [{"type": "mmse", "demapping": "app"}]}
    for chosen, expected in (({}, 0.22), ({"interleaver": "random"}, 0.51)):
        (row,) = linksim.run({**tables, "code": {"n": 906, "decoder": "native", **chosen}}, workers=1).rows
        assert row["bler"] == pytest.approx(expected, abs=0.07)


def test_passes_gain_with_nrs_order_too():
    tables = {"link": {"tx": 4, "mcs": 13}, "channel": {"model": "rayleigh"}, "sweep": {"snr_db": 10.5}}
    tables |= {"stop": {"max_frames": 6400}, "detector": ["mmse-pic"], "code": {"passes": 3}}
    (row,) = linksim.run(tables, workers=1).rows
    assert row["bler_pass_3"] < row["bler_pass_1"] / 2 > 0.1
