"""The report's tables that set curves against each other: the SNR needed, the gap, and paired frames."""

import math
from collections.abc import Sequence

from linksim.report.page.tables import NOTHING, Line, Table, TableValue, plain, scientific, signed, tables_of
from linksim.report.quantities import name_in_sentence, name_of
from linksim.report.records import Link, grouped, in_run, printable, run_names
from linksim.results.crossings import Decibels
from linksim.results.data import RunData
from linksim.results.pairing import Paired
from linksim.results.runs import Description

SIGNIFICANCE = 0.05
_MAX_TARGETS = 6
_SMALLEST_P = 1e-10
_UNITS = {"blocks": "codeword", "frames": "frame"}


def _place(run: str, about: Description, reference: str | None = None) -> tuple[str, str]:
    """A row's link, and its curve's label."""
    against = "" if reference is None else f", against {printable(reference)}"
    return f"{Link.of(about)}{against}", in_run(run, about.detector)


def threshold_tables(results: Sequence[RunData], snr: str) -> list[Table]:
    """For each error rate, the SNR needed and the gap to the reference."""
    found = [(name, one) for name, run in zip(run_names(results), results, strict=True) for one in run.needed]
    tables = []
    for rate, of_rate in grouped(found, lambda named: named[1].rate.name).items():
        targets = sorted({one.target for _, one in of_rate}, reverse=True)[-_MAX_TARGETS:]
        needed: list[Line] = []
        gaps: list[Line] = []
        for place, curve in grouped(of_rate, lambda named: _place(named[0], named[1].about)).items():
            (run, first), by_target = curve[0], {one.target: one for _, one in curve}
            row = [by_target.get(target) for target in targets]
            needed.append((*place, [_decibels(one.needed(snr) if one else None) for one in row]))
            if first.reference is not None:
                values = [_decibels(one.gap_db, one.paired) if one else _decibels(None) for one in row]
                gaps.append((*_place(run, first.about, first.reference), values))
        headings, name = [scientific(target, trim=True) for target in targets], name_in_sentence(rate)
        tables += tables_of(f"{name_of(snr)} needed for each {name}", headings, needed)
        tables += tables_of(f"Gap (dB) at each {name}", headings, gaps)
    return tables


def _decibels(found: Decibels | None, paired: bool | None = None) -> TableValue:
    value, low, high = (
        signed(f"{figure:z.2f}") if figure is not None and math.isfinite(figure) else None
        for figure in ((found.value, found.low, found.high) if found else (None,) * 3)
    )
    span = f"{low} to {high}" if low and high else f"> {low}" if low else f"< {high}" if high else ""
    return TableValue(value or NOTHING, span + ", unpaired" * bool(value and paired is False))


def comparison_tables(results: Sequence[RunData], snr: str) -> list[Table]:
    """Each curve against its reference on the frames, and on the codewords, that both saw."""
    tables = []
    for unit, word in _UNITS.items():
        lines: list[Line] = []
        for name, run in zip(run_names(results), results, strict=True):
            for one in run.compared:
                if one.shared.get(unit) and (paired := one.paired.get(unit)):
                    level = one.about.ebno_db if snr == "ebno_db" else one.about.snr_db
                    figures = float(level), one.shared[unit], paired.only_detector, paired.only_reference
                    values = [*(TableValue(plain(figure)) for figure in figures), _verdict(paired)]
                    lines.append((*_place(name, one.about, one.reference), values))
        headings = [name_of(snr), f"{word.title()}s", "Only it wrong", "Only ref. wrong", "Finding"]
        tables += tables_of(f"{word.title()} by {word}", headings, lines)
    return tables


def _verdict(paired: Paired) -> TableValue:
    if (p_value := paired.p_value) < _SMALLEST_P:
        detail = f"p < {scientific(_SMALLEST_P, trim=True)}"
    else:
        detail = f"p = {scientific(p_value, 2) if p_value < 1e-3 else format(p_value, '.2g')}"
    if p_value >= SIGNIFICANCE:
        differ = paired.only_detector or paired.only_reference
        return TableValue("none shown" if differ else "same errors", detail, is_weak=True)
    return TableValue("worse" if paired.only_detector > paired.only_reference else "better", detail)
