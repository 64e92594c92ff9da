import csv
from pathlib import Path

import pytest

import linksim

DOCS = Path(__file__).parents[2] / "docs"


def test_the_page_shows_the_wrong_frames_of_its_result_file():
    with (DOCS / "results/munich.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    page = (DOCS / "studies/munich.md").read_text(encoding="utf-8")
    for label in {row["detector"] for row in rows}:
        wrong = " | ".join(row["frame_errors"] for row in rows if row["detector"] == label)
        assert f"| {label} | {wrong} |" in page


@pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
@pytest.mark.needs("raytracing")
def test_whitened_layers_lack_the_floor_of_plain_ones_on_the_first_drops():
    """Tracing all the scenario's drops would take too long, so this repeats only the finding."""
    smaller = ["channel.drops=24", "channel.rays=1e4", "sweep.snr_db=20", "stop.max_frames=1800"]
    rows = linksim.run(linksim.load_scenario("munich", smaller), workers=1).rows
    mmse, ml, plain, whitened, _ = (row["frame_errors"] for row in rows)
    assert whitened <= ml + 2 < plain / 2 < mmse
