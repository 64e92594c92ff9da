"""The result of one curve at one point, and its rows of results.csv and shots.csv."""

import math
from dataclasses import dataclass

from linksim.metrics import BER, BLER, FER, METRICS, SER, ErrorRate, Estimate, Mean, Metric, Row, mean_named
from linksim.metrics.counts import Counts
from linksim.results.runs import Description, StoredEntry, StoredRun

COLUMNS = {
    "detector": "The curve's label.",
    "type": "Its detector's type.",
    "channel": "The channel model.",
    "modulation": "The modulation.",
    "tx": "Transmit antennas, or streams.",
    "rx": "Receive antennas.",
    "snr_db": "The SNR at one receive antenna, in dB.",
    "snr_linear": "The same as a ratio.",
    "ebno_db": "Eb/N0 in dB. The options that the scenario sets for the channel, the code, the pilots and "
    "the interference follow it, with `code_`, `channel_` or `link_` in front of a name that is taken.",
    "status": "The `[stop]` key that ended the point, or `skipped` (past `target_ber`), `budget` (device "
    "time), `unfinished` or `damaged`.",
    "seconds_per_frame": "Wall time in the detector, times its cores. For QAOA this is simulation time.",
    "angle_table": "The table that QAOA used. The options of the detector and its receiver follow it, and "
    "then the mean of each statistic that the detector reports. With `[metrics] costs` each mean has its "
    "variance over frames in a column that ends in `_var`.",
}
"""The columns of results.csv that are no metric's."""


@dataclass(frozen=True)
class SeriesResult:
    about: Description
    status: str
    counts: Counts
    row: Row
    """Its row of results.csv."""
    metrics: dict[str, Metric]
    """The metrics that it has, by the columns that hold them."""
    estimates: dict[str, Estimate]
    """Their figures, by the same columns."""
    option_columns: dict[str, str]
    """The names of the detector's options, by the columns that hold them."""

    def estimate(self, column: str) -> Estimate | None:
        """The number in any column, with its interval. None if there is none, or the point was not run."""
        value = self.row.get(column)
        is_number = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
        if not (is_number and self.counts.frames):
            return None
        return self.estimates.get(column) or Estimate.exactly(self.row[column])

    @property
    def by_shots(self) -> dict[int, Estimate]:
        """With `track_shots`, the BER after each number of shots."""
        return self._by_step(BER)

    @property
    def by_pass(self) -> dict[int, Estimate]:
        """With several passes, the BLER after each."""
        return self._by_step(BLER)

    def _by_step(self, rate: ErrorRate) -> dict[int, Estimate]:
        return {
            step: found
            for step, one in rate.steps(self.counts).items()
            if (found := one.estimate(self.counts))
        }

    def rows_by_shots(self) -> list[Row]:
        about, counts = self.about, self.counts
        return [
            {**_place(about), **about.settings, "shots": shots, "frames": counts.frames}
            | rate.cells(counts, rate.estimate(counts))
            for shots, rate in BER.steps(counts).items()
        ]


def series_results(run: StoredRun) -> list[SeriesResult]:
    """One for each entry. Their rows all have the same columns."""
    passes = {step: rate for entry in run.entries for step, rate in BLER.steps(entry.counts).items()}
    # Released tables have the FER before the SER.
    of_link = [
        metric
        for metric in dict.fromkeys([BER, FER, SER, *METRICS, *(passes[step] for step in sorted(passes))])
        if metric.role == "link"
        and not isinstance(metric, Mean)
        and (run.is_coded or not metric.after_decoder)
    ]
    results = [_result(entry, run, of_link) for entry in run.entries]
    columns = dict.fromkeys(column for result in results for column in result.row)
    for result in results:
        row = columns | result.row
        result.row.clear()
        result.row.update(row)
    return results


def _place(about: Description) -> Row:
    return {"detector": about.detector, "type": about.type, **about.link_cells, "snr_db": about.snr_db}


def _result(entry: StoredEntry, run: StoredRun, of_link: list[Metric]) -> SeriesResult:
    about, counts = entry.about, entry.counts
    row = {
        **_place(about),
        "snr_linear": float(f"{10 ** (about.snr_db / 10):.8g}"),
        "ebno_db": about.ebno_db,
        # Whoever reads the CSV alone finds the settings between these two columns.
        **about.settings,
        "frames": counts.frames,
    }
    result = SeriesResult(about, entry.status, counts, row, {}, {}, {})
    for metric in of_link:
        if found := metric.reported(counts, about):
            result.metrics[metric.name], result.estimates[metric.name] = metric, found
        cells = metric.cells(counts, found)
        if isinstance(metric, ErrorRate):
            # Rates that share their evidence are followed by it.
            cells[metric.evidence_column] = (
                row.pop(metric.evidence_column, None) or cells[metric.evidence_column]
            )
        row |= cells
    row["status"] = entry.status
    row["seconds_per_frame"] = counts.detector_seconds / counts.frames if counts.frames else None
    if about.angle_table is not None:
        row["angle_table"] = about.angle_table
    # A plug-in may name an option or a statistic like one of the columns above.
    result.option_columns.update({f"option_{name}" if name in row else name: name for name in about.options})
    row |= {column: about.options[name] for column, name in result.option_columns.items()}
    taken = set(row)
    derived = [one for one in METRICS if not isinstance(one, Mean) and one.role != "link"]
    for metric in (*map(mean_named, counts.stats), *sorted(derived, key=lambda one: one.name)):
        found, is_mean = metric.reported(counts, about), isinstance(metric, Mean)
        cells = metric.cells(counts, found) if found or is_mean else {}
        if is_mean and run.has_costs:
            cells[f"{metric.name}_var"] = counts.stats[metric.name].variance if found else None
        row |= {f"stat_{name}" if name in taken else name: value for name, value in cells.items()}
        if found:
            column = f"stat_{metric.name}" if metric.name in taken else metric.name
            result.metrics[column], result.estimates[column] = metric, found
    return result
