"""Tables trained on the frames of scenarios."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

import angle_tables
from angle_tables import Entry
from angle_tables.schedule import Schedule
from detectors.arrays import RealArray
from detectors.batch import Batch, make_batch
from detectors.errors import InputError
from detectors.qaoa.angles import snr_db
from detectors.qaoa.backends.native.gradient import Objective
from detectors.qaoa.training import TrainingSet, scores, train_deeper
from linksim.frames import FrameSource
from linksim.scenario import Point, Scenario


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


@dataclass(frozen=True, slots=True)
class _Link:
    point: Point
    seed: int

    @property
    def spins(self) -> int:
        return self.point.link.spins

    @property
    def ratio(self) -> float:
        return self.point.link.rows / self.spins

    @property
    def place(self) -> tuple[int, float, float]:
        return self.spins, self.ratio, round(self.point.snr_db, 4)

    def draw(self, purpose: str, count: int) -> Batch:
        """Frames that each have a channel draw of their own, so that none repeats another."""
        source = FrameSource(self.point, self.seed, purpose)
        stride = self.point.channel.coherence * self.point.channel.matrices_per_draw
        if stride == 1:
            parts = [source.frames(0, count)]
        else:
            chosen = np.arange(count) * stride + np.random.default_rng(self.seed).integers(stride, size=count)
            parts = [source.frames(index, index + 1) for index in chosen.tolist()]
        return make_batch(
            np.concatenate([part.y for part in parts]),
            np.concatenate([part.h for part in parts]),
            np.concatenate([np.broadcast_to(part.noise_var, len(part.y)) for part in parts]),
            self.point.link.constellation.name,
        )


class Training:
    """The checked plan for one table: an entry for each point of the scenarios and each depth."""

    def __init__(self, scenarios: Sequence[Scenario], recipe: Recipe) -> None:
        self._recipe = recipe
        links = [_Link(point, scenario.seed) for scenario in scenarios for point in scenario.points]
        # Small links and high SNRs first: they are the easiest, and the others start from them.
        self._links = sorted(links, key=lambda link: (link.spins, link.ratio, -link.point.snr_db))
        self._check()
        self.modulation = links[0].point.link.constellation.name
        self.entries = len(links) * recipe.depth

    def run(self, finished: Iterable[Entry] = ()) -> Iterator[Outcome]:
        """Make the entries. Those of `finished` that were trained on the very same frames are kept."""
        reusable = {(entry.details.get("frames_digest"), entry.depth): entry for entry in finished}
        made: dict[tuple[int, float, float], list[Entry]] = {}
        offsets_db: dict[tuple[int, float], int] = {}
        for link in self._links:
            if link.spins > self._recipe.max_spins:
                for entry in made[self._donor(link).place]:
                    details = {"objective": self._recipe.objective, "carried_from_spins": entry.spins}
                    yield Outcome(entry.model_copy(update={"spins": link.spins, "details": details}))
                continue
            batch = link.draw("angle training", self._recipe.frames)
            # Lookup goes by the SNR that the detector measures on each frame. Where path loss varies
            # from frame to frame, the typical frame lies well below the point's mean SNR.
            typical_offset_db = round(float(np.median(snr_db(batch))) - link.point.snr_db)
            offset_db = offsets_db.setdefault((link.spins, link.ratio), typical_offset_db)
            nearest = min(made, key=lambda place: _distance(place, link.place), default=None)
            like = [_schedule(entry) for entry in made[nearest]] if nearest else []
            made[link.place] = []
            for outcome in self._climb(link, batch, round(link.point.snr_db + offset_db, 4), like, reusable):
                made[link.place].append(outcome.entry)
                yield outcome

    def _climb(
        self,
        link: _Link,
        batch: Batch,
        table_snr_db: float,
        like: list[Schedule],
        reusable: dict[tuple[str | float | None, int], Entry],
    ) -> Iterator[Outcome]:
        objective = self._recipe.objective
        digest = hashlib.sha256(objective.encode() + batch.y.tobytes() + batch.h.tobytes()).hexdigest()[:12]
        fresh = link.draw("angle testing", self._recipe.frames)
        training, testing = TrainingSet.from_batch(batch), TrainingSet.from_batch(fresh)
        known: list[Schedule] = []
        for depth in range(1, self._recipe.depth + 1):
            kept = reusable.get((digest, depth))
            angles = _schedule(kept) if kept else train_deeper(training, objective, known, like)
            # Going on from the rounded angles lets a resumed training repeat an unbroken one exactly.
            known.append(_schedule(angles.entry("trained", table_snr_db, link.ratio)))
            tested = scores(testing, known[-1])[objective]
            mean, error = _mean_and_error(tested)
            entry = known[-1].entry(
                "trained",
                table_snr_db,
                link.ratio,
                link.spins,
                objective=objective,
                frames=len(batch),
                frames_digest=digest,
                test_mean=mean,
                test_error=error,
            )
            default = self._default_angles(link, table_snr_db, depth)
            gain = _mean_and_error(tested - scores(testing, default)[objective]) if default else None
            yield Outcome(entry, gain, is_new=kept is None)

    def _default_angles(self, link: _Link, table_snr_db: float, depth: int) -> Schedule | None:
        rows = link.point.link.rows
        table = angle_tables.load(angle_tables.default_name(depth, self.modulation, rows, link.spins))
        if depth not in table.depths:
            return None
        found = table.lookup(depth, table_snr_db, rows, link.spins, warn=False)
        return Schedule(found.gamma, found.beta)

    def _donor(self, link: _Link) -> _Link:
        """The largest trained link of the same shape and SNR."""
        for other in reversed(self._links):
            if other.spins <= self._recipe.max_spins and other.place[1:] == link.place[1:]:
                return other
        raise InputError(
            f"{_named(link)} has {link.spins} spins, more than --max-spins {self._recipe.max_spins}. Angles "
            "carry over well to larger links of the same rx/tx, so train on a smaller one (with --set "
            "link.tx=… --set link.rx=…), or raise --max-spins: each further spin doubles the time"
        )

    def _check(self) -> None:
        modulations = {link.point.link.constellation.name for link in self._links}
        if len(modulations) > 1:
            raise InputError(
                f"a table is for one modulation, not {' and '.join(sorted(modulations))}; train each apart"
            )
        places = set()
        for link in self._links:
            if link.place in places:
                raise InputError(
                    f"{_named(link)} occurs twice, and a table tells links apart only by size and SNR; "
                    "train a table for each channel"
                )
            places.add(link.place)
            if not math.isfinite(link.point.snr_db):
                raise InputError(f"{_named(link)} has no place in a table; train at a finite SNR")
            if link.spins > self._recipe.max_spins:
                self._donor(link)


def _mean_and_error(values: RealArray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _named(link: _Link) -> str:
    return f"the link with tx = {link.point.link.tx} and rx = {link.point.link.rx} at {link.place[2]:g} dB"


def _schedule(entry: Entry) -> Schedule:
    return Schedule.of(entry.gamma, entry.beta)


def _distance(one: tuple[int, float, float], other: tuple[int, float, float]) -> float:
    """Roughly how much the angles of two links differ: doubling m/n counts as 20 dB, doubling n as 5."""
    sizes, shapes = math.log2(one[0] / other[0]), math.log2(one[1] / other[1])
    return 5 * abs(sizes) + 20 * abs(shapes) + abs(one[2] - other[2])
