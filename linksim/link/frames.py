"""The frame source: bits → symbols → channel → interference → noise, for any stretch of an endless stream.

Bits, channels, noise and so on are separate streams, each cut into blocks. A block's generator is derived
from the seed, the point, the stream and the block's number, so a frame is the same whoever asks for it, in
whatever order.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import fast_kernel
from linksim.channels.contract import gaussian_array
from linksim.coding.interleaver import fill_groups
from linksim.link.points import Point, digest_of
from linksim.link.transmission import Noise, Signal, Transmission

_BITS, _CHANNEL, _ESTIMATE, _NOISE, _DETECTOR, _INTERFERENCE, _PILOT_NOISE, _PILOT_INTERFERENCE = range(8)
_KEPT_BLOCKS, _KEPT_BYTES = 16, 256 << 20
_BATCH_ENTRIES = 1 << 20
_NOTABLE_FILLER = 0.05


class FrameSource:
    """The frames of one point. Each `purpose` has frames of its own, so training never sees a run's."""

    def __init__(self, point: Point, seed: int, purpose: str = "run") -> None:
        self.point = point
        self._identity = digest_of([seed, purpose, point.identity])
        self._entropy = int(digest_of([seed, purpose, _seeded_part(point)]), 16)
        link, channel = point.link, point.channel
        self._draws_per_block = channel.draws_per_block(link.tx, link.rx)
        frames = min(4096, 65_536 // (link.tx * link.rx))
        if point.pilots and channel.grid:
            frames = max(1, frames // point.frames_per_slot) * point.frames_per_slot
        self._groups_per_block = max(1, frames // point.frames_per_group)
        self.block_frames = self._groups_per_block * point.frames_per_group

    def batch_frames(self, *, whole_grids: bool) -> int:
        """How many frames to ask for at once, so that little is made twice and memory stays small."""
        point, unit = self.point, self.point.frames_per_group
        if not (whole_grids or point.pilots or point.interference):
            return self.block_frames
        if point.channel.grid and point.channel.coherence == 1:
            unit = max(unit, point.frames_per_slot)
        entries = point.entries_per_frame(with_covariances=True)
        return max(1, min(self.block_frames, _BATCH_ENTRIES // entries) // unit) * unit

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
        point, link, size = self.point, self.point.link, self.block_frames
        bits = _stretch(lambda block: _payload(self, block)[0], size, start, stop)
        first, last, used = self._matrix_numbers(start, stop)
        per_block = self._draws_per_block * point.channel.matrices_per_draw
        matrices = _stretch(lambda block: _matrices(self, block), per_block, first, last)
        h = known = np.ascontiguousarray(matrices[used, :, : link.tx])
        if point.csi_error_var:
            errors = self._gaussians(_ESTIMATE, per_block, first, last, link.rx, link.tx)
            known = h + np.sqrt(point.csi_error_var) * errors[used]
        y = self._gaussians(_NOISE, size, start, stop, link.rx)
        add_signal(y, point.noise_var, h, link.constellation.modulate(bits))
        noise_var: Noise = point.noise_var + link.tx * point.csi_error_var
        if point.interference:
            g = np.ascontiguousarray(matrices[used, :, link.tx :])
            add_signal(y, 1.0, g, self._gaussians(_INTERFERENCE, size, start, stop, g.shape[2]))
            noise_var = _covariances(g, float(noise_var))

        def antenna_power() -> RealArray:
            power: RealArray = (np.abs(matrices[used]) ** 2).sum(axis=2) + point.noise_var
            return power

        slot = point.frames_per_slot
        around = start // slot * slot, -(-stop // slot) * slot
        is_whole = point.channel.grid is None or around == (start, stop)
        whole_grids = None if is_whole else lambda: self.frames(*around).signal
        pilots = self._received_pilots(matrices, start // slot) if point.pilots else None
        info, places = self._codewords(start, stop)
        signal = Signal(
            point, start, y, known, noise_var, self._seeds, places, pilots, antenna_power, whole_grids
        )
        return Transmission(signal, bits, h, info)

    def _matrix_numbers(self, start: int, stop: int) -> tuple[int, int, slice | Array]:
        """The stretch of the channel's stream that the frames and their pilots need, and the frames' part."""
        point, grid, size = self.point, self.point.channel.grid, self.point.channel.coherence
        if point.pilots and grid:
            size, per_grid = point.frames_per_slot, grid[0] * grid[1]
            first, last = start // size, (stop - 1) // size + 1
            numbers = np.arange((last - first) * per_grid).reshape(-1, *grid)[:, point.data_symbols].ravel()
            return first * per_grid, last * per_grid, numbers[start - first * size : stop - first * size]
        first, last = start // size, (stop - 1) // size + 1
        return first, last, np.arange(start, stop) // size - first if size > 1 else slice(None)

    def _received_pilots(self, matrices: Array, first_slot: int) -> Array:
        """`Signal.pilots` of the slots whose channels these are."""
        point, link = self.point, self.point.link
        assert point.pilots is not None
        sent, numbers = point.pilots.sent(link, point.channel), np.arange(len(matrices))
        if point.channel.grid:
            used = numbers.reshape(-1, *point.channel.grid)[:, point.pilots.symbols]
        else:
            used = numbers[:, None].repeat(len(sent), axis=1)
        size = max(1, min(self.block_frames // point.frames_per_slot, 65_536 // (used[0].size * link.rx)))
        slots = size, first_slot, first_slot + len(used), *used.shape[1:]
        symbols = np.broadcast_to(sent, (*used.shape, link.tx))
        if point.interference:
            others = self._gaussians(_PILOT_INTERFERENCE, *slots, point.interference.streams)
            symbols = np.concatenate([symbols, others], axis=-1)
        y = self._gaussians(_PILOT_NOISE, *slots, link.rx).reshape(used.size, -1)
        add_signal(y, point.noise_var, matrices, symbols.reshape(used.size, -1), used.ravel())
        return y.reshape(*used.shape, link.rx)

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

    def _gaussians(self, stream: int, size: int, start: int, stop: int, *shape: int) -> Array:
        """Items `start` to `stop` of a stream of Gaussian arrays, which comes in blocks of `size`."""

        def block_at(block: int) -> Array:
            return gaussian_array(
                self._generator(stream, block), (size, *shape), real=self.point.link.is_real
            )

        return _stretch(block_at, size, start, stop)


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
    # Links that differ only in their pilots have the same channels, and without a grid the same frames.
    identity = {name: part for name, part in point.identity.items() if name != "pilots"}
    for name in ("code", "channel", "interference"):
        if (part := getattr(point, name)) is not None:
            unseeded = {"revision", *getattr(part, "unseeded", ())}
            identity[name] = {key: value for key, value in identity[name].items() if key not in unseeded}
    return identity


def _stretch(block_at: Callable[[int], Array], size: int, start: int, stop: int) -> Array:
    """Items `start` to `stop` of a stream that comes in blocks of `size`."""
    blocks = range(start // size, (stop - 1) // size + 1)
    parts = [block_at(block)[max(0, start - block * size) : stop - block * size] for block in blocks]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


# The curves of a point take turns on the same blocks, and channels can be slow to make. The newest is last.
_kept: dict[tuple[FrameSource, int], Array] = {}


def _matrices(source: FrameSource, block: int) -> Array:
    """A block's channels, [matrices, rx, tx + interfering streams]."""
    matrices = _kept.pop((source, block), None)
    if matrices is None:
        matrices = _drawn(source.point, source._generator(_CHANNEL, block), block, source._draws_per_block)
        room = min(_KEPT_BYTES, _KEPT_BLOCKS * max(matrices.nbytes, 1 << 20)) - matrices.nbytes
        for key, older in reversed(list(_kept.items())):
            room -= max(older.nbytes, 1 << 20)
            if room < 0:
                _kept.pop(key, None)
    _kept[source, block] = matrices
    return matrices


def _drawn(point: Point, rng: np.random.Generator, block: int, draws: int) -> Array:
    channel, tx, rx = point.channel, point.link.tx, point.link.rx
    if point.interference is None:
        drawn = channel.draw(rng, block * draws, draws, tx, rx)
    else:
        streams = point.interference.streams
        power = (
            10 ** (point.interference.inr_db / 10) * point.noise_var / (streams * channel.mean_power(tx, rx))
        )
        drawn = channel.draw_interfered(rng, block * draws, draws, tx, rx, streams)
        drawn = drawn * np.repeat([1, np.sqrt(power)], [tx, streams])
    return np.require(drawn, np.float64 if point.link.is_real else np.complex128, ["C", "W"])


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


def add_signal(noise: Array, noise_var: float, h: Array, symbols: Array, used: Array | None = None) -> None:
    """Turn unit noise into y = H s + w, in place. Row k has the matrix `used[k]`, by default the k-th."""
    used = np.arange(len(noise)) if used is None else used
    _add_signal(noise, np.sqrt(noise_var), h, np.require(symbols, noise.dtype, ["C", "W"]), used)


@fast_kernel
def _add_signal(noise: Array, deviation: float, h: Array, symbols: Array, used: Array) -> None:
    for row in range(len(noise)):
        matrix = used[row]
        for antenna in range(h.shape[1]):
            sample = deviation * noise[row, antenna]
            for stream in range(h.shape[2]):
                sample += h[matrix, antenna, stream] * symbols[row, stream]
            noise[row, antenna] = sample


@fast_kernel
def _covariances(g: Array, noise_var: float) -> Array:
    """G Gᴴ + noise_var · I for each frame."""
    frames, rx, streams = g.shape
    covariances = np.zeros((frames, rx, rx), g.dtype)
    for frame in range(frames):
        for row in range(rx):
            for stream in range(streams):
                for column in range(rx):
                    covariances[frame, row, column] += g[frame, row, stream] * np.conj(
                        g[frame, column, stream]
                    )
            covariances[frame, row, row] = covariances[frame, row, row].real + noise_var
    return covariances
