"""The studies of whitened QAOA, with known channels and behind a receiver."""

from pathlib import Path

import pytest

import linksim
from examples import study_tables

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


@pytest.mark.parametrize("study", study_tables.STUDIES)
def test_a_page_shows_what_the_result_files_give(capsys, study):
    study_tables.STUDIES[study](ROOT / "docs/results")
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    assert len(rows) > 15
    assert set(rows) <= set((ROOT / f"docs/studies/{study}.md").read_text(encoding="utf-8").splitlines())


@pytest.mark.parametrize(
    ("run", "scenario", "snr_db", "labels"),
    [
        ("whitened-correlated", "whitened", 25, ["uncoupled", "klein noise_var_offset_db=-3"]),
        ("whitened-64qam", "whitened-qam", 27, ["ep", "control cubes=1"]),
        ("interference", "interference", 14, ["ep covariance=estimated"]),
        ("adc", "adc", 20, ["kbest adc_bits=4"]),
    ],
)
def test_a_row_is_simulated_again(run, scenario, snr_db, labels):
    document = linksim.load_scenario(scenario, [f"sweep.snr_db={snr_db}"]).resolved
    document["detector"] = [table for table in document["detector"] if table["label"] in labels]
    published = study_tables.read(ROOT / "docs/results", run, snr_db)
    for label, row in zip(labels, linksim.run(document, workers=1).rows, strict=True):
        # The frames are the same, but another processor's rounding can move a sample.
        errors = int(published[label]["frame_errors"])
        assert row["frame_errors"] == pytest.approx(errors, abs=errors**0.5 / 2)
