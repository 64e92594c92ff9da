"""Each shot's errors, drawn before anything is simulated, and its misread bits.

The running hazard of the places is a clock on which errors arrive after exponential waits. So a shot costs
one search for each of its errors, however many gates the circuit has.
"""

import math

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray, WordArray
from detectors.base.jit import inlined, kernel
from detectors.base.randomness import random_uniform, random_words
from detectors.circuits.parities import Order, measured_from_spins, spins_from_measured
from detectors.circuits.trajectories.faults import Faults
from detectors.samplers.strings import pack, unpack

# A frame's first trajectories are not shots. One has no error, and the probes have at least one.
PROBES = 4
FIRST_SHOT = 1 + PROBES
# Any rate for the probes is unbiased. The best is about the share of `p_ml` that an error leaves.
_SLOWEST_CLOCK = 0.4


def draw_trajectories(faults: Faults, seeds: WordArray) -> tuple[WordArray, RealArray]:
    """For seeds [frames, trajectories], the effect of each one's errors, [..., words], and its weight.

    A sum with these weights is an unbiased estimate of a mean over shots. In a long circuit most of `p_ml`
    comes from the rare shots with few errors, so the probes draw errors at a lower rate. Probes and shots are
    weighted by the balance heuristic of multiple importance sampling.
    """
    effects = np.zeros((*seeds.shape, faults.effects.shape[1]), np.uint64)
    weights = np.zeros(seeds.shape)
    weights[:, 0] = faults.none
    if faults.none == 1:
        return effects, weights
    total, hazards = faults.hazard[-1], np.maximum(np.diff(faults.hazard, prepend=0), 1e-300)
    rate = float(np.clip(1 / total, _SLOWEST_CLOCK, 1))
    # Given that it has an error, how much likelier a trajectory is as a probe than as a shot.
    without_errors = (1 - rate) * total + math.log(math.expm1(-total) / math.expm1(-rate * total))
    log_ratios, has_errors = np.full(seeds.shape, without_errors), np.zeros(seeds.shape, np.bool_)
    by_error = np.log(np.expm1(rate * hazards) / np.expm1(hazards))
    _draw(*faults, rate, by_error, seeds, effects, has_errors, log_ratios)
    shots = has_errors[:, FIRST_SHOT:].sum(axis=1, keepdims=True)
    density = shots + PROBES * np.exp(np.clip(log_ratios, -700, 700))
    return effects, weights + has_errors * (1 - faults.none) / density


def draw_errors(faults: Faults, seeds: WordArray, shots: int) -> WordArray:
    """The effect of each shot's errors, [frames, shots, words], from one seed for each frame."""
    effects = np.zeros((len(seeds), shots, faults.effects.shape[1]), np.uint64)
    _draw_by_place(*faults, seeds, effects)
    return effects


@inlined
def _add_error(
    thresholds: RealArray, rows: Array, known: WordArray, chance: float, effect: WordArray
) -> None:
    pauli = 1
    while thresholds[pauli] <= chance:
        pauli += 1
    for part in range(4):
        if pauli >> part & 1:
            added = known[rows[part]]
            for word in range(len(effect)):
                effect[word] ^= added[word]


@kernel
def _draw_by_place(
    hazard: RealArray,
    thresholds: RealArray,
    rows: Array,
    known: WordArray,
    seeds: WordArray,
    effects: WordArray,
) -> None:
    """The clock passes all shots at one place before the next, so that long tables are read in order."""
    shots = effects.shape[1]
    for frame, seed in enumerate(seeds):
        wait, drawn, earlier = -math.log1p(-random_uniform(seed, 0)), 1, 0.0
        for place in range(len(hazard)):
            each, shot, earlier = hazard[place] - earlier, 0, hazard[place]
            while wait < each * (shots - shot):
                shot = min(shot + int(wait / each), shots - 1)
                _add_error(
                    thresholds[place], rows[place], known, random_uniform(seed, drawn), effects[frame, shot]
                )
                wait, drawn, shot = -math.log1p(-random_uniform(seed, drawn + 1)), drawn + 2, shot + 1
            wait -= each * (shots - shot)


@kernel
def _draw(
    hazard: RealArray,
    thresholds: RealArray,
    rows: Array,
    known: WordArray,
    probe_rate: float,
    by_error: RealArray,
    seeds: WordArray,
    effects: WordArray,
    has_errors: Array,
    log_ratios: RealArray,
) -> None:
    for frame in range(seeds.shape[0]):
        for trajectory in range(1, seeds.shape[1]):
            seed, drawn, rate, reach = seeds[frame, trajectory], 1, 1.0, 1.0
            if trajectory < FIRST_SHOT:
                rate, reach = probe_rate, -math.expm1(-probe_rate * hazard[-1])
            clock = -math.log1p(-reach * random_uniform(seed, drawn - 1)) / rate
            while clock < hazard[-1]:
                place, last = 0, len(hazard) - 1
                while place < last:
                    middle = (place + last) // 2
                    place, last = (place, middle) if clock < hazard[middle] else (middle + 1, last)
                chance = random_uniform(seed, drawn)
                _add_error(thresholds[place], rows[place], known, chance, effects[frame, trajectory])
                has_errors[frame, trajectory] = True
                log_ratios[frame, trajectory] += by_error[place]
                clock = hazard[place] - math.log1p(-random_uniform(seed, drawn + 1)) / rate
                drawn += 2


def uniforms(seeds: WordArray, count: int) -> RealArray:
    """Numbers in [0, 1), [..., count]."""
    words = random_words(np.ascontiguousarray(seeds).ravel(), 0, count).reshape(*seeds.shape, count)
    return (words >> np.uint64(11)) * 2.0**-53


def misread_bits(spins: BitArray, readout: RealArray, order: Order, seeds: WordArray) -> BitArray:
    """The spins that are decoded when bit j is misread with `readout[j]`. There is a seed for each string."""
    if not readout.any():
        return spins
    bits = measured_from_spins(spins, order)
    return spins_from_measured(
        bits ^ (uniforms(seeds, len(readout)) < np.where(bits, *readout.T[::-1])), order
    )


def read_as(
    wanted: WordArray, readout: RealArray, order: Order, seeds: WordArray
) -> tuple[WordArray, RealArray]:
    """Strings and weights, [runs, ties, k], such that Σ weight · P(string) estimates P(`wanted` is read).

    There is a string for no misread bit, and one for each bit that can be the first misread. Only the
    misreads after the first are drawn, so the estimate is unbiased and nearly exact.
    """
    if not readout.any():
        return wanted[..., None], np.ones((*wanted.shape, 1))
    n = len(readout)
    bits = measured_from_spins(unpack(wanted[..., None], n), order)
    right, wrong = 1 - readout[np.arange(n), bits], readout[np.arange(n), 1 - bits]
    either, one = right + wrong, np.ones((*wanted.shape, 1))
    drawn = uniforms(seeds, n)[:, None] * either < wrong
    first = np.arange(n + 1)[:, None]
    flips = (np.arange(n) == first) | ((np.arange(n) > first) & drawn[..., None, :])
    before = np.concatenate([one, right], axis=-1).cumprod(axis=-1)
    after = np.concatenate([either[..., 1:], one], axis=-1)[..., ::-1].cumprod(axis=-1)[..., ::-1]
    weights = before * np.concatenate([wrong * after, one], axis=-1)
    return pack(spins_from_measured(bits[..., None, :] ^ flips, order))[..., 0], weights
