"""The rows of thresholds.csv: the SNR that each curve needs for a rate, and its gap to the reference."""

import math
from dataclasses import dataclass, replace

from linksim.metrics import ErrorRate, Row, error_rates
from linksim.metrics.statistics import log_variance
from linksim.results.comparisons import Sweep, sweeps_of
from linksim.results.crossings import Decibels, PairedCurves, Reading, snr_needed, unpaired_gap
from linksim.results.runs import Description, StoredEntry, StoredRun

COLUMNS = {
    "detector": "The curve's label. The link follows.",
    "rate": "`ber`, or on a coded link also `coded_ber` and `bler`.",
    "target": "The value to reach.",
    "snr_db": "The SNR from which the rate stays at or below the target. This and the next two figures have "
    "their 95% intervals in columns that end in `_low` and `_high`.",
    "ebno_db": "The same as Eb/N0.",
    "gap_db": "How much more the curve needs than the reference.",
    "reference": "The reference's label.",
    "paired": "1 if the gap's interval uses the shared frames. At 0 it is wider than it need be.",
}
"""Of thresholds.csv."""
_DECADES = {float(f"1e-{power}") for power in range(1, 13)}


@dataclass(frozen=True, slots=True)
class Threshold:
    """The SNR that one curve needs for one error rate."""

    about: Description
    """Of the curve's first point."""
    rate: ErrorRate
    target: float
    snr_db: Decibels
    reference: str | None = None
    gap_db: Decibels | None = None
    paired: bool | None = None
    """Whether the gap's interval allows for the two curves' erring together."""

    def needed(self, column: str) -> Decibels:
        """As "snr_db" or as "ebno_db"."""
        return self.snr_db.shifted(self.about.ebno_db - self.about.snr_db if column == "ebno_db" else 0.0)

    @property
    def row(self) -> Row:
        about = self.about
        return (
            {"detector": about.detector, **about.link_cells, **about.settings}
            | {"rate": self.rate.name, "target": self.target}
            | _cells("snr_db", self.needed("snr_db"))
            | _cells("ebno_db", self.needed("ebno_db"))
            | {"reference": self.reference, **_cells("gap_db", self.gap_db), "paired": self.paired}
        )


class _Curve:
    """One of a sweep's rates, at the points that have been run."""

    def __init__(self, sweep: Sweep, rate: ErrorRate, targets: list[float]) -> None:
        readings = (_reading(entry, rate) for entry in sweep)
        self.sweep, self.points = sweep, [one for one in readings if one]
        self.needed = {target: snr_needed(self.points, target) for target in targets if self.points}


def _reading(entry: StoredEntry, rate: ErrorRate) -> Reading | None:
    if entry.counts.populations and (found := rate.estimate(entry.counts)) and found.is_estimated:
        return Reading(entry.about.snr_db, found.value, found.low, found.high, (log_variance(found), 0.0))
    return Reading.of(entry.about.snr_db, tally) if (tally := rate.tally_in(entry.counts)) else None


def thresholds_of(run: StoredRun) -> list[Threshold]:
    """For each rate, curve and target that some curve reaches. Targets are the decades and `target_ber`."""
    sweeps, rates = sweeps_of(run), sorted(error_rates(), key=lambda rate: not rate.after_decoder)
    return [one for rate in rates if rate.has_thresholds for one in _of_rate(run, sweeps, rate)]


def _of_rate(run: StoredRun, sweeps: list[tuple[Sweep, Sweep | None]], rate: ErrorRate) -> list[Threshold]:
    asked = {run.target_ber} if run.target_ber and rate.counts_bits else set()
    candidates = sorted(_DECADES | asked, reverse=True)
    curves = {id(sweep): _Curve(sweep, rate, candidates) for sweep, _ in sweeps}
    reached = {one for curve in curves.values() for one, snr in curve.needed.items() if snr.value is not None}
    targets, found = sorted(reached, reverse=True), []
    for sweep, reference in sweeps:
        curve, other = curves[id(sweep)], curves.get(id(reference))
        own = [Threshold(sweep[0].about, rate, one, curve.needed[one]) for one in targets if curve.points]
        found += _with_gaps(own, run, curve, other) if own and other and other.points else own
    return found


def _with_gaps(own: list[Threshold], run: StoredRun, curve: _Curve, reference: _Curve) -> list[Threshold]:
    correlations = _correlations(run, curve.sweep, reference.sweep, own[0].rate)
    both = PairedCurves(curve.points, reference.points, correlations) if correlations else None
    label, found = reference.sweep[0].about.detector, []
    for one in own:
        gap = unpaired_gap(one.snr_db, reference.needed[one.target])
        paired = both.gap(one.target) if both and gap.value is not None else None
        found.append(
            replace(one, reference=label, gap_db=(paired or gap).shifted(0.0), paired=paired is not None)
        )
    return found


def _correlations(run: StoredRun, sweep: Sweep, reference: Sweep, rate: ErrorRate) -> dict[float, float]:
    """Of the two curves' rates at each SNR that both ran. Empty if the store lacks one."""
    by_snr, found = {entry.about.snr_db: entry for entry in reference}, {}
    for entry in sweep:
        other = by_snr.get(snr := entry.about.snr_db)
        if other is None or not (entry.counts.frames and other.counts.frames):
            continue
        paired = run.pairs.get((entry.series, other.series), {}).get(
            "blocks" if rate.after_decoder else "frames"
        )
        if paired is None:
            return {}
        # The frames that only the longer series saw dilute it.
        fewer, more = sorted((entry.counts.frames, other.counts.frames))
        on_shared = paired.bit_correlation if rate.counts_bits else paired.unit_correlation
        is_counted = not (entry.counts.populations or other.counts.populations)
        found[snr] = on_shared * math.sqrt(fewer / more) if is_counted else 0.0
    return found


def _cells(name: str, figure: Decibels | None) -> Row:
    figures = (figure.value, figure.low, figure.high) if figure else (None, None, None)
    finite = (value if value is not None and math.isfinite(value) else None for value in figures)
    return dict(zip((name, f"{name}_low", f"{name}_high"), finite, strict=True))
