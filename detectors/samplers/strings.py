"""Sampled spin strings: their packing, their exact costs and the best among them.

A string is packed into 64-bit words, spin j at bit j % 64 of word j // 64. Samples are
[frames, shots, words].

Costs come from tables. Spins go in groups of four, and each pair of groups has a 16 × 16 table that holds
the couplings between them. The terms within a group are added to one table that the group is in. With
nearly as many shots as strings, one table of all strings is quicker.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from detectors.base.arrays import Array, BitArray, RealArray, WordArray
from detectors.base.jit import fast_kernel, inlined, kernel
from detectors.base.machine import parallel_for
from detectors.ising import IsingBatch

_SIGNS = 1.0 - 2 * (np.arange(16) >> np.arange(4)[:, None] & 1)  # [spin, string] of a group


@dataclass(frozen=True, slots=True)
class Samples:
    """What a sampler drew.

    >>> Samples.from_bits([[[1, 0, 1], [0, 1, 0]]]).strings.ravel().tolist()
    [5, 2]
    """

    strings: WordArray
    """[frames, shots, words], in the order drawn. Spin j is bit j % 64 of word j // 64."""
    stats: dict[str, Array] = field(default_factory=dict)
    """Each [frames]. `mean_cost` and `mean_square_cost` given here replace the samples' own means."""

    @staticmethod
    def from_bits(bits: ArrayLike, stats: dict[str, Array] | None = None) -> "Samples":
        """From measured bits [frames, shots, qubits]. Bit 0 is spin +1."""
        array = np.asarray(bits)
        if array.ndim != 3 or not ((array == 0) | (array == 1)).all():
            raise ValueError(f"bits must be 0 or 1, [frames, shots, qubits]; their shape is {array.shape}")
        return Samples(pack(array), stats or {})


def word_count(spins: int) -> int:
    return (spins + 63) // 64


def pack(bits: Array) -> WordArray:
    """Words [..., words] for bits [..., n]."""
    padded = np.zeros((*bits.shape[:-1], 64 * word_count(bits.shape[-1])), np.uint8)
    padded[..., : bits.shape[-1]] = bits
    return np.packbits(padded, axis=-1, bitorder="little").view(np.uint64)


def unpack(words: WordArray, spins: int) -> BitArray:
    """Bits [..., spins] for words [..., words]."""
    return np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, count=spins, bitorder="little")


def sample_costs(problems: IsingBatch, samples: WordArray) -> RealArray:
    """The cost C of every sample, [frames, shots], in double precision."""
    costs = np.empty(samples.shape[:2])
    couplings, fields = np.ascontiguousarray(problems.couplings), np.ascontiguousarray(problems.fields)
    grain = 1 + 200_000 // samples.shape[1]
    score = _score_from_full_table if 2**problems.spins <= 4 * samples.shape[1] else _score
    parallel_for(score, len(problems), couplings, fields, np.ascontiguousarray(samples), costs, grain=grain)
    return costs


def lowest_cost_by_level(samples: WordArray, costs: RealArray, dimensions: int, bits: int) -> RealArray:
    """The lowest cost with each level in each dimension of `bits` spins, [frames, dimensions, levels]."""
    lowest = np.full((len(samples), dimensions, 1 << bits), np.inf)
    parallel_for(_lowest_by_level, len(samples), np.ascontiguousarray(samples), costs, bits, lowest, grain=16)
    return lowest


@inlined
def add_spin(table: RealArray, position: int, field: float) -> None:
    """Double a table over `position` spins with one more spin, which feels a constant field."""
    half = np.uint64(1 << position)  # Unsigned indices skip the check for negative ones.
    for string in range(half):
        before = table[string]
        table[half + string], table[string] = before - field, before + field


@inlined
def add_spin_in_field(table: RealArray, position: int, fields: RealArray) -> None:
    """The same, for a field that depends on the earlier spins."""
    half = np.uint64(1 << position)
    for string in range(half):
        before = table[string]
        table[half + string], table[string] = before - fields[string], before + fields[string]


def _score(
    start: int, stop: int, couplings: RealArray, fields: RealArray, samples: WordArray, costs: RealArray
) -> None:
    """Padding and scratch memory are made here, since they would double the time to compile the kernel."""
    frames, spins = stop - start, fields.shape[1]
    groups = max(2, (spins + 3) // 4)
    pairs, singles = np.zeros((frames, 4 * groups, 4 * groups)), np.zeros((frames, 4 * groups))
    pairs[:, :spins, :spins], singles[:, :spins] = couplings[start:stop], fields[start:stop]
    words = np.ascontiguousarray(samples[start:stop].swapaxes(1, 2))
    scratch = (
        np.empty((groups, 16)),
        np.empty((4, 16)),
        np.empty(256),
        np.empty((groups, samples.shape[1]), np.uint8),
    )
    costs[start:stop] = 0
    _add_tables(pairs, singles, words, costs[start:stop], *scratch)


@fast_kernel
def _add_tables(
    pairs: RealArray,
    singles: RealArray,
    words: WordArray,
    costs: RealArray,
    own: RealArray,
    felt: RealArray,
    table: RealArray,
    nibbles: BitArray,
) -> None:
    for frame in range(len(costs)):
        total = costs[frame]
        for high in range(len(nibbles)):
            shift, strings, uppers = np.uint64(4 * (high & 15)), words[frame, high >> 4], nibbles[high]
            for shot in range(len(total)):
                uppers[shot] = (strings[shot] >> shift) & np.uint64(15)
            for string in range(16):
                cost = 0.0
                for j in range(4):
                    field = singles[frame, 4 * high + j]
                    for k in range(j):
                        field += pairs[frame, 4 * high + j, 4 * high + k] * _SIGNS[k, string]
                    cost += field * _SIGNS[j, string]
                own[high, string] = cost
            for low in range(high):
                for j in range(4):
                    for lower in range(16):
                        field = 0.0
                        for k in range(4):
                            field += pairs[frame, 4 * high + j, 4 * low + k] * _SIGNS[k, lower]
                        felt[j, lower] = field
                for upper in range(16):
                    own_upper = own[high, upper] * (low == 0)
                    for lower in range(16):
                        cost = own_upper + own[0, lower] * (high == 1)
                        for j in range(4):
                            cost += _SIGNS[j, upper] * felt[j, lower]
                        table[16 * upper + lower] = cost
                lowers = nibbles[low]
                for shot in range(len(total)):
                    total[shot] += table[np.uint8(16 * uppers[shot] + lowers[shot])]


@fast_kernel
def _score_from_full_table(
    start: int, stop: int, couplings: RealArray, fields: RealArray, samples: WordArray, costs: RealArray
) -> None:
    spins = fields.shape[1]
    table, felt = np.empty(1 << spins), np.empty(1 << spins)
    for frame in range(start, stop):
        table[0] = 0.0
        for j in range(spins):
            felt[0] = fields[frame, j]
            for k in range(j):
                add_spin(felt, k, couplings[frame, j, k])
            add_spin_in_field(table, j, felt)
        strings, total = samples[frame].reshape(-1), costs[frame]
        for shot in range(len(total)):
            total[shot] = table[strings[shot]]


@kernel
def _lowest_by_level(
    start: int, stop: int, samples: WordArray, costs: RealArray, bits: int, lowest: RealArray
) -> None:
    for frame in range(start, stop):
        for shot in range(samples.shape[1]):
            for dimension in range(lowest.shape[1]):
                level = 0
                for bit in range(bits):
                    spin = dimension * bits + bit
                    level |= int((np.int64(samples[frame, shot, spin >> 6]) >> (spin & 63)) & 1) << bit
                lowest[frame, dimension, level] = min(lowest[frame, dimension, level], costs[frame, shot])
