"""A link decided in rounds, each of which fixes the amplitudes that its detector is surest of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array, RealArray
from detectors.batch import Batch, LinkShape
from detectors.classical.ep import ExpectationPropagation
from detectors.contract import Detection, Detector
from detectors.facts import Facts, Workload
from detectors.parts import decide_in_parts
from detectors.reductions.cancellation import Cancellation
from detectors.reductions.moves import cost_offset
from detectors.reductions.statistics import facts_of_unlike_rounds, of_the_frame
from detectors.samplers.scoring import frames_in_a_part


def round_sizes(dimensions: int, keep: float, finish: int) -> list[int]:
    """How many amplitudes are open in each round. The last is at most `finish`, and may be 0."""
    sizes = [dimensions]
    while sizes[-1] > finish:
        sizes.append(min(sizes[-1] - 1, math.floor(keep * sizes[-1] + 0.5)))
    return sizes


class Round(NamedTuple):
    judge: Detector
    """It gets the round's binary choices, and its LLRs say how sure it is. EP gets all the levels."""
    link: LinkShape
    left: int
    """The amplitudes that stay open."""


@dataclass(frozen=True)
class Recursion(Detector):
    """The rounds of one link. The frames of a part advance together, so a device gets them in few jobs."""

    rounds: Sequence[Round]
    soft: bool
    llr_clip: float
    in_parallel: bool

    def describe(self, link: LinkShape, frames: int) -> Facts:
        return facts_of_unlike_rounds([step.judge.describe(step.link, frames) for step in self.rounds])

    def workload(self, link: LinkShape) -> Workload:
        loads = [step.judge.workload(step.link) for step in self.rounds]
        entries = link.dimensions * (link.rows + link.dimensions)
        seconds = sum(load.seconds_per_frame + 1e-5 for load in loads) + 2e-8 * entries
        remote = any(load.remote for load in loads)
        frames = (
            min((load.batch_frames for load in loads if load.batch_frames), default=None) if remote else None
        )
        memory = max(load.memory_bytes for load in loads) + 64 * entries * (frames or 1)
        shares = [1 / max(1, load.affordable_frames) for load in loads if load.affordable_frames is not None]
        return Workload(seconds, memory, frames, remote, max(1, int(1 / sum(shares))) if shares else None)

    def decide(self, batch: Batch) -> Detection:
        first = self.rounds[0].link
        size = frames_in_a_part(first, self.workload(batch.link), first.spins * first.rows // 2)
        in_parallel = self.in_parallel and len(batch) >= machine.threads()
        return decide_in_parts(batch, self._decide, size, in_parallel=in_parallel)

    def _decide(self, batch: Batch) -> Detection:
        search, by_round = Cancellation(batch), []
        for number, step in enumerate(self.rounds):
            belief, stats = _belief(search, step.judge, number)
            search.fix(belief, step.left)
            by_round.append(stats)
        stats = {"best_cost": np.square(search.rest.y).sum(axis=1) - cost_offset(batch)}
        bits = batch.link.constellation.bits_from_levels(search.levels)
        return Detection(
            bits, search.llr(self.llr_clip) if self.soft else None, stats | of_the_frame(by_round)
        )


def _belief(search: Cancellation, judge: Detector, number: int) -> tuple[RealArray, dict[str, Array]]:
    if isinstance(judge, ExpectationPropagation):
        return search.estimate(judge), {}
    choices = search.choices()
    seed = int(np.random.SeedSequence([choices.batch.seed, 1 + number]).generate_state(1, np.uint64)[0])
    answer = judge.decide(replace(choices.batch, seed=seed))
    signs = 1 - 2.0 * answer.bits
    sureness = 1.0 if answer.llr is None else np.maximum(-signs * answer.llr, 1e-9)
    return choices.belief(signs * sureness), answer.stats
