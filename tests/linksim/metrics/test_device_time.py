import numpy as np
import pytest

import linksim
from linksim.metrics.counts import Counts, Histogram, Moments, Tally
from linksim.metrics.device_time import TIME_TO_SOLUTION
from linksim.metrics.statistics import chance_of, median_of

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
LINK = {"link": {"tx": 6}, "channel": {"model": "gaussian"}, "sweep": {"snr_db": 12}}


def column_of(path, name):
    return np.genfromtxt(path, delimiter=",", names=True)[name]


def test_the_miss_rate_is_how_often_the_decision_is_not_ml(scenario):
    circuit = {"type": "qaoa", "depth": 1, "shots": 8}
    document = scenario(circuit, "mmse", stop={"max_frames": 20_000}, metrics={"ml": True}, **LINK)
    qaoa, mmse = linksim.run(document, workers=1).rows
    assert qaoa["miss_rate"] == pytest.approx(1 - qaoa["matches_ml"], abs=0.012)  # Four standard errors.
    assert qaoa["miss_rate_low"] < qaoa["miss_rate"] < qaoa["miss_rate_high"] < 1.05 * qaoa["miss_rate"]
    assert mmse["miss_rate"] is None
    assert not qaoa.keys() & {"shot_seconds", "tts_99"}


@pytest.mark.parametrize("shape", [0.0005, 0.01, 1.0])
def test_the_interval_of_a_chance_holds_where_a_few_frames_dominate(shape):
    draws = np.random.default_rng(0).beta(shape, 3, (400, 300))
    found = [chance_of(Moments.of(chances), 300) for chances in draws]
    assert np.mean([one.low <= shape / (shape + 3) <= one.high for one in found]) > 0.93
    assert np.mean([one.is_measured for one in found]) == pytest.approx(float(shape == 1), abs=0.05)


def test_frames_that_all_have_a_tiny_chance_do_not_rule_out_a_rare_sure_failure():
    found = chance_of(Moments.of(np.full(1000, 1e-30)), 1000)
    assert (found.low, found.high) == pytest.approx((0, 3.7e-3), rel=0.01, abs=1e-30)


def test_a_median_adds_up_over_stretches_and_its_interval_holds():
    samples = np.exp(np.random.default_rng(0).normal(3, 2, (300, 101)))
    found = [median_of(Histogram.of(one[:40]) + Histogram.of(one[40:]), 101) for one in samples]
    assert [one.value for one in found] == pytest.approx(np.median(samples, axis=1), rel=0.011)
    assert np.mean([one.low <= np.exp(3) <= one.high for one in found]) > 0.93


@pytest.mark.parametrize(("slower", "is_given"), [(1.1, True), (2.0, False), (np.inf, False)])
def test_no_median_is_taken_of_rough_values(slower, is_given):
    shots = np.linspace(10, 90, 81)
    histograms = {"tts_99": Histogram.of(shots), "tts_99_cautious": Histogram.of(shots * slower)}
    counts = Counts(81, {"frames": Tally(1, 81)}, histograms=histograms)
    assert (TIME_TO_SOLUTION.estimate(Counts.from_json(counts.to_json())) is not None) == is_given


@pytest.mark.needs("ibm")
def test_device_times_follow_from_each_frames_p_ml(scenario, tmp_path):
    circuit = {"type": "qaoa", "depth": 1, "shots": 24, "device": "fake_fez"}
    document = scenario(circuit, stop={"max_frames": 201}, metrics={"per_frame": True}, **LINK)
    (row,) = linksim.run(document, tmp_path, workers=1).rows
    shots = np.maximum(1, np.log(0.01) / np.log1p(-column_of(tmp_path / "frames.csv", "p_ml")))
    assert row["tts_99"] == pytest.approx(np.median(shots) * row["shot_seconds"], rel=0.011)
    assert row["tts_99_low"] < row["tts_99"] < row["tts_99_high"]
    assert row["device_seconds_per_frame"] == pytest.approx(24 * row["shot_seconds"], rel=0.01)
    assert "miss_rate" not in row
