"""What training improves: how well one schedule does on a set of problems, with exact gradients."""

from dataclasses import astuple, dataclass, replace
from typing import Any, Literal

import numpy as np

from angle_tables.schedule import Schedule
from detectors.base.arrays import Array, RealArray
from detectors.batch import Batch
from detectors.circuits.contract import Circuits
from detectors.circuits.native.gradient import differentiate
from detectors.circuits.native.simulator import NativeBackend
from detectors.classical.sphere import SphereDecoder
from detectors.ising import IsingBatch
from detectors.qaoa.angles.scaling import gamma_scale
from detectors.qaoa.form import PAPERS_FORM, LayerForm
from detectors.qaoa.layers import weighted
from detectors.qaoa.warm_start import start_state
from detectors.qaoa.whitening import NormalEquations, Whitened
from detectors.reductions.cubes import CubeSearch

Objective = Literal["log_p_ml", "cost", "misses"]

MISS_SHOTS = 64
"""A miss is a frame whose ML vector is not among this many shots."""
_MISS_STEEPNESS = 4.0
_FRAMES_AT_ONCE = 256  # keeps the layers' matrices in cache


@dataclass(frozen=True, slots=True)
class TrainingSet:
    """Problems that are to share their angles."""

    problems: IsingBatch
    scale: RealArray  # γ/γ̃ of each problem for plain layers, [frames]
    start: RealArray | None = None  # ⟨Z_j⟩ of a warm start, [frames, n]
    form: LayerForm = PAPERS_FORM
    equations: NormalEquations | None = None  # for whitened layers
    weights: RealArray | None = None  # of a set that was thinned unevenly, [frames], with mean 1
    miss_power: float = 8.0  # see `miss_loss`

    @classmethod
    def from_batch(
        cls, batch: Batch, warm_start: str = "none", form: LayerForm = PAPERS_FORM
    ) -> "TrainingSet":
        """The circuits that the detector runs on these frames by default."""
        if form.encoding == "lattice":
            return cls._from_cubes(batch, form)
        start = None if warm_start == "none" else start_state(batch, warm_start)
        equations = NormalEquations.of(batch) if form.is_whitened else None
        return cls(batch.ising, gamma_scale(batch), start, form, equations)

    @classmethod
    def _from_cubes(cls, batch: Batch, form: LayerForm) -> "TrainingSet":
        """The cubes that hold their frame's ML vector. A cube's own cost may prefer another corner, which
        lies outside the constellation, so the problems here only mark that vector.
        """
        search, symbols = CubeSearch(batch), batch.link.constellation
        labels = symbols.by_dimension(SphereDecoder().decide(batch).bits)
        levels = (labels[:, :, None] == symbols.labels).all(axis=3).argmax(axis=2)
        corners = search.corner_of(cube := search.cube(), levels)
        marks = IsingBatch(np.zeros_like(cube.edges), -corners, np.zeros(len(batch)))
        every = cls(marks, np.ones(len(batch)), None, form, NormalEquations.of(cube.batch))
        return every[np.flatnonzero((np.abs(corners) == 1).all(axis=1))]

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, frames: slice | Array) -> "TrainingSet":
        optional = {name: getattr(self, name) for name in ("start", "equations", "weights")}
        parts = {name: whole[frames] for name, whole in optional.items() if whole is not None}
        return replace(self, problems=self.problems[frames], scale=self.scale[frames], **parts)

    def join(self, other: "TrainingSet") -> "TrainingSet":
        """Both sets, which are unweighted, whitened and of one size."""

        def joined(one: Any, two: Any) -> Any:
            return type(one)(*map(np.concatenate, zip(astuple(one), astuple(two), strict=True)))

        problems, equations = joined(self.problems, other.problems), joined(self.equations, other.equations)
        return TrainingSet(problems, np.r_[self.scale, other.scale], None, self.form, equations)

    def parts(self) -> list["TrainingSet"]:
        return [self[first : first + _FRAMES_AT_ONCE] for first in range(0, len(self), _FRAMES_AT_ONCE)]

    @property
    def gamma_scale(self) -> RealArray:
        return np.ones(len(self)) if self.form.is_whitened else self.scale

    def circuits(self, angles: Schedule) -> tuple[Circuits, Whitened | None]:
        whitened = layers = None
        if self.equations is not None:
            assert angles.whitening is not None
            whitened = Whitened(self.equations.filtered(angles.whitening), self.equations.traits, angles)
            layers = whitened.hamiltonians
        elif angles.coupling is not None:
            layers = weighted(self.problems, angles.coupling)
        gamma, beta = np.outer(self.gamma_scale, angles.gamma), np.tile(angles.beta, (len(self), 1))
        return Circuits(self.problems, gamma, beta, self.start, layers), whitened


def scores(frames: TrainingSet, angles: Schedule) -> dict[Objective, RealArray]:
    """Each objective for each frame. The cost is ⟨C⟩·scale/n, which is ⟨C⟩/n² on the paper's link."""
    stats = [
        NativeBackend().run(part.circuits(angles)[0], 1, np.zeros(len(part), np.uint64)).stats
        for part in frames.parts()
    ]
    p_ml, cost = (np.concatenate([each[name] for each in stats]) for name in ("p_ml", "mean_cost"))
    return {
        "log_p_ml": np.log(np.maximum(p_ml, np.finfo(np.float32).tiny)),
        "cost": cost * frames.scale / frames.problems.spins,
        "misses": np.maximum(1 - p_ml, 0) ** MISS_SHOTS,
    }


def miss_loss(log_p_ml: RealArray, power: float) -> tuple[RealArray, RealArray]:
    """A stand-in for a frame's chance of a miss, and its derivative by log `p_ml`.

    (1 − p)^shots itself rests on too few frames to train on. (1 + 4p)^−power falls more slowly, as if
    the shots were fewer or the link larger.
    """
    chances = _MISS_STEEPNESS * np.exp(log_p_ml)
    loss = (1 + chances) ** -power
    return loss, -power * loss * chances / (1 + chances)


def mean_loss(frames: TrainingSet, objective: Objective, angles: Schedule) -> float:
    """What training lowers."""
    values = scores(frames, angles)["cost" if objective == "cost" else "log_p_ml"]
    return _loss_and_slopes(frames, objective, values)[0]


def loss_and_gradients(
    frames: TrainingSet, objective: Objective, angles: Schedule
) -> tuple[float, list[RealArray]]:
    """`mean_loss`, and each frame's share of its gradient, whose mean over the frames is the gradient.

    The shares are [frames, depth]: by γ̃ and β, and for whitened layers also by log a, c, k and q.
    """
    parts = [_differentiate(part, objective, angles) for part in frames.parts()]
    values, *blocks = (np.concatenate(column) for column in zip(*parts, strict=True))
    unit = frames.scale / frames.problems.spins if objective == "cost" else 1.0
    loss, slopes = _loss_and_slopes(frames, objective, values * unit)
    return loss, [block * (slopes * unit)[:, None] for block in blocks]


def _differentiate(frames: TrainingSet, objective: Objective, angles: Schedule) -> list[RealArray]:
    circuits, whitened = frames.circuits(angles)
    found = differentiate(circuits, "cost" if objective == "cost" else "log_p_ml", by_layers=bool(whitened))
    columns = [found.value, found.by_gamma * frames.gamma_scale[:, None], found.by_beta]
    if whitened and found.by_layers:
        columns += whitened.chain_rule(found.by_layers)
    return columns


def _loss_and_slopes(frames: TrainingSet, objective: Objective, values: RealArray) -> tuple[float, RealArray]:
    """The loss from each frame's cost or log `p_ml`, and its derivatives by them times their number."""
    weights = np.ones(len(frames)) if frames.weights is None else frames.weights
    if objective != "misses":
        slopes = weights if objective == "cost" else -weights
        return float(np.mean(values * slopes)), slopes
    losses, slopes = miss_loss(values, frames.miss_power)
    mean = np.mean(weights * losses)
    return float(np.log(mean)), weights * slopes / mean
