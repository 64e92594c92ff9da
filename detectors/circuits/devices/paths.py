"""The cheapest path of a given length through a device's couplers, as far as a quick search finds it."""

import heapq
import math
import random
from itertools import pairwise

Path = tuple[int, ...]
Couplers = dict[int, dict[int, float]]

_BEAM_WIDTH = 1000
_MOVES = 100_000


def cheapest_path(qubits: dict[int, float], couplers: Couplers, length: int) -> Path:
    """A path of `length` qubits, or the longest that was found. The values are costs, which add up."""
    path = _beam_search(qubits, couplers, length)
    return path if len(path) in (length, 0, 1) else _wander(path, qubits, couplers, length)


def _beam_search(qubits: dict[int, float], couplers: Couplers, length: int) -> Path:
    beam: list[tuple[float, Path, int]] = [(cost, (q,), 1 << q) for q, cost in qubits.items()]
    for _ in range(length - 1):
        longer: dict[Path, tuple[float, Path, int]] = {}
        for cost, path, used in beam:
            for turned in (path, path[::-1]):
                for qubit, coupler in couplers[turned[-1]].items():
                    if not used >> qubit & 1:
                        grown = min((*turned, qubit), (qubit, *turned[::-1]))
                        longer.setdefault(grown, (cost + coupler + qubits[qubit], grown, used | 1 << qubit))
        if not longer:
            break
        beam = heapq.nsmallest(_BEAM_WIDTH, longer.values())
    return min(beam)[1] if beam else ()


def _wander(path: Path, qubits: dict[int, float], couplers: Couplers, length: int) -> Path:
    """Go on where the beam's paths have all walled themselves in.

    An end steps to a neighbour. If that is on the path already, the loop is opened beside it, which gives
    the path another end. Once it is long enough, moves are taken or refused by their cost, as in annealing.
    """
    dice = random.Random(0)
    cost = sum(qubits[qubit] for qubit in path) + sum(couplers[a][b] for a, b in pairwise(path))
    typical, best = cost / len(path), (-len(path), cost, path)
    for move in range(_MOVES):
        path = path[::-1] if dice.random() < 0.5 else path
        neighbours = list(couplers[path[-1]])
        qubit = neighbours[int(dice.random() * len(neighbours))]
        change = couplers[path[-1]][qubit]
        if qubit in path:
            cut = path.index(qubit) + 1
            moved, change = path[:cut] + path[: cut - 1 : -1], change - couplers[qubit][path[cut]]
        elif len(path) < length:
            moved, change = (*path, qubit), change + qubits[qubit]
        else:
            moved = (*path[1:], qubit)
            change += qubits[qubit] - qubits[path[0]] - couplers[path[0]][path[1]]
        temperature = typical * (1 - move / _MOVES) ** 2
        if len(path) < length or change <= -temperature * math.log1p(-dice.random()):
            path, cost = moved, cost + change
            best = min(best, (-len(path), cost, path))
    return best[2]
