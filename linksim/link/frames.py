"""The frame source: bits → symbols → channel → noise, for any stretch of a point's endless stream.

Bits, channels, estimation errors and noise are four streams, each cut into blocks. A block's generator is
derived from the seed, the point, the stream and the block's number, so a frame is the same whoever asks for
it, in whatever order.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from detectors.base.arrays import Array, BitArray
from detectors.base.jit import fast_kernel
from linksim.channels.contract import gaussian_array
from linksim.coding.interleaver import fill_groups
from linksim.link.points import Point, digest_of
from linksim.link.transmission import Signal, Transmission

_BITS, _CHANNEL, _ESTIMATE, _NOISE, _DETECTOR = range(5)
_SMALL_BLOCK = 1 << 18
_NOTABLE_FILLER = 0.05


class FrameSource:
    """The frames of one point. Each `purpose` has frames of its own, so training never sees a run's."""

    def __init__(self, point: Point, seed: int, purpose: str = "run") -> None:
        self.point = point
        self._identity = digest_of([seed, purpose, point.identity])
        self._entropy = int(digest_of([seed, purpose, _seeded_part(point)]), 16)
        link, channel = point.link, point.channel
        self._draws_per_block = channel.draws_per_block(link.tx, link.rx)
        self._groups_per_block = max(1, min(4096, 65_536 // (link.tx * link.rx)) // point.frames_per_group)
        self.block_frames = self._groups_per_block * point.frames_per_group
        if channel.pilots:
            self._error_var = point.noise_var / channel.pilots
        else:
            self._error_var = channel.csi_error_var * channel.mean_power(link.tx, link.rx)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameSource) and other._identity == self._identity

    @property
    def detector_seed(self) -> int:
        """The seed that a run gives to every detector at this point."""
        return self._seeds[0]

    @cached_property
    def _seeds(self) -> tuple[int, ...]:
        """A sampler draws afresh in each pass between detector and decoder."""
        passes = self.point.code.passes if self.point.code else 1
        return tuple(int(self._generator(_DETECTOR, number).integers(2**53)) for number in range(passes))

    def frames(self, start: int, stop: int) -> Transmission:
        point, link, coherence = self.point, self.point.link, self.point.channel.coherence
        bits = _stretch(lambda block: _payload(self, block)[0], self.block_frames, start, stop)
        size = self._draws_per_block * point.channel.matrices_per_draw
        first, last = start // coherence, (stop - 1) // coherence + 1
        matrices = _recent_matrices if size * link.rx * link.tx <= _SMALL_BLOCK else _last_matrices
        h = known = _stretch(lambda block: matrices(self, block), size, first, last)
        if self._error_var:
            errors = _stretch(
                lambda block: self._gaussian(_ESTIMATE, block, size, link.rx, link.tx), size, first, last
            )
            known = h + np.sqrt(self._error_var) * errors
        if coherence > 1:
            held = np.arange(start, stop) // coherence - first
            h, known = h[held], known[held]
        y = _stretch(
            lambda block: self._gaussian(_NOISE, block, self.block_frames, link.rx),
            self.block_frames,
            start,
            stop,
        )
        symbols = link.constellation.modulate(bits).astype(y.dtype, copy=False)
        _receive(y, np.sqrt(point.noise_var), h, symbols)
        info, places = self._codewords(start, stop)
        noise_var = point.noise_var + link.tx * self._error_var
        return Transmission(Signal(point, start, y, known, noise_var, self._seeds, places), bits, h, info)

    def _codewords(self, start: int, stop: int) -> tuple[BitArray, Array] | tuple[None, None]:
        """`Transmission.info` and `Signal.places`."""
        code, group, size = self.point.code, self.point.frames_per_group, self._groups_per_block
        if code is None or start % group or stop % group:
            return None, None
        first, last = start // group, stop // group
        info = _stretch(lambda block: _payload(self, block)[1], size, first, last)
        places = _stretch(lambda block: _payload(self, block)[2], size, first, last)
        places = places + group * self.point.link.spins * np.arange(len(places))[:, None]
        return info.reshape(-1, code.k), places.reshape(-1, code.n)

    def _generator(self, stream: int, block: int) -> np.random.Generator:
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self._entropy, spawn_key=(stream, block)))
        )

    def _gaussian(self, stream: int, block: int, *shape: int) -> Array:
        return gaussian_array(self._generator(stream, block), shape, real=self.point.link.is_real)


def filler_notes(point: Point) -> list[str]:
    """A note if so many of a coded link's bits are filler that its throughput shows it."""
    if point.code is None:
        return []
    capacity, n = point.frames_per_group * point.link.spins, point.code.n
    if capacity % n < _NOTABLE_FILLER * capacity:
        return []
    return [
        f"Codewords of n = {n} bits leave {capacity % n / capacity:.0%} of each group of {capacity} bits to "
        "filler, which lowers the throughput. An n that divides the group leaves none."
    ]


def _seeded_part(point: Point) -> dict[str, Any]:
    """The part of a point's identity that its random streams follow from."""
    identity = dict(point.identity)
    for name, part in (("code", point.code), ("channel", point.channel)):
        if part is not None:
            unseeded = {"revision", *part.unseeded}
            identity[name] = {key: value for key, value in identity[name].items() if key not in unseeded}
    return identity


def _stretch(block_at: Callable[[int], Array], size: int, start: int, stop: int) -> Array:
    """Items `start` to `stop` of a stream that comes in blocks of `size`."""
    blocks = range(start // size, (stop - 1) // size + 1)
    parts = [block_at(block)[max(0, start - block * size) : stop - block * size] for block in blocks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _matrices(source: FrameSource, block: int) -> Array:
    link, draws = source.point.link, source._draws_per_block
    drawn = source.point.channel.draw(
        source._generator(_CHANNEL, block), block * draws, draws, link.tx, link.rx
    )
    return np.require(drawn, np.float64 if link.is_real else np.complex128, ["C", "W"])


# The curves of a point take turns on the same blocks, and Sionna's channels are slow to make.
_recent_matrices, _last_matrices = lru_cache(maxsize=16)(_matrices), lru_cache(maxsize=1)(_matrices)


@lru_cache(maxsize=16)
def _payload(source: FrameSource, block: int) -> tuple[BitArray, ...]:
    """A block's bits. On a coded link also each group's information bits, and its coded bits' places."""
    point, rng, groups = source.point, source._generator(_BITS, block), source._groups_per_block
    count = source.block_frames * point.link.spins
    bits = np.unpackbits(rng.integers(256, size=(count + 7) // 8, dtype=np.uint8), count=count)
    if point.code is None:
        return (bits.reshape(source.block_frames, -1),)
    info, places = fill_groups(
        point.code, rng, bits.reshape(groups, -1), point.link.constellation.bits_per_symbol
    )
    return bits.reshape(source.block_frames, -1), info, places


@fast_kernel
def _receive(noise: Array, deviation: float, h: Array, symbols: Array) -> None:
    """Turn unit noise into y = H s + w, in place."""
    for frame in range(h.shape[0]):
        for antenna in range(h.shape[1]):
            sample = deviation * noise[frame, antenna]
            for stream in range(h.shape[2]):
                sample += h[frame, antenna, stream] * symbols[frame, stream]
            noise[frame, antenna] = sample
