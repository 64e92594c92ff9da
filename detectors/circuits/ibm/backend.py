"""QAOA circuits through IBM's runtime: on a real device, or in local mode on a fake one."""

from functools import partial
from typing import Any

import numpy as np

from detectors.base.arrays import WordArray
from detectors.base.errors import InputError
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.circuits.devices.options import is_fake
from detectors.circuits.ibm.content import Contents
from detectors.circuits.ibm.cuts import in_steps, jobs_of
from detectors.circuits.ibm.jobs import JOBS_IN_FLIGHT, Job, JobQueue
from detectors.circuits.ibm.limits import Limits
from detectors.circuits.ibm.options import IBMOptions
from detectors.circuits.ibm.runtime_sampler import make_sampler
from detectors.circuits.memory import require_memory
from detectors.circuits.noisy_costs import mitigated_mean_cost, noise_stats
from detectors.circuits.parities import spins_from_measured
from detectors.circuits.plans import Plan, frames_by_plan, with_angles_to_bind
from detectors.circuits.qiskit.missing_shots import with_shots_as_asked
from detectors.circuits.qiskit.routing import device_circuit, device_facts, time_facts
from detectors.facts import Fact, Facts, Workload
from detectors.samplers.strings import Samples, pack, word_count


class IBMBackend(Backend):
    """Packs frames into sampler jobs, each binding many frames' angles to one template."""

    def __init__(self, options: IBMOptions) -> None:
        assert options.device is not None
        self.options, self._device = options, options.device

    def check(self, shape: CircuitShape) -> None:
        limits = Limits(self.options, shape)
        chain = limits.chain
        if self.options.dynamical_decoupling and not {"x", "delay"} <= set(chain.target):
            raise InputError(f"dynamical_decoupling: {self._device} has no X gate or no delay; remove it")
        if self.options.twirling and "sx" not in chain.target:
            raise InputError(f"twirling: {self._device} has no SX gate; remove it")
        if is_fake(self._device):
            require_memory(shape.qubits, 16 << shape.qubits)
        limits.check()

    def workload(self, shape: CircuitShape) -> Workload:
        limits = Limits(self.options, shape)
        frames = JOBS_IN_FLIGHT * limits.block
        memory = frames * shape.shots * (shape.qubits + 64 * word_count(shape.qubits))
        seconds = shape.shots * 3e-4
        if is_fake(self._device):
            n, layers = min(shape.qubits, 64), len(Plan.of(shape).coupled)
            seconds = 0.01 + min(shape.shots, 2.0**n) * 5 * layers * n**2 * (3e-6 + 2e-9 * 2.0**n)
        return Workload(seconds, memory, frames, remote=True, affordable_frames=limits.affordable_frames())

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        limits = Limits(self.options, shape)
        jobs = limits.job_sizes(circuits)
        facts: Facts = {
            Fact.JOBS: sum(jobs.values()),
            Fact.EXECUTIONS: circuits * limits.executions,
            Fact.DEVICE_SECONDS: round(sum(count * limits.seconds(size) for size, count in jobs.items()), 1),
        }
        if (affordable := limits.affordable_frames()) is not None:
            facts[Fact.AFFORDABLE_CIRCUITS] = affordable
        facts |= device_facts(limits.chain, limits.template())
        facts |= time_facts(limits.chain, limits.template(), limits.executions)
        return facts | ({Fact.PRUNING: "gate counts are before pruning"} if self.options.prune else {})

    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        circuits = with_angles_to_bind(circuits)
        limits = Limits(self.options, circuits.shape(shots))
        contents = Contents(self.options, circuits, shots, seeds)
        queue = JobQueue(limits.chain.device, self.options.budget_seconds)
        # Local mode seeds each job as a whole, so jobs that other options cut would change its shots.
        sizes, jobs = set() if is_fake(self._device) else queue.stored_sizes(), []
        for block in in_steps(range(len(circuits)), limits.block):
            paid, cut = (lambda frames: queue.is_paid(contents.of(frames))), partial(limits.cut, circuits)
            for frames in jobs_of(block, sizes | {len(block)}, paid, cut):
                jobs.append(self._job(circuits[frames.start : frames.stop], limits, contents.of(frames)))
        done, words = queue.run(jobs), word_count(circuits.qubits)
        received = [one for flat, errors in done for one in flat.reshape(len(errors), -1, words)]
        strings, missing = with_shots_as_asked(received, shots, self._device)
        readout, mitigated = np.concatenate([errors for _, errors in done]), None
        if self.options.readout_mitigation:
            mitigated = np.empty(len(circuits))
            if self.options.twirling:  # Half of the measurements are flipped, so 0 and 1 are misread alike.
                readout = np.broadcast_to(readout.mean(axis=2, keepdims=True), readout.shape)
            for plan, group in frames_by_plan(circuits).items():
                problems, order = circuits.problems[np.array(group)], limits.template(plan).order
                mitigated[group] = mitigated_mean_cost(problems, strings[group], readout[group], order)
        return Samples(strings, noise_stats(circuits, strings, mitigated) | {"missing_shots": missing})

    def _job(self, circuits: Circuits, limits: Limits, content: str) -> Job:
        chain, shots, qubits = limits.chain, limits.shape.shots, circuits.qubits
        plans = frames_by_plan(circuits, self.options.prune)
        groups = {limits.template(plan): np.array(frames) for plan, frames in plans.items()}
        readout = np.empty((len(circuits), qubits, 2))
        for template, frames in groups.items():
            readout[frames] = chain.readout[list(template.wires)]

        def submit(tag: str, seconds: int) -> Any:
            sampler = make_sampler(self.options, chain, shots, seed=int(content[:15], 16))
            sampler.options.environment.job_tags = [tag]
            sampler.options.max_execution_time = seconds
            pubs = [(device_circuit(chain, each), each.angles(circuits[k])) for each, k in groups.items()]
            return sampler.run(pubs, shots=shots)

        def decode(result: Any) -> WordArray:
            received = min(shots, *(pub.data.c.num_shots for pub in result))
            strings = np.empty((len(circuits), received, word_count(qubits)), np.uint64)
            for (template, frames), pub in zip(groups.items(), result, strict=True):
                bits = pub.data.c.to_bool_array(order="little")
                if bits.shape[::2] != (len(frames), qubits) or not received:
                    raise ValueError(f"bits of shape {bits.shape}, not {(len(frames), shots, qubits)}")
                strings[frames] = pack(spins_from_measured(bits[:, :received], template.order))
            return strings

        return Job(content, limits.seconds(len(circuits)), readout, submit, decode)
