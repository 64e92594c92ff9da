"""Sionna 1's own way to the same grids, in single precision, for `benchmarks.channels`.

It makes only the channels. Importing, tracing and compiling are left out of its time.
"""

from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.harness import seconds
from detectors.sionna_bridge import framework

CARRIER_HZ, SUBCARRIERS, SPACING_HZ = 3.5e9, 48, 30e3
# A batch is one of these over tx · rx draws. Compiling is slow, so that leaves out the smallest.
ENTRIES = (1 << 10, 1 << 12, 1 << 14)


def make_grids(model: str, tx: int, rx: int, batch: int) -> Callable[[], Any]:
    tools = framework.phy().channel
    models, frequencies = tools.tr38901, tools.subcarrier_frequencies(SUBCARRIERS, SPACING_HZ)

    def row(antennas: int, pattern: str = "omni") -> Any:
        return models.AntennaArray(1, antennas, "single", "V", pattern, CARRIER_HZ)

    if model == "tdl":
        channel = models.TDL("C", 100e-9, CARRIER_HZ, num_rx_ant=rx, num_tx_ant=tx)
    elif model == "cdl":
        channel = models.CDL("C", 100e-9, CARRIER_HZ, row(tx), row(rx), "uplink")
    else:
        channel = models.UMi(CARRIER_HZ, "low", row(1), row(rx, "38.901"), "uplink", False, False)

    def grids() -> Any:
        if model == "umi":
            channel.set_topology(*tools.gen_single_sector_topology(batch, tx, "umi"))
        return tools.cir_to_ofdm_channel(frequencies, *channel(batch, 1, SPACING_HZ))

    return grids


def best_of_sionna(model: str, tx: int, rx: int) -> Iterator[tuple[float, int]]:
    """The least time for a frame, and its batch: eagerly, as a graph, and compiled by XLA."""
    framework.phy()
    import tensorflow as tf

    def timed(mode: str, batch: int) -> float:
        grids = make_grids(model, tx, rx, batch)
        call = grids if mode == "eager" else tf.function(grids, jit_compile=mode == "XLA")
        return seconds(lambda: call().numpy(), budget=0.3) / (batch * SUBCARRIERS)

    for mode in ("eager", "graph", "XLA"):
        batches = [entries // (tx * rx) for entries in (ENTRIES if mode == "eager" else ENTRIES[1:])]
        yield min((timed(mode, batch), batch) for batch in batches)
