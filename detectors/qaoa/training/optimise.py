"""Offline training: one set of angles that does best on average over many Ising problems."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from angle_tables.schedule import Schedule
from angle_tables.schema import LARGEST_POWER
from detectors.base.arrays import RealArray
from detectors.qaoa.form import LayerForm
from detectors.qaoa.training.objectives import (
    Objective,
    TrainingSet,
    loss_and_gradients,
    mean_loss,
    miss_loss,
    scores,
)
from detectors.qaoa.whitening import weighting

# Training ends when two steps together gain less than this: 0.1% of `p_ml`, or about 5e-5 of r.
_NEGLIGIBLE_GAIN = {"log_p_ml": 1e-3, "cost": 1e-4, "misses": 1e-3}
_MAX_EVALUATIONS = 80
_FIRST_STEP = 0.02  # the largest change of any angle
_RIDGE = 0.1  # keeps directions in which the frames' gradients hardly vary from being stretched too far
_LEAST_WHITENING = 0.2  # below it, ever larger c and k only make up for a smaller a
# γ, β, a, c, k and q from which whitened layers start. The first turns each qubit towards its estimate.
_FIRST_WHITENED, _SECOND_WHITENED = np.array([[0.33, 2.3, 1.0, 0.3, 0.5, 0.4], [0.55, 2.8, 2.5, 0.8, 0, 0.3]])


def train_deeper(
    frames: TrainingSet, objective: Objective, known: Sequence[Schedule] = (), like: Sequence[Schedule] = ()
) -> Schedule:
    """Angles with one layer more than the last of `known`. Call it again and again to climb in depth.

    Args:
        known: The angles of depths 1, 2, … for these frames.
        like: The same for a similar link. Starting from them saves work, and keeps a table's entries
            on one branch, as interpolation needs.
    """
    if not known:
        return train(frames, objective, like[0] if like else _best_single_layer(frames, objective))
    depth, last = len(known) + 1, known[-1]
    first = _one_layer_more(last)
    if len(like) >= depth:
        before, after = _one_layer_more(like[depth - 2]), like[depth - 1]
        gamma, beta = first.gamma + after.gamma - before.gamma, first.beta + after.beta - before.beta
        first = after if frames.form.is_whitened else replace(first, gamma=gamma, beta=beta)
    found = train(frames, objective, first)
    if mean_loss(frames, objective, found) <= mean_loss(frames, objective, last):
        return found
    # A last layer with β = π changes no probability, so from here the result cannot be worse than `last`.
    longer = Schedule(**{name: np.r_[values, values[-1]] for name, values in last.numbers.items()})
    return train(frames, objective, replace(longer, beta=np.r_[last.beta, np.pi]))


def train(frames: TrainingSet, objective: Objective, first: Schedule) -> Schedule:
    """Improve `first` by L-BFGS on exact gradients. Layers that must have no couplings keep none."""
    from scipy.optimize import minimize

    variables = Variables(frames.form, first)
    first = variables.schedule(variables.origin)
    first_loss, blocks = loss_and_gradients(frames, objective, first)
    first_gradients = np.hstack(blocks := variables.gradients(blocks, first))
    if not first_gradients.mean(axis=0).any():
        return first
    axes = _search_axes(blocks)
    losses = [first_loss]

    def loss_and_slope(position: RealArray) -> tuple[float, RealArray]:
        if not position.any():
            return first_loss, first_gradients.mean(axis=0) @ axes
        angles = variables.schedule(variables.origin + axes @ position)
        loss, blocks = loss_and_gradients(frames, objective, angles)
        return loss, np.hstack(variables.gradients(blocks, angles)).mean(axis=0) @ axes

    def stop_when_settled(intermediate_result: Any) -> None:
        losses.append(intermediate_result.fun)
        if len(losses) > 3 and losses[-3] - losses[-1] < _NEGLIGIBLE_GAIN[objective]:
            raise StopIteration

    found = minimize(
        loss_and_slope,
        np.zeros(len(variables.origin)),
        method="L-BFGS-B",
        jac=True,
        callback=stop_when_settled,
        options={"maxfun": _MAX_EVALUATIONS, "maxcor": 30, "ftol": 1e-7, "gtol": 1e-7},
    )
    return variables.schedule(variables.origin + axes @ found.x)


def hard_frames(frames: TrainingSet, angles: Schedule, count: int) -> TrainingSet:
    """About `count` of the frames, weighted to stand for all. Those that `angles` may miss are favoured."""
    losses = miss_loss(scores(frames, angles)["log_p_ml"], frames.miss_power)[0]
    chances = np.minimum(count * losses / losses.sum(), 1)
    # Systematic sampling: a frame is taken whenever the running sum passes a whole number.
    taken = np.flatnonzero(np.diff(np.floor(np.cumsum(chances)), prepend=0))
    weights = 1 / chances[taken]
    return replace(frames[taken], weights=weights / weights.mean())


class Variables:
    """A schedule as one vector: γ̃ and β, and for whitened layers log a, k, q and the c that may vary."""

    def __init__(self, form: LayerForm, first: Schedule) -> None:
        self._form, self._depth = form, first.depth
        self._coupled = np.setdiff1d(np.arange(first.depth), form.uncoupled(first.depth))
        blocks = [first.gamma, first.beta]
        if form.is_whitened:
            assert first.whitening is not None
            blocks += [
                np.log(np.maximum(first.whitening - _LEAST_WHITENING, 1e-3)),
                *weighting(first),
            ]
        self.origin = np.concatenate(self._free(blocks))

    def gradients(self, blocks: list[RealArray], angles: Schedule) -> list[RealArray]:
        """By the variables, from those of `loss_and_gradients`."""
        if angles.whitening is not None:
            blocks[2] *= 1 - _LEAST_WHITENING / angles.whitening
        return self._free(blocks)

    def _free(self, blocks: list[RealArray]) -> list[RealArray]:
        couplings = [block[..., self._coupled] for block in blocks[3:4] if len(self._coupled)]
        return blocks[:3] + blocks[4:] + couplings

    def schedule(self, vector: RealArray) -> Schedule:
        gamma, beta, log_whitening, *powers, free = np.split(vector, self._depth * np.arange(1, 6))
        coupling = np.zeros(self._depth)
        if not self._form.is_whitened:
            return Schedule(gamma, beta, None, None if self._form.entangle else coupling)
        coupling[self._coupled] = free
        whitening = _LEAST_WHITENING + np.exp(np.minimum(log_whitening, 10))
        return Schedule(gamma, beta, whitening, coupling, *np.clip(powers, -LARGEST_POWER, LARGEST_POWER))


def _one_layer_more(angles: Schedule) -> Schedule:
    if angles.whitening is None:
        return angles.stretched(angles.depth + 1)
    # The first whitened layer is unlike the others, so only they are stretched.
    layers = np.array([angles.gamma, angles.beta, angles.whitening, *weighting(angles)])
    later = _SECOND_WHITENED[:, None]
    if angles.depth > 1:
        later = np.array(list(Schedule(*layers[:, 1:]).stretched(angles.depth).numbers.values()))
    return Schedule(*np.hstack([layers[:, :1], later]))


def _search_axes(blocks: list[RealArray]) -> RealArray:
    """Coordinates in which the loss is about equally curved everywhere, which halves the evaluations.

    The second moment of the frames' gradients stands in for the Hessian, as Fisher's information does.
    """
    gradients = np.hstack(blocks)
    sizes = np.concatenate([np.full(block.shape[1], block.std()) for block in blocks])
    sizes = np.maximum(sizes, 1e-3 * np.abs(gradients).max())
    moments, directions = np.linalg.eigh((gradients / sizes).T @ (gradients / sizes) / len(gradients))
    axes: RealArray = directions / np.sqrt(moments + _RIDGE) / sizes[:, None]
    # L-BFGS starts with a step of length 1 down the slope.
    slope = gradients.mean(axis=0) @ axes
    return axes * float(_FIRST_STEP * np.linalg.norm(slope) / np.abs(axes @ slope).max())


def _best_single_layer(frames: TrainingSet, objective: Objective) -> Schedule:
    """The best of a coarse grid on the branch that all tables use: γ̃ > 0 and β a little below π."""
    if frames.form.is_whitened:
        return Schedule(*_FIRST_WHITENED[:, None])
    coupling = None if frames.form.entangle else np.zeros(1)
    grid = [
        Schedule(np.array([gamma]), np.array([np.pi - turn]), None, coupling)
        for gamma in np.geomspace(0.01, 0.64, 7)
        for turn in (0.2, 0.5, 0.8)
    ]
    return min(grid, key=lambda angles: mean_loss(frames, objective, angles))
