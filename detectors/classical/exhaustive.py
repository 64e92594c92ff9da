"""Maximum likelihood by trying every vector."""

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.base.jit import kernel
from detectors.base.machine import parallel_for
from detectors.batch import Batch, LinkShape
from detectors.classical.gram import (
    FlatBatch,
    GramDetector,
    Workspace,
    form_gram,
    gram_seconds,
    max_log_llr,
    workspace_bytes,
)
from detectors.classical.lanes import (
    LANES,
    aligned_zeros,
    gather,
    load,
    minimum,
    scatter,
    spread,
    store,
    where_less,
)
from detectors.contract import Detection
from detectors.facts import Traits, Workload
from detectors.priors import level_penalties

MAX_BITS = 26
_INNER_BITS = 4


class ExhaustiveML(GramDetector):
    """The vector of lowest ‖y − Hx‖², found by trying them all. For up to 26 bits a frame.

    An LLR is exact max-log: the lowest cost with the bit 0, less that with the bit 1, over σ². ML minimises
    frame errors, so at low SNR its bit error rate can be above MMSE's.

    >>> ExhaustiveML(soft=True).detect([[0.5]], [[[1.0]]], 1.0).llr  # (0.5² − 1.5²) / 2σ² on a real link
    array([[-1.]])
    """

    @property
    def takes_prior(self) -> bool:
        return True

    def check(self, link: LinkShape) -> None:
        if link.spins > MAX_BITS:
            raise InputError(
                f"ml would try 2^{link.spins} vectors for each frame of {link.tx} {link.constellation.name} "
                f'streams, and its limit is 2^{MAX_BITS}; use "sphere", which gives the same answers'
            )

    def traits(self, link: LinkShape) -> Traits:
        return Traits(is_exact=True)

    def workload(self, link: LinkShape) -> Workload:
        return Workload(gram_seconds(link, 0) + 5e-10 * 2.0 ** min(link.spins, 64), workspace_bytes(link))

    def decide(self, batch: Batch) -> Detection:
        link, symbols, frames = batch.link, batch.link.constellation, FlatBatch.of(batch)
        d, levels = link.dimensions, len(symbols.amplitudes)
        best = np.empty((len(batch), 1))
        lowest = np.empty((len(batch), d * levels if self.soft else 0))
        inner = min(d, max(1, _INNER_BITS // symbols.bits_per_axis))
        inner_levels = np.arange(levels**inner)[:, None] // levels ** np.arange(inner) % levels
        penalties = None if batch.prior is None else level_penalties(batch).reshape(len(batch), -1)

        def search(start: int, stop: int) -> None:
            stack, by_level = aligned_zeros(d + 1, d + 2, LANES), aligned_zeros(d, levels, LANES)
            tables = stack, by_level, aligned_zeros(2, len(inner_levels), LANES), inner_levels
            _search(
                start, stop, frames, Workspace.of(link), *tables, symbols.amplitudes, penalties, best, lowest
            )

        parallel_for(search, len(batch), grain=self.grain(link))
        shifts = symbols.bits_per_axis * np.arange(d, dtype=np.int32)
        bits = symbols.bits_from_levels((best.astype(np.int32) >> shifts) & (levels - 1))
        if not self.soft:
            return Detection(bits)
        by_level = lowest.reshape(len(batch), d, levels).transpose(2, 0, 1)
        gaps = [by_level[bit == 0].min(axis=0) - by_level[bit == 1].min(axis=0) for bit in symbols.labels.T]
        return Detection(bits, max_log_llr(batch, np.stack(gaps, axis=-1)))


@kernel
def _search(
    start: int,
    stop: int,
    frames: FlatBatch,
    workspace: Workspace,
    stack: RealArray,
    by_level: RealArray,
    by_setting: RealArray,
    inner_levels: Array,
    amplitudes: RealArray,
    penalties: RealArray | None,
    best: RealArray,
    lowest: RealArray,
) -> None:
    """Count through all vectors like an odometer whose fastest digit is dimension 0, a frame in each lane.

    Row k of `stack` holds what follows from the digits k and above: for each j < k the slope of the cost
    in x_j, then their own cost, and the lowest cost met since digit k + 1 last moved. A vector then
    takes a constant time on average. `best` receives the count at which the lowest cost was met.

    The fastest digits run in one flat loop over their settings, `inner_levels`. For each setting,
    `by_setting` holds its quadratic term and the lowest cost met with it.
    """
    gram, last = workspace.gram, stop - 1
    d, levels = len(by_level), len(amplitudes)
    own, below = d, d + 1
    settings, inner = inner_levels.shape
    inner_x = np.zeros((settings, _INNER_BITS))  # Padded, so that the hottest loop has a fixed length.
    digits = np.zeros(d + 1, np.int64)
    for first in range(start, stop, LANES):
        form_gram(frames, first, last, workspace.columns, gram)
        for j in range(d):
            store(stack, d, j, -2.0 * load(gram, d, j))
            store(stack, j, below, spread(np.inf))
            for level in range(levels):
                store(by_level, j, level, spread(np.inf))
        for setting in range(settings):
            quadratic = spread(0.0)
            for k in range(inner):
                x = inner_x[setting, k] = amplitudes[inner_levels[setting, k]]
                quadratic += x * x * load(gram, k, k)
                if penalties is not None:
                    quadratic += gather(penalties, first, last, k * levels + inner_levels[setting, k])
                for j in range(k):
                    quadratic += 2 * x * inner_x[setting, j] * load(gram, k, j)
            store(by_setting, 0, setting, quadratic)
            store(by_setting, 1, setting, spread(np.inf))
        record, winner, count, moved = spread(np.inf), spread(0.0), 0, d - 1
        while moved < d:
            for k in range(moved, inner - 1, -1):
                x = amplitudes[digits[k]]
                added = x * (x * load(gram, k, k) + load(stack, k + 1, k))
                if penalties is not None:
                    added += gather(penalties, first, last, k * levels + digits[k])
                store(stack, k, own, load(stack, k + 1, own) + added)
                for j in range(k):
                    store(stack, k, j, load(stack, k + 1, j) + 2 * x * load(gram, k, j))
            least = spread(np.inf)
            for setting in range(settings):
                cost = load(stack, inner, own) + load(by_setting, 0, setting)
                for k in range(_INNER_BITS):
                    cost += inner_x[setting, k] * load(stack, inner, min(k, inner - 1))
                winner = where_less(cost, record, count + setting, winner)
                record, least = minimum(cost, record), minimum(cost, least)
                store(by_setting, 1, setting, minimum(cost, load(by_setting, 1, setting)))
            count, moved = count + settings, inner
            while moved < d:
                digit = digits[moved]
                store(by_level, moved, digit, minimum(least, load(by_level, moved, digit)))
                least = minimum(least, load(stack, moved, below))
                if digit + 1 < levels:
                    store(stack, moved, below, least)
                    digits[moved] = digit + 1
                    break
                store(stack, moved, below, spread(np.inf))
                digits[moved] = 0
                moved += 1
        for setting in range(settings):
            for k in range(inner):
                level = inner_levels[setting, k]
                store(by_level, k, level, minimum(load(by_setting, 1, setting), load(by_level, k, level)))
        scatter(best, first, last, 0, winner)
        for entry in range(lowest.shape[1]):
            scatter(lowest, first, last, entry, load(by_level, entry // levels, entry % levels))
