"""Options of the channel and the code as axes, the passes of a receiver, and the map of a traced channel."""

import dataclasses

import numpy as np
import pytest

from linksim.report import figure, write_plots
from linksim.report.page import page_of
from linksim.report.page.curve_tables import count_tables
from linksim.report.plots.custom import custom_chart
from linksim.report.plots.options import FigureOptions
from linksim.report.plots.site_map import map_figure
from linksim.report.plots.standard import standard_charts
from linksim.report.records import records_of
from linksim.results.data import RunData

LAYOUT = {
    "scene": "town.xml",
    "settings": {},
    "base_station": [10.0, 20.0, 25.0],
    "azimuth_deg": 90.0,
    "area": [-50.0, -40.0, 50.0, 40.0],
    "users": [[0.0, 30.0], [-20.0, 5.0], [40.0, -10.0]],
    "gain_db": [-70.0, -95.0, -110.0],
    "line_of_sight": [True, False, False],
    "blocked": [[-45.0, -35.0]],
    "heights": [[12.0, 0.0, 0.0], [0.0, 0.0, 0.0]],
    "extent": [-60.0, 60.0, -50.0, 50.0],
}


def curves(panel):
    return {trace.label: [(x, found.value) for x, found in trace.points] for trace in panel.traces}


def test_each_swept_option_is_an_axis_and_the_others_are_panels(simulate):
    channel = {"model": "kronecker", "rx_correlation": [0.9, 0, 0.5], "csi_error_var": [0, 0.1]}
    results = simulate("zf", channel=channel, sweep={"snr_db": 0})
    charts = standard_charts(records_of([results]))
    assert (charts["ber"].x, charts["ber-vs-csi_error_var"].x) == ("rx_correlation", "csi_error_var")
    for panel, variance in zip(charts["ber"].panels, channel["csi_error_var"], strict=True):
        rows = [row for row in results.rows if row["csi_error_var"] == variance]
        assert panel.title == f"csi_error_var = {variance}"
        assert curves(panel) == {"zf": sorted((row["rx_correlation"], row["ber"]) for row in rows)}


def test_separate_runs_are_joined_only_if_nothing_else_differs(simulate):
    def chart(*channels):
        runs = [
            simulate("zf", channel={"model": "kronecker", **one}, sweep={"snr_db": 0}) for one in channels
        ]
        return custom_chart(records_of(runs), "rx_correlation", None, [])[1]

    low, high = {"rx_correlation": 0.2}, {"rx_correlation": 0.8}
    assert chart(low, high).panels == chart({"rx_correlation": [0.2, 0.8]}).panels
    assert list(dict(chart(low, high | {"tx_correlation": 0.5}).legend)) == ["run 1: zf", "run 2: zf"]


def test_names_along_an_axis_are_not_joined(simulate):
    stored = simulate("zf", sweep={"snr_db": 0}).stored
    (entry,) = stored.entries
    about = [{"settings": {"profile": name}, "swept_settings": ["profile"]} for name in "CA"]
    entries = [dataclasses.replace(entry, about=dataclasses.replace(entry.about, **more)) for more in about]
    (axes,) = figure([RunData(dataclasses.replace(stored, entries=entries), None)]).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["C", "A"]
    (line,) = (line for line in axes.lines if line.get_label() == "zf")
    assert (list(line.get_xdata()), line.get_linestyle()) == ([0, 1], "None")


@pytest.fixture(scope="module")
def iterated(simulate):
    return simulate(
        "mmse-pic",
        link={"tx": 4, "modulation": "qpsk"},
        channel={"model": "rayleigh"},
        code={"k": 64, "n": 128, "passes": 3},
        sweep={"snr_db": [1, 3]},
        stop={"max_frames": 3200},
    )


@pytest.mark.needs("sionna")
def test_a_coded_run_has_plots_of_passes_throughput_and_information(iterated):
    charts = standard_charts(records_of([iterated]))

    def column(name):
        return [(row["snr_db"], row[name]) for row in iterated.rows]

    assert curves(charts["bler_by_pass"].panels[0]) == {
        f"mmse-pic pass={number}": column(f"bler_pass_{number}") for number in (1, 2, 3)
    }
    for name in ("ser", "bler", "throughput", "mutual_information"):
        assert curves(charts[name].panels[0]) == {"mmse-pic": column(name)}
        assert all(found.low < found.value < found.high for found in charts[name].estimates)


@pytest.mark.needs("sionna")
def test_a_detectors_label_chooses_all_its_passes(iterated):
    def labels(condition):
        return list(
            curves(custom_chart(records_of([iterated]), None, "bler_by_pass", [condition])[1].panels[0])
        )

    assert labels("detector=mmse-pic") == [f"mmse-pic pass={number}" for number in (1, 2, 3)]
    assert labels("detector=mmse-pic pass=2") == ["mmse-pic pass=2"]


@pytest.mark.needs("sionna")
def test_the_pass_is_an_axis_and_a_column_of_the_report(iterated):
    row = iterated.rows[0]
    (panel,) = custom_chart(records_of([iterated]), "pass", None, ["snr_db=1"])[1].panels
    assert curves(panel) == {"mmse-pic": [(number, row[f"bler_pass_{number}"]) for number in (1, 2, 3)]}
    coded, _ = count_tables(records_of([iterated]))
    cells = dict(zip(coded.headings, next(iter(coded.groups.values()))[0], strict=True))
    for heading, column in (("BLER, pass 1", "bler_pass_1"), ("BLER", "bler"), ("Throughput", "throughput")):
        assert float(cells[heading].text.replace("−", "-")) == pytest.approx(row[column], rel=5e-3)


def test_the_map_puts_everyone_where_the_layout_says():
    axes = map_figure(LAYOUT, "A town", FigureOptions()).axes[0]
    in_sight, hidden = axes.collections
    np.testing.assert_array_equal(np.vstack([in_sight.get_offsets(), hidden.get_offsets()]), LAYOUT["users"])
    np.testing.assert_array_equal(hidden.get_array(), LAYOUT["gain_db"][1:])
    assert {line.get_label(): line.get_xydata().tolist() for line in axes.lines} == {
        "blocked (1)": LAYOUT["blocked"],
        "base station (25 m)": [[10, 20]],
    }
    # The first row of heights is the southernmost.
    (roofs,) = axes.images
    assert (roofs.origin, list(roofs.get_extent()), roofs.get_array().count()) == (
        "lower",
        LAYOUT["extent"],
        1,
    )


def test_a_traced_run_has_its_map_as_a_file_and_in_the_report(simulate, not_run, tmp_path):
    stored = not_run(simulate("zf")).stored
    details = dataclasses.replace(stored.details, layouts=[LAYOUT | {"blocked": []}])
    traced = RunData(dataclasses.replace(stored, details=details), None)
    assert tmp_path / "map.svg" in write_plots([traced], tmp_path)
    page = page_of([traced])
    assert "Users in town" in page
    assert "3 of 3 dropped users are within" in page
