"""Tables trained on the frames of any links, as `linksim angles train` makes them."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from angle_tables import Entry
from angle_tables.schedule import Schedule
from detectors.base.arrays import RealArray
from detectors.base.errors import InputError
from detectors.batch import Batch, LinkShape
from detectors.qaoa.angles.lookup import TableChoice
from detectors.qaoa.angles.scaling import snr_db
from detectors.qaoa.form import PAPERS_FORM, LayerForm
from detectors.qaoa.training.objectives import Objective, TrainingSet, scores
from detectors.qaoa.training.optimise import train_deeper
from detectors.reductions.cubes import CubeSearch

_FEWEST_CUBES = 4


class Target(Protocol):
    """Problems that are to share their angles. Messages name it by `str`."""

    @property
    def link(self) -> LinkShape:
        """What the circuits run on."""

    @property
    def snr_db(self) -> float: ...

    @property
    def fixed_levels_db(self) -> tuple[float, ...]:
        """The SNRs of its entries, unless the frames decide them."""

    def problems(self, purpose: str, count: int, part: int) -> Batch:
        """`count` problems. Parts 0 and 1 come from different channel draws."""


@dataclass(frozen=True, slots=True)
class Recipe:
    """How to train."""

    objective: Objective
    depth: int
    frames: int
    """For training, at each point. As many others test the result."""
    max_spins: int
    """Larger links take the angles of the largest link within this size."""
    warm_start: Literal["none", "mmse", "ep"] = "none"
    max_qubits: int | None = None
    """Train on the sub-problems into which larger links are split."""
    form: LayerForm = PAPERS_FORM

    def __post_init__(self) -> None:
        try:
            self.form.check_together(self.warm_start)
        except ValueError as error:
            raise InputError(str(error)) from None
        if self.form.encoding == "lattice" and self.objective == "cost":
            raise InputError(
                "--objective cost cannot be used with --encoding lattice, since a cube's own cost is not the "
                "frame's; choose misses or log_p_ml"
            )

    @property
    def purpose(self) -> str:
        """Tells apart the entries that one set of frames can be trained into."""
        warm = f" from {self.warm_start}" * (self.warm_start != "none")
        return self.objective + warm + self.form.flags


@dataclass(frozen=True, slots=True)
class Outcome:
    """One entry, and how it did on frames that it was not trained on."""

    entry: Entry
    gain: tuple[float, float] | None = None
    """The objective's paired difference from the table that the detector would take, and its error."""
    is_new: bool = False
    """Whether it had to be trained."""


class Training:
    """The checked plan for one table: entries for each target and each depth."""

    def __init__(self, targets: Sequence[Target], recipe: Recipe) -> None:
        self._recipe = recipe
        # Small links and high SNRs first: they are the easiest, and the others start from them.
        self._targets = sorted(targets, key=lambda one: (one.link.spins, _ratio(one), -one.snr_db))
        self._donors = {
            index: self._donor(target)
            for index, target in enumerate(self._targets)
            if target.link.spins > recipe.max_spins
        }
        self.entries = recipe.depth * sum(len(target.fixed_levels_db) or 1 for target in targets)

    def run(self, finished: Iterable[Entry] = ()) -> Iterator[Outcome]:
        """Make the entries. Those of `finished` that were trained on the very same frames are kept."""
        reusable = {(entry.details.get("frames_digest"), entry.depth): entry for entry in finished}
        made: list[list[Entry]] = []
        for index, target in enumerate(self._targets):
            if index in self._donors:
                for entry in made[self._donors[index]]:
                    details = {"objective": self._recipe.objective, "carried_from_spins": entry.spins}
                    yield Outcome(entry.model_copy(update={"spins": target.link.spins, "details": details}))
                continue
            nearest = min(
                range(index), key=lambda other: _distance(self._targets[other], target), default=None
            )
            like = (
                {}
                if nearest is None
                else {entry.depth: Schedule.from_table(entry) for entry in made[nearest]}
            )
            made.append([])
            for outcome in self._climb(target, list(like.values()), reusable):
                made[index].append(outcome.entry)
                yield outcome

    def _climb(
        self, target: Target, like: list[Schedule], reusable: dict[tuple[str | float | None, int], Entry]
    ) -> Iterator[Outcome]:
        objective, count, link = self._recipe.objective, self._recipe.frames, target.link
        warm_start, form = self._recipe.warm_start, self._recipe.form
        batch = target.problems("angle training", count, 0)
        training = TrainingSet.from_batch(batch, warm_start, form)
        testing = TrainingSet.from_batch(target.problems("angle testing", count, 1), warm_start, form)
        if (fewest := min(len(training), len(testing))) < _FEWEST_CUBES:
            raise InputError(
                f"at {target} only {fewest} of {count} cubes hold their frame's ML vector; raise --frames, "
                "or leave out this SNR"
            )
        seen = self._recipe.purpose.encode() + batch.y.tobytes() + batch.h.tobytes()
        digest = hashlib.sha256(seen).hexdigest()[:12]
        # Lookup goes by the SNR that the detector measures on each frame. Path loss that varies from
        # frame to frame, or an error in the receiver's H, takes that well away from the point's own.
        # A cube has an SNR of its own.
        is_cube = form.encoding == "lattice"
        typical_db = float(np.median(snr_db(CubeSearch(batch).cube().batch if is_cube else batch)))
        level_db = round(typical_db if is_cube or abs(typical_db - target.snr_db) >= 1 else target.snr_db, 4)
        defaults = [
            _default_angles(TableChoice(None, depth, warm_start, form=form), link, level_db)
            for depth in range(1, self._recipe.depth + 1)
        ]
        if form.is_whitened:
            # With so many numbers to a layer, a few hundred frames can refine them, but not find them.
            like = [angles for angles in defaults if angles]
        known: list[Schedule] = []
        for depth, default in enumerate(defaults, 1):
            kept = reusable.get((digest, depth))
            angles = Schedule.from_table(kept) if kept else train_deeper(training, objective, known, like)
            # Going on from the rounded angles lets a resumed training repeat an unbroken one exactly.
            known.append(Schedule.from_table(angles.entry("trained", level_db, _ratio(target))))
            tested = scores(testing, known[-1])[objective]
            mean, error = _mean_and_error(tested)
            gain = _mean_and_error(tested - scores(testing, default)[objective]) if default else None
            for level in target.fixed_levels_db or [level_db]:
                entry = known[-1].entry(
                    "trained",
                    level,
                    _ratio(target),
                    link.spins,
                    objective=objective,
                    frames=count,
                    frames_digest=digest,
                    test_mean=mean,
                    test_error=error,
                )
                yield Outcome(entry, gain, is_new=kept is None)

    def _donor(self, target: Target) -> int:
        """Which target is the largest trained one of the same shape and SNR."""
        for index, other in reversed(list(enumerate(self._targets))):
            alike = (_ratio(other), other.snr_db) == (_ratio(target), target.snr_db)
            if alike and other.link.spins <= self._recipe.max_spins:
                return index
        raise InputError(
            f"{target} has {target.link.spins} spins, more than --max-spins {self._recipe.max_spins}. Angles "
            "carry over well to larger links of the same rx/tx, so train on a smaller one (with --set "
            "link.tx=… --set link.rx=…), or raise --max-spins: each further spin doubles the time"
        )


def _default_angles(choice: TableChoice, link: LinkShape, level_db: float) -> Schedule | None:
    if choice.depth not in (table := choice.table(link)).depths:
        return None
    return Schedule.from_table(table.lookup(choice.depth, level_db, link.rows, link.spins, warn=False))


def _mean_and_error(values: RealArray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def _distance(one: Target, other: Target) -> float:
    """Roughly how much the angles of two targets differ: doubling m/n counts as 20 dB, doubling n as 5."""
    sizes, shapes = math.log2(one.link.spins / other.link.spins), math.log2(_ratio(one) / _ratio(other))
    return 5 * abs(sizes) + 20 * abs(shapes) + abs(one.snr_db - other.snr_db)


def _ratio(target: Target) -> float:
    return target.link.rows / target.link.spins
