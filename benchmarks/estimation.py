"""A whole run with estimated channels, beside the same chain of Sionna's blocks on the same channel draws.

4 streams, 8 antennas, 16-QAM and MMSE detection on CDL-C with Doppler, in grids of 48 × 14. Two of
the symbols carry pilots.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import linksim
from benchmarks.harness import LINKSIM, ROOT, ask, duration, processor, table
from detectors.base.arrays import Array
from linksim.link.points import Point
from linksim.receiver.statistics import statistics_of

TX, RX, SYMBOLS, SUBCARRIERS, SNR_DB = 4, 8, 14, 48, 20
DRAWS, OUR_GRIDS = 256, 32_768
CDL = 'model = "cdl", engine = "native", delay_spread_ns = 300, speed_kmh = 60, ofdm_symbols = 14'
SCENARIO = f"""
link = {{ tx = {TX}, rx = {RX}, modulation = "16qam" }}
pilots.symbols = [2, 11]
sweep.snr_db = {SNR_DB}
detector = [{{ type = "mmse" }}]
"""
SIONNAS_NAMES = {"ls": "lin", "lmmse": "lmmse"}
PEER_SETTINGS = {
    (1, "lin"): ["XLA:16", "XLA:64", "graph:16", "graph:64"],
    (1, "lmmse"): ["graph:2", "graph:8"],
    (2, "lin"): ["eager:4", "eager:16", "eager:64"],
    (2, "lmmse"): ["eager:2", "eager:8"],
}


class Stored(linksim.Channel):
    """The draws that Sionna gets, over and over."""

    path: str

    @property
    def grid(self) -> tuple[int, int]:
        return SYMBOLS, SUBCARRIERS

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        return _draws(self.path)[np.arange(first, first + count) % DRAWS].reshape(-1, rx, tx)


@cache
def _draws(path: str) -> Array:
    draws: Array = np.load(path)["h"]
    return draws


def for_sionna(point: Point) -> dict[str, Any]:
    """What its grid and estimators are made from."""
    assert point.pilots is not None
    statistics = statistics_of(point)
    power = statistics.antennas.diagonal().real.mean()
    axes = statistics.antennas, *(power * correlation for correlation in statistics.across)
    return {
        "pilots": point.pilots.sent(point.link, point.channel),
        "symbols": list(point.pilots.symbols or ()),
        "noise_var": point.noise_var,
        # Exactly Hermitian, because Sionna 1 divides by what rounding leaves of a diagonal's imaginary part.
        **{
            name: (c + c.conj().T) / 2
            for name, c in zip(("antennas", "time", "frequency"), axes, strict=True)
        },
    }


def scenario_file(folder: Path, channel: str) -> Path:
    (path := folder / "link.toml").write_text(f"channel = {{ {channel} }}{SCENARIO}")
    return path


def run(path: Path, estimator: str, grids: int) -> tuple[float, float]:
    """`linksim run` on two cores from start to exit: its time a frame, and its BER."""
    frames = grids * (SYMBOLS - 2) * SUBCARRIERS
    settings = ["--set", f"receiver.estimator={estimator}", "--set", f"stop.max_frames={frames}"]
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        command = [*LINKSIM, "run", path, "--out", out, "--workers", "2", *settings]
        subprocess.run(command, capture_output=True, check=True, cwd=ROOT)  # type: ignore[arg-type]
        return (time.perf_counter() - began) / frames, linksim.load_results(out).rows[0]["ber"]


def rows(folder: Path, pythons: dict[int, str], grids: int, estimators: list[str]) -> Iterator[list[object]]:
    channel = linksim.load_scenario(scenario_file(folder, CDL)).points[0].channel
    h = channel.draw(np.random.default_rng(1), 0, DRAWS, TX, RX).reshape(DRAWS, SYMBOLS, SUBCARRIERS, RX, TX)
    np.savez(folder / "h.npz", h=h)
    stored = f'model = "benchmarks.estimation:Stored", path = "{(folder / "h.npz").as_posix()}", power = 1'
    np.savez(
        folder / "peer.npz", h=h, **for_sionna(linksim.load_scenario(scenario_file(folder, stored)).points[0])
    )
    for estimator in estimators:
        name = SIONNAS_NAMES[estimator]
        ours, ber = run(scenario_file(folder, stored), estimator, grids)
        yield [
            estimator,
            "linksim run",
            "start-up, store, plots and report included",
            duration(ours),
            "",
            f"{ber:.4f}",
        ]
        for release, python in pythons.items():
            peer = ask(python, "estimation_peer", folder / "peer.npz", name, *PEER_SETTINGS[release, name])
            best = min(peer["answers"], key=lambda answer: answer["seconds"])
            errors = np.array(best["ber"])
            # Its grids begin the same draws again, so at most that many are independent.
            shown = f"{errors.mean():.4f} ± {errors.std() / np.sqrt(min(DRAWS, len(errors))):.4f}"
            lead = f"{best['seconds'] / ours:.1f}×"
            yield [estimator, peer["name"], best["setting"], duration(best["seconds"]), lead, shown]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--torch", default=str(ROOT / ".venv-torch/bin/python"), help="a Python with Sionna 2"
    )
    parser.add_argument("--grids", type=int, default=OUR_GRIDS, help="of our run")
    parser.add_argument("--estimators", nargs="+", choices=SIONNAS_NAMES, default=list(SIONNAS_NAMES))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        table(
            f"Pilots, estimation and MMSE detection ({processor()})",
            ["estimator", "program", "its fastest setting", "time a frame", "linksim's lead", "BER"],
            rows(Path(folder), {1: sys.executable, 2: options.torch}, options.grids, options.estimators),
        )


if __name__ == "__main__":
    main()
