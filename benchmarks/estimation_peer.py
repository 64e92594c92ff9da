"""The link of `benchmarks.estimation` from Sionna's own blocks, in single precision. Prints a line of JSON.

It is handed the channel draws. Importing, tracing and compiling are left out of its time.
"""

import argparse
import json
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from benchmarks.iterative_peer import tensors
from detectors.base.arrays import Array
from detectors.sionna_bridge import framework

BITS_PER_SYMBOL = 4


def tensor(array: Any) -> Any:
    return (tensors().constant if framework.release() == 1 else tensors().as_tensor)(np.array(array))


def resource_grid(given: Mapping[str, Any], precision: str) -> Any:
    """`given` has our "pilots", their "symbols", and the correlations "time", "frequency" and "antennas"."""
    ofdm, (_, subcarriers, tx), symbols = framework.phy().ofdm, given["pilots"].shape, len(given["time"])
    mask = np.zeros((1, tx, symbols, subcarriers), bool)
    mask[:, :, given["symbols"]] = True
    pilots = given["pilots"].transpose(2, 0, 1).reshape(1, tx, -1)
    pattern = ofdm.PilotPattern(mask, pilots, precision=precision)
    return ofdm.ResourceGrid(symbols, subcarriers, 30e3, 1, tx, pilot_pattern=pattern, precision=precision)


def make_estimator(name: str, grid: Any, given: Mapping[str, Any], precision: str) -> Any:
    """`name` is "nn" or "lin" for least squares, or "lmmse"."""
    ofdm, dtype = framework.phy().ofdm, np.complex64 if precision == "single" else np.complex128
    if name != "lmmse":
        return ofdm.LSChannelEstimator(grid, name, precision=precision)
    correlations = [tensor(given[axis].astype(dtype)) for axis in ("time", "frequency", "antennas")]
    if hasattr(ofdm, "LMMSEChannelEstimator"):
        return ofdm.LMMSEChannelEstimator(grid, *correlations, order="f-t-s", precision=precision)
    interpolator = ofdm.LMMSEInterpolator(grid.pilot_pattern, *correlations, order="f-t-s")
    return ofdm.LSChannelEstimator(grid, interpolator=interpolator, precision=precision)


def make_link(name: str, given: Mapping[str, Any], mode: str) -> Callable[[Any, Any], Any]:
    """A function from `as_sionnas` channels and the noise variance to whether each bit came out wrong."""
    phy, xp, grid = framework.phy(), tensors(), resource_grid(given, "single")
    tx, qam = given["pilots"].shape[2], ("qam", BITS_PER_SYMBOL)
    source, mapper, place = (
        phy.mapping.BinarySource(),
        phy.mapping.Mapper(*qam),
        phy.ofdm.ResourceGridMapper(grid),
    )
    channel, estimator = phy.channel.ApplyOFDMChannel(), make_estimator(name, grid, given, "single")
    equalizer = phy.ofdm.LMMSEEqualizer(grid, phy.mimo.StreamManagement(np.ones((1, 1), int), tx))
    demapper, width = phy.mapping.Demapper("maxlog", *qam, hard_out=True), int(grid.num_data_symbols) * qam[1]

    def link(h: Any, noise_var: Any) -> Any:
        bits = source([h.shape[0], 1, tx, width])
        y = channel(place(mapper(bits)), h, noise_var)
        return demapper(*equalizer(y, *estimator(y, noise_var), noise_var)) != bits

    if framework.release() == 1:
        return link if mode == "eager" else xp.function(link, jit_compile=mode == "XLA")
    xp.set_grad_enabled(False)
    return link


def as_sionnas(h: Array) -> Any:
    """From [grids, symbols, subcarriers, rx, tx]."""
    return tensor(h.transpose(0, 3, 4, 1, 2)[:, None, :, None].astype(np.complex64))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="an .npz of the channels h, noise_var, and what resource_grid takes")
    parser.add_argument("estimator", choices=["lin", "lmmse"])
    parser.add_argument("settings", nargs="+", help="mode:grids in a call, such as XLA:16")
    parser.add_argument("--seconds", type=float, default=1.5, help="for each setting")
    options = parser.parse_args()
    given, answers = dict(np.load(options.file)), []
    framework.phy().config.seed = 1
    noise_var = tensor(np.float32(given["noise_var"]))
    for mode, size in (setting.split(":") for setting in options.settings):
        link, errors = make_link(options.estimator, given, mode), list[float]()
        batches = [as_sionnas(h) for h in np.split(given["h"], len(given["h"]) // int(size))]
        frames = framework.to_numpy(link(batches[0], noise_var))[0, 0, 0].size // BITS_PER_SYMBOL
        began = time.perf_counter()
        while (seconds := time.perf_counter() - began) < options.seconds:
            wrong = framework.to_numpy(link(batches[len(errors) // int(size) % len(batches)], noise_var))
            errors += wrong.mean(axis=(1, 2, 3)).tolist()
        answers.append(
            {
                "setting": f"{mode}, {size} grids a call",
                "seconds": seconds / (len(errors) * frames),
                "ber": errors,
            }
        )
    print(json.dumps({"name": f"Sionna {framework.release()}", "answers": answers}))


if __name__ == "__main__":
    main()
