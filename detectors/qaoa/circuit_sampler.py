"""Layers, a back end and scoring, joined into a detector for links that fit in one circuit."""

from dataclasses import dataclass, replace

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array
from detectors.batch import Batch, LinkShape
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.contract import Detection, Detector
from detectors.facts import Fact, Facts, Workload, facts_in_turn
from detectors.ising import IsingBatch
from detectors.parts import decide_in_parts
from detectors.priors import posterior_ising
from detectors.qaoa.angles.variational import AngleSearch
from detectors.qaoa.layers import Layers
from detectors.qaoa.polish import polished
from detectors.reductions.statistics import with_circuits
from detectors.samplers.scoring import Draw, Scoring, frames_in_a_part
from detectors.samplers.strings import Samples


@dataclass(frozen=True, slots=True)
class CircuitSampler:
    """Builds each frame's circuit and measures it."""

    layers: Layers
    search: AngleSearch | None
    backend: Backend
    shots: int
    polish: bool

    def shape(self, link: LinkShape) -> CircuitShape:
        return self.layers.shape(link, self.shots)

    def circuits(self, batch: Batch, applied: IsingBatch) -> tuple[Circuits, dict[str, Array]]:
        """The frames' circuits, and the stats of choosing their angles."""
        circuits, stats = self.layers.circuits(batch, applied)
        count = np.ones(len(batch), np.int64)
        if self.search:
            circuits, spent = self.search.optimise(_judged_with_prior(circuits, batch), batch.seeds)
            circuits = replace(circuits, problems=batch.ising)
            count += spent
        return circuits, {"circuits": count, **stats}

    def sample(self, batch: Batch, applied: IsingBatch) -> Samples:
        circuits, stats = self.circuits(batch, applied)
        drawn = self.backend.run(circuits, self.shots, batch.seeds)
        drawn = replace(drawn, stats={**drawn.stats, **stats})
        if not self.polish:
            return drawn
        return polished(batch.ising, drawn, batch.link.constellation.bits_per_axis, posterior_ising(batch))


def _judged_with_prior(circuits: Circuits, batch: Batch) -> Circuits:
    if batch.prior is None:
        return circuits
    return replace(circuits, problems=posterior_ising(batch), hamiltonians=circuits.layers)


@dataclass(frozen=True)
class BestShot(Detector):
    """Scores a circuit's samples. `draw` is `sampler.sample`, or what a subclass of `QAOA` made of it."""

    sampler: CircuitSampler
    draw: Draw
    scoring: Scoring

    @property
    def gives_llr(self) -> bool:
        return self.scoring.soft

    @property
    def takes_prior(self) -> bool:
        return True

    def runs_in_threads(self, link: LinkShape) -> bool:
        return self.sampler.backend.runs_in_threads(self.sampler.shape(link))

    def decide(self, batch: Batch) -> Detection:
        def decide_part(part: Batch) -> Detection:
            return self.scoring.decide(part, self.draw(part, self.sampler.layers.problems(part)))

        # Layers may each have a matrix of their own, whose entries count like samples.
        entries = self.sampler.layers.choice.depth * batch.link.spins**2
        size = frames_in_a_part(batch.link, self.workload(batch.link), self.sampler.shots + entries)
        in_parallel = self.runs_in_threads(batch.link) and len(batch) >= machine.threads()
        return decide_in_parts(batch, decide_part, size, in_parallel=in_parallel)

    def check(self, link: LinkShape) -> None:
        sampler = self.sampler
        sampler.layers.check(link)
        sampler.backend.check(sampler.shape(link))
        if sampler.search:
            sampler.search.check(sampler.shape(link))

    def workload(self, link: LinkShape) -> Workload:
        sampler, shape = self.sampler, self.sampler.shape(link)
        circuit = sampler.backend.workload(shape)
        seconds = circuit.seconds_per_frame + sampler.layers.seconds(link)
        memory = circuit.memory_bytes
        if sampler.search:
            seconds += sampler.search.seconds(shape)
            memory = max(memory, sampler.search.memory_bytes(shape))
            if sampler.search.sampler and circuit.affordable_frames:
                each = 1 + sampler.search.starts * sampler.search.evaluations
                circuit = replace(circuit, affordable_frames=max(1, circuit.affordable_frames // each))
        return replace(circuit, seconds_per_frame=seconds, memory_bytes=memory)

    def describe(self, link: LinkShape, frames: int) -> Facts:
        table, search = self.sampler.layers.table, self.sampler.search
        facts: Facts = {Fact.ANGLE_TABLE: table.name} if table else {}
        facts[Fact.QUBITS], steps, measured = link.spins, 1, 1
        if search:
            facts[Fact.MOST_CIRCUITS] = 1 + search.starts * search.evaluations
            if search.sampler:
                frames, steps = frames * search.starts, search.evaluations + 1
                measured += search.starts * search.evaluations
        of_one = self.sampler.backend.describe(self.sampler.shape(link), frames)
        return facts | with_circuits(facts_in_turn(of_one, steps), measured)
