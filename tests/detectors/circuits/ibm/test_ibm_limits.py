"""The service's limits, and the ways in which its client can lose a job or hide a failure."""

import json
import logging
import shutil
import sqlite3
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy

pytest.importorskip("qiskit_ibm_runtime", reason="needs the extra ibm")
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeMiami

import linksim
from detectors.base.errors import DetectorError, InputError
from detectors.circuits.contract import CircuitShape
from detectors.circuits.devices.chains import find_chain
from detectors.circuits.ibm import limits
from detectors.circuits.options import BackendOptions

pytestmark = [
    pytest.mark.usefixtures("offline", "without_plots"),
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
]
REAL = {"backend": "ibm", "device": "ibm_standin", "budget_seconds": 1e6}
RELEASED = Path(__file__).with_name("journal-89e0e29")
GATEWAY = RequestsApiError("gateway", 502)
reads_the_recorded_jobs = pytest.mark.skipif(
    qpy.QPY_VERSION < 18, reason="the stand-in decodes circuits that a newer Qiskit recorded"
)


class Killed(BaseException):
    """Ends a call with no handler run."""


def pause_between_shots(offline, stand_in, seconds):
    stand_in.configuration = {"default_rep_delay": 1e6 * seconds}
    new_process(offline)


def new_process(offline):
    offline.forget_devices()
    offline.service.connect.cache_clear()


def test_no_job_on_miami_nears_three_hours(stand_in, journal, asymmetric, run_on):
    stand_in.snapshot, stand_in.faults["job_get"] = FakeMiami, [Killed()]
    options = REAL | {"frames_per_job": 1000}
    facts = BackendOptions(**options).make_backend().describe(CircuitShape(3, 1, 4096), 1000)
    assert facts["device time (s)"] > 16_400
    assert facts["jobs"] == 4
    with pytest.raises(Killed):
        run_on(asymmetric(3, 1, 1000), 4096, **options)
    (frames,) = journal.sizes("ibm_standin")
    assert 5000 < frames * 4096 * 0.004 < 5400
    assert [job["limit"] for job in stand_in.submitted] == [10_800] * 3
    with pytest.raises(InputError, match="three hours; use fewer shots"):
        BackendOptions(**options).make_backend().check(CircuitShape(3, 1, 3_000_000))


def test_jobs_are_found_again_when_the_calibration_would_cut_them_elsewhere(call, stand_in, offline):
    pause_between_shots(offline, stand_in, 100)  # Three frames to a job.
    stand_in.fates[1] = {"status": "Failed", "reason": "the fridge is warm"}
    options = {"frames": 9, "frames_per_job": 9, "budget_seconds": 1e6}
    with pytest.raises(DetectorError, match="fridge"):
        call(**options)
    pause_between_shots(offline, stand_in, 150)  # Two.
    first = call(**options)
    assert len(stand_in.submitted) == 3 + 2
    pause_between_shots(offline, stand_in, 1)
    np.testing.assert_array_equal(call(**options), first)
    assert len(stand_in.submitted) == 5


def test_jobs_are_cut_by_their_measured_size(stand_in, journal, asymmetric, run_on, monkeypatch):
    circuits, options = asymmetric(5, 1, frames=6), REAL | {"prune": 0.3, "twirling": True}

    def sizes_with_limit(most, first_frame):
        monkeypatch.setattr(limits, "MAX_JOB_BYTES", most)
        before = len(stand_in.submitted)
        assert run_on(circuits, 16, first_frame, **options).strings.shape == (6, 16, 1)
        return [len(json.dumps(job["params"])) for job in stand_in.submitted[before:]]

    (whole,) = sizes_with_limit(limits.MAX_JOB_BYTES, 0)
    parts = sizes_with_limit(whole // 2, 6)
    assert 3 <= len(parts) < 6
    assert max(parts) <= whole // 2
    assert sizes_with_limit(whole // 2, 0) == sizes_with_limit(whole * 2, 6) == []
    with pytest.raises(DetectorError, match=r"one frame's circuit is .* not sent"):
        sizes_with_limit(whole // 50, 12)


@pytest.fixture
def two_instances(stand_in, offline, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    stand_in.devices[offline.OTHER_INSTANCE] = ["ibm_standby"]


@pytest.mark.usefixtures("two_instances")
@pytest.mark.parametrize("moment", ["answer", "job_get"])
@pytest.mark.parametrize("moved", [False, True])
def test_a_job_is_found_whichever_instance_was_used_last(call, stand_in, offline, moment, moved):
    stand_in.faults[moment] = [Killed()]
    with pytest.raises(Killed):
        call(frames=1)
    new_process(offline)
    if moved:
        stand_in.devices = {offline.INSTANCE: [], offline.OTHER_INSTANCE: ["ibm_standby", offline.DEVICE]}
    for device in (offline.DEVICE, "ibm_standby"):
        BackendOptions(**REAL | {"device": device}).make_backend().check(CircuitShape(3, 1, 16))
    stand_in.faults = {"jobs_get": [None, GATEWAY], "job_get": [None, GATEWAY]}
    call(frames=1)
    assert len(stand_in.submitted) == 1


@pytest.mark.parametrize("has_default", [False, True])
@pytest.mark.parametrize("request_", ["list_backends", "backend_configuration"])
def test_a_failed_listing_is_tried_again(stand_in, monkeypatch, caplog, has_default, request_):
    if not has_default:
        monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    caplog.set_level(logging.ERROR, "qiskit_ibm_runtime")
    stand_in.faults[request_] = [GATEWAY] * 3
    assert len(find_chain("ibm_standin", 3, 1).qubits) == 3


def test_a_listing_that_keeps_failing_says_why_and_logs_no_instance(stand_in, offline, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("qiskit_ibm_runtime"), "propagate", True)
    stand_in.faults["list_backends"] = [GATEWAY] * 100
    with pytest.raises(InputError, match=r"listing devices failed 4 times.*gateway"):
        find_chain("ibm_standin", 3, 1)
    assert "Invalid instance ***" in caplog.text
    assert "crn:" not in caplog.text


@pytest.mark.usefixtures("two_instances")
def test_a_failed_listing_does_not_move_a_run_to_another_instance(stand_in, offline):
    stand_in.devices[offline.OTHER_INSTANCE] = [offline.DEVICE]
    stand_in.faults["list_backends"] = [GATEWAY]
    assert find_chain("ibm_standin", 3, 1).device.instance == offline.INSTANCE


def test_the_warning_of_a_spent_plan_names_no_instance(call, stand_in):
    stand_in.usage = {"usage_limit_reached": True}
    with pytest.warns(UserWarning, match=r"no more time.*instances/\*\*\* for"):
        call(frames=1)


def test_an_empty_result_is_asked_for_again(call, stand_in):
    stand_in.empty_results = 2
    assert call(frames=1).shape == (1, 16, 1)
    assert len(stand_in.submitted) == 1


@pytest.mark.parametrize("missing", ["entry", "gate_error", "gate_length"])
@pytest.mark.parametrize("width", [1, 2])
def test_what_has_no_calibration_is_not_used(call, stand_in, offline, width, missing):
    best = set(find_chain("ibm_standin", 3, 1).qubits[:width])

    def forget(properties):
        for gate in [gate for gate in properties["gates"] if set(gate["qubits"]) == best]:
            gate["parameters"] = [each for each in gate["parameters"] if each["name"] != missing]
            if missing == "entry":
                properties["gates"].remove(gate)

    stand_in.edit = forget
    new_process(offline)
    assert not best <= set(find_chain("ibm_standin", 3, 1).qubits)
    assert call(frames=1).shape == (1, 16, 1)


def test_a_chain_can_cover_a_nighthawk_device(stand_in):
    stand_in.snapshot = FakeMiami
    chain = find_chain("ibm_standin", 119, 1)
    assert len(set(chain.qubits)) == 119
    assert all(chain.device.target["cz"][link].error < 0.45 for link in pairwise(chain.qubits))


def test_the_manuals_budget_starts_on_miami_and_can_be_raised(stand_in, tmp_path):
    stand_in.snapshot, stand_in.seconds_per_job = FakeMiami, 50

    def frames_with(budget):
        device = REAL | {"type": "qaoa", "depth": 1, "shots": 1024, "budget_seconds": budget}
        link = {"link": {"tx": 3}, "sweep": {"snr_db": [0, 6]}, "stop": {"max_frames": 33}}
        scenario = link | {"channel": {"model": "gaussian"}, "detector": [device]}
        return [row["frames"] for row in linksim.run(scenario, tmp_path / "out", workers=1).rows]

    with pytest.warns(UserWarning, match="budget"):
        assert frames_with(120) == [11, 11]
    assert frames_with(1000) == [33, 33]
    assert len(stand_in.submitted) == 6


@reads_the_recorded_jobs
@pytest.mark.parametrize("files", [["jobs.sqlite"], ["jobs.sqlite", "results.sqlite"]])
def test_a_journal_of_89e0e29_resumes_without_a_submission(stand_in, offline, tmp_path, files):
    shutil.copytree(RELEASED / "service", stand_in.folder, dirs_exist_ok=True)
    for name in files:
        shutil.copy(RELEASED / name, tmp_path)
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite")) as database:
        states = database.execute("SELECT state, job_id IS NULL FROM jobs ORDER BY 1, 2").fetchall()
    assert states == [("done", 0)] * 3 + [("open", 0)] * 2 + [("open", 1)]
    pause_between_shots(offline, stand_in, 10)
    today = BackendOptions(**REAL, frames_per_job=40).make_backend()
    assert today.describe(CircuitShape(3, 1, 16), 40)["jobs"] == 2
    rows = linksim.run(RELEASED / "link.toml", tmp_path, workers=1).rows
    assert "program_run" not in stand_in.events
    for row, expected in zip(rows, json.loads((RELEASED / "expected.json").read_text()), strict=True):
        assert {key: row[key] for key in expected} == pytest.approx(expected)


@reads_the_recorded_jobs
def test_an_overlong_job_of_89e0e29_that_never_arrived_is_sent_in_parts(stand_in, offline, tmp_path):
    shutil.copytree(RELEASED / "service", stand_in.folder, dirs_exist_ok=True)
    (stand_in.folder / "job0005.json").unlink()
    shutil.copy(RELEASED / "jobs.sqlite", tmp_path)
    pause_between_shots(offline, stand_in, 10)
    linksim.run(RELEASED / "link.toml", tmp_path, workers=1)
    assert stand_in.events.count("program_run") == 2
