"""What an LMMSE estimator knows of a channel model: its correlation along each axis."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from detectors.base.arrays import Array
from linksim.channels.contract import Channel
from linksim.link.points import Point, digest_of

_ENTRIES = 1 << 22
_FEWEST_DRAWS, _MOST_DRAWS = 128, 1 << 16


@dataclass(frozen=True, eq=False)
class Statistics:
    """Each correlation is E[h hᴴ] along one axis, averaged over the others.

    That of the antennas holds the power, and the others have a mean diagonal of 1.
    """

    antennas: Array
    across: tuple[Array, ...]
    """Of the streams, or on a grid of the OFDM symbols and of the subcarriers."""
    mean: Array | float = 0.0
    """[rx, tx], which the correlations leave out. Zero on a grid."""


@dataclass(frozen=True)
class _Model:
    digest: str
    channel: Channel = field(compare=False)
    tx: int
    rx: int


def statistics_of(point: Point) -> Statistics:
    """The model's own, or those of draws from a stream that no run sees, whatever its seed."""
    identity = {key: value for key, value in point.identity["channel"].items() if key != "coherence"}
    return _statistics(_Model(digest_of(identity), point.channel, point.link.tx, point.link.rx))


@lru_cache(maxsize=8)
def _statistics(model: _Model) -> Statistics:
    channel, tx, rx = model.channel, model.tx, model.rx
    if channel.grid is None and (known := channel.correlations(tx, rx)):
        return Statistics(known[0], known[1:])
    draws = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _ENTRIES // (channel.matrices_per_draw * rx * tx)))
    draws, step = min(draws, channel.distinct_draws(tx, rx) or draws), channel.draws_per_block(tx, rx)
    rng = np.random.Generator(np.random.SFC64(0))
    blocks = (channel.draw(rng, first, min(step, draws - first), tx, rx) for first in range(0, draws, step))
    if channel.grid is None:
        h = np.concatenate(list(blocks))
        mean = h.mean(axis=0)
        return Statistics(_correlation(h - mean, 1), (_unit(_correlation(h - mean, 2)),), mean)
    antennas = symbols = subcarriers = np.zeros(())
    for block in blocks:
        h = block.reshape(-1, *channel.grid, rx, tx)
        # Neighbouring resource elements add little.
        thinned = h[:, :, :: -(-channel.grid[1] // 16)]
        antennas = antennas + len(h) / draws * _correlation(thinned, 3)
        symbols = symbols + len(h) * _correlation(thinned, 1)
        subcarriers = subcarriers + len(h) * _correlation(h[:, :: -(-channel.grid[0] // 2)], 2)
    return Statistics(antennas, (_unit(symbols), _unit(subcarriers)))


def _correlation(h: Array, axis: int) -> Array:
    vectors = np.moveaxis(h, axis, 0).reshape(h.shape[axis], -1)
    correlation: Array = vectors @ vectors.conj().T / vectors.shape[1]
    return correlation


def _unit(correlation: Array) -> Array:
    power = correlation.diagonal().real.mean()
    return correlation / power if power > 0 else np.eye(len(correlation))
