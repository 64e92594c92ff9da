import numpy as np

import linksim
from linksim.link.frames import FrameSource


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
