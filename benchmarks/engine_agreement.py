"""The two engines of each 3GPP model side by side: power, correlations and error rates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import detectors
from benchmarks import harness
from detectors.base.arrays import Array
from linksim import load_scenario
from linksim.link.frames import FrameSource

TX, RX, SUBCARRIERS, SNR_DB = 2, 4, 24, 6
DRAWS = {"sionna": 2000, "native": 8000}
# Both lags of this grid leave a correlation that is neither near 0 nor near 1.
GRID = {"subcarriers": SUBCARRIERS, "ofdm_symbols": 2, "speed_kmh": 400, "carrier_frequency_ghz": 20}
MODELS: dict[str, dict[str, Any]] = {
    "tdl": {"profile": "A", "delay_spread_ns": 300, "rx_correlation": 0.6, "tx_correlation": 0.3},
    "cdl": {"profile": "B", "delay_spread_ns": 300, "direction": "downlink"},
    "umi": {"bs_polarization": "dual"},
    "uma": {"bs_rows": 2, "ut_antennas": 2, "ut_polarization": "dual"},
    "rma": {"indoor_probability": 0, "power_spread_db": 2},
}
STATISTICS = ("power", "space", "frequency", "time", "BER, `mmse`", "BER, `sphere`")


def statistics(model: str, engine: str, draws: int) -> tuple[Array, Array]:
    """The means of `STATISTICS` over a run's own draws, and their standard errors."""
    channel = {"model": model, "engine": engine, **GRID, **MODELS[model]}
    tables = {"link": {"tx": TX, "rx": RX, "modulation": "qpsk"}, "sweep": {"snr_db": SNR_DB}}
    point = load_scenario({**tables, "channel": channel, "detector": ["mmse"]}).points[0]
    sent = FrameSource(point, 1).frames(0, draws * point.frames_per_draw)
    h = sent.true_h.reshape(draws, 2, SUBCARRIERS, RX, TX)
    pairs = (h, h), (h[..., 0, :], h[..., 1, :]), (h[:, :, 0], h[:, :, -1]), (h[:, 0], h[:, 1])
    samples = [(one * other.conj()).real for one, other in pairs]
    for name in ("mmse", "sphere"):
        samples.append(
            detectors.create(name).detect(sent.y, sent.h, sent.noise_var, "qpsk").bits != sent.bits
        )
    by_draw = np.array([values.reshape(draws, -1).mean(axis=1) for values in samples])
    return by_draw.mean(axis=1), by_draw.std(axis=1, ddof=1) / np.sqrt(draws)


def shown(means: Array, errors: Array) -> list[str]:
    digits = (3, 3, 3, 3, 4, 4)
    return [f"{mean:.{n}f} ± {error:.{n}f}" for mean, error, n in zip(means, errors, digits, strict=True)]


def rows() -> Iterator[list[str]]:
    for model in MODELS:
        found = {engine: statistics(model, engine, draws) for engine, draws in DRAWS.items()}
        for engine, figures in found.items():
            yield [f"`{model}`", engine, *shown(*figures)]
        (theirs, their_errors), (ours, our_errors) = found.values()
        yield ["", "z", *(f"{z:+.1f}" for z in (ours - theirs) / np.hypot(our_errors, their_errors))]


if __name__ == "__main__":
    harness.table("Means over draws, ± one standard error", ["model", "engine", *STATISTICS], rows())
