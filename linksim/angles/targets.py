"""What a table's entries are trained on: the frames of a point, or the sub-problems of a split link."""

from dataclasses import dataclass, replace

import numpy as np

from angle_tables.schema import Encoding
from detectors.base.errors import InputError
from detectors.batch import Batch, LinkShape, make_batch
from detectors.qaoa.training.sub_problems import EVERY_SNR_DB, improvable_sub_problems
from detectors.reductions.cubes import cube_link
from detectors.reductions.moves import SubLink, sub_link
from linksim.link.frames import FrameSource
from linksim.link.points import Point
from linksim.receiver.chain import Receiver
from linksim.scenario import Scenario

_FRAMES_A_TURN = 64
# The search for sub-problems that can be improved ends after this many frames for each that is needed.
_PATIENCE = 200


@dataclass(frozen=True, slots=True)
class Target:
    """Problems that are to share their angles."""

    link: LinkShape
    """What the circuits run on."""
    points: tuple[Point, ...]
    """One, or all the SNRs of a split link."""
    seed: int
    receiver: Receiver

    @property
    def snr_db(self) -> float:
        return self.points[0].snr_db

    @property
    def fixed_levels_db(self) -> tuple[float, ...]:
        """The SNRs of its entries, unless the frames decide them."""
        return EVERY_SNR_DB if isinstance(self.link, SubLink) else ()

    def problems(self, purpose: str, count: int, part: int) -> Batch:
        """`count` problems. Parts 0 and 1 come from different channel draws. Cubes are left to the caller."""
        if not isinstance(self.link, SubLink):
            return self._draw(self.points[0], purpose, range(part * count, (part + 1) * count))
        firsts = range(part * _FRAMES_A_TURN, 2 * _PATIENCE * count, 2 * _FRAMES_A_TURN)
        turns = (
            [self._draw(point, purpose, range(first, first + _FRAMES_A_TURN)) for point in self.points]
            for first in firsts
        )
        return improvable_sub_problems(turns, self.link.spins, count)

    def _draw(self, point: Point, purpose: str, draws: range) -> Batch:
        """One frame from each channel draw, as the detector gets it. Those of one draw are much alike."""
        # A code changes nothing that the angles see.
        source, length = FrameSource(replace(point, code=None), self.seed, purpose), point.frames_per_draw
        if length == 1:
            sent = [source.frames(draws.start, draws.stop)]
        else:
            within = np.random.default_rng(source.detector_seed).integers(length, size=len(draws))
            sent = [source.frames(k, k + 1) for k in (np.array(draws) * length + within).tolist()]
        parts = [self.receiver.detector_input(one.signal) for one in sent]
        y, h = np.concatenate([part.y for part in parts]), np.concatenate([part.h for part in parts])
        noise_var = np.concatenate([np.broadcast_to(part.noise_var, len(part.y)) for part in parts])
        return make_batch(y, h, noise_var, point.link.constellation.name)

    def __str__(self) -> str:
        return "a sub-problem of " * isinstance(self.link, SubLink) + str(self.points[0])


def targets_of(scenario: Scenario, max_qubits: int | None, encoding: Encoding = "binary") -> list[Target]:
    curve, *others = scenario.curves
    if others:
        key = curve.swept[0]
        raise InputError(
            f"a table is for one receiver; choose one with --set receiver.{key}={curve.options[key]}"
        )
    receiver = curve.receiver
    if encoding == "lattice":
        if max_qubits is not None:
            raise InputError(
                "--max-qubits cannot be used with --encoding lattice, whose tables serve cubes of any size; "
                "train on a link with that many real dimensions instead"
            )
        return [Target(cube_link(point.link), (point,), scenario.seed, receiver) for point in scenario.points]
    if max_qubits is None:
        return [Target(point.link, (point,), scenario.seed, receiver) for point in scenario.points]
    by_shape: dict[tuple[int, int], list[Point]] = {}
    for point in scenario.points:
        if point.link.spins > max_qubits:
            small = sub_link(point.link, max_qubits)
            by_shape.setdefault((small.rows, small.spins), []).append(point)
    if not by_shape:
        raise InputError(f"no link has more than {max_qubits} spins, so none is split; remove --max-qubits")
    return [
        Target(sub_link(points[0].link, max_qubits), tuple(points), scenario.seed, receiver)
        for points in by_shape.values()
    ]


def modulation_of(scenario: Scenario) -> str:
    name, *others = dict.fromkeys(point.link.constellation.name for point in scenario.points)
    if others:
        raise InputError(f"a table is for one modulation; choose one with --set link.modulation={name}")
    return name


def channel_notes(scenario: Scenario, draws: int) -> list[str]:
    """What the channel model has to say about so many draws, such as that a file's matrices repeat."""
    notes = (point.channel.notes(point.link.tx, point.link.rx, draws) for point in scenario.points)
    return list(dict.fromkeys(note for some in notes for note in some))
