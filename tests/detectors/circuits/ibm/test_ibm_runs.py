"""Whole scenarios on the IBM back end."""

import csv
import subprocess
import sys
import time

import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")

SCENARIO = """
[link]
tx = 4
[channel]
model = "gaussian"
[sweep]
snr_db = [0, 20]
[stop]
max_frames = 24
[[detector]]
type = "qaoa"
depth = 1
shots = 32
backend = "ibm"
frames_per_job = 4
device = "{device}"
budget_seconds = {budget}
"""


def write_scenario(folder, device="ibm_standin", budget=600):
    path = folder / "link.toml"
    path.write_text(SCENARIO.format(device=device, budget=budget))
    return path


def counts(out):
    with (out / "results.csv").open(encoding="utf-8-sig") as file:
        return [(int(row["frames"] or 0), int(row["bit_errors"] or 0)) for row in csv.DictReader(file)]


def test_a_fake_device_gives_a_ber_curve(offline, tmp_path):
    linksim.run(write_scenario(tmp_path, "fake_manila"), out=tmp_path / "out")
    (frames, noisy), (more_frames, clean) = counts(tmp_path / "out")
    assert frames == more_frames == 24
    assert clean < noisy


def test_a_run_killed_with_jobs_in_flight_submits_none_twice(offline, stand_in, tmp_path):
    scenario, out, hold = write_scenario(tmp_path), tmp_path / "out", stand_in.folder / "hold"
    hold.write_text("4")  # The second call collects one job, and waits for two.
    command = [sys.executable, offline.__file__, stand_in.folder, "run", scenario, "--out", out]
    with subprocess.Popen([*command, "--workers", "1"], stdout=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + 300
            while len(stand_in.submitted) < 6:
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.1)
        finally:
            process.kill()
    hold.unlink()
    linksim.run(scenario, out=out)
    assert len(stand_in.submitted) == len({offline.angles_of(j["params"]) for j in stand_in.submitted}) == 12
    linksim.run(scenario, out=tmp_path / "unbroken")
    assert counts(out) == counts(tmp_path / "unbroken")
    for path in out.rglob("*.*"):
        assert offline.TOKEN.encode() not in path.read_bytes()


def test_a_run_stops_at_its_budget_and_goes_on_with_more(stand_in, tmp_path):
    with pytest.warns(UserWarning, match="budget"):
        linksim.run(write_scenario(tmp_path, budget=16), out=tmp_path / "out")
    assert len(stand_in.submitted) == 6
    assert sum(frames for frames, _ in counts(tmp_path / "out")) == 24
    linksim.run(write_scenario(tmp_path, budget=40), out=tmp_path / "out")
    assert len(stand_in.submitted) == 12
    assert [frames for frames, _ in counts(tmp_path / "out")] == [24, 24]
