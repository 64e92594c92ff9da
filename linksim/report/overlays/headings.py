"""What the headings of a table of error rates say about its columns."""

import re
from dataclasses import dataclass, field

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.metrics import BER, ErrorRate, error_rates

# These match a whole heading, without its case, spaces and punctuation.
_LEVEL = "(avg|average|mean|rx|received?|input|target|nominal)?(?:{})(s|vec|vals?|values?|range|list)?"
_SNR, _EBNO = (
    _LEVEL.format("snr|signal(to)?noiseratio"),
    _LEVEL.format("eb(over|to)?n[0o]|snrperbit(ebn[0o])?"),
)
_DECIBELS = "((in)?(db|decibels?)(s|vec|vals?|values?|range|list)?)*"
_NOISE = {
    "snr_db": _SNR + _DECIBELS,
    "snr_linear": f"{_SNR}lin(ear)?|lin(ear)?{_SNR}",
    "ebno_db": _EBNO + _DECIBELS,
}
_MANY = "(n|no|num|number|total|measured|counted|simulated)?(of)?(?:{})(count|total|sent|simulated)?"
_COUNTS = {
    "frames": _MANY.format("frames|blocks"),
    "wrong frames": _MANY.format("(frame|block)err(or)?s|(frame|block)error(?=count)"),
    "wrong bits": _MANY.format("(bit)?err(or)?s|(bit)?error(?=count)"),
}
_NAME = "detector|label|curve|name|method|algorithm|receiver|scheme|series|legend"
_SETTING = _MANY.format(
    "mod(ulation)?(order|scheme|type)?|constellation|qam|n[tr]|[tr]x(antennas)?|antennas|users|streams|channel"
    "(model)?|model|code(rate)?|mcs|depth|shots|estimator|equali[sz]er|decoder|config(uration)?|scenario|case"
)
_ROW_NUMBER = "index|idx|id|no|row|unnamed0"
# What is counted or timed at each point, and so never tells curves apart.
_OUTCOME = re.compile(
    _MANY.format("(bit|symbol|frame|block|packet|trial|sample)s")
    + "|.*(err(or)?s|errorcount|seconds|elapsed).*|count|(run|sim|simulation|cpu|wall)?time(m?s|sec|stamp)?"
)

# The longest first, since "coded BER" holds "BER".
_RATES = {
    rate: re.sub("[_ ]", ".?", f"{rate.name}|{rate.label}").replace("rate", "(?:rate|ratio|probability)")
    for rate in sorted(error_rates(), key=lambda rate: -len(rate.name))
}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+(?:\.\d+)?|±|\+/?-")
_CENTRE = {"mean", "avg", "average"}
_ENDS = dict.fromkeys(("low", "lower", "lo", "lb", "lcl", "min"), "low")
_ENDS |= dict.fromkeys(("high", "upper", "hi", "ub", "ucl", "max"), "high")
_INTERVAL = {"ci", "conf", "confidence", "interval", "halfwidth", "half", "margin", "moe"}
_SPREAD = {"std", "sd", "stdev", "stddev", "standard", "deviation", "sigma", "var", "variance"}
_SPREAD |= {"stderr", "sem", "se", "err", "error", "uncertainty", "rel", "relative", "pm", "±", "+-", "+/-"}
_FILLERS = {"of", "bound", "limit", "width", "dev", "bar", "bars", "pct", "percent"}
_FILLERS |= {"wilson", "clopper", "pearson", "cp", "binomial", "bootstrap"}
_SURE = {"ci", "confidence", "halfwidth", "std", "stdev", "stddev", "stderr"}
# In a heading these may as well name a curve: a union bound, a sphere decoder, state evolution.
_AMBIGUOUS = {*_ENDS, "sd", "se"} - {"low", "high", "lcl", "ucl"}


@dataclass
class RateColumn:
    position: int
    rate: ErrorRate
    curve: str
    bars: dict[str, int] = field(default_factory=dict)
    """The columns of its 95% interval: "low" and "high", or "half width", or "standard error"."""


@dataclass
class Columns:
    """Positions in a line."""

    noise: dict[str, int]
    counts: dict[str, int]
    rates: list[RateColumn]
    names: list[int]
    settings: list[int]
    """Such as the modulation. Each of their values is a curve."""
    unknown: list[int]
    warnings: list[str]


def columns_of(headings: list[str], may_be_rates: list[bool]) -> Columns:
    """`may_be_rates` tells the columns that do not hold text."""
    bare = list(map(_bare, headings))
    left = list(range(len(headings)))

    def take(pattern: str) -> list[int]:
        found = [k for k in left if re.fullmatch(pattern, bare[k])]
        left[:] = [k for k in left if k not in found]
        return found

    noise = {unit: found for unit, pattern in _NOISE.items() if (found := take(pattern))}
    _check_noise(noise, headings, bare)
    counts = {name: found[0] for name, pattern in _COUNTS.items() if (found := take(pattern))}
    names, settings, warnings = take(_NAME), take(_SETTING), list[str]()
    parts = {
        k: _rate_and_rest(headings[k]) for k in left if headings[k] and not re.fullmatch(_ROW_NUMBER, bare[k])
    }
    parts = {k: part for k, part in parts.items() if not _OUTCOME.fullmatch(_bare(part[1]))}
    is_guess = not any(rate for rate, _ in parts.values())
    rates = [
        RateColumn(k, rate or BER, rest)
        for k, (rate, rest) in parts.items()
        if rate or (is_guess and may_be_rates[k])
    ]
    spreads = _attach_uncertainties(rates, parts, headings, warnings)
    rates = [column for column in rates if column.position not in spreads]
    if not rates:
        raise InputError("none of its columns is an error rate; head one ber")
    if len({(column.rate, column.curve) for column in rates}) < len(rates):
        raise InputError("two columns of rates have the same heading; name each curve, as in BER mmse")
    if is_guess:
        listed = ", ".join(column.curve for column in rates)
        warnings.append(
            f"no heading names an error rate, so {listed} were read as BERs; put BER in their headings"
        )
    unknown = sorted(parts.keys() - spreads - {column.position for column in rates})
    return Columns(
        {unit: k for unit, (k,) in noise.items()}, counts, rates, names, settings, unknown, warnings
    )


def _bare(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower().replace("₀", "0"))


def _check_noise(noise: dict[str, list[int]], headings: list[str], bare: list[str]) -> None:
    if not noise:
        symbol_energy = any(re.match("esn[0o]", name) for name in bare)
        why = " (Es/N0 equals the SNR only with one stream)" if symbol_energy else ""
        raise InputError(
            f"none of its columns, {', '.join(map(shown, headings[:8]))}, is the SNR{why}; "
            "head one snr_db, snr_linear or ebno_db"
        )
    if any(len(found) > 1 for found in noise.values()):
        raise InputError("it has several columns of SNRs; keep one, or give each curve a file of its own")


def _rate_and_rest(heading: str) -> tuple[ErrorRate | None, str]:
    """The rate that a heading names as a word of its own, as "SimulatedBER" does and "Number" does not."""
    before, after = (
        r"(?<![A-Za-z])|(?<=[a-z])(?=[A-Z])",
        r"(?![A-Za-z])|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z]?[a-z])",
    )
    for rate, pattern in _RATES.items():
        if found := re.search(f"(?:{before})(?i:{pattern})(?:{after})", heading):
            rest = re.sub(r"[(\[]%[)\]]|(?<!\d)%", "", f"{heading[: found.start()]} {heading[found.end() :]}")
            rest = re.sub(r"^[(\[](.*)[)\]]$", r"\1", " ".join(rest.split()).strip(" _-:,"))
            # As in "Bit error rate (BER)".
            return rate, "" if rest.lower() in {*_CENTRE, rate.name} else rest
    return None, heading


def _attach_uncertainties(
    rates: list[RateColumn],
    parts: dict[int, tuple[ErrorRate | None, str]],
    headings: list[str],
    warnings: list[str],
) -> set[int]:
    """The columns that hold a rate's uncertainty. Those that give its 95% interval become its `bars`."""
    words = {k: [word.lower() for word in _WORD.findall(rest)] for k, (_, rest) in parts.items()}
    marks = {
        k: {word for word in some if word in {*_ENDS, *_INTERVAL, *_SPREAD}} for k, some in words.items()
    }
    levels = {k: {word for word in some if word in ("68", "90", "95", "99")} for k, some in words.items()}

    def curve_of(k: int) -> list[str]:
        aside = _CENTRE | (marks[k] | levels[k] | _FILLERS if marks[k] else set())
        return [word for word in words[k] if word not in aside]

    owners = {}
    for k in filter(marks.get, parts):
        alike = [one for one in rates if not marks[one.position] and parts[k][0] in (None, one.rate)]
        named = [one for one in alike if curve_of(one.position) == curve_of(k)]
        # A bare "std" belongs to the rate before it.
        before = [one for one in alike if one.position < k][-1:]
        if not curve_of(k) and parts[k][0] is None:
            named = before + named
        is_plain = marks[k] & _SURE or not (curve_of(k) or marks[k] & _AMBIGUOUS)
        if fitting := named + (before if is_plain else []):
            owners[k] = fitting[0]
    spreads = set()
    for k, owner in owners.items():
        ends = {
            _ENDS[word] for other in owners if owners[other] is owner for word in marks[other] & _ENDS.keys()
        }
        if marks[k] <= _AMBIGUOUS & _ENDS.keys() and len(ends) < 2:
            continue  # One bound alone is a curve.
        spreads.add(k)
        if marks[k] <= _AMBIGUOUS and parts[k][0] and not ends:
            warnings.append(
                f"the column {shown(headings[k])} was read as the uncertainty of "
                f"{shown(headings[owner.position])}; if it is a curve, give it a longer name"
            )
        elif levels[k] <= {"95"} and (bar := _bar(marks[k], set(words[k]))):
            owner.bars[bar] = k
    return spreads


def _bar(marks: set[str], words: set[str]) -> str | None:
    """None for a deviation or a range over runs, which say nothing of the mean's interval."""
    if marks & {"min", "max", "rel", "relative"}:
        return None
    if ends := marks & _ENDS.keys():
        return None if marks & _SPREAD else _ENDS[ends.pop()]
    if marks & {"stderr", "sem", "se"} or (marks & {"std", "standard"} and marks & {"err", "error"}):
        return "standard error"
    is_whole_width = "width" in words and "half" not in words
    return "half width" if marks & _INTERVAL and not is_whole_width else None
