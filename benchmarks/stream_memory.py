"""Peak memory of `linksim detect` against the length of its input: python -m benchmarks.stream_memory"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import LINKSIM, table

SCENARIO = """
[link]
tx = 2
modulation = "qpsk"
[channel]
model = "rayleigh"
[sweep]
snr_db = [10]
[stop]
max_frames = 1000
[[detector]]
type = "mmse"
"""


def peak_megabytes(folder: Path, source: str, frames: int) -> float:
    """The largest resident size of the `detect` process alone."""
    generate = [*LINKSIM, "generate", str(folder / "link.toml"), "--frames", str(frames)]
    capture = folder / f"frames{source}"
    if source == "pipe":
        producer, arguments = subprocess.Popen(generate, stdout=subprocess.PIPE), []
    else:
        subprocess.run([*generate, "--out", str(capture)], check=True, capture_output=True)
        producer, arguments = None, [str(capture)]
    with subprocess.Popen(
        [*LINKSIM, "detect", *arguments],
        stdin=producer.stdout if producer else subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as detect:
        report = detect.stderr.read() if detect.stderr else ""
        _, status, usage = os.wait4(detect.pid, 0)
    if producer:
        producer.communicate()
    capture.unlink(missing_ok=True)
    if status or not report.startswith(f"{frames} frames"):
        raise RuntimeError(f"detect did not finish: {report}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--frames", type=int, default=10**6, help="the shorter input; the other is ten times it"
    )
    parser.add_argument("--sources", nargs="+", default=["pipe", ".npz", ".h5"])
    options = parser.parse_args()
    lengths = (options.frames, 10 * options.frames)

    def rows(folder: Path) -> Iterator[list[str]]:
        (folder / "link.toml").write_text(SCENARIO)
        peak_megabytes(folder, "pipe", 10)  # Compiling kernels takes more memory than any run.
        for source in options.sources:
            short, long = (peak_megabytes(folder, source, frames) for frames in lengths)
            yield [source, f"{short:.1f} MB", f"{long:.1f} MB", f"{long / short - 1:+.1%}"]

    with tempfile.TemporaryDirectory() as folder:
        header = ["input", *(f"{frames:,} frames" for frames in lengths), "growth"]
        table("Peak memory of linksim detect, MMSE, 2 × 2 QPSK", header, rows(Path(folder)))


if __name__ == "__main__":
    main()
