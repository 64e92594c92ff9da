"""docs/studies/device-circuits.md and noise-scale.md."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import linksim

ROOT = Path(__file__).parents[2]
STUDY, TABLES = (runpy.run_path(str(ROOT / f"examples/device_{name}.py")) for name in ("study", "tables"))
PUBLISHED = TABLES["read"](ROOT / "docs/results/device-circuits.csv")
pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning", "ignore::angle_tables.TableWarning"),
    pytest.mark.usefixtures("without_plots"),
]


def page(name):
    return (ROOT / "docs/studies" / name).read_text(encoding="utf-8")


def test_the_page_shows_what_its_result_file_gives(tmp_path):
    rows = [line for line in TABLES["tables"](PUBLISHED) if line.startswith("|")]
    assert len(rows) > 40
    assert set(rows) <= set(page("device-circuits.md").splitlines())
    TABLES["plot"](PUBLISHED, tmp_path / "ber.png")
    assert (tmp_path / "ber.png").stat().st_size


def test_the_result_file_has_the_curves_and_frames_of_the_script():
    for name, part in STUDY["PARTS"].items():
        planned = {one["label"]: one.get("max_frames", part.frames) for one in part.detectors()}
        assert {label: int(row["frames"]) for label, row in PUBLISHED[name].items()} == planned


@pytest.mark.needs("ibm")
def test_the_recommended_circuit_and_its_control_are_simulated_again(tmp_path):
    only = "unentangled; noiseless|1 entangling; Fez, twine|mmse"
    rows = STUDY["measure"]("12", STUDY["PARTS"]["12"], tmp_path, only, workers=1)
    STUDY["save"](tmp_path / "again.csv", "12", rows)
    again = TABLES["read"](tmp_path / "again.csv")["12"]
    assert len(again) == 3
    for label, row in again.items():
        old = PUBLISHED["12"][label]
        assert (row["gates"], row["clean"]) == (old["gates"], old["clean"])
        # Rounding on another processor changes a few shots.
        assert float(row["ber"]) == pytest.approx(float(old["ber"]), abs=float(old["ber_error"]))
        assert float(row["p_ml"] or 0) == pytest.approx(float(old["p_ml"] or 0), rel=1e-3)


@pytest.mark.needs("ibm")
def test_the_ibm_scenario_runs_the_recommended_circuit():
    tables = linksim.load_scenario("ibm").resolved["detector"]
    wanted = STUDY["CIRCUITS"]["whitened, 1 entangling"] | {"routing": "twine", "backend": "ibm"}
    assert any(wanted.items() <= table.items() for table in tables)


@pytest.mark.needs("ibm")
def test_the_cheapest_points_of_the_noise_scale_table_are_simulated_again():
    changes = ["detector.Fez.depth=1", "detector.Fez.noise_scale=1"]
    _, _, shallow, deep, noisy = linksim.run(linksim.load_scenario("noise-scale", changes), workers=1).rows

    def published(scale):
        cells = re.search(rf"^\| {scale} \| (.*) \|$", page("noise-scale.md"), re.M)[1].split(" | ")
        return [float(cell.split()[0]) for cell in cells]

    assert [shallow["ber"], deep["ber"]] == pytest.approx(published("noiseless")[:2], abs=1e-3)
    assert [noisy["ber"], noisy["relative_cost_error"]] == pytest.approx(published("1")[::2], abs=1e-3)


@pytest.fixture
def voting(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return runpy.run_path(str(ROOT / "examples/device_voting.py"))


def test_the_page_on_votes_shows_what_its_result_file_gives(voting, tmp_path):
    published = TABLES["read"](ROOT / "docs/results/device-voting.csv")
    for name, part in voting["PARTS"].items():
        assert {label: int(published[name][label]["frames"]) for label in part.curves} == dict.fromkeys(
            part.curves, part.frames
        )
    assert set(voting["tables"](published)) <= set(page("voting.md").splitlines())
    voting["plot"](published, tmp_path / "ber.png")
    assert (tmp_path / "ber.png").stat().st_size


def test_votes_on_25_qubits_are_simulated_again(voting, tmp_path):
    part = replace(voting["PARTS"]["noisy-25"], curves=voting["NOISELESS"])
    published = TABLES["read"](ROOT / "docs/results/device-voting.csv")["noisy-25"]
    for row in voting["measure"]("again", part, tmp_path, workers=1):
        old = published[row["curve"]]
        assert float(row["ber"]) == pytest.approx(float(old["ber"]), abs=float(old["ber_error"]) / 2)
