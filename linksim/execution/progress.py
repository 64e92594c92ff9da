"""How far a run has come, in words, and its display in a notebook."""

import html
import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from linksim.execution.series import Series
from linksim.scenario import Scenario

# Kernels compile one after another, with short gaps.
_COMPILING_GAP_SECONDS = 1.5


class Watcher(Protocol):
    def __call__(self, series: Sequence[Series], cores: int, compiling: bool = False) -> None:
        """Called now and then with all series and the number of cores at work."""


def duration(seconds: float) -> str:
    for unit, size, least in (("d", 86_400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 1)):
        if seconds >= least * size:
            return f"{seconds / size:,.0f} {unit}" if seconds >= 10 * size else f"{seconds / size:.1f} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def title_of(scenario: Scenario) -> str:
    curves, points = len(scenario.curves), len(scenario.points)
    return f"{scenario.name}: {curves} curve{'s' * (curves > 1)} × {points} point{'s' * (points > 1)}"


@dataclass(frozen=True, slots=True)
class Status:
    share: float | None
    """Of the computing time. None while nothing can be said."""
    text: str

    def __str__(self) -> str:
        return f"{'' if self.share is None else f'{math.floor(100 * self.share)}%':>4}  {self.text}"


class Outlook:
    """Follows one run."""

    def __init__(self) -> None:
        self._began, self._compiled_at = time.monotonic(), -math.inf

    def of(self, series: Sequence[Series], cores: int, compiling: bool) -> Status:
        now, done = time.monotonic(), sum(one.finished for one in series)
        if compiling:
            self._compiled_at = now
        so_far = f"{done}/{len(series)} points, {duration(now - self._began)} so far"
        if done == len(series):
            return Status(1.0, f"{so_far}, writing the results")
        if now - self._compiled_at < _COMPILING_GAP_SECONDS:
            return Status(None, f"{so_far}, compiling kernels, which later runs reuse")
        spent, left = sum(one.seconds for one in series), _seconds_left(series)
        if not spent:
            return Status(None, f"{so_far}, starting")
        share = min(0.99, spent / (spent + left))
        return Status(share, f"{so_far}, about {duration(max(1, left / cores))} left")


def _seconds_left(series: Sequence[Series]) -> float:
    """On one core. A point that has not begun takes at least as long as its curve's finished ones did.

    A guess from the time of a frame alone leaves out what each point costs, which is most of a short one.
    """
    finished: dict[int, list[float]] = defaultdict(list)
    for one in series:
        if one.finished and one.counts.frames:
            finished[id(one.curve)].append(one.seconds)
    usual = {curve: sum(seconds) / len(seconds) for curve, seconds in finished.items()}
    return sum(
        max(one.seconds_left(), 0 if one.counts.frames else usual.get(id(one.curve), 0))
        for one in series
        if not one.finished
    )


@contextmanager
def notebook_progress(scenario: Scenario) -> Iterator[Watcher | None]:
    """A progress bar in Jupyter, which needs no widgets and goes when the run ends. None anywhere else."""
    ipython = sys.modules.get("IPython")
    if ipython is None or getattr(ipython.get_ipython(), "kernel", None) is None:
        yield None
        return
    from IPython.display import display

    def shown(status: Status) -> dict[str, str]:
        value = "" if status.share is None else f' value="{status.share:.3f}"'
        words = f"{title_of(scenario)}; {status.text}"
        return {"text/plain": words, "text/html": f"<progress{value}></progress> {html.escape(words)}"}

    outlook, line = Outlook(), display(shown(Status(None, "starting")), raw=True, display_id=True)

    def redraw(series: Sequence[Series], cores: int, compiling: bool = False) -> None:
        line.update(shown(outlook.of(series, cores, compiling)), raw=True)

    try:
        yield redraw
    finally:
        line.update({"text/plain": "", "text/html": ""}, raw=True)
