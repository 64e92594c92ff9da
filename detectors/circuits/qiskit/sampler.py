"""QAOA circuits on any SamplerV2 or BackendV2 of Qiskit."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.base.errors import DetectorError, InputError
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.circuits.memory import require_memory
from detectors.circuits.noisy_costs import noise_stats
from detectors.circuits.parities import spins_from_measured
from detectors.circuits.plans import Plan, frames_by_plan, with_angles_to_bind
from detectors.circuits.qiskit.missing_shots import with_shots_as_asked
from detectors.circuits.qiskit.options import SamplerOptions
from detectors.circuits.qiskit.targets import fitted_template
from detectors.circuits.qiskit.template import Template, two_qubit_size
from detectors.circuits.qiskit.user_sampler import UserSampler
from detectors.facts import Fact, Facts, Workload
from detectors.samplers.strings import Samples, pack, word_count

Pub = tuple[QuantumCircuit, RealArray]
_VENDORS_STAGES = ("translation", "scheduling")


class SamplerBackend(Backend):
    """Sends one job at a time. Any sampler may be metered, so none is called but for frames that count."""

    def __init__(self, options: SamplerOptions) -> None:
        self.options = options
        self._sampler: UserSampler = options.sampler

    def _fitted(self, plan: Plan) -> tuple[Template, str]:
        return fitted_template(self._sampler, plan, self.options.routing)

    def _frames_per_job(self, shots: int) -> int:
        wanted = self.options.frames_wanted(shots)
        return min(wanted, getattr(self._sampler.backend, "max_circuits", None) or wanted)

    def check(self, shape: CircuitShape) -> None:
        name, size = self._sampler.name, getattr(self._sampler.backend, "num_qubits", None)
        if size and shape.qubits > size:
            raise InputError(
                f'sampler "{name}" has {size} qubits and the problem needs {shape.qubits}; '
                "choose a larger one, or set max_qubits to split the problem"
            )
        if isinstance(self._sampler.instance, StatevectorSampler):
            require_memory(shape.qubits, 48 << shape.qubits)
        try:
            self._fitted(Plan.of(shape))
        except DetectorError:
            raise
        except Exception as error:
            raise InputError(f'the circuit cannot be transpiled for sampler "{name}": {error}') from error

    def workload(self, shape: CircuitShape) -> Workload:
        frames = self._frames_per_job(shape.shots)
        memory = frames * shape.shots * (shape.qubits + 64 * word_count(shape.qubits))
        return Workload(0.01 + shape.shots * 3e-4, memory, batch_frames=frames, remote=True)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        template, layout = self._fitted(Plan.of(shape))
        facts: Facts = {
            Fact.SAMPLER: " on ".join(self._sampler.identity["kind"]),
            Fact.JOBS: math.ceil(circuits / self._frames_per_job(shape.shots)),
            Fact.EXECUTIONS: circuits * shape.shots,
            Fact.LAYOUT: layout,
            **two_qubit_size(template.circuit),
        }
        if not self._sampler.is_simulator:
            facts[Fact.RESUMING] = "finished jobs are kept; one that is interrupted is sent again"
        return facts | ({Fact.PRUNING: "gate counts are before pruning"} if self.options.prune else {})

    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        circuits, size = with_angles_to_bind(circuits), self._frames_per_job(shots)
        spans = [slice(first, first + size) for first in range(0, len(circuits), size)]
        frames = [strings for span in spans for strings in self._job(circuits[span], shots, seeds[span])]
        # Counts come sorted, and decisions after fewer shots use the first ones.
        shuffled = [
            strings[np.random.default_rng(seed).permutation(len(strings))]
            for strings, seed in zip(frames, seeds, strict=True)
        ]
        strings, missing = with_shots_as_asked(shuffled, shots, f'sampler "{self._sampler.name}"')
        return Samples(strings, noise_stats(circuits, strings, None) | {"missing_shots": missing})

    def _job(self, circuits: Circuits, shots: int, seeds: WordArray) -> list[WordArray]:
        """Each frame's strings, however many came."""
        plans = frames_by_plan(circuits, self.options.prune)
        groups = [(self._fitted(plan)[0], frames) for plan, frames in plans.items()]
        pubs = [(each.measured(), each.angles(circuits[np.array(frames)])) for each, frames in groups]
        sent, strings = [(template, frame) for template, frames in groups for frame in frames], {}
        with self._blame():
            if len(answers := self._measure(pubs, shots, seeds)) != len(sent):
                raise ValueError(f"it answered {len(answers)} of {len(sent)} circuits")
            for (template, frame), bits in zip(sent, answers, strict=True):
                if bits.shape[1:] != (circuits.qubits,) or not len(bits):
                    raise ValueError(f"it gave bits of shape {bits.shape}, not {(shots, circuits.qubits)}")
                strings[frame] = pack(spins_from_measured(bits, template.order))
        return [strings[frame] for frame in range(len(circuits))]

    def _measure(self, pubs: list[Pub], shots: int, seeds: WordArray) -> list[Array]:
        """Each frame's bits, [shots, n], pub by pub."""
        sampler, seed = self._sampler.instance, None
        if self._sampler.is_simulator:
            # A simulator's own fixed seed would give every job, or every frame, the same random numbers.
            seed = int(np.random.default_rng([*map(int, seeds), _own_seed(sampler)]).integers(1 << 31))
        if isinstance(sampler, BackendV2):
            return _from_counts(sampler, pubs, shots, seed, {})
        if type(sampler) is BackendSamplerV2:
            # It takes a device that gives counts but no single shots to have measured only zeros.
            return _from_counts(sampler.backend, pubs, shots, seed, sampler.options.run_options or {})
        if seed is not None:
            sampler = copy.copy(sampler)
            sampler._seed = np.random.default_rng(seed) if isinstance(sampler, StatevectorSampler) else seed
        results = sampler.run(pubs, shots=shots).result()
        return [bits for pub in results for bits in pub.data.c.to_bool_array(order="little")]

    @contextmanager
    def _blame(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            name = self._sampler.name
            raise DetectorError(f'sampler "{name}" failed: {type(error).__name__}: {error}') from error


def _own_seed(simulator: Any) -> int:
    found = getattr(simulator, "seed", getattr(getattr(simulator, "options", None), "seed_simulator", None))
    return abs(found) if isinstance(found, int) else 0


def _from_counts(
    backend: BackendV2, pubs: list[Pub], shots: int, seed: int | None, settings: dict[str, Any]
) -> list[Array]:
    bound = [circuit.assign_parameters(row) for circuit, angles in pubs for row in angles]
    if seed is None and any(hasattr(backend, f"get_{stage}_stage_plugin") for stage in _VENDORS_STAGES):
        # A target does not say all: AQT's cloud, for one, takes only angles that its own passes have wrapped.
        bound = transpile(bound, backend, optimization_level=0, seed_transpiler=0, num_processes=1)
    settings = settings | {"shots": shots} | ({} if seed is None else {"seed_simulator": seed})
    result, frames = backend.run(bound, **settings).result(), []
    for index in range(len(bound)):
        counts = dict(sorted(result.get_counts(index).items()))
        # Bit 0 is the last character.
        bits = np.array([list(key.replace(" ", "")[::-1]) for key in counts]) == "1"
        frames.append(np.repeat(bits, list(counts.values()), axis=0))
    return frames
