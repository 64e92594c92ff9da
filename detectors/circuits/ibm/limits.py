"""What jobs of one kind of circuit cost, and how many frames the service's limits and a budget allow."""

import math
from bisect import bisect_right
from dataclasses import dataclass

from detectors.base.errors import DetectorError, InputError
from detectors.circuits.contract import Circuits, CircuitShape
from detectors.circuits.devices.chains import Chain, find_chain
from detectors.circuits.devices.options import is_fake
from detectors.circuits.ibm.cuts import in_steps
from detectors.circuits.ibm.jobs import MAX_JOB_SECONDS, least_allowance
from detectors.circuits.ibm.options import IBMOptions
from detectors.circuits.ibm.runtime_sampler import BYTES_PER_ANGLE, twirls, uploaded_bytes
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit.routing import routed_template, shot_parts
from detectors.circuits.qiskit.template import Template

MAX_EXECUTIONS = 10_000_000
MAX_JOB_BYTES = 300_000_000
# Room for an estimate that is too low, and for what surrounds the circuits in a request.
_SHARE_OF_TIME, _SHARE_OF_BYTES = 0.5, 0.9
# Keeps a job's angles to some tens of megabytes.
_MAX_ANGLES = 2_000_000
_JOB_OVERHEAD_SECONDS = 2.0


@dataclass(frozen=True, slots=True)
class Limits:
    options: IBMOptions
    shape: CircuitShape

    @property
    def chain(self) -> Chain:
        assert self.options.device is not None
        return find_chain(self.options.device, self.shape.qubits, len(Plan.of(self.shape).coupled), False)

    def template(self, plan: Plan | None = None) -> Template:
        """By default the unpruned one."""
        return routed_template(self.chain, plan or Plan.of(self.shape), self.options.routing)

    @property
    def executions(self) -> int:
        """Of one frame."""
        return math.prod(twirls(self.options, self.shape.shots))

    @property
    def block(self) -> int:
        """The frames of a job, unless it would be too long or too large. Journals rely on this figure."""
        options, shape = self.options, self.shape
        if options.prune and not self._uploads:
            return 1  # Local mode gives every circuit of a job the same seed, and pruned circuits differ.
        angles = shape.qubits * (1 + shape.depth * (shape.qubits + 5) // 2)
        wanted = options.frames_wanted(shape.shots)
        return max(1, min(wanted, MAX_EXECUTIONS // self.executions, _MAX_ANGLES // angles))

    def seconds(self, frames: int) -> float:
        """The estimated device time of one job."""
        return _JOB_OVERHEAD_SECONDS + frames * self._frame_seconds

    def check(self) -> None:
        if self.executions > MAX_EXECUTIONS:
            raise InputError(f"shots: a job takes at most {MAX_EXECUTIONS:,} executions; use fewer shots")
        if least_allowance(self.seconds(1)) > MAX_JOB_SECONDS:
            raise InputError(
                f"shots: one frame would take about {self.seconds(1):,.0f} s on {self.options.device}, and "
                "the service cancels a job after three hours; use fewer shots"
            )
        if self._uploads:
            self._bytes(None)  # A client that cannot measure a job fails here, and not in mid-run.

    def cut(self, circuits: Circuits, frames: range) -> list[range]:
        """Jobs for some frames of one block, each within the limits of time and of measured size."""
        spans = in_steps(frames, self._frames_in_time)
        if not self._uploads:
            return spans
        return [job for span in spans for job in self._cut_by_size(circuits, span)]

    def job_sizes(self, frames: int) -> dict[int, int]:
        """How many jobs of each size a number of frames makes, if no circuit is pruned to less."""
        most = self._frames_in_time
        if self.options.prune and self._uploads:
            most = max(1, min(most, int(_SHARE_OF_BYTES * MAX_JOB_BYTES // sum(self._bytes(None)))))
        sizes: dict[int, int] = {}
        for block, count in ((self.block, frames // self.block), (frames % self.block, 1)):
            for size, times in ((most, block // most), (block % most, 1)):
                if size and times and count:
                    sizes[size] = sizes.get(size, 0) + times * count
        return sizes

    def affordable_frames(self) -> int | None:
        """The most frames for which one call could start within the whole budget."""
        if (budget := self.options.budget_seconds) is None:
            return None

        def needed(frames: int) -> int:
            return sum(
                count * least_allowance(self.seconds(k)) for k, count in self.job_sizes(frames).items()
            )

        return bisect_right(range(1, 2 + int(budget / self._frame_seconds)), budget, key=needed)

    @property
    def _uploads(self) -> bool:
        return not is_fake(str(self.options.device))

    @property
    def _frame_seconds(self) -> float:
        return self.executions * sum(shot_parts(self.chain, self.template()))

    @property
    def _frames_in_time(self) -> int:
        return max(1, int((_SHARE_OF_TIME * MAX_JOB_SECONDS - _JOB_OVERHEAD_SECONDS) / self._frame_seconds))

    def _bytes(self, plan: Plan | None) -> tuple[int, int]:
        """What a template adds to a job, and what each of its frames adds."""
        template = self.template(plan)
        shared = uploaded_bytes(self.options, self.chain, template, self.shape.shots)
        return shared, BYTES_PER_ANGLE * template.circuit.num_parameters

    def _cut_by_size(self, circuits: Circuits, frames: range) -> list[range]:
        groups = frames_by_plan(circuits[frames.start : frames.stop], self.options.prune)
        plans = {frames[k]: plan for plan, group in groups.items() for k in group}
        sizes = {plan: self._bytes(plan) for plan in groups}
        if (largest := max(map(sum, sizes.values()))) > MAX_JOB_BYTES:
            raise DetectorError(
                f"one frame's circuit is {largest / 1e6:.0f} MB, and a job may have "
                f"{MAX_JOB_BYTES / 1e6:.0f} MB, so it was not sent; "
                "lower depth, set max_qubits, or turn twirling off"
            )
        jobs, first, size = [], frames.start, 0
        held: set[Plan] = set()
        for frame in frames:
            shared, own = sizes[plans[frame]]
            size += own + shared * (plans[frame] not in held)
            if held and size > _SHARE_OF_BYTES * MAX_JOB_BYTES:
                jobs.append(range(first, frame))
                first, size, held = frame, own + shared, set()
            held.add(plans[frame])
        return [*jobs, range(first, frames.stop)]
