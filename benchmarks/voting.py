"""Time and memory of a frame of `rqaoa` on n × n BPSK at 8 dB, beside EP and K-best."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

import detectors
from benchmarks import harness

FRAMES = {64: 256, 128: 64, 256: 32}
DETECTORS: dict[str, dict[str, int]] = {"ep": {}, "kbest": {"k": 64}, "rqaoa": {}}


def rows() -> Iterator[list[object]]:
    for n, frames in FRAMES.items():
        random, noise_var = np.random.default_rng(n), n / 10**0.8
        h = random.normal(size=(frames, n, n))
        y = (h @ random.choice([-1.0, 1.0], (frames, n, 1)))[..., 0]
        y += random.normal(0, noise_var**0.5, y.shape)
        made = {kind: detectors.create(kind, **options) for kind, options in DETECTORS.items()}
        each = {
            kind: harness.seconds(partial(one.detect, y, h, noise_var)) / frames for kind, one in made.items()
        }
        tracemalloc.start()
        made["rqaoa"].detect(y[:1], h[:1], noise_var)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        memory = f"{peak / 1e6:.2g} MB", f"{peak / n**2:.0f}"
        yield [n, *map(harness.duration, each.values()), f"{each['rqaoa'] / each['ep']:.1f}", *memory]


def main() -> None:
    header = ["n", *DETECTORS, "rqaoa over ep", "rqaoa's arrays", "bytes over n²"]
    with detectors.limit_threads(1):
        harness.table("A noiseless frame of recursive QAOA, on one core", header, rows())


if __name__ == "__main__":
    main()
