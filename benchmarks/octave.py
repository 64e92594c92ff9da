"""The time of linksim.Detector in Octave, beside Python's on the same frames: python -m benchmarks.octave"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

import detectors
from benchmarks.harness import LINKSIM, ROOT, duration, seconds, table

FRAMES, NOISE_VAR = 2000, 0.4
DETECTORS: dict[str, dict[str, Any]] = {
    "mmse": {},
    "sphere": {},
    "qaoa": {"hamiltonian": "whitened", "shots": 16},
}
SCRIPT = """
load frames.mat
tic; d = linksim.Detector({arguments}); [~, ~] = d.detect(y(:, 1), H(:, :, 1), {noise_var}); start = toc;
for turn = 1:3
  tic; for k = 1:{frames}, [bits, llr] = d.detect(y(:, k), H(:, :, k), {noise_var}); end; loop(turn) = toc;
  tic; [bits, llr] = d.detect(y, H, {noise_var}); pages(turn) = toc;
end
printf('[%g, %g, %g]', start, median(loop) / {frames}, median(pages) / {frames});
"""


def python_loop(detector: detectors.Detector, y: Any, h: Any) -> None:
    for frame in range(FRAMES):
        detector.detect(y[frame : frame + 1], h[frame : frame + 1], NOISE_VAR, "qpsk")


def rows(folder: Path) -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    h, noise = (rng.normal(size=(FRAMES, 4, columns, 2)) @ [1, 1j] / np.sqrt(2) for columns in (4, 1))
    symbols = detectors.constellation("qpsk").modulate(rng.integers(0, 2, (FRAMES, 8), np.uint8))
    y = (h @ symbols[..., None] + np.sqrt(NOISE_VAR) * noise)[..., 0]
    savemat(folder / "frames.mat", {"y": y.T, "H": np.moveaxis(h, 0, -1)})
    subprocess.run([*LINKSIM, "init", "--matlab", folder], check=True, capture_output=True)
    for kind, options in DETECTORS.items():
        # First, so that the kernels are compiled when Octave starts its clock.
        own = seconds(partial(python_loop, detectors.create(kind, soft=True, **options), y, h)) / FRAMES
        arguments = ", ".join(map(repr, [kind, "qpsk", *(part for pair in options.items() for part in pair)]))
        script = SCRIPT.format(arguments=arguments, noise_var=NOISE_VAR, frames=FRAMES)
        command = ["octave", "--no-gui", "--no-window-system", "--norc", "--quiet", "--eval", script]
        environment = {**os.environ, "PYTHONPATH": str(ROOT)}
        done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        start, loop, pages = json.loads(done.stdout)
        yield [kind, *map(duration, (loop, own, pages, start))]


def main() -> None:
    if not shutil.which("octave"):
        sys.exit("this benchmark needs Octave")
    header = [
        "detector",
        "Octave, one frame a call",
        "Python, one frame a call",
        "Octave, all at once",
        "start",
    ]
    with tempfile.TemporaryDirectory() as folder:
        table(f"Time a frame for bits and LLRs, 4 × 4 QPSK, {FRAMES} frames", header, rows(Path(folder)))


if __name__ == "__main__":
    main()
