"""Reasons to distrust some of a run's numbers."""

import math
from collections import Counter, defaultdict

from detectors.facts import GUESSING
from linksim.metrics import BER
from linksim.metrics.statistics import BOUND, FEW_ERRORS, ROUGH, evidence
from linksim.results import estimate_checks
from linksim.results.comparisons import is_exact_ml, sweeps_of, with_references
from linksim.results.qaoa_advice import floor_notes, guessing_would_do
from linksim.results.runs import UNFINISHED, StoredEntry, StoredRun

_NAMED_CURVES = 8


def warnings_of(run: StoredRun) -> list[str]:
    affected: dict[str, Counter[str]] = defaultdict(Counter)
    for entry in run.entries:
        for warning in _warnings(entry, run):
            affected[warning][entry.about.detector] += 1
    listed = [f"{warning}: {listing(points)}" for warning, points in affected.items()]
    return [*run.damage, *listed, *run.details.warnings]


def notes_of(run: StoredRun) -> list[str]:
    """The run's own notes, and why cells are empty that a reader would expect to be filled."""
    notes = [*run.notes, *floor_notes(run)]
    sweeps = sweeps_of(run)
    if not run.reference:
        links = Counter(sweep[0].about.link for sweep, reference in sweeps if reference is None)
        notes += dict.fromkeys(
            f'Where "{sweep[0].about.detector}" ran out of nodes it is not ML, so no curve is '
            "compared with it. Raise max_nodes, or name it in [metrics] reference."
            for sweep, reference in sweeps
            if sweep[0].about.traits.is_exact
            and not is_exact_ml(sweep)
            and reference is None
            and links[sweep[0].about.link] > 1
        )
    if estimated := sum(map(_is_estimated, run.entries)):
        notes.append(
            f"{estimated} point{'s' * (estimated > 1)} had too few errors to count. The rates marked ≈, or "
            '"estimated", come from sequential Monte Carlo.'
        )
    if any(entry.counts.frames and "symbols" not in entry.counts.tallies for entry in run.entries):
        pairs = (run.pairs.get((one.series, other.series)) for one, other in with_references(run))
        lacking = "symbol errors" + " and paired comparisons" * ({} in pairs)
        notes.append(f"Points begun by an older release have no {lacking}. --fresh computes them again.")
    return notes


def listing(points: Counter[str]) -> str:
    """Curves by label, each with its number of points."""
    named = [f"{label} ({count} point{'s' * (count > 1)})" for label, count in points.items()]
    rest = f", and {len(named) - _NAMED_CURVES} more" if len(named) > _NAMED_CURVES else ""
    return ", ".join(named[:_NAMED_CURVES]) + rest


def _warnings(entry: StoredEntry, run: StoredRun) -> list[str]:
    counts = entry.counts
    share = {name: moments.mean for name, moments in counts.stats.items()}
    errors = evidence(counts.deciding[1]) if counts.frames and not _is_estimated(entry) else None
    command = "the same command without --fresh" if run.details.fresh else "the same command"
    if run.details.merged:
        command = "`linksim run` with this folder's scenario.toml"
    warnings = {
        f"Not finished; {command} carries on": entry.status == UNFINISHED,
        "Stopped at the device budget": entry.status == "budget",
        "No errors, so the BER is only an upper bound": errors == BOUND,
        f"Fewer than {FEW_ERRORS} independent errors, so the BER is rough": errors == ROUGH,
        "The node budget ran out on some frames, which may not be ML; raise max_nodes": share.get(
            "budget_exhausted"
        ),
        "The ML reference ran out of nodes on some frames": share.get("ml_budget_exhausted"),
        "The link is outside the angle table, so its nearest entry was used": share.get("outside_table", 0)
        > 0.5,
        "The device returned fewer shots than were asked for; missing_shots has their share": share.get(
            "missing_shots"
        ),
        "Interpolation makes most of the error of ls, which the detector is not told, so those that rely on "
        'noise_var suffer; try [receiver] covariance = "estimated"': _understates_its_error(entry),
        GUESSING: guessing_would_do(entry),
    }
    found = [warning for warning, applies in warnings.items() if applies]
    return (
        found
        if entry.status == UNFINISHED
        else found + estimate_checks.warnings(counts, run.rare_events_width)
    )


def _understates_its_error(entry: StoredEntry) -> bool:
    """On a grid, `ls` reports only the noise of its pilots."""
    about, error = entry.about, entry.counts.stats.get("channel_mse")
    receiver = about.receiver_options
    is_plain_ls = (
        receiver.get("estimator", "ls") == "ls"
        and receiver.get("covariance") != "estimated"
        and receiver.get("adc_bits", "ideal") == "ideal"
        and not receiver.get("noise_var_offset_db")
    )
    if not (error and is_plain_ls and "pilots_symbols" in about.settings):
        return False
    noise = 10 ** (-about.snr_db / 10) * (1 + 10 ** (about.settings.get("inr_db", -math.inf) / 10))
    return bool(error.mean > 4 * noise)


def _is_estimated(entry: StoredEntry) -> bool:
    return bool(entry.counts.populations and (ber := BER.estimate(entry.counts)) and ber.is_estimated)
