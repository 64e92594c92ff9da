"""Amplitudes cancelled from y as they are decided, and the smaller and taller link that is left.

A round's qubits each choose between two neighbouring levels of one open amplitude. BPSK and QPSK have only
two. For QAM they are the likeliest pair by the MMSE estimate, taken anew in each round.
"""

from dataclasses import dataclass, replace

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.batch import LLR_LIMIT, Batch, LinkShape
from detectors.classical.ep import ExpectationPropagation
from detectors.constellations import Constellation, constellation
from detectors.priors import level_prior_costs
from detectors.soft import list_llr

MMSE = ExpectationPropagation(iterations=1)  # Unlike the linear detector, it takes a prior.


def binary_link(link: LinkShape, size: int) -> LinkShape:
    """The shape of a round's choices."""
    return LinkShape(size, link.rows, constellation("bpsk"), True)


@dataclass(frozen=True, slots=True)
class Choices:
    """One round as a real BPSK link. Bit 0 takes an amplitude's level `first`, and bit 1 the next."""

    batch: Batch
    first: Array  # [frames, open]
    estimate: RealArray  # log P of each level by MMSE, up to a constant, [frames, open, levels]

    def belief(self, log_odds: RealArray) -> RealArray:
        """`estimate`, with log P(bit 0)/P(bit 1) given.

        Another level cannot win, but one that MMSE finds likely makes the amplitude less sure.
        """
        pair = self.first[..., None] + np.arange(2)
        chosen = -np.logaddexp(0, log_odds[..., None] * [-1, 1])
        others = self.estimate - np.take_along_axis(self.estimate, pair, axis=2).max(axis=2, keepdims=True)
        belief: RealArray = np.minimum(others, chosen.max(axis=2, keepdims=True) - 1e-6)
        np.put_along_axis(belief, pair, chosen, axis=2)
        return belief


class Cancellation:
    """The frames of a batch, which all have equally many amplitudes open."""

    def __init__(self, batch: Batch) -> None:
        symbols, model, size = batch.link.constellation, batch.real, batch.link.dimensions
        axis = Constellation("one axis", 1, symbols.bits_per_axis) if symbols.axes > 1 else symbols
        self._whole = batch
        self.rest = replace(
            batch,
            y=model.y,
            h=model.h * (symbols.step / axis.step),
            noise_var=model.noise_var,
            link=LinkShape(size, batch.link.rows, axis, True),
            prior=None if batch.prior is None else symbols.by_dimension(batch.prior).reshape(len(batch), -1),
        )
        """The open amplitudes as a real link of their own."""
        self.open = np.tile(np.arange(size), (len(batch), 1))
        self.levels = np.zeros((len(batch), size), np.intp)
        self._belief = np.zeros((len(batch), size, len(symbols.amplitudes)))  # in each one's last round

    def estimate(self, estimator: ExpectationPropagation = MMSE) -> RealArray:
        """A classical detector's log P of each level, [frames, open, levels]."""
        belief: RealArray = np.log(np.maximum(estimator.posterior(self.rest), 1e-300))
        return belief

    def choices(self) -> Choices:
        rest, axis = self.rest, self.rest.link.constellation
        link = binary_link(rest.link, rest.link.tx)
        if axis.bits_per_axis == 1:
            return Choices(
                replace(rest, link=link), np.zeros_like(self.open), np.zeros((*self.open.shape, 2))
            )
        estimate = self.estimate()
        first = np.logaddexp(estimate[..., :-1], estimate[..., 1:])
        # Where one level holds nearly all the probability, its likelier neighbour still counts.
        first = (first + 1e-6 * np.minimum(estimate[..., :-1], estimate[..., 1:])).argmax(axis=2)
        y = rest.y - (rest.h @ (axis.amplitudes[first] - axis.step)[..., None])[..., 0]
        prior = None
        if rest.prior is not None:
            costs = np.take_along_axis(level_prior_costs(rest), first[..., None] + np.arange(2), axis=2)
            prior = (costs[..., 0] - costs[..., 1]).clip(-LLR_LIMIT, LLR_LIMIT)
        return Choices(replace(rest, y=y, h=rest.h * axis.step, link=link, prior=prior), first, estimate)

    def fix(self, belief: RealArray, left: int) -> None:
        """Give all but the `left` least sure amplitudes their likeliest level by `belief`, a log P."""
        rest, frames, levels = self.rest, np.arange(len(belief))[:, None], belief.argmax(axis=2)
        self.levels[frames, self.open], self._belief[frames, self.open] = levels, belief
        sureness = np.diff(np.sort(belief, axis=2)[..., -2:])[..., 0]
        kept = np.sort(np.argsort(sureness, axis=1, kind="stable")[:, :left], axis=1)
        known = rest.link.constellation.amplitudes[levels]
        known[frames, kept] = 0
        prior = rest.prior
        if prior is not None:
            prior = prior.reshape(*levels.shape, -1)[frames, kept].reshape(len(belief), -1)
        y = rest.y - (rest.h @ known[..., None])[..., 0]
        h = np.stack([channel.take(columns, axis=1) for channel, columns in zip(rest.h, kept, strict=True)])
        self.rest = replace(rest, y=y, h=h, link=replace(rest.link, tx=left), prior=prior)
        self.open = self.open[frames, kept]

    def llr(self, llr_clip: float) -> RealArray:
        """The decision's signs, with the smaller of two confidences, each of which alone is too sure.

        One is the rise in cost when a single amplitude moves. The other is the log odds with which the
        amplitude was fixed. Votes cannot count beyond their number, so a stronger prior stands.
        """
        batch, symbols, belief = self._whole, self._whole.link.constellation, self._belief
        odds = [belief[..., bit == 1].max(-1) - belief[..., bit == 0].max(-1) for bit in symbols.labels.T]
        signs = 2.0 * symbols.bits_from_levels(self.levels) - 1
        by_rounds = signs * symbols.in_bit_order(np.stack(odds, axis=-1))
        if batch.prior is not None:
            by_rounds = np.maximum(by_rounds, signs * batch.prior)
        alone = np.where(np.arange(belief.shape[2]) == self.levels[..., None], 0.0, np.inf)
        llr: RealArray = signs * np.minimum(signs * list_llr(batch, self.levels, alone, llr_clip), by_rounds)
        return llr
