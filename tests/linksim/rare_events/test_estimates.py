"""Estimates against formulas and counting, and what a run makes of them."""

import pytest

import linksim
from examples import rare_events_study as study
from linksim import rare_events
from linksim.metrics.statistics import from_populations
from tests.needs import require

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


def populations_of(document, count):
    scenario = linksim.load_scenario(document)
    (curve,), (point,) = scenario.curves, scenario.points
    assert rare_events.refusal(curve, point) is None
    return [rare_events.population(curve, point, 1, number) for number in range(count)]


@pytest.mark.parametrize("name", list(study.KNOWN)[:-1])
def test_an_estimate_agrees_with_its_formula(name):
    document, truth = study.KNOWN[name]
    # Ten populations have a standard error of about 10%.
    assert from_populations(populations_of(document, 10), "ber").value == pytest.approx(truth, rel=0.4)


@pytest.mark.parametrize(
    ("channel", "detector", "snr_db"),
    [
        ({"model": "rician", "k_factor_db": 3, "csi_error_var": 0.01}, "mmse", 16),
        ({"model": "tdl", "engine": "native", "rx_correlation": 0.3}, "ml", 10),
        (study.CORRELATED, {"type": "qaoa", "shots": 7}, 20),
        (study.CORRELATED, {**study.WHITENED, "shots": 7}, 10),
    ],
    ids=["rician", "tdl", "misses outweigh", "ML's errors outweigh"],
)
def test_an_estimate_agrees_with_counting(request, channel, detector, snr_db):
    require(*["sionna"] * ("tdl" in request.node.name))
    document = study.link(2, 4, "qpsk", channel, snr_db, detector)
    counted = study.row_of({**document, "stop": {"max_frames": 10**6, "relative_width": 0.3}})
    populations = populations_of(document, 6)
    for name in populations[0].rates:
        found = from_populations(populations, name)
        assert found.high < 2 * found.low
        assert found.low < counted[f"{name}_high"]
        assert found.high > counted[f"{name}_low"]


def test_estimated_rows_keep_their_counts_and_serve_for_the_snr_needed():
    document = study.awgn(0).document | {"sweep": {"snr_db": [4, 11.5, 12.5, 13.5]}, "rare_events": {}}
    results = linksim.run(document | {"stop": {"max_frames": 2000, "target_ber": 1e-8}}, workers=1)
    assert [row["evidence"] for row in results.rows] == ["measured", "estimated", "estimated", None]
    row = results.rows[2]
    assert (row["frames"], row["bit_errors"], row["status"]) == (2000, 0, "max_frames")
    assert row["ber_high"] - row["ber_low"] <= 0.5 * row["ber"]
    (needed,) = (row for row in results.thresholds if row["target"] == 1e-8)
    assert needed["snr_db_low"] < 11.972 < needed["snr_db_high"] < needed["snr_db_low"] + 0.3
    assert f"≈ {row['ber']:.2e}" in results._repr_html_()
    assert results.warnings == []


def test_a_rate_beyond_reach_keeps_its_bound():
    results = linksim.run(study.estimated(study.awgn(20).document), workers=1)
    assert results.rows[0]["evidence"] == "bound"
    assert any("Not estimated, since the rates are below" in warning for warning in results.warnings)


def test_max_evaluations_ends_a_point():
    results = linksim.run(study.estimated(study.awgn(12).document, max_evaluations=100_000), workers=1)
    assert len(results.series[0].counts.populations) == 2
    assert results.rows[0]["evidence"] == "bound"
    assert any("max_evaluations allowed fewer" in warning for warning in results.warnings)
