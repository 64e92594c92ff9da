"""Tables from the theories of infinite size."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

from angle_tables import AngleTable, Entry
from angle_tables.extrapolation import MAX_DEPTH, MIN_KNOWN_DEPTH, extrapolated_entries
from angle_tables.optimiser import mimo_entries, optimised_entries
from detectors.base.errors import InputError

Report = Callable[[Entry], None]
"""Told of each entry as it is made."""


def optimised_table(
    name: str,
    snr_db: Sequence[float],
    ratios: Sequence[float],
    spins: int,
    depth: int,
    extrapolate_to: int,
    report: Report,
    theory: Literal["sk", "mimo"] = "sk",
) -> AngleTable:
    """Angles for each SNR and m/n: optimised to `depth`, and extrapolated from there."""
    if extrapolate_to > depth and not (depth >= MIN_KNOWN_DEPTH and extrapolate_to <= MAX_DEPTH):
        raise InputError(
            f"--extrapolate-to {extrapolate_to} needs a --depth of at least {MIN_KNOWN_DEPTH}, and may be "
            f"at most {MAX_DEPTH}"
        )
    for flag, values, low, high in (("--snr-db", snr_db, -100, 100), ("--ratio", ratios, 0.001, 1000)):
        if not all(low <= value <= high for value in values) or len(set(values)) < len(values):
            raise InputError(f"{flag} takes values from {low} to {high}, each once, not {list(values)}")
    if theory == "sk":
        description = f"Angles of lowest SK energy for a real Gaussian link with n = {spins}."
        climb = partial(optimised_entries, spins=spins)
    else:
        description = "Angles that lose the fewest bits a spin on a real Gaussian link of infinite size."
        climb = partial(mimo_entries)
    entries = []
    for ratio, snr in itertools.product(ratios, snr_db):
        for entry in climb(snr, ratio, depth):
            entries.append(entry)
            report(entry)
    table = AngleTable(name, entries, description=description, modulation="bpsk")
    return extrapolated_table(name, table, extrapolate_to, report) if extrapolate_to > depth else table


def extrapolated_table(name: str, table: AngleTable, depth: int, report: Report) -> AngleTable:
    """`table` with each of its links taken on to `depth` by Algorithm 2."""
    entries = list(table.entries)
    for entry in extrapolated_entries(table, depth):
        entries.append(entry)
        report(entry)
    if len(entries) == len(table.entries):
        raise InputError(
            f'angle table "{table.name}" already reaches depth {depth}; ask for a larger --depth'
        )
    return AngleTable(
        name,
        entries,
        description=table.description,
        modulation=table.modulation,
        start=table.start,
        any_link=table.any_link,
    )
