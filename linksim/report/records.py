"""The rows of one or more runs, each with what a plot or a table needs to know about it."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeGuard, TypeVar

from detectors.base.errors import InputError
from detectors.facts import Traits
from linksim.metrics import BLER, Estimate, Row, mean_named, metric_for
from linksim.results.data import RunData
from linksim.results.runs import Description, StoredRun
from linksim.results.series import SeriesResult

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")

# Control characters, lone surrogates and the like, which an SVG file may not hold.
_UNPRINTABLE = ("Cc", "Cs", "Cn", "Zl", "Zp")


@dataclass(frozen=True)
class Link:
    """A point but for its SNR. As text, it is all that tells it from the others of its run."""

    tx: int
    rx: int
    modulation: str
    channel: str | None
    settings: Mapping[str, Any]
    """The options of the channel, the code and the like, by their columns."""
    swept: Sequence[str]

    @staticmethod
    def of(about: Description) -> "Link":
        return Link(about.tx, about.rx, about.modulation, about.channel, about.settings, about.swept_settings)

    @property
    def antennas(self) -> str:
        return f"{self.tx} tx × {self.rx} rx"

    @property
    def modulation_name(self) -> str:
        return re.sub(r"(?<=\d)QAM", "-QAM", printable(self.modulation).upper())

    def __str__(self) -> str:
        settings = (setting_text(column, self.settings.get(column)) for column in self.swept)
        return ", ".join(filter(None, [self.antennas, self.modulation_name, *settings]))


@dataclass(frozen=True)
class Record:
    """One curve at one point, from a store or from a file."""

    row: Row
    """Its columns, which --x, --y and --where name."""
    family: str
    """The start of its label, which it shares with the other curves of a sweep of options."""
    title: str
    snr_column: str
    """The unit in dB in which its SNRs were chosen."""
    link: Link | None = None
    """None for someone else's curve, which has no place among our links."""
    options: Sequence[str] = ()
    """The columns that hold the curve's options."""
    swept: Mapping[str, str] = field(default_factory=dict)
    """For each of those that has several values, its words in the label, such as "depth=2"."""
    traits: Traits = field(default_factory=Traits)
    receiver: Mapping[str, str] = field(default_factory=dict)
    """The same words for each option of its receiver, swept or not."""
    run: str = ""
    """Empty unless several runs are overlaid."""
    result: SeriesResult | None = None
    stored: StoredRun | None = None
    """Like `result`, None for a record from a file."""

    @cached_property
    def label(self) -> str:
        return in_run(self.run, self.row["detector"])

    def without(self, *options: str) -> "Record":
        """The same, but with a label that does not name these options."""
        family, rest = self.family, self.row["detector"].removeprefix(self.family)
        for option in options:
            words = f" {self.swept.get(option) or self.receiver[option]}"
            if option in self.swept:
                rest = rest.replace(words, "", 1)
            else:
                family = family.replace(words, "", 1)
        swept, receiver = (
            {option: words for option, words in named.items() if option not in options}
            for named in (self.swept, self.receiver)
        )
        row = self.row | {"detector": family + rest}
        return replace(self, row=row, family=family, swept=swept, receiver=receiver)

    @property
    def is_reference(self) -> bool:
        return self.link is None

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.link.settings if self.link else {}

    @property
    def swept_settings(self) -> Sequence[str]:
        return self.link.swept if self.link else ()

    @property
    def by_shots(self) -> dict[int, Estimate]:
        return self.result.by_shots if self.result else {}

    @cached_property
    def by_pass(self) -> dict[int, Estimate]:
        """The block error rate after each pass between detector and decoder."""
        passes = enumerate(map(BLER.at_step, itertools.count(1)), 1)
        known = itertools.takewhile(lambda numbered: numbered[1].name in self.row, passes)
        return {number: found for number, rate in known if (found := self.estimate(rate.name))}

    def estimate(self, column: str) -> Estimate | None:
        """None for a point that was not run, or that has no such figure."""
        if self.result:
            return self.result.estimate(column)
        if self.row.get("frames") == 0 or not is_number(self.row.get(column)):
            return None
        return (metric_for(column) or mean_named(column)).from_row(self.row)


def in_run(run: str, label: str) -> str:
    return printable(f"{run}: {label}" if run else label)


def setting_text(column: str, value: Any) -> str:
    return "" if value is None else f"{printable(column)} = {value_text(value)}"


def value_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else printable(str(value))


def records_of(results: Sequence[RunData]) -> list[Record]:
    if not results:
        raise InputError("there are no results to show; give at least one run")
    return [
        _record(name, run.stored, result)
        for name, run in zip(run_names(results), results, strict=True)
        for result in run.series
    ]


def _record(run: str, stored: StoredRun, result: SeriesResult) -> Record:
    about, columns = result.about, result.option_columns
    words = {column: f"{name}={value_text(about.options[name])}" for column, name in columns.items()}
    swept = {column: words[column] for column, name in columns.items() if name in about.swept}
    receiver = {column: words[column] for column, name in columns.items() if name in about.receiver_options}
    place = about.family, stored.name, stored.snr_column, Link.of(about)
    return Record(result.row, *place, list(columns), swept, about.traits, receiver, run, result, stored)


def receiver_names(records: Sequence[Record]) -> list[str]:
    """For each record, the words that tell its receiver from the others'."""
    ours = [record.receiver for record in records if not record.is_reference]
    options = dict.fromkeys(option for receiver in ours for option in receiver)
    varied = [option for option in options if len({receiver.get(option) for receiver in ours}) > 1]
    return [" ".join(filter(None, map(record.receiver.get, varied))) for record in records]


def run_names(results: Sequence[RunData]) -> list[str]:
    return distinct_names([names_for(one) for one in results])


def names_for(run: RunData) -> tuple[str, str, str]:
    """What may tell a run from others: its folder's name, its scenario's name, and its path."""
    folder = run.directory.resolve().name if run.directory else ""
    return folder, run.stored.name, str(run.directory or "")


def distinct_names(choices: Sequence[tuple[str, str, str]]) -> list[str]:
    """The first kind of name that differs for all runs. A single run needs none."""
    if len(choices) == 1:
        return [""]
    for candidates in zip(*choices, strict=True):
        names = [printable(name) for name in candidates]
        if all(names) and len(set(names)) == len(names):
            return names
    return [f"run {number}" for number in range(1, len(choices) + 1)]


def title_of(records: Sequence[Record]) -> str:
    ours = [record for record in records if not record.is_reference] or records
    return printable(" / ".join(dict.fromkeys(record.title for record in ours)))


def snr_column(records: Sequence[Record]) -> str:
    """Eb/N0 if every run swept it, else the SNR in dB, unless an outside curve is known only in the other."""
    runs = [record for record in records if not record.is_reference] or records
    in_ebno = all(record.snr_column == "ebno_db" for record in runs)
    units = ("ebno_db", "snr_db") if in_ebno else ("snr_db", "ebno_db")
    return next((unit for unit in units if all(unit in record.row for record in records)), units[0])


def columns_of(records: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(column for record in records for column in record.row))


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Groups in order of first appearance."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join("\ufffd" if unicodedata.category(mark) in _UNPRINTABLE else mark for mark in text)


def quoted(labels: Iterable[str]) -> str:
    return listed((f"“{label}”" for label in labels), "and")


def listed(items: Iterable[str], word: str) -> str:
    *others, last = list(dict.fromkeys(items)) or [""]
    return f"{', '.join(others)} {word} {last}" if others else last
