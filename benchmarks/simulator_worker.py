"""Time whole QAOA frames for `benchmarks.simulator`. Prints a line of JSON.

It uses public names alone, so that it can also time another checkout.
"""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import detectors
from benchmarks.harness import seconds

DEPTH, SHOTS, SNR = 4, 4096, 15
warnings.filterwarnings("ignore", "shots is at least half")  # They are the same at every size.


def frames(spins: int, count: int) -> tuple[Any, Any, float]:
    """y, h and the noise variance of a BPSK link with as many streams and antennas as spins."""
    rng, noise_var = np.random.default_rng(spins), spins / SNR
    h = rng.normal(size=(count, spins, spins))
    sent = rng.choice([-1.0, 1.0], (count, spins, 1))
    return (h @ sent)[..., 0] + rng.normal(0, noise_var**0.5, (count, spins)), h, noise_var


def frame_timer(spins: int, **options: Any) -> Callable[[], float]:
    """A function that detects one batch and returns the time for each of its frames."""
    count = max(4, min(8192, 2**26 >> spins)) if spins <= 25 else 1
    y, h, noise_var = frames(spins, count)
    detector = detectors.create("qaoa", depth=DEPTH, shots=SHOTS, **options)
    detector.detect(y[:1], h[:1], noise_var)
    return lambda: seconds(lambda: detector.detect(y, h, noise_var), budget=1e-9, warm_up=False) / count


def peak_megabytes() -> float:
    # Not getrusage: its peak is inherited from the parent.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**10


if __name__ == "__main__":
    timers = [frame_timer(int(spins)) for spins in sys.argv[1:]]
    times = [[timer() for _ in range(3)] for timer in timers]
    print(json.dumps({"times": times, "megabytes": peak_megabytes(), "code": detectors.__file__}))
