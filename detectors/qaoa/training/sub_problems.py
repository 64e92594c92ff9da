"""The sub-problems of splitting that angles are trained on."""

from collections.abc import Iterable

import numpy as np

from detectors.base.arrays import RealArray
from detectors.base.errors import InputError
from detectors.batch import Batch, make_batch
from detectors.classical.exhaustive import ExhaustiveML
from detectors.reductions.moves import Search

# A sub-problem that can be improved looks much the same at any SNR, so one set of angles spans all.
EVERY_SNR_DB = (-100, 100)
_ROUNDS = 3


def improvable_sub_problems(turns: Iterable[Iterable[Batch]], qubits: int, count: int) -> Batch:
    """`count` sub-problems whose optimum is a move. On all others the inner solver's answer changes nothing.

    Args:
        turns: Frames of one link. Each turn, such as a batch at every SNR, is taken whole.
    """
    found: list[tuple[RealArray, RealArray, float]] = []
    for turn in turns:
        for batch in turn:
            search = Search(batch, qubits)
            for round_index in range(_ROUNDS):
                problems = search.sub_problems(round_index)
                links, moves = problems.batch, ExhaustiveML().decide(problems.batch).bits
                search.offer(problems, moves)
                found += [(links.y[f], links.h[f], links.noise_var[f]) for f in np.flatnonzero(moves.any(1))]
        if len(found) >= count:
            y, h, noise_var = zip(*found[:count], strict=True)
            return make_batch(y, h, noise_var)
    raise InputError(
        f"EP's decision could be improved in only {len(found)} sub-problems, and training needs {count}; "
        "add lower SNRs, at which EP makes errors"
    )
