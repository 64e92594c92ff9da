"""Jobs in flight: submitted once, within the budget, and collected in order."""

import math
import time
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from detectors.base.arrays import RealArray, WordArray
from detectors.base.errors import BudgetExhaustedError, DetectorError
from detectors.circuits.devices import service
from detectors.circuits.devices.chains import Device
from detectors.circuits.devices.options import is_fake
from detectors.circuits.ibm.journal import Entry, current_journal

JOBS_IN_FLIGHT = 3
POLL_SECONDS = 5.0
MAX_JOB_SECONDS = 3 * 3600  # The service cancels a job then, whatever its own limit.
# A job that the service cuts short is paid for and gives nothing, so none starts without this margin.
_MARGIN = 1.25


def least_allowance(seconds: float) -> int:
    """The device time that must be free before a job with this estimate starts."""
    return math.ceil(_MARGIN * seconds)


@dataclass(frozen=True, eq=False)
class Job:
    """What the queue needs to know of a job."""

    content: str  # hash of what it computes
    seconds: float  # estimated device time
    readout: RealArray  # [frames, n, 2]
    submit: Callable[[str, int], Any]  # from a tag and a limit in seconds, the runtime's job
    decode: Callable[[Any], WordArray]  # from the runtime's result, the strings


class JobQueue:
    """Runs the jobs of one call. A failure stops submissions, and is raised once the rest are stored."""

    def __init__(self, device: Device, budget_seconds: float | None) -> None:
        self._device, self._budget, self._metered = device, budget_seconds, not is_fake(device.name)
        self._journal = current_journal()
        self._waiting: deque[Job] = deque()
        self._flying: deque[tuple[Job, Entry, Any]] = deque()
        self._fetched: dict[str, tuple[Entry, Any]] = {}

    def stored_sizes(self) -> set[int]:
        """The numbers of frames that the journal's jobs on this device have."""
        return self._journal.sizes(self._device.name)

    def is_paid(self, content: str) -> bool | None:
        """Whether an earlier run left this job to be collected. None if there never was one."""
        entry = self._journal.find(content)
        if entry is None:
            return False if self._journal.knows(content) else None
        if entry.samples is None and content not in self._fetched:
            # A job in local mode dies with its process, and cost nothing.
            handle = self._fetch(entry) if self._metered else None
            if handle is None:
                self._journal.close(entry.tag, 0, None)
                return False
            self._fetched[content] = entry, handle
        return True

    def run(self, jobs: list[Job]) -> list[tuple[WordArray, RealArray]]:
        """Each job's strings, flat, and the readout errors of the qubits that it ran on."""
        failures: list[DetectorError] = []

        def attempt(step: Callable[..., None], *arguments: Any) -> None:
            try:
                step(*arguments)
            except DetectorError as error:
                failures.append(error)

        for job in jobs:
            if not self.is_paid(job.content):
                self._waiting.append(job)
            elif job.content in self._fetched:
                self._flying.append((job, *self._fetched[job.content]))
        while self._flying or (self._waiting and not failures):
            if self._waiting and not failures and len(self._flying) < JOBS_IN_FLIGHT:
                attempt(self._submit_next)
            else:
                attempt(self._collect, *self._flying.popleft())
        if failures:
            raise next((f for f in failures if not isinstance(f, BudgetExhaustedError)), failures[0])
        results = []
        for job in jobs:
            entry = self._journal.find(job.content)
            assert entry is not None
            assert entry.samples is not None
            results.append((np.frombuffer(zlib.decompress(entry.samples), "<u8"), np.array(entry.readout)))
        for job in jobs:
            self._journal.release(job.content)
        return results

    def _fetch(self, entry: Entry) -> Any:
        """The service's job for an open entry, or None if it never arrived."""
        found = self._tagged_anywhere(entry)
        if entry.job_id is None:
            if found:
                self._journal.record_id(entry.tag, found[0].job_id())
            return found[0] if found else None
        # The client's own search by id takes a failure in another instance for the job's absence.
        if known := [handle for handle in found if handle.job_id() == entry.job_id]:
            return known[0]
        try:
            account = self._device.backend.service
            return service.with_retries(lambda: account.job(entry.job_id), f"fetching job {entry.job_id}")
        except service.GoneError:
            raise self._lost(entry, entry.job_id, None, "has expired: the service no longer has it") from None

    def _tagged(self, entry: Entry, instance: str | None = None) -> list[Any]:
        """Without an instance the client would ask whichever it used last."""
        account, instance = self._device.backend.service, instance or self._device.instance
        return list(account.jobs(instance=instance, job_tags=[entry.tag], descending=False))

    def _tagged_anywhere(self, entry: Entry) -> list[Any]:
        """An earlier run may have reached the device through another of the account's instances."""
        doing = "looking for an interrupted job"
        if found := service.with_retries(partial(self._tagged, entry), doing):
            return found
        for instance in service.with_retries(self._device.backend.service.instances, doing):
            if instance["crn"] != self._device.instance:
                with suppress(service.RefusedError):
                    if found := service.with_retries(partial(self._tagged, entry, instance["crn"]), doing):
                        return found
        return []

    def _allowance(self, job: Job) -> int:
        """The most that the job may use. The allowances of all open jobs stay within the budget."""
        generous = min(math.ceil(3 * job.seconds + 10), MAX_JOB_SECONDS)
        if self._budget is None:
            return generous
        used = self._journal.seconds_committed(self._metered)
        # Frames count only when the whole call returns, so part of a call is not worth paying for.
        needed = sum(least_allowance(waiting.seconds) for waiting in self._waiting)
        if used + needed > self._budget:
            raise BudgetExhaustedError(
                f"budget_seconds = {self._budget:g} is reached: {used:.0f} s of device time are used and the "
                f"next {len(self._waiting)} job(s) may need {needed} s; raise it and run again to go on"
            )
        return min(generous, int((self._budget - used) * least_allowance(job.seconds) // needed))

    def _submit_next(self) -> None:
        job = self._waiting[0]
        allowance = self._allowance(job)
        self._waiting.popleft()
        entry = self._journal.open(
            job.content, self._device.name, self._metered, allowance, job.readout.tolist()
        )
        tries = 0

        def submit_once() -> Any:
            nonlocal tries
            tries += 1
            # The last try may have arrived although its answer did not.
            arrived = self._tagged(entry) if tries > 1 and self._metered else []
            with service.warnings_without_secrets() if self._metered else nullcontext():
                return arrived[0] if arrived else job.submit(entry.tag, allowance)

        try:
            handle = service.with_retries(submit_once, f"submitting a job to {self._device.name}")
        except service.RefusedError:
            if tries == 1:
                self._journal.close(entry.tag, 0, None)
            raise
        self._journal.record_id(entry.tag, handle.job_id())
        self._flying.append((job, entry, handle))
        if self._metered:
            self._cancel_copies(entry, handle.job_id())

    def _cancel_copies(self, entry: Entry, job_id: str) -> None:
        """The client itself repeats a submission that a gateway answered with 5xx, which can make a copy."""
        with suppress(Exception):  # The job is safe in the journal; a failure here must not lose it.
            for copy in self._tagged(entry):
                if copy.job_id() != job_id:
                    copy.cancel()

    def _collect(self, job: Job, entry: Entry, handle: Any) -> None:
        job_id = handle.job_id()
        try:
            service.with_retries(
                lambda: handle.wait_for_final_state(poll_interval=POLL_SECONDS), f"waiting for job {job_id}"
            )
            seconds = self._usage(handle) if self._metered else job.seconds
            if handle.status() != "DONE" and self._metered:
                reason = service.without_secrets(handle.error_message() or f"status {handle.status()}")
                raise self._lost(entry, job_id, seconds, f"failed ({' '.join(reason.split())})")
            result = self._result(handle)
        except service.GoneError:
            result, seconds = None, None
        if result is None:
            raise self._lost(entry, job_id, seconds, "has expired: the service no longer has its results")
        try:
            strings = job.decode(result)
        except ValueError as error:
            raise self._lost(entry, job_id, seconds, f"gave unusable results ({error})") from None
        self._journal.close(entry.tag, seconds, zlib.compress(strings.astype("<u8").tobytes(), 1))

    def _result(self, handle: Any) -> Any:
        """None only if the answer stays empty: results can lag behind a job's status."""
        for delay in (0, *service.RETRY_DELAYS):
            time.sleep(delay)
            result = service.with_retries(handle.result, f"reading the results of job {handle.job_id()}")
            if result is not None:
                return result
        return None

    def _usage(self, handle: Any) -> float | None:
        """The device time charged, which the service settles a little after the job ends."""
        with suppress(DetectorError):
            for delay in (0, *service.RETRY_DELAYS[:5]):
                time.sleep(delay)
                usage = service.with_retries(handle.metrics, "reading a job's usage").get("usage") or {}
                seconds = usage.get("qpu_charge_time_seconds")
                if usage.get("status", "pending") != "pending" and seconds is not None:
                    return float(seconds)
        return None

    def _lost(self, entry: Entry, job_id: str, seconds: float | None, fate: str) -> DetectorError:
        self._journal.close(entry.tag, seconds, None)
        return DetectorError(
            f"job {job_id} on {self._device.name} {fate}; its frames are not counted, "
            "and running again submits them anew"
        )
