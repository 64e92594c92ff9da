"""Everything that is derived from a stored run. Reports and the command line read this."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from detectors.base.errors import InputError
from linksim.metrics import Row
from linksim.results import store
from linksim.results.comparisons import Comparison, comparisons_of
from linksim.results.runs import StoredRun
from linksim.results.series import SeriesResult, series_results
from linksim.results.thresholds import Threshold, thresholds_of
from linksim.results.warnings import notes_of, warnings_of


@dataclass(frozen=True, repr=False)
class RunData:
    """A run's typed results (`series`, `compared`, `needed`), and its tables as lists of dictionaries."""

    stored: StoredRun
    directory: Path | None

    def __repr__(self) -> str:
        reused = f", {self.reused} reused" if self.reused else ""
        return f"<Results of {self.stored.name!r}: {len(self.rows)} rows{reused}>"

    @cached_property
    def series(self) -> list[SeriesResult]:
        return series_results(self.stored)

    @cached_property
    def compared(self) -> list[Comparison]:
        return comparisons_of(self.stored)

    @cached_property
    def needed(self) -> list[Threshold]:
        return thresholds_of(self.stored)

    @property
    def tables(self) -> dict[str, list[Row]]:
        """The rows of each CSV file but frames.csv, by its name."""
        return {
            "results.csv": self.rows,
            "comparison.csv": self.comparisons,
            "thresholds.csv": self.thresholds,
            "shots.csv": self.rows_by_shots,
        }

    @property
    def place_columns(self) -> list[str]:
        """The columns that, with the SNR, tell the rows apart."""
        return ["detector", "modulation", "tx", "rx", *self.swept_settings]

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of results.csv, one for each curve and point."""
        return [one.row for one in self.series]

    @cached_property
    def rows_by_shots(self) -> list[Row]:
        """The rows of shots.csv: for curves with `track_shots`, the BER after each number of shots."""
        return [row for one in self.series for row in one.rows_by_shots()]

    @cached_property
    def comparisons(self) -> list[Row]:
        """The rows of comparison.csv: each curve against the reference, frame by frame."""
        return [one.row for one in self.compared]

    @cached_property
    def thresholds(self) -> list[Row]:
        """The rows of thresholds.csv: the SNR needed for each error rate, and the gap to the reference."""
        return [one.row for one in self.needed]

    @property
    def swept_settings(self) -> list[str]:
        """The columns of the channel and code options that have several values."""
        return list(self.stored.entries[0].about.swept_settings)

    @property
    def reused(self) -> int | None:
        """How many points were wholly in the store before the run. None if an older release made the run."""
        return self.stored.details.reused

    @cached_property
    def notes(self) -> list[str]:
        """What the run did that a reader should know, such as scaling a channel file."""
        return notes_of(self.stored)

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust some of the numbers."""
        return warnings_of(self.stored)


def load_data(directory: str | os.PathLike[str]) -> RunData:
    """The latest run in a folder, whether it has finished or not."""
    with store.reading(Path(directory)) as opened:
        latest = opened.latest_run()
        if latest is None:
            raise InputError(f"{directory} has no results yet; run a scenario into it first")
        if not latest.entries:
            raise InputError(
                f"every row of the latest run in {directory} is damaged; running the scenario again restores "
                "them from the stored counts"
            )
        return RunData(opened.with_pairs(latest), Path(directory))
