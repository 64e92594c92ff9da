import pytest

from linksim.report.page.curve_tables import device_tables
from linksim.report.plots.standard import standard_charts
from linksim.report.records import records_of

pytestmark = pytest.mark.needs("ibm")
COLUMN = "device_seconds_per_frame"


@pytest.fixture(scope="module")
def timed(simulate):
    device = {"type": "qaoa", "depth": 1, "device": "fake_fez"}
    return simulate(
        "mmse",
        {"type": "kbest", "k": [1, 4]},
        device | {"label": "swept", "shots": [2, 4]},
        device | {"label": "tracked", "shots": 4, "track_shots": True},
        {"type": "qaoa", "label": "ideal", "shots": 4},
        sweep={"snr_db": [0, 6]},
        stop={"max_frames": 64},
    )


def test_circuits_stand_at_their_device_time_and_others_at_their_measured_time(timed):
    chart = standard_charts(records_of([timed]))[f"ber-vs-{COLUMN}"]
    assert [panel.title for panel in chart.panels] == ["SNR 0 dB", "SNR 6 dB"]
    drawn = {one.label: [(x, found.value) for x, found in one.points] for one in chart.panels[1].traces}

    def rows(family, column, table=timed.rows):
        chosen = (row for row in table if row["detector"].startswith(family) and row["snr_db"] == 6)
        return sorted((row[column], row["ber"]) for row in chosen)

    ((shot, _),) = rows("tracked", "shot_seconds")
    tracked = [(pytest.approx(n * shot), ber) for n, ber in rows("tracked", "shots", timed.rows_by_shots)]
    assert drawn == {
        "mmse": rows("mmse", "seconds_per_frame"),
        "kbest": rows("kbest", "seconds_per_frame"),
        "swept": rows("swept", COLUMN),
        "tracked": tracked,
    }
    assert chart.footnote == "No device time is known for “ideal”."


def test_the_report_lists_the_device_times(timed):
    (table,) = device_tables(records_of([timed]))
    (rows,) = table.groups.values()
    assert {row[0].text for row in rows} == {"swept shots=2", "swept shots=4", "tracked"}
    shot = next(row["shot_seconds"] for row in timed.rows if row["shot_seconds"])
    assert rows[0][2].text == f"{1e6 * shot:.3g} µs"
