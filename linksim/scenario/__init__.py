"""Scenarios: reading one, and checking all of it before any work starts."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from detectors.base import machine
from detectors.base.errors import InputError
from detectors.base.options import Options, match_keys, match_name, relative_to, resolve_path
from detectors.batch import LinkShape
from linksim.channels.contract import Channel
from linksim.coding.ldpc import LDPC
from linksim.link.interference import Interference
from linksim.link.pilots import Pilots
from linksim.link.points import Point
from linksim.receiver.chain import STAGES
from linksim.scenario.curves import MAX_CURVES, Curve, curves_of, plain_text, with_distinct_labels
from linksim.scenario.grid import Grid
from linksim.scenario.places import at, table_of
from linksim.scenario.receivers import receiver_keys, stage_variants
from linksim.scenario.sections import Heading, Link, Metrics, RareEvents, Stop, Sweep
from linksim.scenario.source import KEYS, locate, parse, with_override

MAX_RESULT_ROWS = 20_000
TABLES: dict[str, Sequence[type[Options]]] = {
    "": (Heading,),
    "link": (Link,),
    "channel": (Channel,),
    "pilots": (Pilots,),
    "interference": (Interference,),
    "code": (LDPC,),
    "receiver": STAGES,
    "sweep": (Sweep,),
    "stop": (Stop,),
    "rare_events": (RareEvents,),
    "metrics": (Metrics,),
}
"""Each table but [[detector]], with the classes whose fields are its keys. A channel model adds its own."""


@dataclass(frozen=True)
class Scenario:
    """A checked scenario. Make one with `load_scenario`."""

    name: str
    seed: int
    points: tuple[Point, ...]
    """By channel, link and code, and within those by rising SNR."""
    curves: tuple[Curve, ...]
    stop: Stop
    metrics: Metrics
    resolved: dict[str, Any]
    """The scenario's tables with every default filled in, as a store keeps them."""
    rare_events: RareEvents | None = None
    document: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The tables as they were typed, after any overrides."""
    folder: Path = field(default=Path(), compare=False)
    """Where relative paths start."""

    @property
    def swept(self) -> tuple[str, ...]:
        """The columns of the points' options that have several values."""
        return self.points[0].swept


ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: ScenarioSource, overrides: Sequence[str] = ()) -> Scenario:
    """Read and check a scenario.

    Args:
        source: A TOML file, a shipped scenario's name, or a mapping laid out like the file.
        overrides: Changes such as "stop.max_frames=1000".
    """
    if isinstance(source, Scenario):
        if overrides:
            raise InputError("a loaded scenario cannot be changed; pass the overrides to load_scenario")
        return source
    path = Path("scenario") if isinstance(source, Mapping) else locate(source)
    document = source if isinstance(source, Mapping) else parse(path)
    for override in overrides:
        with at(f"--set {override}"):
            document = with_override(document, override)
    with at(path.name), relative_to(path.parent):
        document = match_keys(document, KEYS)
        heading = Heading(**{key: document[key] for key in Heading.model_fields if key in document})
        folder = resolve_path(heading.folder or ".")
        with relative_to(folder if heading.folder else path.parent):
            return _build(document, heading, path.stem, folder)


def _build(document: dict[str, Any], heading: Heading, default_name: str, folder: Path) -> Scenario:
    name = plain_text(heading.name or default_name[:200], "name")
    with table_of(document, "sweep") as table:
        sweep = Sweep(**table)
    with table_of(document, "stop") as table:
        stop = Stop(**table)
    with table_of(document, "metrics") as table:
        metrics = Metrics(**table)
    with table_of(document, "rare_events") as table:
        rare_events = RareEvents(**table) if "rare_events" in document else None
    grid = Grid(document)
    with table_of(document, "receiver") as table:
        receiver = ({"estimator": "ls"} if "pilots" in document else {}) | match_keys(table, receiver_keys())
        stage_variants(receiver)
    curves = _curves(document.get("detector"), stop, receiver, coded=grid.is_coded)
    if (rows := len(grid.setups) * len(sweep.values) * len(curves)) > MAX_RESULT_ROWS:
        raise InputError(f"curves × points is {rows}; the limit is {MAX_RESULT_ROWS}, so split the scenario")
    points = grid.points(sweep, taken={key for curve in curves for key in curve.options})
    for curve in curves:
        with at(f"detector {curve.number}"):
            for link in dict.fromkeys(point.link for point in points):
                _check_detector(curve, link)
            for code in {point.code for point in points if point.code}:
                code.check_detector(curve.detector)
        with at(f'the receiver of "{curve.label}"'):
            for point in points[:: len(sweep.values)]:
                curve.receiver.check(point)
    with at("[metrics]"):
        metrics = _with_reference_spelled(metrics, curves, points)

    resolved: dict[str, Any] = {"name": name, "seed": heading.seed, **grid.resolved}
    for key, limits in (("sweep", sweep), ("stop", stop), ("rare_events", rare_events), ("metrics", metrics)):
        if limits is not None:
            resolved[key] = limits.model_dump(mode="json", exclude_none=True)
    resolved["detector"] = [_resolved_curve(curve, stop) for curve in curves]
    return Scenario(
        name,
        heading.seed,
        tuple(points),
        tuple(curves),
        stop,
        metrics,
        resolved,
        rare_events,
        document,
        folder,
    )


def _with_reference_spelled(metrics: Metrics, curves: list[Curve], points: list[Point]) -> Metrics:
    """The reference may be named by its label, with or without tags. It is kept without them."""
    if metrics.reference is None:
        return metrics
    links = {point.link for point in points}
    labels = {curve.label_on(link): curve.label for curve in curves for link in links}
    labels |= {curve.label: curve.label for curve in curves}
    label = labels.get(metrics.reference) or labels[match_name(metrics.reference, labels, "reference")]
    return metrics.model_copy(update={"reference": label})


def _curves(tables: Any, stop: Stop, receiver: dict[str, Any], *, coded: bool) -> list[Curve]:
    if tables is None or (isinstance(tables, list | tuple | Mapping) and not tables):
        raise InputError('there is no detector; add a line [[detector]], then type = "mmse"')
    curves: list[Curve] = []
    for number, table in enumerate(tables if isinstance(tables, list | tuple) else [tables], 1):
        with at(f"detector {number}"):
            curves += curves_of(table, number, stop, receiver, coded=coded)
        if len(curves) > MAX_CURVES:
            raise InputError(f"there are more than {MAX_CURVES} curves; split the scenario")
    return with_distinct_labels(curves)


def _check_detector(curve: Curve, link: LinkShape) -> None:
    curve.detector.check(link)
    needed = curve.detector.workload(link).memory_bytes
    if needed and needed > (available := machine.available_memory()):
        remedy = "fewer shots or a smaller link" if "shots" in curve.options else "a smaller link"
        raise InputError(
            f"it needs {machine.format_bytes(needed)} for {link.tx} × {link.rx} antennas, and "
            f"{machine.format_bytes(available)} of memory is available; use {remedy}"
        )


def _resolved_curve(curve: Curve, stop: Stop) -> dict[str, Any]:
    limits = {key: value for key, value in curve.stop if value != getattr(stop, key)}
    receiver = {"receiver": curve.receiver_options} if curve.receiver_options else {}
    return {"type": curve.type, "label": curve.label, **curve.detector_options, **receiver, **limits}
