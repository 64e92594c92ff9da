"""Links of any QAM order and size, sampled through cubes of their reduced lattice."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array
from detectors.batch import Batch, LinkShape
from detectors.classical.lattice import lattice_seconds
from detectors.contract import Detection, Detector
from detectors.facts import Fact, Facts, Workload
from detectors.ising import spin_bits_from_levels
from detectors.parts import decide_in_parts
from detectors.reductions.cubes import CubeSearch, cube_link
from detectors.reductions.moves import START, cost_offset
from detectors.reductions.statistics import facts_of_rounds, over_rounds, renamed
from detectors.samplers.scoring import Scoring, frames_in_a_part
from detectors.samplers.strings import Samples, pack

# Of several cubes, only this many of each one's best distinct samples are kept for the LLRs.
_KEPT = 256


@dataclass(frozen=True)
class LatticeEncoding(Detector):
    """Scores the samples of each frame's cubes on its true cost.

    A link with more than `max_qubits` real dimensions starts from EP's decision. Its window then moves in
    `rounds` steps from the last coordinates, which are the least certain, to the first.
    """

    inner: Detector
    """What solves a cube. It is asked about itself, and `draw` gives its samples."""
    draw: Callable[[Batch], Samples]
    scoring: Scoring
    _: KW_ONLY
    shots: int
    cubes: int = 1
    max_qubits: int | None = None
    rounds: int = 8
    in_parallel: bool = False

    @property
    def gives_llr(self) -> bool:
        return self.scoring.soft

    @property
    def takes_prior(self) -> bool:
        return True

    def check(self, link: LinkShape) -> None:
        self.inner.check(cube_link(link, self.max_qubits))

    def describe(self, link: LinkShape, frames: int) -> Facts:
        small, windows = cube_link(link, self.max_qubits), len(self._windows(link))
        facts: Facts = {Fact.SPLIT: f"{windows} × {small.spins} spins"} if self._splits(link) else {}
        facts[Fact.CUBES] = count = windows * self.cubes
        return facts | facts_of_rounds(self.inner.describe(small, frames), count)

    def workload(self, link: LinkShape) -> Workload:
        inner = self.inner.workload(cube_link(link, self.max_qubits))
        count, entries = (
            len(self._windows(link)) * self.cubes,
            link.dimensions * (link.rows + link.dimensions),
        )
        each = inner.seconds_per_frame + 2e-5 + 5e-8 * self.shots + 3e-10 * min(self.shots, 1000) * entries
        seconds = lattice_seconds(link) + count * each + 3e-8 * link.spins**2
        if self._splits(link):
            seconds += START.workload(link).seconds_per_frame
        memory = inner.memory_bytes + (64 * entries + 48 * link.spins**2) * (inner.batch_frames or 1)
        memory += self.shots * (48 + link.spins // 4)
        affordable = inner.affordable_frames and max(1, inner.affordable_frames // count)
        return replace(inner, seconds_per_frame=seconds, memory_bytes=memory, affordable_frames=affordable)

    def decide(self, batch: Batch) -> Detection:
        samples = 2 * self.shots + len(self._windows(batch.link)) * self.cubes * min(self.shots, _KEPT)
        size = frames_in_a_part(batch.link, self.workload(batch.link), samples)
        in_parallel = self.in_parallel and len(batch) >= machine.threads()
        return decide_in_parts(
            batch, lambda part: self.scoring.decide(part, self.sample(part)), size, in_parallel=in_parallel
        )

    def sample(self, batch: Batch) -> Samples:
        """Strings of the whole link. Those of a single cube are in the order drawn."""
        link, search, offset = batch.link, CubeSearch(batch, self.max_qubits), cost_offset(batch)
        places = [(first, further > 0) for first in self._windows(link) for further in range(self.cubes)]
        lists: list[Array] = []
        if self._splits(link):
            search.start_from(START.posterior(batch).argmax(axis=2))
            lists.append(
                pack(spin_bits_from_levels(search.levels, link.constellation.bits_per_axis))[:, None]
            )
        by_cube = []
        for number, (first, further) in enumerate(places):
            cube = search.cube(first, number, further=further)
            drawn = self.draw(cube.batch)
            strings, distances, scores = search.offer(cube, drawn.strings)
            if len(places) > 1:
                best = np.argsort(scores, axis=1, kind="stable")[:, :_KEPT]
                strings = np.take_along_axis(strings, best[..., None], axis=1)
            lists.append(strings)
            costs = distances[:, : self.shots] - offset[:, None]
            moments = {"mean_cost": costs.mean(axis=1), "mean_square_cost": np.square(costs).mean(axis=1)}
            by_cube.append(renamed(drawn.stats) | moments)
        return Samples(np.concatenate(lists, axis=1), over_rounds(by_cube))

    def _splits(self, link: LinkShape) -> bool:
        return self.max_qubits is not None and link.dimensions > self.max_qubits

    def _windows(self, link: LinkShape) -> list[int]:
        """Where each begins."""
        spare = link.dimensions - cube_link(link, self.max_qubits).spins
        return [round(first) for first in np.linspace(spare, 0, self.rounds if spare else 1)]
