"""The time to make a frame of a 3GPP link, with each engine and with Sionna at its best; and memory."""

import argparse
import itertools
import json
import resource
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import linksim
from benchmarks import harness
from detectors import DetectorWarning
from linksim.channels import model_class
from linksim.link.frames import FrameSource

MODELS, LINKS = ("tdl", "cdl", "umi"), ((8, 8), (4, 64))
# Frames of the shorter run. They fill the blocks of channels that a process keeps.
FRAMES = {"tdl": 100_000, "cdl": 100_000, "umi": 70_000}


def scenario(model: str, engine: str, tx: int, rx: int, frames: int = 1) -> dict[str, Any]:
    return {
        "link": {"tx": tx, "rx": rx, "modulation": "qpsk"},
        "channel": {"model": model, "engine": engine},
        "sweep": {"snr_db": 10},
        "stop": {"max_frames": frames},
        "detector": ["sphere"],
    }


def seconds_per_frame(model: str, engine: str, tx: int, rx: int) -> float:
    """Bits, channel, noise and y, a whole block of channels at a time. No block is made twice."""
    point = linksim.load_scenario(scenario(model, engine, tx, rx)).points[0]
    source, size = FrameSource(point, 1), point.channel.draws_per_block(tx, rx) * point.frames_per_draw
    starts = itertools.count(0, size)

    def make() -> None:
        start = next(starts)
        source.frames(start, start + size)

    return harness.seconds(make) / size


def share_of_channels(model: str, tx: int, rx: int) -> str:
    """Of the time of `linksim.run` with the sphere decoder, the native engine and one worker."""
    kind, spent = model_class(model), []
    draw = kind.draw

    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        h = draw(*arguments)
        spent.append(time.perf_counter() - began)
        return h

    linksim.run(scenario("tdl", "native", tx, rx), workers=1)  # Loads the detector's kernels.
    with mock.patch.object(kind, "draw", timed):
        began = time.perf_counter()
        linksim.run(scenario(model, "native", tx, rx, FRAMES[model]) | {"seed": 2}, workers=1)
        seconds = time.perf_counter() - began
    return f"{sum(spent) / seconds:.0%} of {harness.duration(seconds / FRAMES[model])}"


def speed_rows(models: list[str]) -> Iterator[list[str]]:
    from benchmarks.channels_peer import best_of_sionna

    for model, (tx, rx) in itertools.product(models, LINKS):
        native, default = (seconds_per_frame(model, engine, tx, rx) for engine in ("native", "sionna"))
        row = [f"`{model}`", f"{tx} × {rx}", harness.duration(native)]
        row.append(f"{harness.duration(default)}, {default / native:.3g}×")
        for best, batch in best_of_sionna(model, tx, rx):
            row.append(f"{harness.duration(best)}, {best / native:.3g}× ({batch})")
        yield [*row, share_of_channels(model, tx, rx)]


def memory_rows(models: list[str]) -> Iterator[list[str]]:
    for model in models:
        sizes = FRAMES[model], 10 * FRAMES[model]
        peaks = [harness.ask(sys.executable, "channels", model, "--peak-of", frames) for frames in sizes]
        yield [f"`{model}`", f"{FRAMES[model]:,}", *(f"{peak:.0f} MB" for peak in peaks)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[*MODELS])
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--peak-of", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DetectorWarning)  # 64 antennas make no errors.
    if options.peak_of:
        linksim.run(scenario(options.models[0], "native", *LINKS[1], options.peak_of), workers=1)
        unit = 1 if sys.platform == "darwin" else 1024
        print(json.dumps(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6))
        return
    print(harness.processor())
    # Memory comes first, because a child's peak is at least the size of its parent.
    if options.only != "speed":
        header = ["model", "frames", "peak", "at ten times the frames"]
        harness.table("Memory of a native 4 × 64 run", header, memory_rows(options.models))
    if options.only != "memory":
        header = ["model", "link", "native", "default engine", "Sionna, eager", "graph", "XLA"]
        title = "Time for a frame, and over the native engine's (in brackets: the best batch of draws)"
        harness.table(title, [*header, "channels in a `sphere` run"], speed_rows(options.models))


if __name__ == "__main__":
    main()
