"""How often intervals cover the truth and the paired test errs: python -m benchmarks.coverage"""

import argparse
import math
import statistics
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from scipy.stats import binomtest

from benchmarks.harness import table
from detectors import MMSE, Batch, Detection, Detector
from linksim import load_scenario
from linksim.execution import series
from linksim.execution.runner import execute
from linksim.metrics import Row
from linksim.results.crossings import Decibels, unpaired_gap
from linksim.results.data import RunData

Tables = dict[str, Any]
RULES = [{"max_frames": 200}, {"max_frames": 1000}, {"frame_errors": 10}, {"frame_errors": 50}]
# The coherence, the stopping rule, and whether the link is coded.
ALARM_CASES = [
    (1, {"max_frames": 2000}, False),
    (1, {"frame_errors": 100}, False),
    (20, {"max_frames": 2000}, False),
    (200, {"max_frames": 2000}, False),
    (100, {"frame_errors": 100}, False),
    (64, {"max_frames": 2048}, True),
]
GAP_CASES = [
    (1, {"max_frames": 2000}),
    (20, {"max_frames": 4000}),
    (1, {"max_frames": 4000, "frame_errors": 50}),
]
TARGET = 1e-2


class DeafMMSE(Detector):
    """MMSE without one receive antenna. By symmetry each choice is equally good, though not on every draw."""

    def __init__(self, antenna: int, soft: bool = False) -> None:
        self.antenna, self.soft, self._mmse = antenna, soft, MMSE(soft=soft)

    def decide(self, batch: Batch) -> Detection:
        heard = [antenna for antenna in range(batch.link.rx) if antenna != self.antenna]
        return self._mmse.detect(batch.y[:, heard], batch.h[:, heard], batch.noise_var, "qpsk")


def runs(document: Tables, seeds: range) -> Iterator[RunData]:
    scenario = load_scenario(document)
    # A fixed number of frames has the same counts in one cell as in many, and costs a quarter as much.
    first_cell = 1 << 13 if document["stop"].keys() == {"max_frames"} else series._FIRST_CHUNK
    for seed in seeds:
        with patch.object(series, "_FIRST_CHUNK", first_cell):
            found = execute(replace(scenario, seed=seed), None, 1)
        yield found


def long_run(document: Tables, frames: int) -> RunData:
    return execute(load_scenario({**document, "seed": 0, "stop": {"max_frames": frames}}), None, 1)


def rule_text(stop: dict[str, int]) -> str:
    return ", ".join(f"`{key} = {value}`" for key, value in stop.items())


def share(count: int, total: int) -> str:
    """With its standard error."""
    mean = count / total
    return f"{100 * mean:.1f} ± {100 * math.sqrt(mean * (1 - mean) / total):.1f}"


def ber_table(seeds: range) -> None:
    document = {
        "link": {"tx": 16},
        "channel": {"model": "gaussian"},
        "sweep": {"snr_linear": 10},
        "detector": [{"type": "sphere"}],
    }
    truth = long_run(document, 2 * 10**6).rows[0]["ber"]

    def coverage(stop: dict[str, int]) -> list[object]:
        rows = [one.rows[0] for one in runs({**document, "stop": {"max_frames": 10**6, **stop}}, seeds)]
        covered = sum(row["ber_low"] <= truth <= row["ber_high"] for row in rows)
        wrong = statistics.mean(row["frame_errors"] for row in rows)
        return [rule_text(stop), f"{wrong:.1f}", share(covered, len(rows))]

    title = f"sphere, 16 × 16 BPSK, SNR 10 dB; the true BER is {truth:.4g}, from 2·10⁶ frames"
    table(title, ["stopping rule", "wrong frames a run", "covered (%)"], map(coverage, RULES))


def false_alarms(coherence: int, stop: dict[str, int], is_coded: bool, seeds: range) -> tuple[int, int]:
    """The runs with p < 0.05: by our test, and by one that takes all frames or codewords as independent."""
    deaf = [{"type": DeafMMSE(antenna, is_coded), "label": f"deaf {antenna}"} for antenna in (0, 1)]
    document = {
        "link": {"tx": 2, "rx": 4, "modulation": "qpsk"},
        "channel": {"model": "rayleigh", "coherence": coherence},
        **({"code": {"k": 32, "n": 64}} if is_coded else {}),
        "sweep": {"snr_db": 2 if is_coded else 6},
        "stop": {"max_frames": 10**6, **stop},
        "metrics": {"reference": "deaf 0"},
        "detector": deaf,
    }
    unit = "block_" * is_coded
    ours = naive = 0
    for (row,) in (one.comparisons for one in runs(document, seeds)):
        first, second = row[f"only_detector_{unit}wrong"], row[f"only_reference_{unit}wrong"]
        ours += row[f"{unit}p_value"] < 0.05
        naive += first + second > 0 and binomtest(first, first + second).pvalue < 0.05
    return ours, int(naive)


def alarm_table(seeds: range) -> None:
    rows = (
        [
            "codewords" if is_coded else "frames",
            coherence,
            rule_text(stop),
            *(share(count, len(seeds)) for count in false_alarms(coherence, stop, is_coded, seeds)),
        ]
        for coherence, stop, is_coded in ALARM_CASES
    )
    header = ["compared", "coherence", "stopping rule", "false alarms (%)", "if taken as independent (%)"]
    table("Two equally good detectors, 2 × 4 QPSK: runs with p < 0.05", header, rows)


def gap_scenario(coherence: int, stop: dict[str, int]) -> Tables:
    return {
        "link": {"tx": 4, "modulation": "qpsk"},
        "channel": {"model": "rayleigh", "coherence": coherence},
        "sweep": {"snr_db": [8, 14, 22]},
        "stop": stop,
        "detector": [{"type": "sphere"}, {"type": "kbest", "k": 2}, {"type": "mmse"}],
    }


def at_target(run: RunData) -> dict[str, Row]:
    return {row["detector"]: row for row in run.thresholds if row["target"] == TARGET}


def figure(row: Row, column: str) -> Decibels:
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    return Decibels(
        row[column], -float("inf") if low is None else low, float("inf") if high is None else high
    )


def gap_coverage(
    document: Tables, truths: dict[str, float], seeds: range
) -> Iterator[tuple[str, int, int, float, float]]:
    """For each curve: the runs that give a gap, those that cover it, and median widths paired and not."""
    found = [at_target(one) for one in runs(document, seeds)]
    for label, truth in truths.items():
        given = [rows for rows in found if rows.get(label, {}).get("gap_db") is not None]
        paired = [figure(rows[label], "gap_db") for rows in given]
        unpaired = [
            unpaired_gap(*(figure(rows[name], "snr_db") for name in (label, "sphere"))) for rows in given
        ]
        widths = [statistics.median(gap.high - gap.low for gap in gaps) for gaps in (paired, unpaired)]
        covered = sum(gap.low <= truth <= gap.high for gap in paired)
        yield label, len(given), covered, widths[0], widths[1]


def true_gaps(frames: int) -> dict[str, float]:
    """Coherence does not change them."""
    rows = at_target(long_run(gap_scenario(1, {}), frames))
    return {label: row["gap_db"] for label, row in rows.items() if row["reference"]}


def gap_table(seeds: range) -> None:
    truths = true_gaps(500_000)
    rows = (
        [coherence, rule_text(stop), label, given, share(covered, given), *(f"{one:.2f}" for one in widths)]
        for coherence, stop in GAP_CASES
        for label, given, covered, *widths in gap_coverage(gap_scenario(coherence, stop), truths, seeds)
    )
    listed = ", ".join(f"{gap:.3f} dB for {label}" for label, gap in truths.items())
    header = ["coherence", "stopping rule", "curve", "runs with a gap", "covered (%)"]
    title = f"Gap to ML at BER {TARGET}, 4 × 4 QPSK; 500,000 frames a point give {listed}"
    table(title, [*header, "width (dB)", "unpaired width (dB)"], rows)


def main() -> None:
    tables = {"ber": ber_table, "test": alarm_table, "gap": gap_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--only", choices=tables, help="one of the three tables")
    options = parser.parse_args()
    for name in [options.only] if options.only else tables:
        tables[name](range(1, options.seeds + 1))


if __name__ == "__main__":
    main()
