"""Links of any size, as a series of small problems that any detector solves."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.batch import Batch, LinkShape
from detectors.classical.lanes import LANES
from detectors.contract import Detection, Detector
from detectors.facts import Fact, Facts, Workload
from detectors.parts import decide_in_parts
from detectors.reductions.moves import START, Search, SubProblems, cost_offset, sub_link
from detectors.reductions.statistics import facts_of_rounds, over_rounds, renamed
from detectors.samplers.scoring import frames_in_a_part
from detectors.soft import list_llr


@dataclass(frozen=True)
class Split(Detector):
    """Improves EP's decision by `rounds` binary problems of at most `max_qubits` spins, which `inner` solves.

    It is soft if `inner` is. `inner` should then not clip its own LLRs, since costs are read from them.

    >>> import detectors
    >>> h = np.random.default_rng(0).normal(size=(1, 40, 30))
    >>> split = Split(detectors.create("ml"), max_qubits=8)
    >>> int(split.detect(h.sum(axis=2), h, 0.01).bits.sum())
    0
    """

    inner: Detector
    max_qubits: int
    _: KW_ONLY
    rounds: int = 8
    llr_clip: float = 8.0
    check_rivals: bool = False
    in_parallel: bool = False
    """Whether several threads may call `inner`, each with frames of its own."""

    def __post_init__(self) -> None:
        if not isinstance(self.inner, Detector):
            raise InputError(f"Split takes a detector made by detectors.create, not {self.inner!r}")
        for name, value in (("max_qubits", self.max_qubits), ("rounds", self.rounds)):
            if not isinstance(value, int | np.integer) or value < 1:
                raise InputError(f"{name} must be a whole number, at least 1, not {value!r}")
        if not self.llr_clip > 0:
            raise InputError(f"llr_clip must be above 0, not {self.llr_clip!r}")

    @property
    def gives_llr(self) -> bool:
        return self.inner.gives_llr

    @property
    def takes_prior(self) -> bool:
        return self.inner.takes_prior

    def identity_doubts(self) -> list[str]:
        return self.inner.identity_doubts()

    def identity(self) -> dict[str, Any]:
        inner = [type(self.inner).__name__, self.inner.identity()]
        return {
            "inner": inner,
            "max_qubits": self.max_qubits,
            "rounds": self.rounds,
            "llr_clip": self.llr_clip,
            **({"check_rivals": True} if self.check_rivals else {}),
        }

    def label_tags(self, link: LinkShape) -> list[str]:
        return ["split", *self.inner.label_tags(sub_link(link, self.max_qubits))]

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        return self.inner.data_digests(sub_link(link, self.max_qubits))

    def guessing_would_do(self, link: LinkShape) -> bool:
        return self.inner.guessing_would_do(sub_link(link, self.max_qubits))

    def check(self, link: LinkShape) -> None:
        self.inner.check(sub_link(link, self.max_qubits))

    def describe(self, link: LinkShape, frames: int) -> Facts:
        small = sub_link(link, self.max_qubits)
        facts = facts_of_rounds(self.inner.describe(small, frames), self.rounds)
        return {Fact.SPLIT: f"{self.rounds} × {small.spins} spins", **facts}

    def workload(self, link: LinkShape) -> Workload:
        inner = self.inner.workload(sub_link(link, self.max_qubits))
        start, entries = START.workload(link), link.dimensions * (link.rows + link.dimensions)
        seconds = start.seconds_per_frame + self.rounds * (inner.seconds_per_frame + 1e-5 + 2e-9 * entries)
        frames = inner.batch_frames
        if frames is None and link.spins > 64:
            # Few such frames fit in cache, but EP takes as long for one as for a whole vector of them.
            frames = LANES * min(4, 1 + (1 << 18) // entries)
        memory = start.memory_bytes + inner.memory_bytes + 32 * entries * (frames or 1)
        affordable = inner.affordable_frames and max(1, inner.affordable_frames // self.rounds)
        return Workload(seconds, memory, frames, inner.remote, affordable_frames=affordable)

    def decide(self, batch: Batch) -> Detection:
        size = frames_in_a_part(batch.link, self.workload(batch.link), samples=0)
        in_parallel = self.in_parallel and len(batch) >= machine.threads()
        return decide_in_parts(batch, partial(_decide, self), size, in_parallel=in_parallel)


def _decide(split: Split, batch: Batch) -> Detection:
    search = Search(batch, split.max_qubits)
    offset = cost_offset(batch)
    start_cost, accepted = search.distance - offset, np.zeros(len(batch), np.int64)
    lowest = np.full(search.belief.shape, np.inf)
    by_round = []
    for round_index in range(split.rounds):
        problems = search.sub_problems(round_index)
        before, score_before = search.levels, search.score
        answer = split.inner.decide(problems.batch)
        score = search.offer(problems, answer.bits)
        accepted += score < score_before
        by_round.append(_for_whole_link(answer.stats, cost_offset(problems.batch) - offset))
        if split.gives_llr:
            _add_to_list(lowest, before, score_before[:, None])
            _add_answer_to_list(lowest, before, problems, answer, score)
    stats = {"best_cost": search.distance - offset, "start_cost": start_cost, "accepted_rounds": accepted}
    stats |= over_rounds(by_round)
    llr = _llr(split, batch, search, lowest) if split.gives_llr else None
    return Detection(batch.link.constellation.bits_from_levels(search.levels), llr, stats)


def _for_whole_link(stats: dict[str, Array], shift: RealArray) -> dict[str, Array]:
    """An inner solver's stats. A sample of a sub-problem is a whole string, whose cost is `shift` higher."""
    whole = renamed(stats)
    if "mean_cost" in stats:
        whole["mean_cost"] = stats["mean_cost"] + shift
        if "mean_square_cost" in stats:
            whole["mean_square_cost"] = stats["mean_square_cost"] + shift * (2 * stats["mean_cost"] + shift)
    return whole


def _add_to_list(lowest: RealArray, levels: Array, distances: RealArray) -> None:
    """Record for each dimension that its level was met at that distance."""
    known = np.take_along_axis(lowest, levels[..., None], axis=2)
    np.put_along_axis(lowest, levels[..., None], np.minimum(known, distances[..., None]), axis=2)


def _add_answer_to_list(
    lowest: RealArray, before: Array, problems: SubProblems, answer: Detection, distance: RealArray
) -> None:
    """Record the answer, and for each of its bits the best string with the other value."""
    assert answer.llr is not None
    frames, chosen = np.arange(len(before))[:, None], problems.dimensions
    levels, distances = before.copy(), np.repeat(distance[:, None], before.shape[1], axis=1)
    levels[frames, chosen] += answer.bits * problems.level_steps
    _add_to_list(lowest, levels, distances)
    levels[frames, chosen] = before[frames, chosen] + (1 - answer.bits) * problems.level_steps
    distances[frames, chosen] += 2 * problems.batch.noise_var[:, None] * np.abs(answer.llr)
    _add_to_list(lowest, levels, distances)


def _llr(split: Split, batch: Batch, search: Search, lowest: RealArray) -> RealArray:
    """The decision's signs, with the smaller of the list's confidence and EP's.

    Each alone is too sure: the list misses rivals that differ in many places, and EP settles early. With a
    prior, it is their extrinsic parts that are compared.
    """
    symbols, belief = batch.link.constellation, search.belief
    odds = [belief[..., bit == 1].max(-1) - belief[..., bit == 0].max(-1) for bit in symbols.labels.T]
    prior = 0.0 if batch.prior is None else batch.prior
    limit = np.minimum(np.abs(symbols.in_bit_order(np.stack(odds, axis=-1)) - prior), split.llr_clip)
    listed = list_llr(batch, search.levels, lowest, split.llr_clip, check_rivals=split.check_rivals)
    llr: RealArray = listed.clip(prior - limit, prior + limit)
    return llr
