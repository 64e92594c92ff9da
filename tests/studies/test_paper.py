import csv
import subprocess
import sys
from pathlib import Path

import pytest

import linksim

ROOT = Path(__file__).parents[2]


def test_the_papers_page_shows_what_its_result_files_give(tmp_path):
    command = [
        sys.executable,
        ROOT / "examples/paper_study.py",
        "--frames",
        "2",
        "--depth",
        "7",
        "--plot",
        tmp_path / "sizes.png",
    ]
    from_files = subprocess.check_output(command, text=True).partition("The exact p = 1")[0]
    rows = [line for line in from_files.splitlines() if line.startswith("|")]
    assert len(rows) > 50
    assert set(rows) <= set((ROOT / "docs/studies/paper.md").read_text(encoding="utf-8").splitlines())


@pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
def test_the_smallest_size_is_simulated_again():
    with (ROOT / "docs/results/paper-sizes-10-20.csv").open(encoding="utf-8") as file:
        published = [row for row in csv.DictReader(file) if row["tx"] == "10"]
    rows = linksim.run(linksim.load_scenario("paper-fig5", ["link.tx=10"]), workers=1).rows
    for row, old in zip(rows, published, strict=True):
        assert (row["detector"], row["frames"]) == (old["detector"], int(old["frames"]))
        assert float(old["ber_low"]) < row["ber"] < float(old["ber_high"])
        for figure in ("r_star", "p_ml"):
            assert (row[figure] or 0) == pytest.approx(float(old[figure] or 0), rel=1e-4)
