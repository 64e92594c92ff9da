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


def facts_of_unlike_rounds(by_round: Sequence[Facts]) -> Facts:
    """Those of the first circuit, which is the largest, but with the totals of all."""
    facts = dict(by_round[0])
    for name in facts.keys() & {Fact.JOBS, Fact.EXECUTIONS, Fact.DEVICE_SECONDS, Fact.FRAME_SECONDS}:
        total = sum(value for each in by_round if not isinstance(value := each.get(name, 0), str))
        facts[name] = total if isinstance(total, int) else float(f"{total:.6g}")
    return facts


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


def of_the_frame(by_round: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Only those that do not refer to one round's problem, over the rounds that have them."""
    found = {name: [each[name] for each in by_round if name in each] for name in _OF_THE_FRAME}
    return {name: _OF_THE_FRAME[name](values, axis=0) for name, values in found.items() if values}


def over_rounds(by_round: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """Circuits add up, and most others are averaged."""
    return {
        name: _OF_THE_FRAME.get(name, np.mean)(np.stack([each[name] for each in by_round], axis=1), axis=1)
        for name in by_round[0]
    }
