"""Samples from a summarised state.

The rows' probabilities are the lowest level of a 16-way tree of cumulative distributions. A shot walks down
that tree with a fresh uniform number at each level, so single precision loses nothing as states grow, and
shots are independent in the order drawn. The tree and its random numbers are the same for every vector width.
"""

from collections.abc import Callable
from functools import partial

from detectors.base.randomness import SPLITMIX_LAST_SHIFT, SPLITMIX_ROUNDS, SPLITMIX_STEP
from detectors.circuits.native.emitting.control import local_array, loop, routine, when
from detectors.circuits.native.emitting.values import (
    FLOAT,
    INT,
    INT32,
    Buffer,
    Value,
    constant,
    constants,
    count_true,
    lesser,
)
from detectors.circuits.native.layout import ROW, ROW_QUBITS, Layout, place_of
from detectors.circuits.native.measure import Summary, probabilities_at

_SHOTS_AT_ONCE, _ABREAST = 512, 4


def _running_sums(vectors: list[Value]) -> list[Value]:
    """Of each vector of 16, a stage at a time for all, since one alone would wait on each addition."""
    for back in (1, 2):
        vectors = [
            one + one.pick(lane - back if lane % 4 >= back else 16 for lane in range(16)) for one in vectors
        ]
    for half in (4, 8):
        carried = [
            one + one.pick(lane // (2 * half) * 2 * half + half - 1 for lane in range(16)) for one in vectors
        ]
        upper = [lane + 16 * bool(lane & half) for lane in range(16)]
        vectors = [one.pick(upper, other) for one, other in zip(vectors, carried, strict=True)]
    return vectors


def _distribution(running_sum: Value) -> Value:
    return running_sum / running_sum.pick([15] * 16)


def _row_distributions(state: Buffer, places: list[Value]) -> list[Value]:
    return list(map(_distribution, _running_sums([probabilities_at(state, place, 16) for place in places])))


def _sixteen_uniforms(seed: Value, position: Value) -> Value:
    """Two from each of eight consecutive outputs of `random_word`."""
    steps = constants((SPLITMIX_STEP * (k + 1) % 2**64 for k in range(8)), INT)
    words = steps + (seed + position * SPLITMIX_STEP)
    for shift, factor in SPLITMIX_ROUNDS:
        words = (words ^ words.shift_in_zeros(shift)) * factor
    words ^= words.shift_in_zeros(SPLITMIX_LAST_SHIFT)
    return words.view(INT32).shift_in_zeros(8).to(FLOAT) * 2.0**-24


def _stored(memory: Buffer, place: Callable[[Value], Value], nodes: list[Value]) -> list[Value]:
    return [memory.vector(place(node), 16) for node in nodes]


def _descend(
    lanes: int,
    nodes: Buffer,
    uniforms: Buffer,
    count: Value,
    mask: Value,
    distributions: Callable[[list[Value]], list[Value]],
) -> None:
    for first in loop(0, count, _ABREAST):
        places = [16 * nodes[first + shot] for shot in range(_ABREAST)]
        for shot, distribution in enumerate(distributions(places)):
            parts = (distribution.pick(range(at, at + lanes)) for at in range(0, 16, lanes))
            passed = (count_true(part <= uniforms[first + shot]) for part in parts)
            nodes[first + shot] = sum(passed, places[shot]) & mask


@routine
def draw_shots(
    lanes: int, state: Buffer, layout: Layout, summary: Summary, spins: Value, seed: Value, shots: Buffer
) -> None:
    """Fill `shots`, and spoil the state. Fewer shots from the same seed are a prefix of more."""
    tree, levels, depth = summary.tree, summary.levels, summary.levels.shape[0] - 1
    for level in loop(0, depth):
        start, above = levels[level], levels[level + 1]
        for node in loop(0, (above - start) >> 4):
            (sums,) = _running_sums([tree.vector(start + 16 * node, 16)])
            tree[above + node], tree[start + 16 * node] = sums.lane(15), _distribution(sums)

    # With few shots most rows are never reached, so their distributions are made when needed.
    rows = 1 << (layout.qubits - ROW_QUBITS)
    with when(shots.shape[0] > rows):
        for row in loop(0, rows, _ABREAST):
            start = place_of(layout, 16 * row)
            places = [start + ROW * index for index in range(_ABREAST)]
            for place, distribution in zip(places, _row_distributions(state, places), strict=True):
                state[place] = distribution

    nodes, uniforms = local_array(INT, _SHOTS_AT_ONCE), local_array(FLOAT, _SHOTS_AT_ONCE)
    for first in loop(0, shots.shape[0], _SHOTS_AT_ONCE):
        count = lesser(shots.shape[0] - first, _SHOTS_AT_ONCE)
        for shot in loop(0, count, _ABREAST):
            nodes[shot] = constant(0).splat(_ABREAST)
        for descended in loop(0, depth + 1):
            height = depth - descended
            for shot in loop(0, count, 16):
                uniforms[shot] = _sixteen_uniforms(seed, (height << 32) + ((first + shot) >> 1))
            # Rounding must never set an idle qubit, nor leave the tree.
            descend = partial(_descend, lanes, nodes, uniforms, count, ((1 << spins) - 1) >> (4 * height))
            with when(height > 0):
                descend(partial(_stored, tree.after(levels[height - 1]), lambda at: at))
            with when(height.equals(0) & (shots.shape[0] > rows)):
                descend(partial(_stored, state, partial(place_of, layout)))
            with when(height.equals(0) & (shots.shape[0] <= rows)):
                descend(lambda strings: _row_distributions(state, [place_of(layout, at) for at in strings]))
        for shot in loop(0, count):
            shots[first + shot] = nodes[shot]
    tree[levels[depth - 1]] = constant(0, FLOAT).splat(16)  # The next state may fill fewer than 16 places.
