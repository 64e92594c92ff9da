"""Links of any size, as a series of small problems.

The search starts from EP's decision. A round picks some real amplitudes and, for each, a move to one
neighbouring level. With all others held, "stay or move" is a small real BPSK link, whatever the
modulation. Any detector can solve it. Its answer is taken if it lowers ‖y − Hx‖².
"""

from dataclasses import dataclass

import numpy as np

from detectors.arrays import Array, BitArray, RealArray
from detectors.batch import Batch, LinkShape
from detectors.classical.ep import ExpectationPropagation
from detectors.classical.lanes import LANES
from detectors.constellations import constellation
from detectors.contract import Detection, Detector, Workload
from detectors.ising import spin_channel
from detectors.jit import kernel
from detectors.randomness import child_seeds, random_words
from detectors.soft import list_llr

_START = ExpectationPropagation()

_LEVEL_STEPS = np.array([-1, 1])
# Random variation of the moves' scores after the first round, in energies of a typical move.
_JITTER = 0.5
# Sub-links get at least this noise, in energies of a move, so that cost gaps can be read from their LLRs.
_LEAST_NOISE = 1e-6


def sub_link(link: LinkShape, max_qubits: int) -> LinkShape:
    """The shape of a link's sub-problems."""
    return LinkShape(min(max_qubits, link.dimensions), link.rows, constellation("bpsk"), is_real=True)


def workload(link: LinkShape, inner: Workload, rounds: int) -> Workload:
    """What a split frame costs, given what one sub-problem does."""
    start, entries = _START.workload(link), link.dimensions * (link.rows + link.dimensions)
    seconds = start.seconds_per_frame + rounds * (inner.seconds_per_frame + 1e-5 + 2e-9 * entries)
    frames = inner.batch_frames
    if frames is None and link.spins > 64:
        # Few such frames fit in cache, but EP takes as long for one as for a whole vector of them.
        frames = LANES * min(4, 1 + (1 << 18) // entries)
    memory = start.memory_bytes + inner.memory_bytes + 32 * entries * (frames or 1)
    return Workload(seconds, memory, frames, inner.remote)


@dataclass(frozen=True, slots=True)
class SubProblems:
    """One round's problem for each frame. Bit 1 makes a move, and bit 0 does not."""

    batch: Batch
    dimensions: Array  # [frames, qubits], the amplitude that each qubit moves
    level_steps: Array  # [frames, qubits], ±1


class Search:
    """The best decision so far for each frame of a batch."""

    def __init__(self, batch: Batch, max_qubits: int) -> None:
        self._batch, self._link = batch, sub_link(batch.link, max_qubits)
        self._symbols, model = batch.link.constellation, batch.real
        self._shifts = -2 * self._symbols.step * _LEVEL_STEPS  # Amplitudes fall as levels rise.
        self._gram = model.h.swapaxes(1, 2) @ model.h
        self._energy = self._shifts[0] ** 2 * np.einsum("fjj->fj", self._gram)
        self._frames = np.arange(len(batch))[:, None]
        # EP's log probability of each level, [frames, dimensions, levels].
        self.belief: RealArray = np.log(np.maximum(_START.posterior(batch), 1e-300))
        self.levels: Array = self.belief.argmax(axis=2)
        self._residual = self._residual_of(self.levels)

    @property
    def distance(self) -> RealArray:
        """‖y − Hx‖² of the best decision."""
        return np.square(self._residual).sum(axis=1)  # type: ignore[no-any-return]

    def sub_problems(self, round_index: int) -> SubProblems:
        batch, model = self._batch, self._batch.real
        typical = self._energy.mean(axis=1)
        scores = self._move_scores(round_index, typical[:, None, None])
        dimensions, sides = _choose_moves(scores, self._gram, self._shifts, self._link.tx)
        # x = midpoint − z · shift/2, so that spin +1 stays.
        h = np.take_along_axis(model.h, dimensions[:, None], axis=2) * (-self._shifts[sides] / 2)[:, None]
        noise_var = np.maximum(model.noise_var, _LEAST_NOISE * typical)
        seed = int(
            np.random.SeedSequence(batch.seed, spawn_key=[round_index]).generate_state(1, np.uint64)[0]
        )
        y, h = self._residual + h.sum(axis=2), np.ascontiguousarray(h)
        links = Batch(y, h, noise_var, self._link, seed, batch.first_frame)
        return SubProblems(links, dimensions, _LEVEL_STEPS[sides])

    def offer(self, problems: SubProblems, bits: BitArray) -> RealArray:
        """Make the moves `bits` where they lower the cost. Returns ‖y − Hx‖² with them, taken or not."""
        levels = self.levels.copy()
        levels[self._frames, problems.dimensions] += bits * problems.level_steps
        residual = self._residual_of(levels)
        distance: RealArray = np.square(residual).sum(axis=1)
        better = (distance < self.distance)[:, None]
        self.levels = np.where(better, levels, self.levels)
        self._residual = np.where(better, residual, self._residual)
        return distance

    def _residual_of(self, levels: Array) -> RealArray:
        model = self._batch.real
        residual: RealArray = model.y - (model.h @ self._symbols.amplitudes[levels][..., None])[..., 0]
        return residual

    def _move_scores(self, round_index: int, typical: RealArray) -> RealArray:
        """How reliable the present level is against each neighbour, [frames, dimensions, 2]."""
        model, count = self._batch.real, len(self._symbols.amplitudes)
        pull = (self._residual[:, None] @ model.h).swapaxes(1, 2)
        scores = self._energy[..., None] - 2 * self._shifts * pull  # what each move alone adds to the cost
        targets = self.levels[..., None] + _LEVEL_STEPS
        if round_index == 0:
            rivals = np.take_along_axis(self.belief, targets.clip(0, count - 1), axis=2)
            # Where EP is wrong it is often very sure, so its word counts only up to a limit, and only once.
            odds = self.belief.max(axis=2, keepdims=True) - rivals
            scores += np.minimum(2 * model.noise_var[:, None, None] * odds, typical)
        else:
            words = random_words(child_seeds(self._batch.seeds, round_index), 0, scores[0].size)
            scores += _JITTER * typical * (words * 2.0**-64).reshape(scores.shape)
        return np.where((targets >= 0) & (targets < count), scores, np.inf)


@kernel
def _choose_moves(scores: RealArray, gram: RealArray, shifts: RealArray, count: int) -> tuple[Array, Array]:
    """Take the move of lowest score, favour those that are cheaper together with it, and repeat."""
    dimensions = np.empty((len(scores), count), np.int64)
    sides = np.empty((len(scores), count), np.int64)
    for frame in range(len(scores)):
        score = scores[frame]
        for qubit in range(count):
            chosen, side = divmod(score.argmin(), 2)
            dimensions[frame, qubit], sides[frame, qubit] = chosen, side
            score[chosen, 0] = score[chosen, 1] = np.inf
            for other in range(len(score)):
                for way in range(2):
                    score[other, way] += min(0.0, 2 * shifts[side] * shifts[way] * gram[frame, chosen, other])
    return dimensions, sides


def decide_by_splitting(
    batch: Batch, inner: Detector, max_qubits: int, rounds: int, llr_clip: float | None
) -> Detection:
    """Detect with `inner` on the sub-problems. With `llr_clip`, it and the result are soft."""
    search = Search(batch, max_qubits)
    offset = _offset(batch)
    start_cost, accepted = search.distance - offset, np.zeros(len(batch), np.int64)
    lowest = np.full(search.belief.shape, np.inf)
    by_round = []
    for round_index in range(rounds):
        problems = search.sub_problems(round_index)
        before, distance_before = search.levels, search.distance
        answer = inner.decide(problems.batch)
        distance = search.offer(problems, answer.bits)
        accepted += distance < distance_before
        by_round.append(_for_whole_link(answer.stats, _offset(problems.batch) - offset))
        if llr_clip is not None:
            _add_to_list(lowest, before, distance_before[:, None])
            _add_answer_to_list(lowest, before, problems, answer, distance)
    stats = {"best_cost": search.distance - offset, "start_cost": start_cost, "accepted_rounds": accepted}
    for name in by_round[0]:
        values = np.stack([each[name] for each in by_round], axis=1)
        combine = {"circuits": np.sum, "outside_table": np.max}.get(name, np.mean)
        stats[name] = combine(values, axis=1)  # type: ignore[operator]
    llr = None if llr_clip is None else _llr(batch, search, lowest, llr_clip)
    return Detection(batch.link.constellation.bits_from_levels(search.levels), llr, stats)


def _offset(batch: Batch) -> RealArray:
    """‖y − Hx‖² less the Ising cost."""
    offset: RealArray = np.square(batch.real.y).sum(axis=1) + np.square(spin_channel(batch)).sum(axis=(1, 2))
    return offset


def _for_whole_link(stats: dict[str, Array], shift: RealArray) -> dict[str, Array]:
    """An inner solver's stats. A sample of a sub-problem is a whole string, whose cost is `shift` higher."""
    whole = {}
    for name, values in stats.items():
        if name == "mean_cost":
            whole[name] = values + shift
        elif name == "mean_square_cost":
            whole[name] = values + shift * (2 * stats["mean_cost"] + shift)
        elif name in ("circuits", "outside_table"):
            whole[name] = values
        elif not name.endswith("_cost"):
            whole[f"inner_{name}"] = values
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


def _llr(batch: Batch, search: Search, lowest: RealArray, llr_clip: float) -> RealArray:
    """The decision's signs, with the smaller of the list's confidence and EP's.

    Each alone is too sure: the list misses rivals that differ in many places, and EP settles early.
    """
    symbols, belief = batch.link.constellation, search.belief
    odds = [belief[..., bit == 1].max(-1) - belief[..., bit == 0].max(-1) for bit in symbols.labels.T]
    limit = np.minimum(np.abs(symbols.in_bit_order(np.stack(odds, axis=-1))), llr_clip)
    llr: RealArray = list_llr(batch, search.levels, lowest, llr_clip).clip(-limit, limit)
    return llr
