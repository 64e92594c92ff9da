"""Error rates from a file, checked, and with as much of an interval as the file allows."""

from scipy.special import gammaincinv

from detectors.base.errors import InputError
from linksim.metrics import ErrorRate, Row
from linksim.metrics.statistics import BOUND, FEW_ERRORS, MEASURED, ROUGH
from linksim.report.records import Record

_TAIL = 0.025


def checked_rate(rate: float | None, line: int, heading: str) -> float | None:
    if rate is not None and not 0 <= rate <= 1:
        raise InputError(
            f"line {line}, {heading}: {rate:g} is not an error rate; write a share from 0 to 1, "
            "or a percentage with its % sign"
        )
    return rate


def judged(row: Row, rate: ErrorRate, errors: int | None, frames: int | None) -> Row:
    """The rate's columns, given the wrong frames behind it. Empty for a zero of which no bound is known."""
    columns = rate.name, f"{rate.name}_low", f"{rate.name}_high"
    value, low, high = row[rate.name], row.get(columns[1]), row.get(columns[2])
    evidence = MEASURED
    if value == 0:
        evidence, low = BOUND, 0.0
        if not high and not frames:
            return {}
        high = high or min(1.0, float(gammaincinv(1, 1 - _TAIL)) / (frames or 1))
    elif errors and errors < FEW_ERRORS:
        # The Poisson interval of that many errors.
        evidence = ROUGH
        low = low or value * float(gammaincinv(errors, _TAIL)) / errors
        high = high or min(1.0, value * float(gammaincinv(errors + 1, 1 - _TAIL)) / errors)
    return dict(zip(columns, (value, low, high), strict=True)) | {rate.evidence_column: evidence}


def outside_record(label: str, title: str, row: Row) -> Record:
    """A point of a curve that has no link of ours."""
    return Record({"detector": label, **row}, label, title, "snr_db" if "snr_db" in row else "ebno_db")
