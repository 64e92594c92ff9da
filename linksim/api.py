"""Running a scenario from Python, and the results that this gives."""

import os
import warnings
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from detectors.base.errors import DetectorWarning, InputError, install_advice
from detectors.base.options import match_name
from linksim.execution.progress import notebook_progress
from linksim.execution.runner import execute
from linksim.metrics import BER, error_rates
from linksim.results.data import RunData, load_data
from linksim.results.series import SeriesResult
from linksim.results.texts import needed_table, rate_and_interval, rate_text
from linksim.scenario import ScenarioSource, load_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SHOWN_ROWS = 60
_TABLES = {
    "results": "rows",
    "comparisons": "comparisons",
    "thresholds": "thresholds",
    "shots": "rows_by_shots",
}


class Results(RunData):
    """What a run found. It displays as a table in Jupyter.

    `rows`, `comparisons`, `thresholds` and `rows_by_shots` are the rows of its CSV files, as dictionaries in
    which an empty cell is None. `warnings` are reasons to distrust some of the numbers, and `notes` what
    else a reader should know. `reused` counts the points that were wholly in the store before the run, and
    `directory` is its folder or None.

    >>> results = run({
    ...     "link": {"tx": 4},
    ...     "channel": {"model": "rayleigh"},
    ...     "sweep": {"snr_db": [0, 4]},
    ...     "detector": [{"type": "mmse"}, {"type": "sphere"}],
    ... })
    >>> [(row["detector"], row["snr_db"], row["p_value"] < 0.05) for row in results.comparisons]
    [('mmse', 0.0, True), ('mmse', 4.0, True)]
    >>> results.to_pandas().groupby("detector")["frames"].sum().to_dict()
    {'mmse': 20000, 'sphere': 20000}
    """

    def plot(self, x: str | None = None, y: str | None = None, **options: Any) -> "Figure":
        """The column `y` (default: the BER) against `x` (default: the main axis) as a Matplotlib figure.

        The options are `where`, `overlay`, `style`, `title`, `maths`, `size`, `labels`, `x_label`,
        `y_label`, `x_limits` and `y_limits`, as described in `linksim.report.figure`.
        """
        from linksim.report import figure

        return figure([self], x, y, **options)

    def to_pandas(self, table: str = "results") -> "DataFrame":
        """One of the tables "results", "comparisons", "thresholds" and "shots", with NaN in empty cells."""
        rows = getattr(self, _TABLES[match_name(table, _TABLES, "table")])
        try:
            import pandas
        except ImportError:
            raise InputError(f"to_pandas needs pandas; {install_advice('notebook')}") from None
        # A column that is None throughout would hold objects, on which arithmetic fails.
        empty = [column for column in next(iter(rows), {}) if all(row[column] is None for row in rows)]
        return pandas.DataFrame(rows).astype(dict.fromkeys(empty, float))

    def _repr_html_(self) -> str:
        place, level = self.place_columns, self.stored.snr_column
        cells = [self._cells(one, place, level) for one in self.series]
        page = _html_table(self.stored.name, list(cells[0]), [list(row.values()) for row in cells])
        if needed := needed_table(self.needed, place, level, level):
            page += _html_table(*needed)
        remarks = [*(f"Note: {note}" for note in self.notes), *(f"Warning: {one}" for one in self.warnings)]
        return page + "".join(f"<p>{escape(remark)}</p>" for remark in remarks)

    def _cells(self, result: SeriesResult, place: list[str], level: str) -> dict[str, str]:
        row = result.row
        cells = {column: str(row[column]) for column in place} | {level: f"{row[level]:.4g}"}
        cells |= {column: f"{row[column]:,}" for column in ("frames", "frame_errors")}
        cells[BER.name], cells["95% interval"] = rate_and_interval(result.estimate(BER.name))
        others = (
            rate.name
            for rate in error_rates()
            if rate.after_decoder == self.stored.is_coded and rate is not BER
        )
        return cells | {name: rate_text(result.estimate(name)) for name in others} | {"status": result.status}


def _html_table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    if len(rows) > _SHOWN_ROWS:
        caption += f": the first {_SHOWN_ROWS} of {len(rows)} rows. to_pandas gives them all."
    head, body = line(headings, "th"), "".join(line(cells, "td") for cells in rows[:_SHOWN_ROWS])
    return (
        f'<table style="white-space: nowrap"><caption>{escape(caption)}</caption>'
        f"<thead>{head}</thead><tbody>{body}</tbody></table>"
    )


def run(
    scenario: ScenarioSource,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    cluster: Any = None,
    fresh: bool = False,
) -> Results:
    """Run a scenario and return its results. Their warnings are also raised as `DetectorWarning`.

    Args:
        scenario: A TOML file, a shipped scenario's name, a mapping laid out like the file, or what
            `load_scenario` returned.
        out: The folder for the store, results.csv, plots and report. A run there carries on from earlier
            ones. Without it nothing is kept.
        workers: Cores to use on this machine. Default: all.
        cluster: A Dask `Client`, a scheduler's address, or "local".
        fresh: Compute the points that `out` holds again. The old counts stay in its store.

    >>> scenario = {
    ...     "link": {"tx": 2, "modulation": "qpsk"},
    ...     "channel": {"model": "rayleigh"},
    ...     "sweep": {"snr_db": "0:5:10"},
    ...     "detector": [{"type": "mmse"}],
    ... }
    >>> [row["frames"] for row in run(scenario, out="results/mine").rows]
    [10000, 10000, 10000]
    >>> run(scenario, out="results/mine").reused
    3
    >>> load_results("results/mine").notes
    ['Reused 3 of 3 points from the store. --fresh computes them again.']
    """
    loaded, folder = load_scenario(scenario), None if out is None else Path(out)
    with notebook_progress(loaded) as watch:
        data = execute(loaded, folder, workers, cluster, watch, fresh=fresh)
    results = Results(data.stored, data.directory)
    for warning in results.warnings:
        warnings.warn(warning, DetectorWarning, stacklevel=2)
    return results


def load_results(directory: str | os.PathLike[str]) -> Results:
    """The latest results in a folder, whether its run has finished or not. `run` has an example."""
    data = load_data(directory)
    return Results(data.stored, data.directory)
