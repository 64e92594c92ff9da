"""A run as its store holds it, and how its rows are read back when some are damaged."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from typing_extensions import TypedDict

from detectors.facts import Fact, Traits
from linksim.metrics import BLER, Row
from linksim.metrics.counts import Counts
from linksim.metrics.measurement import stored_counts
from linksim.results.pairing import Paired

UNFINISHED, DAMAGED = "unfinished", "damaged"
_REPAIR = "Running the scenario again restores it from the stored counts"


@dataclass(frozen=True, kw_only=True)
class Description:
    """What reports know of a curve at a point, since they read only the store."""

    __pydantic_config__ = ConfigDict(revalidate_instances="always")

    detector: str
    """The curve's label on this link."""
    label: str = ""
    """The same without the tags that the link adds."""
    type: str
    family: str
    """The label that it shares with the other curves of its [[detector]] table."""
    options: dict[str, Any]
    swept: list[str]
    """Those of the options that have several values, in the label's order."""
    receiver_options: dict[str, Any] = field(default_factory=dict)
    """Those of the options that belong to the stages before the detector."""
    facts: dict[str, Any]
    traits: Traits = field(default_factory=Traits)
    guessing_would_do: bool | None = None
    """Whether its shots cover a good part of its circuits' strings. None in older stores."""
    digests: dict[str, Any]
    channel: str
    modulation: str
    tx: int
    rx: int
    settings: dict[str, Any] = field(default_factory=dict)
    """The point's options that the scenario sets, by their columns."""
    swept_settings: list[str] = field(default_factory=list)
    snr_db: float
    ebno_db: float
    data_share: float = 1.0
    """Of the channel uses, those that carry no pilots."""

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"traits": asdict(self.traits)}, default=repr)

    @property
    def angle_table(self) -> str | None:
        return self.facts.get(Fact.ANGLE_TABLE)

    @property
    def link_cells(self) -> Row:
        return {"channel": self.channel, "modulation": self.modulation, "tx": self.tx, "rx": self.rx}

    @property
    def link(self) -> str:
        """Equal for points that differ in their SNR at most."""
        return json.dumps([self.link_cells, self.settings])

    def __str__(self) -> str:
        swept = "".join(f", {name} = {self.settings[name]}" for name in self.swept_settings)
        link = f"tx = {self.tx}, rx = {self.rx}, {self.modulation}{swept}"
        return f'curve "{self.detector}" at {link}, SNR {self.snr_db:.4g} dB'


@dataclass(frozen=True, slots=True)
class StoredEntry:
    """A series as a run left it."""

    series: int
    about: Description
    status: str
    counts: Counts

    def __str__(self) -> str:
        return str(self.about)


@dataclass(frozen=True, slots=True)
class Details:
    """What a run keeps about itself beside its notes."""

    fresh: bool = False
    reused: int | None = None
    """Points that were wholly in the store already."""
    warnings: list[str] = field(default_factory=list)
    layouts: list[dict[str, Any]] = field(default_factory=list)
    """Maps of the places where a channel model dropped its users."""
    inputs: dict[str, str] = field(default_factory=dict)
    """The SHA-256 digest of each file that the scenario read, by its name as typed."""
    merged: list[str] = field(default_factory=list)
    """The folders that `linksim merge` joined."""


@dataclass(frozen=True, slots=True)
class StoredRun:
    id: int
    started: str
    scenario: dict[str, Any]
    versions: dict[str, str]
    notes: list[str]
    entries: list[StoredEntry]
    details: Details = field(default_factory=Details)
    pairs: dict[tuple[int, int], dict[str, Paired]] = field(default_factory=dict)
    """For a series and its reference, their "frames" and on a coded link their "blocks" side by side."""
    damage: list[str] = field(default_factory=list)
    """What could not be read."""

    @property
    def layouts(self) -> list[dict[str, Any]]:
        return self.details.layouts

    @property
    def name(self) -> str:
        return str(self.scenario["name"])

    @property
    def is_coded(self) -> bool:
        return "code" in self.scenario

    @property
    def has_costs(self) -> bool:
        return bool(self.scenario["metrics"]["costs"] or self.scenario["metrics"]["ml"])

    @property
    def keeps_frames(self) -> bool:
        return bool(self.scenario["metrics"]["per_frame"])

    @property
    def reference(self) -> str | None:
        """The label that `[metrics] reference` gives."""
        return self.scenario["metrics"].get("reference") or None

    @property
    def target_ber(self) -> float | None:
        return self.scenario["stop"].get("target_ber") or None

    @property
    def rare_events_width(self) -> float | None:
        """The relative width that `[rare_events]` asks for."""
        return (self.scenario.get("rare_events") or {}).get("relative_width")

    @property
    def snr_column(self) -> str:
        """The unit in dB in which the scenario gave its sweep."""
        return "ebno_db" if "ebno_db" in self.scenario["sweep"] else "snr_db"


class _Metrics(TypedDict):
    costs: bool
    ml: bool
    per_frame: bool


class _Channel(TypedDict):
    model: str


class _Scenario(TypedDict):
    name: str
    seed: int
    channel: _Channel
    sweep: dict[str, Any]
    stop: dict[str, Any]
    metrics: _Metrics


_DESCRIPTION = TypeAdapter(Description)
_PARTS: dict[str, TypeAdapter[Any]] = {
    "scenario": TypeAdapter(_Scenario),
    "versions": TypeAdapter(dict[str, str]),
    "notes": TypeAdapter(list[str]),
    "fresh": TypeAdapter(bool),
    "reused": TypeAdapter(int),
    "merged": TypeAdapter(list[str]),
    "inputs": TypeAdapter(dict[str, str]),
    "warnings": TypeAdapter(list[str]),
    "layouts": TypeAdapter(list[dict[str, Any]]),
}


def read_run(number: int, started: Any, parts: Mapping[str, Any], rows: Iterable[Any]) -> StoredRun:
    """From the JSON of the run's parts by name, and its rows of the table `entries`."""
    damage: list[str] = []
    entries = _with_free_columns([entry for row in rows if (entry := _entry(damage, *row))])
    found = {}
    for name in filter(parts.__contains__, _PARTS):
        try:
            value = json.loads(parts[name])
            _PARTS[name].validate_python(value, strict=True)
            found[name] = value
        except (ValueError, TypeError):
            damage.append(f"The store's record of the run's {name} is damaged, and is left out. {_REPAIR}")
    scenario = found.pop("scenario", None) or _stand_in(entries)
    versions, notes = found.pop("versions", {}), found.pop("notes", [])
    return StoredRun(number, str(started), scenario, versions, notes, entries, Details(**found), {}, damage)


def _entry(
    damage: list[str], position: int, series: int, text: Any, status: Any, counts: Any
) -> StoredEntry | None:
    try:
        about = _description(text)
    except (ValueError, TypeError, KeyError, AttributeError):
        damage.append(
            f"The store's description of row {position + 1} is damaged, so it is left out. {_REPAIR}"
        )
        return None
    try:
        return StoredEntry(series, about, str(status), stored_counts(counts))
    except (ValueError, TypeError):
        entry = StoredEntry(series, about, DAMAGED, Counts())
        damage.append(f"The store's total for {entry} is damaged, so its row is empty. {_REPAIR}")
        return entry


def _description(text: Any) -> Description:
    stored = {**json.loads(text)}
    if ("settings" in stored) != ("swept_settings" in stored):  # Format 1 has neither.
        raise ValueError("the settings are incomplete")
    if "traits" in stored:
        stored["traits"] = Traits(**stored["traits"])
    else:
        stored["traits"] = Traits.of_older_store(stored["type"], stored["options"])
    known = {one.name: stored[one.name] for one in fields(Description) if one.name in stored}
    about = _DESCRIPTION.validate_python(Description(**known), strict=True)
    if not {*about.swept_settings} <= about.settings.keys():
        raise ValueError("a swept setting has no value")
    return about


def _with_free_columns(entries: list[StoredEntry]) -> list[StoredEntry]:
    """Rename each setting whose column a detector's option or statistic has."""
    taken = {name for entry in entries for name in (*entry.about.options, *entry.counts.stats)}

    def column(name: str) -> str:
        return f"link_{name}" if name in taken else name

    def renamed(about: Description) -> Description:
        settings = {column(name): value for name, value in about.settings.items()}
        return replace(about, settings=settings, swept_settings=list(map(column, about.swept_settings)))

    return [replace(entry, about=renamed(entry.about)) for entry in entries]


def _stand_in(entries: list[StoredEntry]) -> dict[str, Any]:
    """As much of a lost scenario as rows and reports need."""
    is_coded = any(BLER.tally_in(entry.counts) for entry in entries)
    return {
        "name": "Unknown scenario",
        "seed": "unknown",
        "channel": {"model": entries[0].about.channel if entries else "unknown"},
        **({"code": {}} if is_coded else {}),
        "sweep": {},
        "stop": {},
        "metrics": dict.fromkeys(("costs", "ml", "per_frame"), False),
    }
