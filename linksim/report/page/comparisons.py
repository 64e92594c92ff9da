"""The report's tables that set curves against each other: the SNR needed, the gap, and paired frames."""

from collections.abc import Sequence

from linksim.report.page.tables import NOTHING, Line, Table, TableValue, plain, scientific, signed, tables_of
from linksim.report.quantities import name_in_sentence, name_of
from linksim.report.records import grouped, link_of, printable, run_names
from linksim.results.data import RunData
from linksim.results.rows import Row

SIGNIFICANCE = 0.05
_MAX_TARGETS = 6
_SMALLEST_P = 1e-10
# For frames and for codewords: those that both saw, those that only one got wrong, and the p-value.
_PAIRED = {
    "codeword": ("blocks", "only_detector_block_wrong", "only_reference_block_wrong", "block_p_value"),
    "frame": ("frames", "only_detector_wrong", "only_reference_wrong", "p_value"),
}

_Placed = tuple[str, str, Row]


def _placed(results: Sequence[RunData], table: str) -> list[_Placed]:
    """The rows of each run's table, with their link and their curve's label."""
    return [
        (link_of(row, run.swept_settings), printable(f"{name}: " * bool(name) + row["detector"]), row)
        for name, run in zip(run_names(results), results, strict=True)
        for row in getattr(run, table)
    ]


def threshold_tables(results: Sequence[RunData], snr: str) -> list[Table]:
    """For each error rate, the SNR needed and the gap to the reference."""
    tables = []
    for rate, rows in grouped(_placed(results, "thresholds"), lambda placed: placed[2]["rate"]).items():
        targets = sorted({row["target"] for _, _, row in rows}, reverse=True)[-_MAX_TARGETS:]
        needed: list[Line] = []
        gaps: list[Line] = []
        for (link, label), curve in grouped(rows, lambda placed: placed[:2]).items():
            by_target = {row["target"]: row for _, _, row in curve}
            values = [by_target.get(target, {}) for target in targets]
            needed.append((link, label, [_decibels(row, snr) for row in values]))
            if (reference := curve[0][2]["reference"]) is not None:
                gaps.append((_against(link, reference), label, [_decibels(row, "gap_db") for row in values]))
        headings, name = [scientific(target, trim=True) for target in targets], name_in_sentence(rate)
        tables += tables_of(f"{name_of(snr)} needed for each {name}", headings, needed)
        tables += tables_of(f"Gap (dB) at each {name}", headings, gaps)
    return tables


def _against(link: str, reference: str) -> str:
    return f"{link}, against {printable(reference)}"


def _decibels(row: Row, column: str) -> TableValue:
    figures = (row.get(column + end) for end in ("", "_low", "_high"))
    value, low, high = (None if figure is None else signed(f"{figure:z.2f}") for figure in figures)
    span = f"{low} to {high}" if low and high else f"> {low}" if low else f"< {high}" if high else ""
    if value and column == "gap_db" and not row["paired"]:
        span += ", unpaired"
    return TableValue(value or NOTHING, span)


def comparison_tables(results: Sequence[RunData], snr: str) -> list[Table]:
    """Each curve against its reference on the frames, and on the codewords, that both saw."""
    rows, tables = _placed(results, "comparisons"), []
    for unit, columns in _PAIRED.items():
        lines = [
            (
                _against(link, row["reference"]),
                label,
                [
                    TableValue(plain(float(row[snr]))),
                    *(TableValue(plain(row[column])) for column in columns[:3]),
                    _verdict(*(row[column] for column in columns[1:])),
                ],
            )
            for link, label, row in rows
            if row.get(columns[0]) and row.get(columns[-1]) is not None
        ]
        headings = [name_of(snr), f"{unit.title()}s", "Only it wrong", "Only ref. wrong", "Finding"]
        tables += tables_of(f"{unit.title()} by {unit}", headings, lines)
    return tables


def _verdict(only_detector: int, only_reference: int, p_value: float) -> TableValue:
    if p_value < _SMALLEST_P:
        detail = f"p < {scientific(_SMALLEST_P, trim=True)}"
    else:
        detail = f"p = {scientific(p_value, 2) if p_value < 1e-3 else format(p_value, '.2g')}"
    if p_value >= SIGNIFICANCE:
        return TableValue(
            "none shown" if only_detector or only_reference else "same errors", detail, is_weak=True
        )
    return TableValue("worse" if only_detector > only_reference else "better", detail)
