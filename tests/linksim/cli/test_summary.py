"""What `linksim run` prints and tabulates when it has finished."""

import csv
import re

import pytest
from typer.testing import CliRunner

from linksim.cli import app

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.fixture
def printed(tmp_path):
    def run(path, *flags):
        arguments = ["run", str(path), "--out", str(tmp_path), "--workers", "1", *flags]
        output = CliRunner().invoke(app, arguments, catch_exceptions=False).output
        return re.sub(" +", " ", output)

    return run


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_few_errors_and_none_never_read_as_measurements(scenario_file, printed, tmp_path):
    output = printed(scenario_file("sphere", sweep={"snr_db": [0, 10, 40]}, stop={"max_frames": 2000}))
    measured, few, none = rows = read_csv(tmp_path / "results.csv")
    assert 0 < int(few["frame_errors"]) < 10
    assert f"{float(measured['ber']):.2e}" in output
    assert f"{float(few['ber']):.2e}" not in output
    assert f"rough {float(few['ber_low']):.1e} – {float(few['ber_high']):.1e}" in output
    assert f"< {float(none['ber_high']):.1e}" in output
    assert [row["evidence"] for row in rows] == ["measured", "few_errors", "bound"]
    # The curve passes 1e-2 and 1e-3 on its way to the point of few errors.
    assert "Needed for" not in output
    assert not (tmp_path / "thresholds.csv").exists()


def test_the_snr_needed_and_the_gap_are_those_of_the_csv(scenario_file, printed, tmp_path):
    output = printed(scenario_file("sphere", "mmse", sweep={"ebno_db": "-6:4:14"}, stop={"max_frames": 3000}))
    target = float(re.search(r"Needed for a BER of (\S+)", output)[1])
    rows = read_csv(tmp_path / "thresholds.csv")
    (row,) = (row for row in rows if (row["detector"], float(row["target"])) == ("mmse", target))
    figures = (float(row[name + end]) for name in ("ebno_db", "gap_db") for end in ("", "_low", "_high"))
    assert "mmse {:.2f} {:.2f} to {:.2f} {:.2f} {:.2f} to {:.2f}".format(*figures) in output


def test_each_run_says_what_it_reused(scenario_file, printed, tmp_path):
    path = scenario_file()
    assert "Reused" not in printed(path)
    assert "Reused 2 of 2 points" in printed(path)
    table = (tmp_path / "results.csv").read_bytes()
    assert "Reused" not in printed(path, "--fresh")
    assert (tmp_path / "earlier/run-2/results.csv").read_bytes() == table
