"""Receivers as curves and as axes."""

import pytest

from linksim.report import figure
from linksim.report.overlays import records_from
from linksim.report.plots.custom import custom_chart
from linksim.report.plots.lines import legend_of
from linksim.report.plots.standard import standard_charts
from linksim.report.records import records_of

ESTIMATORS = ["perfect", "ls", "lmmse"]
DETECTORS = ["zf", "mmse", "sphere"]
LINK = {"link": {"tx": 2, "modulation": "qpsk"}, "channel": {"model": "rayleigh"}}


@pytest.fixture(scope="module")
def estimated(simulate):
    sweep = {"snr_db": [-6, 0, 6]}
    return simulate(*DETECTORS, **LINK, pilots={"length": 2}, receiver={"estimator": ESTIMATORS}, sweep=sweep)


def points_of(panel):
    return {trace.label: [(x, found.value) for x, found in trace.points] for trace in panel.traces}


def legend_in(drawn):
    return [text.get_text() for text in drawn.subfigs[0].legends[0].get_texts()]


def test_colour_tells_the_detector_and_dashes_the_receiver(estimated):
    chart = standard_charts(records_of([estimated]))["ber"]
    styles, legend = dict(chart.legend), {one.label: one.style for one in legend_of(chart)}
    assert list(legend) == [*DETECTORS, *(f"estimator={name}" for name in ESTIMATORS)]
    assert len({(style.marker, style.dashes) for style in styles.values()}) == 9, "apart in greyscale"
    for label, style in styles.items():
        detector, receiver = (legend[part] for part in label.split())
        assert (style.colour, style.marker, style.dashes) == (
            detector.colour,
            detector.marker,
            receiver.dashes,
        )


def test_a_crowded_plot_comes_again_with_a_panel_for_each_receiver(estimated, simulate):
    assert "ber_by_receiver" not in standard_charts(records_of([estimated]))
    guesses = [{"type": "random", "shots": shots, "label": f"best of {shots}"} for shots in range(1, 8)]
    results = simulate(*guesses, **LINK, receiver={"adc_bits": [2, "ideal"]}, sweep={"snr_db": [0, 6]})
    charts = standard_charts(records_of([results]))
    coarse, ideal = charts["ber_by_receiver"].panels
    together = dict(charts["ber"].legend)
    assert all(one.style.colour == together[f"{one.label} adc_bits=2"].colour for one in coarse.traces)
    assert (coarse.title, ideal.title) == ("adc_bits = 2", "adc_bits = ideal")
    rows = [row for row in results.rows if (row["shots"], row["adc_bits"]) == (3, 2)]
    assert points_of(coarse)["best of 3"] == [(row["snr_db"], row["ber"]) for row in rows]


def test_an_outside_curve_keeps_its_own_name_and_colour_among_receivers(simulate, tmp_path):
    (tmp_path / "theory.csv").write_text("snr_db,ber\n0,0.1\n6,0.01\n")
    results = simulate("zf", **LINK, receiver={"adc_bits": [1, 2]}, sweep={"snr_db": [0, 6]})
    chart = standard_charts(records_from([results, tmp_path / "theory.csv"]))["ber"]
    assert len({style.colour for _, style in chart.legend}) == 3
    assert chart.factors["theory"][0][0] == "theory"


def test_many_receivers_of_few_detectors_get_the_colours(simulate):
    results = simulate("zf", "mmse", **LINK, receiver={"adc_bits": [1, 2, 3, 4, 5]}, sweep={"snr_db": [0, 6]})
    styles = dict(standard_charts(records_of([results]))["ber"].legend)
    assert len({style.colour for style in styles.values()}) == 5
    assert styles["zf adc_bits=3"].colour == styles["mmse adc_bits=3"].colour
    assert styles["zf adc_bits=3"].dashes != styles["mmse adc_bits=3"].dashes


def test_any_entry_of_the_legend_or_a_whole_curve_can_be_renamed(estimated):
    short = legend_in(figure([estimated], labels={"sphere": "ML", "estimator=ls": "LS"}, style="grayscale"))
    assert short == ["zf", "mmse", "ML", "estimator=perfect", "LS", "estimator=lmmse"]
    whole = legend_in(figure([estimated], labels={"zf estimator=ls": "Mine"}))
    assert (len(whole), whole[1]) == (9, "Mine")


def test_an_estimator_is_an_axis_and_a_label_chooses_all_its_receivers(estimated):
    _, chart = custom_chart(records_of([estimated]), "estimator", None, ["snr_db=6", "detector=mmse"])
    rows = [row for row in estimated.rows if (row["type"], row["snr_db"]) == ("mmse", 6)]
    assert list(chart.categories) == ESTIMATORS
    assert points_of(chart.panels[0]) == {"mmse": list(enumerate(row["ber"] for row in rows))}


def test_against_adc_bits_the_ideal_one_is_a_level(simulate):
    results = simulate("zf", "mmse", **LINK, receiver={"adc_bits": ["ideal", 3, 1]}, sweep={"snr_db": 6})
    chart = standard_charts(records_of([results]))["ber"]
    ber = {row["detector"]: row["ber"] for row in results.rows}
    curve, level = (
        next(one for one in chart.traces if one.label == label) for label in ("zf", "zf adc_bits=ideal")
    )
    assert chart.x == "adc_bits"
    assert points_of(chart.panels[0])["zf"] == [(1, ber["zf adc_bits=1"]), (3, ber["zf adc_bits=3"])]
    assert level.level.value == ber["zf adc_bits=ideal"]
    assert (level.style.colour, bool(level.style.dashes), curve.style.dashes) == (
        curve.style.colour,
        True,
        (),
    )


def test_the_estimates_error_has_a_curve_for_each_receiver_that_errs(estimated):
    (panel,) = standard_charts(records_of([estimated]))["channel_mse"].panels
    curves = points_of(panel)
    assert list(curves) == ["estimator=ls", "estimator=lmmse"]
    # Two pilots of two streams leave least squares with an error of 1 / SNR.
    assert [mse for _, mse in curves["estimator=ls"]] == pytest.approx([10**0.6, 1, 10**-0.6], rel=0.15)


@pytest.mark.needs("latex")
def test_pgfplots_compiles_with_a_legend_of_factors(estimated, pdflatex, tmp_path):
    figure([estimated], style="ieee").savefig(tmp_path / "figure.tex")
    assert "figure.pdf (1 page" in pdflatex(tmp_path / "figure.tex")
    assert (tmp_path / "figure.tex").read_text(encoding="utf-8").count(r"\strut") == 6
