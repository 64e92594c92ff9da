import pickle

import numpy as np
import pytest

import linksim
from detectors import DetectorError, InputError
from linksim.link.frames import FrameSource

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")

MODULE = """
import numpy as np
import linksim

def fading(rng, count, rx, tx, scale=1.0):
    return scale * rng.normal(size=(count, rx, tx, 2)) @ [1, 1j] / np.sqrt(2)

class Fading(linksim.Channel):
    scale: float = 1.0

    def draw(self, rng, first, count, tx, rx):
        return fading(rng, count, rx, tx, self.scale)
"""


def fading(rng, count, rx, tx):
    return 30 * rng.normal(size=(count, rx, tx, 2)) @ [1, 1j]


@pytest.fixture
def module(tmp_path):
    (path := tmp_path / "mine.py").write_text(MODULE)
    return path


def test_a_function_of_any_power_gives_the_ber_of_its_fading_at_the_requested_snr(scenario):
    tables = {"link": {"tx": 1}, "sweep": {"snr_db": 10}, "stop": {"max_frames": 100_000}}
    results = linksim.run(scenario(channel=fading, **tables), workers=1)
    (row,) = results.rows
    assert row["ber_low"] < (1 - np.sqrt(10 / 11)) / 2 < row["ber_high"]
    assert row["channel"] == "fading"
    assert any("measured power, 1" in note for note in results.notes)


@pytest.mark.parametrize("name", ["fading", "Fading"])
def test_a_models_options_are_swept_and_it_reaches_a_worker_without_its_file(scenario_file, module, name):
    path = scenario_file(channel={"model": f"mine:{name}", "Scale": [1, 3], "coherence": 2})
    loaded = linksim.load_scenario(path)
    assert [point.settings for point in loaded.points[::2]] == [{"scale": s, "coherence": 2} for s in (1, 3)]
    assert loaded.points[2].channel.mean_power(4, 4) == pytest.approx(9, rel=0.01)
    assert loaded.resolved["channel"]["scale"] == [1, 3]
    pickled = pickle.dumps(loaded.points[2])
    module.unlink()
    here, there = (
        FrameSource(point, 1, "new").frames(0, 9) for point in (loaded.points[2], pickle.loads(pickled))
    )
    np.testing.assert_array_equal(here.y, there.y)
    assert pickle.loads(pickled).channel.draw(np.random.default_rng(0), 0, 2, 4, 4).shape == (2, 4, 4)


def test_a_run_resumes_until_the_code_is_edited(scenario_file, module, tmp_path, counts_of, without_plots):
    tables = {"pilots": {}, "interference": {"inr_db": 0}, "receiver": {"estimator": ["ls", "lmmse"]}}
    path = scenario_file(channel={"model": "mine:fading", "power": 1}, **tables)
    first = linksim.run(path, tmp_path / "out", workers=2)
    assert linksim.run(path, tmp_path / "out", workers=1).reused == 4
    module.write_text(MODULE + "# The same matrices.\n")
    edited = linksim.run(path, tmp_path / "out", workers=1)
    assert edited.reused == 0
    assert counts_of(edited) == counts_of(first)


def test_a_model_is_found_by_its_entry_point(scenario, module, tmp_path, monkeypatch):
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[linksim.channels]\nmy-fading = mine:Fading\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert linksim.load_scenario(scenario(channel={"model": "My_Fading"})).points[0].model == "my-fading"


def test_real_matrices_make_a_real_link(scenario):
    point = linksim.load_scenario(scenario(channel=lambda rng, *shape: rng.normal(size=shape))).points[0]
    assert point.link.is_real


def test_a_stated_power_is_used_and_a_wrong_one_is_warned_of(scenario):
    channel = linksim.load_scenario(scenario(channel={"model": fading, "power": 900})).points[0].channel
    assert channel.mean_power(4, 4) == 900
    assert "rests on the power 900" in channel.warnings(4, 4)[0]
    channel = linksim.load_scenario(scenario(channel={"model": fading, "power": 1800})).points[0].channel
    assert not channel.warnings(4, 4) + channel.notes(4, 4, 1000)


def test_a_power_that_does_not_settle_is_warned_of(scenario):
    point = linksim.load_scenario(scenario(channel=lambda rng, *shape: rng.standard_cauchy(shape))).points[0]
    assert "varies too much" in point.channel.warnings(4, 4)[0]


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (lambda rng, count, rx, tx: rng.normal(size=(count, tx, rx)), r"= \(3, 4, 2\), not \(3, 2, 4\)"),
        (lambda rng, *shape: np.random.default_rng().normal(size=shape), "draw all randomness from rng"),
        (lambda rng, *shape: np.full(shape, np.nan), "finite numbers"),
        (lambda rng, *shape: np.zeros(shape), "no channel"),
        (lambda count, rx, tx: None, r"called with \(rng, count, rx, tx\)"),
        ({"model": fading, "scale": 2}, 'unknown key "scale"'),
        ({"model": "nowhere:fading"}, "cannot find"),
        ({"model": dict}, "channel"),
    ],
)
def test_a_model_that_breaks_the_contract_is_refused_before_the_run(scenario, channel, message):
    with pytest.raises((InputError, DetectorError), match=message):
        linksim.load_scenario(scenario(link={"tx": 2, "rx": 4}, channel=channel))


def test_a_models_own_failure_names_it(scenario):
    def broken(rng, count, rx, tx):
        raise RuntimeError("no data")

    with pytest.raises(DetectorError, match='channel "broken" failed: RuntimeError: no data'):
        linksim.load_scenario(scenario(channel=broken))


@pytest.mark.needs("cluster")
def test_a_cluster_gives_the_counts_of_one_process(scenario, counts_of):
    def keyhole(rng, count, rx, tx):
        return rng.normal(size=(count, rx, 1)) * rng.normal(size=(count, 1, tx)) + 0j

    link = scenario(channel=keyhole, pilots={}, receiver={"estimator": ["ls", "lmmse"]})
    alone = counts_of(linksim.run(link, workers=1))
    assert counts_of(linksim.run(link, workers=2)) == alone
    assert counts_of(linksim.run(link, workers=2, cluster="local")) == alone
