"""A bound never reads as a curve, nor one wrong bit as a measurement. Only public functions are used."""

import math
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import linksim
from linksim.report import write_plot, write_report

pytestmark = pytest.mark.filterwarnings(
    "ignore::detectors.DetectorWarning", "ignore::angle_tables.TableWarning"
)


@pytest.fixture(scope="module")
def lucky():
    """At 20 dB, ML has no errors in 3000 frames, and QAOA of depth 2 one wrong bit in 1000."""
    qaoa = {"type": "qaoa", "depth": [1, 2], "shots": 256, "max_frames": 1000}
    scenario = {
        "link": {"tx": 6, "modulation": "qpsk"},
        "channel": {"model": "rayleigh"},
        "sweep": {"snr_db": [8, 12, 20]},
        "stop": {"max_frames": 3000},
        "detector": [{"type": "sphere"}, qaoa],
    }
    results = linksim.run(scenario, workers=1)
    ml, _, deeper = (row for row in results.rows if row["snr_db"] == 20)
    assert (ml["bit_errors"], deeper["bit_errors"]) == (0, 1)
    return results, ml, deeper


@pytest.fixture
def lines_of(monkeypatch, tmp_path):
    def drawn(results, *choices):
        figures = []
        monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
        write_plot([results], tmp_path / "plot.png", *choices)
        return [line for axes in figures[0].axes for line in axes.lines]

    return drawn


def heights_on_curves(lines):
    """Of the ends of all strokes that run from one x to another."""
    return {
        end
        for line in lines
        if line.get_linestyle() != "None"
        for (left, first), (right, second) in zip(line.get_xydata(), line.get_xydata()[1:], strict=False)
        if left != right and math.isfinite(first + second)
        for end in (first, second)
    }


@pytest.mark.parametrize("rate", ["ber", "fer"])
@pytest.mark.parametrize(("x", "where"), [("snr_db", []), ("depth", ["snr_db=20"])])
def test_only_measurements_are_on_curves_and_one_error_is_not_drawn_below_ml(lucky, lines_of, rate, x, where):
    results, ml, qaoa = lucky
    lines = lines_of(results, x, rate, where)
    measured = {row[rate] for row in results.rows if row["frame_errors"] >= 10}
    assert heights_on_curves(lines) <= measured
    assert len(heights_on_curves(lines)) == (0 if where else 7)
    heights = np.concatenate([line.get_xydata()[:, 1] for line in lines])
    assert qaoa[rate] not in heights
    assert {ml[f"{rate}_high"], qaoa[f"{rate}_high"]} <= set(heights)


def test_a_rate_along_the_x_axis_leaves_out_what_was_not_measured(lucky, lines_of):
    results, _, _ = lucky
    across = {x for line in lines_of(results, "ber", "seconds_per_frame") for x, _ in line.get_xydata()}
    assert across == {row["ber"] for row in results.rows if row["frame_errors"] >= 10}


def test_the_report_gives_no_rate_and_no_snr_needed_from_one_error(lucky, tmp_path):
    write_report([lucky[0]], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    needed, counts = (
        re.search(rf'<section id="{name}">.*?</section>', page, re.S)[0] for name in ("needed", "counts")
    )
    assert re.findall(r"<th[^>]*>(1e−\d)", needed) == ["1e−2", "1e−2"]
    assert "8.33e−5" not in counts
    assert "2.1e−6 to 2.8e−3 <small>few errors" in counts
    assert "&lt; 1.23e−3 <small>no errors" in counts


def test_pgfplots_joins_only_measurements(lucky, tmp_path):
    results, _, _ = lucky
    (path,) = write_plot([results], tmp_path / "plot.tex")
    source = path.read_text(encoding="utf-8")
    plotted = [float(rate) for rate in re.findall(r"^  \(\d+,(\S+)\) \+=", source, re.M)]
    measured = [row["ber"] for row in results.rows if row["frame_errors"] >= 10]
    assert plotted == pytest.approx(measured, rel=1e-5)
    assert [len(re.findall(rf"colour\d, {sign}\]", source)) for sign in ("bound", "interval")] == [1, 1]


def test_an_unknown_ending_makes_no_folder(lucky, tmp_path):
    with pytest.raises(linksim.InputError, match=r"use one of \.png"):
        write_plot([lucky[0]], tmp_path / "fig.xyz")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def estimated():
    scenario = {
        "link": {"tx": 1},
        "channel": {"model": "awgn"},
        "sweep": {"ebno_db": [0, 12]},
        "stop": {"max_frames": 1000},
        "rare_events": {},
        "detector": ["zf"],
    }
    results = linksim.run(scenario, workers=1)
    assert [row["evidence"] for row in results.rows] == ["measured", "estimated"]
    return results


def test_an_estimated_point_is_on_the_curve_in_a_ring_also_for_a_journal(estimated):
    drawn, (counted, rare) = estimated.plot(style="ieee"), estimated.rows
    lines = {line.get_label(): line.get_xydata().tolist() for line in drawn.axes[0].lines}
    assert lines["zf"] == [[0, counted["ber"]], [12, rare["ber"]]]
    assert lines["_rings"] == [[12, rare["ber"]]]
    assert "Ringed points are estimated" in drawn.caption


def test_the_report_tells_an_estimate_from_a_count(estimated, tmp_path):
    write_report([estimated], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    rows = re.search(r'<section id="counts">.*?</section>', page, re.S)[0].split("<tr")[-2:]
    assert ["<b>estimated</b>" in row for row in rows] == [False, True]
    assert "sequential Monte Carlo" in re.search("<blockquote>(.*)</blockquote>", page)[1]


@pytest.mark.needs("latex")
def test_pgfplots_rings_an_estimate(estimated, pdflatex, tmp_path):
    (path,) = write_plot([estimated], tmp_path / "plot.tex")
    assert re.findall(r"estimated\] at .*cs:(\d+),", path.read_text(encoding="utf-8")) == ["12"]
    assert "plot.pdf (1 page" in pdflatex(path)
