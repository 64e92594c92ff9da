"""An inner solver's statistics and facts, as those of the whole frame."""

from collections.abc import Callable, Sequence

import numpy as np

from detectors.base.arrays import Array
from detectors.facts import Fact, Facts, facts_in_turn

_OF_THE_FRAME: dict[str, Callable[..., Array]] = {
    "circuits": np.sum,
    "outside_table": np.max,
    "missing_shots": np.mean,
}


def facts_of_rounds(facts: Facts, rounds: int) -> Facts:
    """The facts of a frame that takes one such circuit after another."""
    return with_circuits(facts_in_turn(facts, rounds), rounds)


def with_circuits(facts: Facts, circuits: int) -> Facts:
    """With the device time of a frame that takes so many circuits."""
    if isinstance(seconds := facts.get(Fact.FRAME_SECONDS), float):
        return facts | {Fact.FRAME_SECONDS: float(f"{circuits * seconds:.6g}")}
    return facts


def renamed(stats: dict[str, Array]) -> dict[str, Array]:
    """With `inner_` before those that refer to the small problem, and without its costs."""
    return {
        name if name in _OF_THE_FRAME else f"inner_{name}": values
        for name, values in stats.items()
        if not name.endswith("_cost")
    }


def over_rounds(by_round: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Circuits add up, and most others are averaged."""
    return {
        name: _OF_THE_FRAME.get(name, np.mean)(np.stack([each[name] for each in by_round], axis=1), axis=1)
        for name in by_round[0]
    }
