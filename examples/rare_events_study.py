"""The tables of docs/studies/rare-events.md: python -m examples.rare_events_study PART"""

import argparse
import math
import statistics
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

import linksim
from benchmarks.harness import table
from linksim.execution.runner import execute
from linksim.metrics import BER
from linksim.results.texts import rate_text

Tables = dict[str, Any]
CORRELATED = {"model": "kronecker", "rx_correlation": 0.5, "tx_correlation": 0.5}
WHITENED = {"type": "qaoa", "hamiltonian": "whitened"}


def link(tx: int, rx: int, modulation: str, channel: str | Tables, snr_db: float, detector: Any) -> Tables:
    return {
        "link": {"tx": tx, "rx": rx, "modulation": modulation},
        "channel": {"model": channel} if isinstance(channel, str) else channel,
        "sweep": {"snr_db": snr_db},
        "detector": [detector],
    }


def file_of(tx: int, rx: int) -> Tables:
    """2000 real Gaussian matrices whose users' powers spread by 2 dB, so that a few are much the weakest."""
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(2000, rx, tx)) * 10 ** (rng.normal(size=(2000, 1, tx)) / 10)
    return {"model": "file", "matrices": matrices / np.sqrt(np.mean(matrices**2))}


class Known(NamedTuple):
    """A link whose BER has a formula."""

    document: Tables
    ber: float


def awgn(snr_db: float) -> Known:
    return Known(link(1, 1, "bpsk", "awgn", snr_db, "zf"), ndtr(-math.sqrt(2 * 10 ** (snr_db / 10))))


def awgn_16qam(snr_db: float) -> Known:
    tails = ndtr(-np.array([1, 3, 5]) * math.sqrt(10 ** (snr_db / 10) / 5))
    return Known(link(1, 1, "16qam", "awgn", snr_db, "mmse"), tails @ [3, 2, -1] / 4)


def zero_forcing(tx: int, rx: int, snr_db: float) -> Known:
    """QPSK on Rayleigh fading, with diversity rx − tx + 1."""
    degrees, snr = 2 * (rx - tx + 1), 10 ** (snr_db / 10) / tx
    return Known(
        link(tx, rx, "qpsk", "rayleigh", snr_db, "zf"), stdtr(degrees, -math.sqrt(degrees * snr / 2))
    )


def zero_forcing_on_a_file(tx: int, rx: int, snr_db: float) -> Known:
    channel = file_of(tx, rx)
    h = channel["matrices"]
    noise = np.einsum("fkk->fk", np.linalg.inv(h.swapaxes(1, 2) @ h)) * tx / 10 ** (snr_db / 10)
    return Known(link(tx, rx, "bpsk", channel, snr_db, "zf"), ndtr(-(noise**-0.5)).mean())


def union_bound(tx: int, rx: int, snr_db: float) -> Known:
    """BPSK on a real Gaussian channel. It is tight where errors are rare and rx is large."""
    snr = 10 ** (snr_db / 10) / tx
    ber = sum(k / tx * math.comb(tx, k) * stdtr(rx, -math.sqrt(k * rx * snr)) for k in range(1, tx + 1))
    return Known(link(tx, rx, "bpsk", "gaussian", snr_db, "sphere"), ber)


KNOWN = {
    "`zf`, BPSK on `awgn`, 13.1 dB": awgn(13.1),
    "`mmse`, 16-QAM on `awgn`, 23 dB": awgn_16qam(23),
    "`zf`, 4 × 8 QPSK on `rayleigh`, 27.5 dB": zero_forcing(4, 8, 27.5),
    "`zf`, 2 × 3 QPSK on `rayleigh`, 52 dB": zero_forcing(2, 3, 52),
    "`zf`, 4 × 8 BPSK on a file, 28 dB": zero_forcing_on_a_file(4, 8, 28),
    "`sphere`, 4 × 12 BPSK, 22 dB": union_bound(4, 12, 22),
    "`sphere`, 14 × 14 BPSK, 24.5 dB": union_bound(14, 14, 24.5),
}
COUNTED = {
    "plain, 30 shots, 6 × 10 BPSK, 24 dB": link(6, 10, "bpsk", "gaussian", 24, {"type": "qaoa", "shots": 30}),
    "plain, 30 shots, 3 × 6 QPSK, `kronecker`, 24 dB": link(
        3, 6, "qpsk", CORRELATED, 24, {"type": "qaoa", "shots": 30}
    ),
    "plain, 30 shots, 6 × 14 BPSK, file, 24 dB": link(
        6, 14, "bpsk", file_of(6, 14), 24, {"type": "qaoa", "shots": 30}
    ),
    "whitened, 30 shots, 6 × 10 BPSK, 17 dB": link(6, 10, "bpsk", "gaussian", 17, {**WHITENED, "shots": 30}),
    "whitened, 4 shots, 4 × 8 BPSK, 19 dB": link(4, 8, "bpsk", "gaussian", 19, {**WHITENED, "shots": 4}),
    "whitened, 8 shots, 3 × 6 QPSK, `kronecker`, 17 dB": link(
        3, 6, "qpsk", CORRELATED, 17, {**WHITENED, "shots": 8}
    ),
    "whitened, 8 shots, 6 × 10 BPSK, file, 19 dB": link(
        6, 10, "bpsk", file_of(6, 10), 19, {**WHITENED, "shots": 8}
    ),
}
SHOTS, FLOOR_SNR_DB = (16, 64, 256, 1024, 4096), 40
# The frames that are counted where a circuit is too slow for populations.
LARGE = {("published", 20): 10_000, ("published", 25): 1200}


def estimated(document: Tables, **settings: float) -> Tables:
    return {**document, "stop": {"max_frames": 16}, "rare_events": settings}


def row_of(document: Tables) -> dict[str, Any]:
    return linksim.run(document, workers=1).rows[0]


def figure(row: dict[str, Any], column: str) -> str:
    """With half the width of its 95% interval."""
    spread = (row[f"{column}_high"] - row[f"{column}_low"]) / 2 / row[column]
    return f"{row[column]:.2e} ± {spread:.0%}".replace("e-0", "e-")


def agreement() -> None:
    rows = (
        (name, known, row_of(estimated(known.document, relative_width=0.3))) for name, known in KNOWN.items()
    )
    lines = ([name, f"{known.ber:.2e}", figure(row, "ber")] for name, known, row in rows)
    table("Against formulas", ["link", "BER by formula", "estimate"], lines)

    def beside_counting(name: str, document: Tables) -> list[object]:
        found = row_of(estimated(document, relative_width=0.3))
        counted = row_of({**document, "stop": {"max_frames": 4 * 10**6}})
        rates = [figure(row, column) for column in ("fer", "ber") for row in (counted, found)]
        return [name, *rates, f"{found['miss_rate'] / found['fer']:.0%}"]

    header = ["QAOA", "FER counted", "FER estimated", "BER counted", "BER estimated", "misses over FER"]
    table("Against counting", header, (beside_counting(*case) for case in COUNTED.items()))


def repeats(document: Tables, seeds: range) -> Iterator[list[float]]:
    """For each seed the BER, its interval, the populations' number and correlation, and the warnings."""
    scenario = linksim.load_scenario(estimated(document))
    for seed in seeds:
        run = execute(replace(scenario, seed=seed), None, 1)
        (result,) = run.series
        populations, ber = result.counts.populations, result.estimates["ber"]
        correlation = statistics.mean(one.correlation for one in populations)
        yield [ber.value, ber.low, ber.high, len(populations), correlation, len(run.warnings)]


def coverage_by_formulas() -> None:
    coverage({name: KNOWN[name] for number, name in enumerate(KNOWN) if number in (0, 3, 4, 5)})


def coverage_by_counting() -> None:
    name = "whitened, 4 shots, 4 × 8 BPSK, 19 dB"
    counted = row_of({**COUNTED[name], "stop": {"max_frames": 2 * 10**7}})
    print(f"The counted BER is {figure(counted, 'ber')}.", flush=True)
    coverage({name: Known(COUNTED[name], counted["ber"])})


def coverage(cases: dict[str, Known], seeds: int = 200) -> None:
    def line(name: str, known: Known) -> list[object]:
        runs = np.array(list(repeats(known.document, range(1, seeds + 1))))
        ber, low, high, populations, correlation, warned = runs.T
        covered = np.mean((low <= known.ber) & (known.ber <= high))
        return [
            name,
            f"{100 * covered:.1f} ± {100 * math.sqrt(covered * (1 - covered) / seeds):.1f}",
            f"{ber.mean() / known.ber:.3f} ± {ber.std(ddof=1) / known.ber / math.sqrt(seeds):.3f}",
            f"{populations.mean():.1f}",
            f"{correlation.mean():.2f}",
            np.count_nonzero(warned),
        ]

    header = ["link", "covered (%)", "mean over truth", "populations", "correlation", "runs with a warning"]
    table(f"{seeds} seeds", header, (line(*case) for case in cases.items()))


def floor_cells(angles: str, spins: int) -> list[str]:
    """The BER of plain QAOA with each number of `SHOTS`."""

    def circuit(shots: int, **options: Any) -> Tables:
        detector = {"type": "qaoa", "angles": angles, "shots": shots, **options}
        return link(spins, spins, "bpsk", "gaussian", FLOOR_SNR_DB, detector)

    def text(row: dict[str, Any]) -> str:
        found = BER.from_row(row)
        assert found is not None
        spread = f" ± {(found.high - found.low) / 2 / found.value:.0%}" if found.is_measured else ""
        return rate_text(found) + spread

    if frames := LARGE.get((angles, spins)):
        results = linksim.run(
            circuit(SHOTS[-1], track_shots=True) | {"stop": {"max_frames": frames}}, workers=1
        )
        return [text(row) for row in results.rows_by_shots if row["shots"] in SHOTS]
    rules = {"stop": {"max_frames": 10_000, "frame_errors": 200}, "rare_events": {"relative_width": 1}}
    return [text(row_of(circuit(shots) | rules)) if 2 * shots < 2**spins else "" for shots in SHOTS]


def floors() -> None:
    small = [(angles, spins) for angles in ("published", "trained") for spins in (8, 12, 16)]
    header = ["angles", "qubits", *(f"{shots} shots" for shots in SHOTS)]
    rows = ([*case, *floor_cells(*case)] for case in sorted([*small, *LARGE]))
    table(f"BER of plain QAOA at {FLOOR_SNR_DB} dB", header, rows)


def main() -> None:
    parts = {one.__name__: one for one in (agreement, coverage_by_formulas, coverage_by_counting, floors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    warnings.simplefilter("ignore")
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
