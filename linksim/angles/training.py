"""Tables trained on the frames of a scenario."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

import angle_tables
from angle_tables import Entry
from angle_tables.schedule import Schedule
from detectors.arrays import RealArray
from detectors.batch import Batch, LinkShape, make_batch
from detectors.errors import InputError
from detectors.qaoa.angles import snr_db
from detectors.qaoa.backends.native.gradient import Objective
from detectors.qaoa.training import TrainingSet, scores, train_deeper
from linksim.frames import FrameSource
from linksim.scenario import Scenario
from linksim.scenario.points import Point


@dataclass(frozen=True, slots=True)
class Recipe:
    """How to train."""

    objective: Objective
    depth: int
    frames: int
    """For training, at each point. As many others test the result."""
    max_spins: int
    """Larger links take the angles of the largest link within this size."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """One entry, and how it did on frames that it was not trained on."""

    entry: Entry
    gain: tuple[float, float] | None = None
    """The objective's paired difference from the table that the detector would take, and its error."""
    is_new: bool = False
    """Whether it had to be trained."""


class Training:
    """The checked plan for one table: an entry for each point of a scenario and each depth."""

    def __init__(self, scenario: Scenario, recipe: Recipe) -> None:
        self._recipe, self._seed = recipe, scenario.seed
        # Small links and high SNRs first: they are the easiest, and the others start from them.
        self._points = sorted(scenario.points, key=lambda p: (p.link.spins, _ratio(p), -p.snr_db))
        self.modulation, *others = dict.fromkeys(point.link.constellation.name for point in self._points)
        if others:
            raise InputError(
                f"a table is for one modulation; choose one with --set link.modulation={self.modulation}"
            )
        self._donors = {
            index: self._donor(point)
            for index, point in enumerate(self._points)
            if point.link.spins > recipe.max_spins
        }
        self.entries = len(self._points) * recipe.depth

    def notes(self) -> list[str]:
        """What the channel model has to say about so many draws, such as that a file's matrices repeat."""
        links = ((point.channel, point.link) for point in self._points)
        notes = (channel.notes(link.tx, link.rx, 2 * self._recipe.frames) for channel, link in links)
        return list(dict.fromkeys(itertools.chain(*notes)))

    def run(self, finished: Iterable[Entry] = ()) -> Iterator[Outcome]:
        """Make the entries. Those of `finished` that were trained on the very same frames are kept."""
        reusable = {(entry.details.get("frames_digest"), entry.depth): entry for entry in finished}
        made: list[list[Entry]] = []
        for index, point in enumerate(self._points):
            if index in self._donors:
                for entry in made[self._donors[index]]:
                    details = {"objective": self._recipe.objective, "carried_from_spins": entry.spins}
                    yield Outcome(entry.model_copy(update={"spins": point.link.spins, "details": details}))
                continue
            nearest = min(range(index), key=lambda other: _distance(self._points[other], point), default=None)
            like = [] if nearest is None else [_schedule(entry) for entry in made[nearest]]
            made.append([])
            for outcome in self._climb(point, like, reusable):
                made[index].append(outcome.entry)
                yield outcome

    def _climb(
        self, point: Point, like: list[Schedule], reusable: dict[tuple[str | float | None, int], Entry]
    ) -> Iterator[Outcome]:
        objective, count, link = self._recipe.objective, self._recipe.frames, point.link
        batch = self._draw(point, "angle training", range(count))
        training = TrainingSet.from_batch(batch)
        testing = TrainingSet.from_batch(self._draw(point, "angle testing", range(count, 2 * count)))
        digest = hashlib.sha256(objective.encode() + batch.y.tobytes() + batch.h.tobytes()).hexdigest()[:12]
        # Lookup goes by the SNR that the detector measures on each frame. Path loss that varies from
        # frame to frame, or an error in the receiver's H, takes that well away from the point's own.
        typical_db = float(np.median(snr_db(batch)))
        level_db = round(point.snr_db if abs(typical_db - point.snr_db) < 1 else typical_db, 4)
        place = level_db, _ratio(point), link.spins
        known: list[Schedule] = []
        for depth in range(1, self._recipe.depth + 1):
            kept = reusable.get((digest, depth))
            angles = _schedule(kept) if kept else train_deeper(training, objective, known, like)
            # Going on from the rounded angles lets a resumed training repeat an unbroken one exactly.
            known.append(_schedule(angles.entry("trained", *place)))
            tested = scores(testing, known[-1])[objective]
            mean, error = _mean_and_error(tested)
            entry = known[-1].entry(
                "trained",
                *place,
                objective=objective,
                frames=count,
                frames_digest=digest,
                test_mean=mean,
                test_error=error,
            )
            default = _default_angles(link, level_db, depth)
            gain = _mean_and_error(tested - scores(testing, default)[objective]) if default else None
            yield Outcome(entry, gain, is_new=kept is None)

    def _draw(self, point: Point, purpose: str, draws: range) -> Batch:
        """One frame from each channel draw, since the frames of one draw are much alike."""
        # A code changes nothing that the angles see.
        source, length = FrameSource(replace(point, code=None), self._seed, purpose), point.frames_per_draw
        if length == 1:
            parts = [source.frames(draws.start, draws.stop)]
        else:
            within = np.random.default_rng(source.detector_seed).integers(length, size=len(draws))
            parts = [source.frames(k, k + 1) for k in (np.array(draws) * length + within).tolist()]
        y, h = np.concatenate([part.y for part in parts]), np.concatenate([part.h for part in parts])
        return make_batch(y, h, parts[0].noise_var, self.modulation)

    def _donor(self, point: Point) -> int:
        """Which point is the largest trained one of the same shape and SNR."""
        for index, other in reversed(list(enumerate(self._points))):
            alike = (_ratio(other), other.snr_db) == (_ratio(point), point.snr_db)
            if alike and other.link.spins <= self._recipe.max_spins:
                return index
        raise InputError(
            f"{point} has {point.link.spins} spins, more than --max-spins {self._recipe.max_spins}. Angles "
            "carry over well to larger links of the same rx/tx, so train on a smaller one (with --set "
            "link.tx=… --set link.rx=…), or raise --max-spins: each further spin doubles the time"
        )


def _default_angles(link: LinkShape, level_db: float, depth: int) -> Schedule | None:
    name = angle_tables.default_name(depth, link.constellation.name, link.rows, link.spins)
    if depth not in (table := angle_tables.load(name)).depths:
        return None
    found = table.lookup(depth, level_db, link.rows, link.spins, warn=False)
    return Schedule(found.gamma, found.beta)


def _mean_and_error(values: RealArray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _schedule(entry: Entry) -> Schedule:
    return Schedule.of(entry.gamma, entry.beta)


def _ratio(point: Point) -> float:
    return point.link.rows / point.link.spins


def _distance(one: Point, other: Point) -> float:
    """Roughly how much the angles of two points differ: doubling m/n counts as 20 dB, doubling n as 5."""
    sizes, shapes = math.log2(one.link.spins / other.link.spins), math.log2(_ratio(one) / _ratio(other))
    return 5 * abs(sizes) + 20 * abs(shapes) + abs(one.snr_db - other.snr_db)
