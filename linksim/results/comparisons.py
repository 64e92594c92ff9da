"""Which curve the others are measured against, and the rows of comparison.csv."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from linksim.metrics import Row
from linksim.metrics.measurement import UNITS
from linksim.results.pairing import Paired
from linksim.results.runs import Description, StoredEntry, StoredRun

_COLUMNS = {
    "frames": ("frames", "only_detector_wrong", "only_reference_wrong", "p_value"),
    "blocks": ("blocks", "only_detector_block_wrong", "only_reference_block_wrong", "block_p_value"),
}
COLUMNS = {
    "detector": "The curve's label.",
    "reference": "The label of the curve that it is compared with. The link and the point follow.",
    "frames": "The frames that both saw.",
    "only_detector_wrong": "Frames that the curve got wrong and the reference right.",
    "only_reference_wrong": "Frames that the reference got wrong and the curve right.",
    "p_value": "How often two equally good detectors would differ this much, in either direction.",
}
"""Of comparison.csv."""
COLUMNS |= {
    ours: f"On a coded link, `{theirs}` for codewords."
    for theirs, ours in zip(*_COLUMNS.values(), strict=True)
}

Sweep = list[StoredEntry]
"""One detector on one link with one set of settings, by rising SNR."""


def sweeps_of(run: StoredRun) -> list[tuple[Sweep, Sweep | None]]:
    """Each sweep, with the one that it is measured against unless there is none or it is that one."""
    links: dict[str, dict[str, Sweep]] = {}
    sweeps = []
    for entry in run.entries:
        on_link = links.setdefault(entry.about.link, {})
        if entry.about.detector not in on_link:
            sweeps.append(on_link.setdefault(entry.about.detector, []))
        on_link[entry.about.detector].append(entry)
    return [(one, _reference(one, list(links[one[0].about.link].values()), run.reference)) for one in sweeps]


def _reference(sweep: Sweep, on_link: list[Sweep], named: str | None) -> Sweep | None:
    """The named curve; else ML behind the same receiver; else this detector behind the first; else any ML."""
    if named:
        choices = [[one for one in on_link if named in (one[0].about.detector, one[0].about.label)]]
    else:
        about, exact = sweep[0].about, [one for one in on_link if is_exact_ml(one)]
        alike = [one for one in exact if one[0].about.receiver_options == about.receiver_options]
        first = next(one for one in on_link if _detector_of(one) == _detector_of(sweep))
        has_other_receiver = first[0].about.receiver_options != about.receiver_options
        choices = [alike, [first] * has_other_receiver, [] if alike else exact]
    best = (max(candidates, key=_frames) for candidates in choices if candidates)
    return next((one for one in best if one is not sweep), None)


def _detector_of(sweep: Sweep) -> tuple[str, dict[str, Any]]:
    about = sweep[0].about
    return about.type, {
        key: value for key, value in about.options.items() if key not in about.receiver_options
    }


def _frames(sweep: Sweep) -> int:
    return sum(entry.counts.frames for entry in sweep)


def is_exact_ml(entries: Sequence[StoredEntry]) -> bool:
    """Whether every frame was decided by maximum likelihood."""
    exhausted = (entry.counts.stats.get("budget_exhausted") for entry in entries)
    return entries[0].about.traits.is_exact and not any(one and one.mean for one in exhausted)


def with_references(run: StoredRun) -> Iterator[tuple[StoredEntry, StoredEntry]]:
    """Each entry that has a reference, with the reference's entry at the same point."""
    for sweep, reference in sweeps_of(run):
        by_snr = {entry.about.snr_db: entry for entry in reference or ()}
        yield from ((one, by_snr[snr]) for one in sweep if (snr := one.about.snr_db) in by_snr)


@dataclass(frozen=True, slots=True)
class Comparison:
    """A curve beside its reference at one point. Its units are "frames", and on a coded link "blocks"."""

    about: Description
    reference: str
    shared: dict[str, int]
    """The units that both saw."""
    paired: dict[str, Paired]
    """Without the units whose patterns the store lacks."""

    @property
    def row(self) -> Row:
        about = self.about
        row = {"detector": about.detector, "reference": self.reference, **about.link_cells, **about.settings}
        row |= {"snr_db": about.snr_db, "ebno_db": about.ebno_db}
        for unit, shared in self.shared.items():
            paired = self.paired.get(unit)
            figures = (paired.only_detector, paired.only_reference, paired.p_value) if paired else (None,) * 3
            row |= zip(_COLUMNS[unit], (shared, *figures), strict=True)
        return row


def comparisons_of(run: StoredRun) -> list[Comparison]:
    rates = {unit: rate for unit, (_, rate) in UNITS.items() if run.is_coded or not rate.after_decoder}
    return [
        Comparison(
            entry.about,
            reference.about.detector,
            {
                unit: min(
                    tally.trials if (tally := rate.tally_in(one.counts)) else 0 for one in (entry, reference)
                )
                for unit, rate in rates.items()
            },
            run.pairs.get((entry.series, reference.series), {}),
        )
        for entry, reference in with_references(run)
    ]
