import sqlite3
import traceback
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime", reason="needs the extra ibm")
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError

from detectors.base.errors import BudgetExhaustedError, DetectorError, InputError
from detectors.circuits.contract import Circuits, CircuitShape
from detectors.circuits.devices.chains import find_chain
from detectors.circuits.options import BackendOptions
from detectors.ising import IsingBatch
from detectors.qaoa.recursive import RecursiveQAOA

pytestmark = pytest.mark.usefixtures("offline")
FAKE = {"backend": "ibm", "device": "fake_fez"}
REAL = {"backend": "ibm", "device": "ibm_standin", "budget_seconds": 600}


class Killed(BaseException):
    """Ends a call with no handler run."""


@pytest.mark.parametrize(
    ("depth", "warm", "options"),
    [
        (2, True, {"frames_per_job": 2}),
        (0, False, {}),
        (1, True, {"routing": "twine", "twirling": True, "readout_mitigation": True}),
        (1, False, {"twirling": True, "dynamical_decoupling": True, "frames_per_job": 2}),
        (1, True, {"prune": 1e-9}),
    ],
)
def test_results_come_back_in_order_and_unpermuted(
    stand_in, asymmetric, run_on, by_matrices, assert_drawn_from, depth, warm, options
):
    circuits = asymmetric(4, depth, frames=3, warm=warm)
    strings = run_on(circuits, 1001, **REAL, **options).strings
    assert strings.shape == (3, 1001, 1)
    for frame in range(3):
        assert_drawn_from(strings[frame], by_matrices(circuits, frame)[0])


def test_pruned_frames_with_unlike_circuits_share_a_job(stand_in, asymmetric, run_on):
    circuits = asymmetric(4, 1, frames=3)[np.array([0, 1, 0, 2])]
    device = run_on(circuits, 4000, **REAL, prune=0.5).stats["relative_cost_error"]
    simulated = run_on(circuits, 40000, backend="aer", device="fake_manila", noise_scale=0, prune=0.5)
    (job,) = stand_in.submitted
    assert len(job["params"]["quantum_program"]["items"]) == 3
    np.testing.assert_allclose(device, simulated.stats["relative_cost_error"], atol=0.06)


def test_local_mode_agrees_with_aer_on_the_same_device(asymmetric, run_on, assert_drawn_from):
    circuits = asymmetric(4, 2, frames=2, warm=True)
    options = {"device": "fake_manila", "readout_mitigation": True}
    local = run_on(circuits, 20000, backend="ibm", **options)
    simulated = run_on(circuits, 2_000_000, backend="aer", **options)
    for ours, theirs in zip(local.strings, simulated.strings, strict=True):
        assert_drawn_from(ours, np.bincount(theirs.ravel().astype(int)))
    np.testing.assert_allclose(*(s.stats["relative_cost_error"] for s in (local, simulated)), atol=0.03)


def test_local_mode_is_seeded_and_frames_are_independent(asymmetric, run_on):
    circuits = asymmetric(3, 1)[np.zeros(2, int)]
    for options in ({"twirling": True, "dynamical_decoupling": True}, {"prune": 0.5}):
        first, again = (run_on(circuits, 32, **FAKE, **options).strings for _ in range(2))
        np.testing.assert_array_equal(first, again)
        assert not np.array_equal(first[0], first[1])


@pytest.mark.parametrize("twirling", [False, True])
def test_mitigation_is_unbiased_whether_or_not_measurements_are_twirled(run_on, twirling):
    # The sum of five spins in |+⟩ has mean 0.
    problems, shots = IsingBatch(np.zeros((1, 5, 5)), np.ones((1, 5)), np.zeros(1)), 20_000
    circuits, error = Circuits(problems, np.zeros((1, 0)), np.zeros((1, 0))), np.sqrt(5 / shots)
    assert np.diff(find_chain("fake_manila", 5, 0).readout).sum() > 8 * error
    options = {"backend": "ibm", "device": "fake_manila", "twirling": twirling, "readout_mitigation": True}
    assert abs(run_on(circuits, shots, **options).stats["mean_cost"][0]) < 4 * error


def test_jobs_stay_under_the_execution_limit():
    backend = BackendOptions(**FAKE, frames_per_job=10_000).make_backend()
    facts = backend.describe(CircuitShape(6, 1, 4096), 5000)
    assert (facts["jobs"], facts["executions"]) == (3, 5000 * 4096)
    assert 250e-6 < facts["device time (s)"] / facts["executions"] < 270e-6
    assert backend.workload(CircuitShape(6, 1, 4096)).batch_frames == 3 * 2441


def test_an_old_device_without_readout_durations_has_an_estimate():
    backend = BackendOptions(backend="ibm", device="fake_almaden").make_backend()
    assert backend.describe(CircuitShape(3, 1, 4096), 16)["device time (s)"] > 2


def test_nothing_is_written_or_sent_before_a_job(stand_in, journal):
    backend = BackendOptions(**REAL).make_backend()
    backend.check(CircuitShape(4, 1, 100))
    backend.describe(CircuitShape(4, 1, 100), 10)
    with pytest.raises(InputError, match=r'unknown device "ibm_standn" .did you mean "ibm_standin"'):
        BackendOptions(**REAL | {"device": "ibm_standn"}).make_backend().check(CircuitShape(4, 1, 100))
    with pytest.raises(InputError, match="has 16 qubits and the problem needs 17"):
        backend.check(CircuitShape(17, 1, 100))
    assert not stand_in.submitted
    assert not journal.path.exists()


def test_three_jobs_are_in_flight(call, stand_in):
    call(frames=5)
    steps = "".join({"program_run": "S", "job_results": "r"}.get(event, "") for event in stand_in.events)
    assert steps == "SSSrSrSrrr"


def test_collected_results_outlive_the_service(call, stand_in):
    first = call()
    stand_in.events.clear()
    np.testing.assert_array_equal(call(), first)
    assert not stand_in.events


@pytest.mark.parametrize("moment", ["program_run", "answer", "job_get", "job_results"])
def test_a_killed_call_pays_for_no_job_twice(call, stand_in, journal, offline, moment):
    stand_in.faults[moment] = [None, Killed()]
    with pytest.raises(Killed):
        call()
    call()
    assert (
        len(stand_in.submitted) == len({offline.angles_of(job["params"]) for job in stand_in.submitted}) == 4
    )
    assert journal.seconds_committed(True) == 4 * stand_in.seconds_per_job


def test_passing_faults_are_retried_without_a_second_submission(call, stand_in):
    stand_in.faults = {
        "program_run": [RequestsApiError("busy", 429)],
        "answer": [RequestsApiError("connection reset")],
        "job_get": [RequestsApiError("gateway", 502), ConnectionError()],
        "job_results": [RequestsApiError("gateway", 504)],
    }
    assert call(frames=2).shape == (2, 16, 1)
    assert len(stand_in.submitted) == 2
    assert not any(stand_in.faults.values())


@pytest.mark.parametrize("faults", [[RequestsApiError("down", 500)] * 4, [IBMNotAuthorizedError("expired")]])
def test_a_job_survives_losing_the_service(call, stand_in, faults):
    stand_in.faults["job_get"] = list(faults)
    with pytest.raises(DetectorError, match="waiting for job job0000 failed"):
        call(frames=1)
    call(frames=1)
    assert len(stand_in.submitted) == 1


def test_a_copy_made_by_the_clients_own_retry_is_cancelled(call, stand_in):
    stand_in.copies = 2
    call(frames=1)
    assert stand_in.fates == {0: {"status": "Cancelled"}}


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"status": "Failed", "reason": "the fridge is warm"}, "the fridge is warm"),
        ({"status": "Cancelled"}, "status CANCELLED"),
        ({"status": "Cancelled", "reason": "too long", "reason_code": 1305}, "maximum execution time"),
    ],
)
def test_a_failed_job_is_reported_and_only_it_is_sent_again(call, stand_in, journal, state, message):
    stand_in.fates[0] = state
    with pytest.raises(DetectorError, match=f"job job0000 on ibm_standin failed.*{message}.*not counted"):
        call()
    assert len(stand_in.submitted) == 3
    call()
    assert len(stand_in.submitted) == 5
    assert journal.seconds_committed(True) == 5 * stand_in.seconds_per_job


@pytest.mark.parametrize("whole_job", [False, True])
def test_an_expired_job_is_reported(call, stand_in, whole_job):
    stand_in.faults["job_get"] = [Killed()]
    with pytest.raises(Killed):
        call(frames=1)
    stand_in.results_expired = True
    if whole_job:
        (stand_in.folder / "job0000.json").unlink()
    with pytest.raises(DetectorError, match="job0000 on ibm_standin has expired"):
        call(frames=1)
    stand_in.results_expired = False
    assert call(frames=1).shape == (1, 16, 1)


def test_the_budget_holds_across_calls_and_can_be_raised(call, stand_in):
    first = call(frames=3, budget_seconds=13)
    assert sum(job["limit"] for job in stand_in.submitted) <= 13
    with pytest.raises(BudgetExhaustedError, match="budget_seconds = 13 is reached: 6 s"):
        call(frames=3, first_frame=3, budget_seconds=13)
    assert len(stand_in.submitted) == 3
    np.testing.assert_array_equal(call(frames=3, budget_seconds=1), first)
    call(frames=3, first_frame=3, budget_seconds=20)
    assert len(stand_in.submitted) == 6


def test_the_budget_holds_without_a_journal(stand_in, asymmetric, run_on):
    options = REAL | {"budget_seconds": 4}
    run_on(asymmetric(3, 1), 16, **options)
    with pytest.raises(BudgetExhaustedError):
        run_on(asymmetric(3, 1), 16, **options)


def test_usage_that_is_never_settled_is_charged_in_full(call, stand_in, journal):
    stand_in.seconds_per_job = None
    call(frames=1)
    assert journal.seconds_committed(True) == stand_in.submitted[0]["limit"]


def test_a_fake_device_spends_none_of_a_real_budget(journal, asymmetric, run_on):
    run_on(asymmetric(3, 1), 16, **FAKE)
    assert journal.seconds_committed(True) == 0 < journal.seconds_committed(False)


def test_a_refusal_costs_nothing_and_shows_no_credentials(call, stand_in, journal, offline):
    stand_in.faults["program_run"] = [RequestsApiError(f"bad {offline.TOKEN} for {offline.INSTANCE}", 400)]
    with pytest.raises(DetectorError, match="submitting a job to ibm_standin failed") as caught:
        call()
    assert journal.seconds_committed(True) == 0
    call()
    written = "".join(traceback.format_exception(caught.value)).encode() + journal.path.read_bytes()
    assert offline.TOKEN.encode() not in written
    assert b"crn:" not in written


def test_no_job_is_sent_with_a_journal_that_cannot_be_used(call, stand_in, journal):
    with closing(sqlite3.connect(journal.path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(DetectorError, match="newer release"):
        call()
    journal.path.write_text("not a database, and long enough to be told from an empty one")
    with pytest.raises(DetectorError, match="cannot be used"):
        call()
    assert not stand_in.submitted


def test_the_rounds_of_rqaoa_share_jobs_stop_at_the_budget_and_resume(stand_in, journal):
    h = np.random.default_rng(0).normal(size=(6, 20, 4))
    bits = np.random.default_rng(1).integers(0, 2, (6, 4))
    y = (h @ (1 - 2 * bits)[..., None])[..., 0]

    def detect(budget):
        options = REAL | {"budget_seconds": budget}
        return RecursiveQAOA(shots=64, finish=2, **options).detect(y, h, 0.1)

    with pytest.raises(BudgetExhaustedError):
        detect(2 * stand_in.seconds_per_job + 2)
    assert len(stand_in.submitted) == 2
    assert np.array_equal(detect(600).bits, bits)
    assert detect(600).stats["circuits"].tolist() == [3] * 6
    assert len(stand_in.submitted) == 3
