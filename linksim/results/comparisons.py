"""Which curve the others are measured against, and the rows of comparison.csv."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from linksim.metrics import Row
from linksim.metrics.measurement import UNITS
from linksim.results.pairing import Paired
from linksim.results.runs import Description, StoredEntry, StoredRun

_COLUMNS = {
    "frames": ("frames", "only_detector_wrong", "only_reference_wrong", "p_value"),
    "blocks": ("blocks", "only_detector_block_wrong", "only_reference_block_wrong", "block_p_value"),
}

Sweep = list[StoredEntry]
"""One detector on one link with one set of settings, by rising SNR."""


def sweeps_of(run: StoredRun) -> list[tuple[Sweep, Sweep | None]]:
    """Each sweep, with the one that it is measured against unless there is none or it is that one."""
    sweeps: dict[tuple[str, str], Sweep] = {}
    for entry in run.entries:
        sweeps.setdefault((entry.about.link, entry.about.detector), []).append(entry)
    named = run.reference
    references: dict[str, Sweep] = {}
    for (link, label), sweep in sweeps.items():
        suits = named in (label, sweep[0].about.label) if named else is_exact_ml(sweep)
        if suits and (link not in references or _frames(sweep) > _frames(references[link])):
            references[link] = sweep
    return [
        (sweep, None if references.get(link) is sweep else references.get(link))
        for (link, _), sweep in sweeps.items()
    ]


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
