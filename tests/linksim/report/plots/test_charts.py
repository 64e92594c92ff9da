import dataclasses
import math

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from scipy import stats

from detectors.base.errors import InputError
from linksim.metrics.counts import Moments
from linksim.report.plots.charts import MAX_CURVES, MAX_PANELS, chart_of
from linksim.report.plots.custom import custom_chart
from linksim.report.plots.standard import MAX_CHARTS, standard_charts
from linksim.report.records import records_of, run_names
from linksim.results.data import RunData


def traces_of(panel):
    return {trace.label: trace for trace in panel.traces}


def test_the_main_chart_holds_exactly_the_rows(study):
    (panel,) = standard_charts(records_of([study]))["ber"].panels
    drawn = [(t.label, x, e.value, e.low, e.high) for t in panel.traces for x, e in t.points]
    keys = ("detector", "snr_db", "ber", "ber_low", "ber_high")
    assert drawn == [tuple(row[key] for key in keys) for row in study.rows]


def test_a_run_gets_charts_for_what_it_swept_and_measured(study, simulate):
    names = ("r", "r_star", "r_ml", "r_star_ml", "matches_ml", "p_ml_geometric")
    metrics = {*names, *(f"{name}-vs-depth" for name in names)}
    assert set(standard_charts(records_of([study]))) == {
        "ber",
        "fer",
        "ber-vs-depth",
        "ber-vs-shots",
        "miss_rate",
        *metrics,
    }
    assert set(standard_charts(records_of([simulate("zf")]))) == {"ber", "fer"}


@pytest.mark.parametrize(
    ("sweep", "x", "positions"),
    [({"ebno_db": [1, 3]}, "ebno_db", [1, 3]), ({"snr_linear": [1, 100]}, "snr_db", [0, 20])],
)
def test_the_axis_is_in_decibels_of_what_was_swept(simulate, sweep, x, positions):
    chart = standard_charts(records_of([simulate("zf", sweep=sweep)]))["ber"]
    assert chart.x == x
    assert [position for position, _ in chart.traces[0].points] == pytest.approx(positions)


def test_against_depth_other_detectors_are_levels(study):
    chart = chart_of(records_of([study]), "depth", "ber")
    assert [panel.title for panel in chart.panels] == ["SNR 0 dB", "SNR 6 dB", "SNR 12 dB"]
    ber = {row["detector"]: row["ber"] for row in study.rows if row["snr_db"] == 6}
    traces = traces_of(chart.panels[1])
    assert [(x, e.value) for x, e in traces["qaoa"].points] == [
        (1, ber["qaoa depth=1"]),
        (2, ber["qaoa depth=2"]),
    ]
    assert (traces["mmse"].level.value, traces["mmse"].points) == (ber["mmse"], ())


def test_against_shots_tracked_curves_are_whole_and_fixed_ones_are_points(study):
    traces = traces_of(chart_of(records_of([study]), "shots", "ber").panels[0])
    rows = [row for row in study.rows_by_shots if (row["detector"], row["snr_db"]) == ("qaoa depth=2", 0)]
    assert [row["shots"] for row in rows] == [1, 2, 4, 8]
    assert [(x, e.value) for x, e in traces["qaoa depth=2"].points] == [
        (row["shots"], row["ber"]) for row in rows
    ]
    assert ([x for x, _ in traces["random"].points], traces["random"].level) == ([4], None)


@pytest.mark.parametrize(
    ("link", "x", "curves"),
    [
        ({"tx": [4, 2, 3]}, "tx", [[2, 3, 4]]),
        ({"tx": 2, "rx": [2, 4]}, "rx", [[2, 4]]),
        ({"tx": [2, 3], "rx": [5, 4]}, "tx", [[2, 3]]),
        ({"tx": [2, 3, 2, 3], "rx": [4, 4, 6, 6]}, "tx", [[2, 3], [2, 3]]),
    ],
)
def test_at_one_snr_the_main_axis_is_the_antennas(simulate, link, x, curves):
    chart = standard_charts(records_of([simulate("zf", link=link, sweep={"snr_db": 5})]))["ber"]
    assert chart.x == x
    assert [[position for position, _ in trace.points] for trace in chart.traces] == curves


def test_close_snrs_do_not_share_a_panel(simulate):
    results = simulate({"type": "random", "shots": [1, 2]}, sweep={"snr_db": [10, 10.001]})
    assert len(chart_of(records_of([results]), "shots", "ber").panels) == 2


def test_a_point_that_was_not_run_is_left_out(study, not_run):
    chart = chart_of(records_of([not_run(study, lambda about: about.snr_db == 12)]), "snr_db", "ber")
    assert {x for trace in chart.traces for x, _ in trace.points} == {0, 6}
    assert "not finished" in chart.footnote


def test_a_coded_link_gets_its_own_rates(simulate):
    plain = simulate("zf").stored
    entries = []
    for entry in plain.entries:
        tallies = entry.counts.tallies
        counts = dataclasses.replace(
            entry.counts, tallies=tallies | {"coded_bits": tallies["bits"], "blocks": tallies["frames"]}
        )
        entries.append(dataclasses.replace(entry, counts=counts))
    coded = RunData(
        dataclasses.replace(plain, scenario=plain.scenario | {"code": {"k": 1, "n": 2}}, entries=entries),
        None,
    )
    charts = standard_charts(records_of([coded]))
    assert list(charts) == ["ber", "fer", "coded_ber", "bler", "throughput"]
    assert [found.value for found in charts["bler"].traces[0].estimates] == [
        row["bler"] for row in coded.rows
    ]


def test_a_big_sweep_is_bounded_keeps_ml_and_says_so(simulate):
    small = simulate(
        {"type": "random", "shots": "1:40"}, "sphere", sweep={"snr_db": [0, 5]}, stop={"max_frames": 2}
    )
    entries = [
        dataclasses.replace(entry, about=dataclasses.replace(entry.about, tx=size, rx=size))
        for size in range(1, 15)
        for entry in small.stored.entries
    ]
    charts = standard_charts(records_of([RunData(dataclasses.replace(small.stored, entries=entries), None)]))
    chart = charts["ber"]
    assert len(charts) <= MAX_CHARTS
    assert (len(chart.panels), len(chart.legend)) == (MAX_PANELS, MAX_CURVES)
    assert (chart.panels[0].title, chart.panels[-1].title) == ("1 tx × 1 rx", "14 tx × 14 rx")
    assert "sphere" in dict(chart.legend)
    assert "12 of 14 panels and 36 of 41 curves" in chart.footnote


def test_twelve_curves_differ_without_colour_and_a_family_shares_its_dash(simulate):
    families = [{"type": "random", "label": label, "shots": "1:5"} for label in "ab"]
    styles = dict(chart_of(records_of([simulate("zf", "sphere", *families)]), "snr_db", "ber").legend)
    assert len({(style.marker, style.is_filled) for style in styles.values()}) == 12
    assert len({style.colour for style in styles.values()}) == 12
    assert len({style.dashes for label, style in styles.items() if label.startswith("a ")}) == 1
    assert len({style.dashes for style in styles.values()}) == 4


def test_a_control_has_a_hue_and_dashes_of_its_own(simulate):
    whitened = {"type": "qaoa", "hamiltonian": "whitened", "shots": 4}
    results = simulate("mmse", whitened, whitened | {"entangle": False}, sweep={"snr_db": 0})
    _, qaoa, control = (style for _, style in chart_of(records_of([results]), "snr_db", "ber").legend)
    first, second = (rgb_to_hsv(to_rgb(style.colour))[0] for style in (qaoa, control))
    assert 0.2 < abs(first - second) < 0.8
    assert qaoa.dashes != control.dashes


def test_a_curve_keeps_its_style_in_every_chart(study):
    charts = standard_charts(records_of([study]))
    assert set(charts["p_ml_geometric"].legend) < set(charts["ber"].legend)


def test_runs_are_told_apart(study, tmp_path):
    def placed(folder, name):
        stored = dataclasses.replace(study.stored, scenario=study.stored.scenario | {"name": name})
        return RunData(stored, folder and tmp_path / folder)

    assert run_names([placed("a", "x"), placed("b", "y")]) == ["a", "b"]
    assert run_names([placed("a/out", "x"), placed("b/out", "y")]) == ["x", "y"]
    assert run_names([placed("a/out", "x"), placed("b/out", "x")]) == [
        str(tmp_path / f"{k}/out") for k in "ab"
    ]
    chart = chart_of(records_of([placed(None, "x"), placed(None, "x")]), "snr_db", "ber")
    styles = dict(chart.legend)
    assert len(styles) == 10
    assert styles["run 1: mmse"].colour == styles["run 2: mmse"].colour
    assert styles["run 1: mmse"].dashes != styles["run 2: mmse"].dashes


def test_unlike_links_of_two_runs_are_not_taken_for_a_sweep(simulate):
    runs = [simulate("zf"), simulate("zf", link={"tx": 2, "modulation": "qpsk"})]
    charts = standard_charts(records_of(runs))
    assert list(charts) == ["ber", "ser", "fer"]
    assert [panel.title for panel in charts["ber"].panels] == ["4 tx × 4 rx, BPSK", "2 tx × 2 rx, QPSK"]


def test_conditions_keep_detectors_that_lack_the_option(study):
    name, chart = custom_chart(records_of([study]), None, "FER", ["depth=2", "snr_db=0", "snr_db=12"])
    assert name == "fer-vs-snr_db-depth-2-snr_db-0-snr_db-12"
    assert [label for label, _ in chart.legend] == ["mmse", "sphere", "random", "qaoa depth=2"]
    assert {x for trace in chart.traces for x, _ in trace.points} == {0, 12}


@pytest.mark.parametrize(
    ("x", "y", "where", "message"),
    [
        ("dept", None, [], 'did you mean "depth"'),
        (None, "status", [], "holds no numbers"),
        (None, None, ["tx"], "COLUMN=VALUE"),
        (None, None, ["tx=5"], "choose from 4"),
        (None, None, ["depth=1", "type=ep"], "no row has type"),
    ],
)
def test_a_bad_choice_is_explained(study, x, y, where, message):
    with pytest.raises(InputError, match=message):
        custom_chart(records_of([study]), x, y, where)


def test_intervals_of_means_and_shares_agree_with_scipy(study):
    record = next(record for record in records_of([study]) if record.label == "qaoa depth=1")
    values = np.random.default_rng(0).normal(size=300)
    counts = dataclasses.replace(record.result.counts, stats={"r": Moments.of(values)})
    found = record.result.metrics["r"].estimate(counts)
    assert (found.low, found.high) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))

    found = record.estimate("matches_ml")
    exact = stats.binomtest(round(found.value * 300), 300).proportion_ci()
    assert (found.low, found.high) == pytest.approx(tuple(exact))

    logarithm, geometric = record.estimate("log_p_ml"), record.estimate("p_ml_geometric")
    assert math.log(geometric.low) == pytest.approx(logarithm.low)


def test_frames_that_share_a_channel_count_once(simulate):
    results = simulate("sphere", channel={"model": "gaussian", "coherence": 30}, metrics={"ml": True})
    found = records_of([results])[0].estimate("matches_ml")
    assert (found.low, found.high) == pytest.approx((0.025 ** (1 / 10), 1))
