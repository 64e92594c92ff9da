import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image

from linksim.metrics import Estimate
from linksim.report import write_plots
from linksim.report.plots.charts import Chart, Panel, Trace, chart_of
from linksim.report.plots.layout import figure_of
from linksim.report.plots.line_styles import LineStyle
from linksim.report.plots.styled_figure import images_of
from linksim.report.records import records_of
from linksim.results.data import RunData

pytestmark = pytest.mark.filterwarnings("error")


def render(chart, formats):
    return images_of(figure_of(chart), formats)


def main_chart(*results):
    return chart_of(records_of(results), "snr_db", "ber")


def line_chart(xs, values, x="noise_scale", y="ber"):
    style = LineStyle("#000000", (), "o", 5, True)
    trace = Trace(
        "a", style, tuple((x, Estimate(value, value, value)) for x, value in zip(xs, values, strict=True))
    )
    return Chart("", "", x, y, (Panel("", (trace,)),), (("a", style),), "")


def texts_in(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_values_intervals_and_bounds_are_where_the_rows_say(simulate):
    results = simulate("sphere", sweep={"snr_db": [0, 60]})
    noisy, clean = results.rows
    assert clean["bit_errors"] == 0
    (axes,) = figure_of(main_chart(results)).axes
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_array_equal(lines["sphere"], [[0, noisy["ber"]], [60, np.nan]])
    np.testing.assert_array_equal(lines["_intervals"][:, 1], [noisy["ber_high"], noisy["ber_low"], np.nan])
    np.testing.assert_array_equal(lines["_arrows"], [[60, clean["ber_high"]]])
    assert (axes.get_yscale(), axes.get_xlabel()) == ("log", "SNR (dB)")
    assert axes.get_ylim()[0] < clean["ber_high"] < noisy["ber_high"] < axes.get_ylim()[1]


@pytest.mark.parametrize("values", [[1e-7, 0.3], [0.11, 0.12], [1, 1], [3e-3, 4e-2], [1e-38, 1]])
def test_logarithmic_tick_labels_read_as_their_positions(values):
    (axes,) = figure_of(line_chart([1, 2], values)).axes
    lowered = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
    low, high = axes.get_ylim()
    shown = [label for label in axes.get_yticklabels() if low <= label.get_position()[1] <= high]
    labels = [re.sub("^10", "1×10", label.get_text()).replace("×10", "e") for label in shown]
    assert 2 <= len(labels) <= 9
    assert [float(label.translate(lowered)) for label in labels] == pytest.approx(
        [label.get_position()[1] for label in shown], rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    ("xs", "x", "scale"),
    [
        ([1, 2, 3, 4], "depth", "linear"),
        (list(range(1, 21)), "depth", "linear"),
        ([1, 2, 4, 32], "snr_db", "linear"),
        ([2**k for k in range(13)], "shots", "log"),
        ([0, 1 / 128, 1 / 16, 1], "noise_scale", "symlog"),
        ([1.23456e-6, 3.45678e-4, 0.2], "seconds_per_frame", "log"),
    ],
)
def test_the_x_axis_suits_its_values_and_shows_them_all(xs, x, scale):
    (axes,) = figure_of(line_chart(xs, [0.1] * len(xs), x)).axes
    assert axes.get_xscale() == scale
    assert axes.get_xlim()[0] < xs[0] < xs[-1] < axes.get_xlim()[1]


@pytest.mark.parametrize("label", ["short", "W" * 200, "some words " * 18], ids=["short", "solid", "words"])
@pytest.mark.parametrize("tx", [4, [2, 3, 4]])
def test_the_legend_is_inside_the_figure_and_covers_nothing(simulate, label, tx):
    results = simulate(
        {"type": "random", "label": label, "shots": "1:12"}, link={"tx": tx}, stop={"max_frames": 9}
    )
    figure = figure_of(main_chart(results))
    figure.draw_without_rendering()
    box = figure.subfigs[0].legends[0].get_window_extent()
    assert figure.bbox.contains(*box.min)
    assert figure.bbox.contains(*box.max)
    assert not any(box.overlaps(part.get_tightbbox()) for part in (*figure.axes, *figure.texts))


@pytest.mark.parametrize(
    ("xs", "values", "y"),
    [
        ([0, 1e-300, 1], [0, 0, 0], "r"),
        ([1, 10**12], [1e-300, 1e300], "nodes"),
        ([1, 2], [2.3e-308, 1], "p_ml_geometric"),
    ],
)
def test_extreme_figures_stay_on_the_axes(xs, values, y):
    figure = figure_of(line_chart(xs, values, y=y))
    figure.draw_without_rendering()
    low, high = figure.axes[0].get_ylim()
    assert -np.inf < low < min(values) <= max(values) < high < np.inf


def test_labels_stay_text(oddly_labelled, odd_labels):
    _, svg, _ = render(main_chart(oddly_labelled), ["png", "svg", "pdf"])
    texts = texts_in(svg)
    assert {*odd_labels[:-1], "</title><b>$x^$ & y"} <= set(texts)
    assert odd_labels[-1] in "".join(texts)


def test_a_folder_name_cannot_break_the_svg(study, tmp_path):
    results = [RunData(study.stored, tmp_path / name) for name in ("bell\x07", "bytes\udcff")]
    assert "bell\ufffd: mmse" in texts_in(render(main_chart(*results), ["svg"])[0])


def test_there_is_a_main_plot_before_anything_has_run(study, not_run, tmp_path):
    assert write_plots([not_run(study)], tmp_path) == [tmp_path / "ber.png", tmp_path / "ber.svg"]
    assert "No results yet" in texts_in((tmp_path / "ber.svg").read_bytes())
    with Image.open(tmp_path / "ber.png") as image:
        assert image.width >= 1000
    assert len(list(tmp_path.iterdir())) == 2


def test_images_do_not_depend_on_the_clock_or_the_users_settings(study):
    chart, formats = main_chart(study), ["png", "svg", "pdf"]
    first = render(chart, formats)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = dict(matplotlib.rcParams.copy())
        assert render(chart, formats) == first
        assert dict(matplotlib.rcParams.copy()) == before
