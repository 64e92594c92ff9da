"""Charts whose curves are not the scenario's: one for each pass or receiver, or along the time of a frame."""

from collections.abc import Sequence
from dataclasses import replace

from detectors.facts import Traits
from linksim.metrics import BER, BLER, ErrorRate, Estimate
from linksim.report.quantities import DEVICE_TIME
from linksim.report.records import Record, grouped, is_number, receiver_names


def by_pass(records: Sequence[Record]) -> list[Record]:
    """A record for each pass, as if "pass" were a swept option and `bler` the rate after it."""
    return [
        one
        for record in records
        for one in [_after_pass(record, *numbered) for numbered in record.by_pass.items()] or [record]
    ]


def _after_pass(record: Record, number: int, found: Estimate) -> Record:
    row = record.row | {"detector": f"{record.row['detector']} pass={number}", "pass": number}
    swept = {**record.swept, "pass": f"pass={number}"}
    return _with_rate(replace(record, row=row, options=[*record.options, "pass"], swept=swept), BLER, found)


def _with_rate(record: Record, rate: ErrorRate, found: Estimate) -> Record:
    row = record.row | {
        rate.name: found.value,
        f"{rate.name}_low": found.low,
        f"{rate.name}_high": found.high,
    }
    result = record.result and replace(record.result, estimates={rate.name: found})
    return replace(record, row=row | {rate.evidence_column: found.evidence}, result=result)


def by_receiver(records: Sequence[Record], x: str, y: str) -> list[Record]:
    """For an error `y` that no detector affects: at each point, each receiver's longest record."""
    names = receiver_names(records)
    named = [
        replace(record, row=record.row | {"detector": label}, family=label, traits=Traits(), receiver={})
        for record, name in zip(records, names, strict=True)
        if (label := name or " ".join(record.receiver.values()) or "all receivers") and record.row.get(y)
    ]
    points = grouped(named, lambda one: (one.label, str(one.link), one.row["snr_db"], one.row.get(x)))
    return [max(alike, key=lambda one: one.row["frames"]) for alike in points.values()] or list(records)


def in_panels_by_receiver(records: Sequence[Record]) -> list[Record]:
    """As if the options of each receiver were its link's."""

    def moved(record: Record) -> Record:
        if record.link is None:
            return record
        settings = {**record.settings, **{column: record.row[column] for column in record.receiver}}
        link = replace(record.link, settings=settings, swept=[*record.link.swept, *record.receiver])
        return replace(record.without(*record.receiver), link=link, receiver=record.receiver)

    return list(map(moved, records))


def by_time(records: Sequence[Record], y: str) -> list[Record]:
    """With a frame's time as an option: the device's for circuits, and else the measured one."""
    return [one for record in records for one in _timed(record, y)]


def _timed(record: Record, y: str) -> list[Record]:
    def at(one: Record, seconds: float | None) -> Record:
        return replace(one, row=one.row | {DEVICE_TIME: seconds}, options=[*one.options, DEVICE_TIME])

    if not record.traits.runs_circuits:
        # The last numeric option that is swept, such as the k of K-best, is taken to buy accuracy with time.
        efforts = [one for one in record.swept if is_number(record.row[one]) and one not in record.receiver]
        effort = ["shots"] if "shots" in efforts else efforts[-1:]
        return [at(record.without(*effort), record.row.get("seconds_per_frame"))]
    seconds, tracked = record.row.get(DEVICE_TIME), record.by_shots
    if seconds and tracked and y == BER.name:
        each = seconds / record.row["shots"]
        return [at(_with_rate(record, BER, found), each * shots) for shots, found in tracked.items()]
    return [at(record.without(*record.swept.keys() & {"shots"}), seconds)]
