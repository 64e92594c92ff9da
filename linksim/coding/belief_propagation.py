"""Our LDPC decoder: flooding sum-product, with Sionna's limits on the messages, in double precision.

Beliefs are likelihood ratios P(1)/P(0) and not their logarithms, so an iteration needs two divisions an edge
and no exponential. A bit multiplies at most 31 ratios within e^±20, which a double holds.

Words are decoded one at a time, and vectors run along the z checks of a row. A word therefore stops as soon
as its own checks hold, and no other word can affect it. Each block of beliefs is stored twice in a row, so
that a cyclic shift is an offset. Indices are unsigned, because Numba's test for negative ones prevents
vectorising.
"""

import math

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import inlined, kernel
from linksim.coding.parity_checks import ParityChecks

DECODER_LLR_LIMIT = 20.0
"""The largest magnitude that the decoder takes, passes along an edge or gives."""
_TANH_LIMIT = math.tanh(DECODER_LLR_LIMIT / 2)


class Decoder:
    """A batch of codewords on their way to being decoded.

    With `resumable`, each call of `iterate` goes on from the messages that the last one left, and sets
    `extrinsic`.
    """

    def __init__(self, checks: ParityChecks, codewords: int, *, resumable: bool) -> None:
        self._checks = checks
        kept = codewords if resumable else 0
        self._messages = np.ones((kept, len(checks.edge_columns) * checks.z))
        self.info: BitArray = np.zeros((codewords, checks.k), np.uint8)
        self.decoded: Array = np.zeros(codewords, np.bool_)
        """Whether all of a word's parity checks hold. Such a word is never touched again."""
        self.extrinsic: RealArray = np.zeros((kept, len(checks.sent)))
        """What the code alone says of each bit that was sent. A decoded word's bits count as known."""

    def iterate(self, llr: RealArray, iterations: int) -> None:
        """Work on the words that are not decoded, given log P(1)/P(0) of their bits, [codewords, n]."""
        llr = np.ascontiguousarray(llr, np.float64)
        _decode(self._checks, llr, iterations, self._messages, self.info, self.decoded, self.extrinsic)


@kernel
def _decode(
    checks: ParityChecks,
    llr: RealArray,
    iterations: int,
    kept_messages: RealArray,
    info: BitArray,
    decoded: Array,
    extrinsic: RealArray,
) -> None:
    z, sent, size = checks.z, checks.sent, checks.columns * checks.z
    resumable, edges = len(kept_messages) > 0, len(checks.edge_columns)
    summed, channel = np.empty(size), np.empty(size)
    beliefs, products = np.empty(2 * size), np.empty(2 * size)
    fresh, terms, before, running = np.empty(edges * z), np.empty(size), np.empty(size), np.empty(z)
    for word in range(len(llr)):
        if decoded[word]:
            continue
        for node in range(size):
            summed[node] = -DECODER_LLR_LIMIT if checks.k <= node < checks.message_columns * z else 0.0
        for bit in range(len(sent)):
            summed[sent[bit]] += _limited(llr[word, bit], DECODER_LLR_LIMIT)
        for node in range(size):
            channel[node] = math.exp(_limited(summed[node], DECODER_LLR_LIMIT))
        messages = kept_messages[word] if resumable else fresh
        if not resumable:
            _set_to_one(messages)
        _update_bits(checks, messages, channel, products, beliefs)
        for _ in range(iterations):
            _update_checks(checks, beliefs, messages, terms, before, running)
            _update_bits(checks, messages, channel, products, beliefs)
            if _checks_hold(checks, beliefs, running):
                decoded[word] = True
                break
        for column in range(checks.columns):
            for index in range(z):
                beliefs[column * z + index] = beliefs[2 * column * z + index]
        for bit in range(checks.k):
            info[word, bit] = beliefs[bit] >= 1
        for bit in range(len(sent) if resumable else 0):
            node = sent[bit]
            if decoded[word]:
                extrinsic[word, bit] = DECODER_LLR_LIMIT if beliefs[node] >= 1 else -DECODER_LLR_LIMIT
            else:
                repeats = summed[node] - _limited(llr[word, bit], DECODER_LLR_LIMIT)
                extrinsic[word, bit] = _limited(
                    math.log(beliefs[node] / channel[node]) + repeats, DECODER_LLR_LIMIT
                )


@inlined
def _limited(value: float, limit: float) -> float:
    value = value if value < limit else limit
    return value if value > -limit else -limit


@inlined
def _set_to_one(values: RealArray) -> None:
    for index in range(len(values)):
        values[index] = 1.0


@inlined
def _shifted_block(checks: ParityChecks, edge: int) -> np.uint64:
    return np.uint64(2 * checks.z * checks.edge_columns[edge] + checks.edge_shifts[edge])


@kernel
def _update_checks(
    checks: ParityChecks,
    beliefs: RealArray,
    messages: RealArray,
    terms: RealArray,
    before: RealArray,
    running: RealArray,
) -> None:
    """Each check tells each of its bits the product of the other bits' P(0) − P(1)."""
    z = np.uint64(checks.z)
    for row in range(len(checks.row_starts) - 1):
        first, stop = checks.row_starts[row], checks.row_starts[row + 1]
        _set_to_one(running)
        for edge in range(first, stop):
            block, own, slot = _shifted_block(checks, edge), np.uint64(edge) * z, np.uint64(edge - first) * z
            for index in range(z):
                belief, told = beliefs[block + index], messages[own + index]
                term = _limited((told - belief) / (told + belief), _TANH_LIMIT)
                terms[slot + index], before[slot + index] = term, running[index]
                running[index] *= term
        _set_to_one(running)
        for edge in range(stop - 1, first - 1, -1):
            own, slot = np.uint64(edge) * z, np.uint64(edge - first) * z
            for index in range(z):
                others = before[slot + index] * running[index]
                running[index] *= terms[slot + index]
                messages[own + index] = (1 - others) / (1 + others)


@kernel
def _update_bits(
    checks: ParityChecks, messages: RealArray, channel: RealArray, products: RealArray, beliefs: RealArray
) -> None:
    """Each bit multiplies what the channel and its checks tell it."""
    z = np.uint64(checks.z)
    _set_to_one(products)
    for edge in range(len(checks.edge_columns)):
        block, own = _shifted_block(checks, edge), np.uint64(edge) * z
        for index in range(z):
            products[block + index] *= messages[own + index]
    for column in range(checks.columns):
        single = np.uint64(column) * z
        low = single + single
        high = low + z
        for index in range(z):
            belief = channel[single + index] * products[low + index] * products[high + index]
            beliefs[low + index] = beliefs[high + index] = belief


@kernel
def _checks_hold(checks: ParityChecks, beliefs: RealArray, signs: RealArray) -> bool:
    """A bit about which nothing is known fails its checks, so that silence is not taken for a codeword."""
    rows = len(checks.row_starts) - 1
    for row in range(rows):
        _set_to_one(signs)
        for edge in range(checks.row_starts[row], checks.row_starts[row + 1]):
            block = _shifted_block(checks, edge)
            for index in range(np.uint64(checks.z)):
                belief = beliefs[block + index]
                signs[index] *= 1.0 if belief < 1 else -1.0 if belief > 1 else 0.0
        for check in range(checks.z if row < rows - 1 else checks.last_row_checks):
            if signs[check] <= 0:
                return False
    return True
