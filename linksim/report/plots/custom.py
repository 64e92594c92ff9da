"""The chart that a user asks for with --x, --y and --where."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import find_name, match_name, shown
from linksim.report.plots.charts import Chart, chart_of
from linksim.report.plots.panels import is_chosen
from linksim.report.plots.regrouping import by_pass
from linksim.report.plots.standard import check_outside_curves, file_name, first_rate, swept_axes
from linksim.report.quantities import BY_PASS
from linksim.report.records import Record, columns_of, is_number

Conditions = str | Sequence[str] | Mapping[str, Any]


def conditions_of(where: Conditions) -> list[str]:
    """Each as "COLUMN=VALUE".

    >>> conditions_of({"tx": 8, "depth": [1, 4]})
    ['tx=8', 'depth=1', 'depth=4']
    """
    if not isinstance(where, Mapping):
        return [where] if isinstance(where, str) else list(map(str, where))
    return [
        f"{column}={value}"
        for column, values in where.items()
        for value in (values if isinstance(values, Iterable) and not isinstance(values, str) else [values])
    ]


def custom_chart(
    records: Sequence[Record], x: str | None, y: str | None, conditions: Sequence[str]
) -> tuple[str, Chart]:
    """By default the BER against the main axis of the records that meet the conditions."""
    named = [x, *(condition.partition("=")[0] for condition in conditions)]
    is_by_pass = bool(find_name(y, [BY_PASS])) or any(find_name(name, ["pass"]) for name in named)
    if is_by_pass:
        if not any(record.by_pass for record in records):
            raise InputError("no curve has a rate for each pass; run a coded link with [code] passes above 1")
        if y is not None and not find_name(y, ["bler", BY_PASS]):
            raise InputError(f"only the block error rate is known after each pass, not {shown(y)}; use bler")
        records, y = by_pass(records), "bler"
    kept = _filtered(records, conditions)
    across = swept_axes(kept)[0] if x is None else _column(kept, x, "--x")
    up = first_rate(kept) if y is None else _column(kept, y, "--y")
    check_outside_curves(kept, across, up)
    name = "-".join([BY_PASS if is_by_pass and across != "pass" else up, "vs", across, *conditions])
    return file_name(name), chart_of(kept, across, up)


def _column(records: Sequence[Record], name: str, flag: str) -> str:
    column = match_name(name, columns_of(records), f"column for {flag}:")
    found = [one for record in records if (one := record.row.get(column)) is not None]
    may_be_names = flag == "--x" and is_chosen(records, column)
    if found and not any(map(is_number, found)) and not may_be_names:
        raise InputError(
            f"{flag} {column}: that column holds no numbers; choose one that does, or use it in --where"
        )
    return column


def _filtered(records: Sequence[Record], conditions: Sequence[str]) -> list[Record]:
    """The records that meet every "COLUMN=VALUE". Values given for the same column are alternatives."""
    wanted: dict[str, list[str]] = {}
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"{shown(condition)} is not a condition; write COLUMN=VALUE, such as tx=16")
        wanted.setdefault(match_name(name, columns_of(records), "column"), []).append(value.strip())
    kept = list(records)
    for column, values in wanted.items():
        found = [one for record in kept for one in _values_of(record, column)]
        for value in values:
            if not any(_matches(one, value) for one in found):
                texts = (f"{one:.4g}" if isinstance(one, float) else str(one) for one in found)
                known = ", ".join(list(dict.fromkeys(texts))[:20])
                raise InputError(
                    f"no row has {column} = {shown(value)}; choose from {known or 'another column'}"
                )
        # Detectors without the option stay, so that choosing a depth keeps MMSE and ML.
        chosen = [record for record in kept if _meets(record, column, values)]
        # Choosing among a run's detectors is no reason to lose a curve that was added from a file.
        spared = column == "detector" and not any(record.is_reference for record in chosen)
        kept = chosen + [record for record in kept if spared and record.is_reference]
    return kept


def _values_of(record: Record, column: str) -> list[Any]:
    """What a value may equal. A detector's label also stands for all its passes or receivers."""
    one = record.row.get(column)
    if column == "detector":
        alone = [record.without(*options) for options in ({"pass"} & record.swept.keys(), record.receiver)]
        return [*(other.row[column] for other in alone), one]
    return [] if one is None else [one]


def _meets(record: Record, column: str, values: Sequence[str]) -> bool:
    found = _values_of(record, column)
    return not found or any(_matches(one, value) for one in found for value in values)


def _matches(one: Any, text: str) -> bool:
    if str(one).casefold() == text.casefold():
        return True
    try:
        # Four digits are what plots and messages show of an SNR such as 11.7609 dB.
        return float(text) in (float(one), float(f"{float(one):.4g}"))
    except (TypeError, ValueError):
        return False
