"""Max-log LLRs from a list of candidates, for detectors that do not search every string."""

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.batch import LLR_LIMIT, Batch
from detectors.priors import level_penalties

# Two LLRs of one rival, computed in different ways, agree to well within this share.
_TIE = 1e-4
CHECK_RIVALS = (
    "Distrust a listed rival that is worse than the decision with one amplitude moved, as is done with a "
    "prior. Short lists then give a decoder better LLRs."
)


def llr_from_gaps(batch: Batch, gaps: RealArray) -> RealArray:
    """LLRs from min ‖y − Hx‖² over bit 0 less that over bit 1, [frames, ...]."""
    scale = batch.cost_per_nat
    with np.errstate(over="ignore"):
        llr: RealArray = np.clip(gaps / scale.reshape(-1, *[1] * (gaps.ndim - 1)), -LLR_LIMIT, LLR_LIMIT)
    return llr


def list_llr(
    batch: Batch, best_levels: Array, lowest: RealArray, llr_clip: float, *, check_rivals: bool = False
) -> RealArray:
    """LLRs [frames, bits] over a list.

    A bit whose other value is nowhere in the list is compared with the best candidate after moving that
    one amplitude to the best level with the other value. The true max-log LLR is no larger, and often
    much smaller, so this estimate is limited to ±`llr_clip`.

    On a frame with a prior, the limit is on the extrinsic part: the LLR stays within `llr_clip` of the prior,
    even where the decision goes against a stronger one. A listed rival that is worse than the moved
    candidate then counts as missing.

    Args:
        batch: The frames.
        best_levels: The list's best candidate, [frames, dimensions].
        lowest: The lowest ‖y − Hx‖², up to a constant for each frame, among candidates with each level in
            each dimension, [frames, dimensions, levels]. Infinite where there is none. With a prior, each
            candidate's cost includes its `level_penalties`.
        llr_clip: The limit for bits whose other value is missing.
        check_rivals: Treat frames without a prior in that way too.
    """
    model, symbols = batch.real, batch.link.constellation
    best = symbols.amplitudes[best_levels]
    residual = model.y - (model.h @ best[..., None])[..., 0]
    moves = symbols.amplitudes - best[..., None]
    energy = np.einsum("fmd,fmd->fd", model.h, model.h)[..., None]
    moved = moves * (moves * energy - 2 * (residual[:, None] @ model.h).swapaxes(1, 2))

    def gaps(costs: RealArray) -> RealArray:
        by_bit = [costs[..., bit == 0].min(-1) - costs[..., bit == 1].min(-1) for bit in symbols.labels.T]
        return np.stack(by_bit, axis=-1)

    listed = gaps(lowest)
    if check_rivals:
        prior = np.zeros((len(batch), batch.link.spins)) if batch.prior is None else batch.prior
        return symbols.in_bit_order(_with_prior(batch, prior, best_levels, listed, moved, llr_clip))
    # A better neighbour does not overturn the decision: it only takes the confidence away.
    estimate = llr_from_gaps(batch, gaps(np.maximum(moved, 0))).clip(-llr_clip, llr_clip)
    llr = np.where(np.isfinite(listed), llr_from_gaps(batch, listed), estimate)
    if batch.prior is not None:
        informed = _with_prior(batch, batch.prior, best_levels, listed, moved, llr_clip)
        llr = np.where(batch.prior[..., None].any(axis=1, keepdims=True), informed, llr)
    return symbols.in_bit_order(llr)


def _with_prior(
    batch: Batch, prior: RealArray, best_levels: Array, listed: RealArray, moved: RealArray, llr_clip: float
) -> RealArray:
    """LLRs [frames, dimensions, bits] from the list's gaps and the rises when one amplitude is `moved`."""
    symbols, penalties = batch.link.constellation, level_penalties(batch)
    moved = moved + penalties - np.take_along_axis(penalties, best_levels[..., None], axis=2)
    decided = symbols.labels[best_levels]
    rises = [
        np.where(bit == decided[..., position, None], np.inf, moved).min(axis=-1)
        for position, bit in enumerate(symbols.labels.T)
    ]
    # These three are counted in favour of the decision.
    signs = 2.0 * decided - 1
    support, over_list = signs * symbols.by_dimension(prior), signs * llr_from_gaps(batch, listed)
    over_neighbour = llr_from_gaps(batch, np.stack(rises, axis=-1))
    # A better neighbour takes the confidence away, but must not send the opposite of the prior back.
    extrinsic = (np.maximum(over_neighbour, np.minimum(support, 0)) - support).clip(-llr_clip, llr_clip)
    # A prior narrows a list, whose rivals are then often stray ones that would overstate the certainty.
    credible = np.isfinite(listed) & (over_list <= over_neighbour + _TIE * (1 + np.abs(over_neighbour)))
    llr: RealArray = signs * np.where(credible, over_list, support + extrinsic).clip(-LLR_LIMIT, LLR_LIMIT)
    return llr
