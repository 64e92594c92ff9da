"""From a scenario's [[detector]] tables to curves, each with a detector and a label of its own."""

import itertools
import math
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import Options, find_name, match_keys, shown
from detectors.batch import LinkShape
from detectors.contract import Detector
from detectors.plugins.detector import PlugIn
from detectors.plugins.fingerprint import Fingerprint
from detectors.registry import BUILT_IN, built_in_class, canonical_name, create
from linksim.link.points import Point
from linksim.receiver.chain import Receiver
from linksim.scenario.places import at
from linksim.scenario.ranges import swept_values
from linksim.scenario.receivers import receiver_keys, stage_variants
from linksim.scenario.sections import Stop

MAX_CURVES = 1000
_MAX_LABEL = 200
_OWN_KEYS = ("type", "label", "max_frames", "frame_errors", "bit_errors")


@dataclass(frozen=True)
class Curve:
    """One receiver with one set of options."""

    number: int
    """Of the [[detector]] table that it came from, counted from 1."""
    type: str
    family: str
    """The label that it shares with the other curves of that table."""
    detector_options: dict[str, Any]
    receiver_options: dict[str, Any]
    swept: tuple[str, ...]
    """The `options` in which it differs from those curves."""
    receiver: Receiver
    stop: Stop
    named: tuple[str, ...] = ()
    """The `options` that `family` names."""

    @property
    def options(self) -> dict[str, Any]:
        """All that the scenario sets, by the name of their column."""
        own = self.detector_options
        return own | {_column(key, own): value for key, value in self.receiver_options.items()}

    @property
    def detector(self) -> Detector:
        return self.receiver.detector

    def identity(self, point: Point) -> dict[str, Any]:
        """The curve's part of a series' identity."""
        detector, stages = self.detector, self.receiver.identity()
        identity = {"detector": [self.type, detector.identity(), detector.data_digests(point.link)]}
        return {**identity, "receiver": stages} if stages else identity

    def seconds_per_frame(self, point: Point) -> float:
        """A rough cost of making, detecting and counting one frame."""
        link, code = point.link, point.code
        passes, per_bit = (code.passes, code.seconds_per_bit) if code else (1, 0.0)
        detection = passes * self.detector.workload(link).seconds_per_frame
        if point.interference or self.receiver.stages:
            detection += 1e-6 + 2e-9 * link.rx**3 / (1 if point.interference else link.rx)
        return detection + point.channel.seconds_per_matrix(link.tx, link.rx) + per_bit * link.spins

    @property
    def label(self) -> str:
        return " ".join([self.family, *(_setting(key, self.options[key]) for key in self.swept)])

    @property
    def is_built_in(self) -> bool:
        """Only then is its workload more than a guess, and an extra call sure to have no side effect."""
        is_users = self.detector.runs_user_code or any(stage.runs_user_code for stage in self.receiver.stages)
        return self.type in BUILT_IN and not is_users

    @property
    def identity_warnings(self) -> list[str]:
        """What could change this curve's results without changing its identity."""
        stages = [text for stage in self.receiver.stages for text in stage.blind_spots]
        return [*self.detector.identity_doubts(), *stages]

    def label_on(self, link: LinkShape) -> str:
        """The label, with what a reader must know about how the detector treats this link."""
        tags = self.detector.label_tags_beside(link, (*self.named, *self.swept))
        return f"{self.label} ({', '.join(tags)})" if tags else self.label


def _column(receiver_key: str, detector_options: Mapping[str, Any]) -> str:
    return f"receiver_{receiver_key}" if receiver_key in detector_options else receiver_key


def _setting(key: str, value: Any) -> str:
    if isinstance(value, Mapping) and value:
        return " ".join(_setting(*item) for item in value.items())
    if isinstance(value, bool):
        return f"{key}={str(value).lower()}"
    return f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}"


def plain_text(text: Any, key: str) -> str:
    """Text that is safe on one line of a terminal, a plot or a table."""
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"{key} = {shown(text)}: it should be text in quotes")
    line = str(text).strip()
    if not 1 <= len(line) <= _MAX_LABEL or any(unicodedata.category(mark) == "Cc" for mark in line):
        raise InputError(
            f"{key} must be one line of 1 to {_MAX_LABEL} characters, with no control characters"
        )
    return line


def curves_of(
    table: Any, number: int, stop: Stop, receiver: Mapping[str, Any], *, coded: bool
) -> list[Curve]:
    """One curve for each combination of the table's listed options and those of `receiver`."""
    if not isinstance(table, Mapping):
        if not (isinstance(table, str) or hasattr(table, "detect")):
            raise InputError('it should be a table: [[detector]], then type = "mmse"')
        table = {"type": table}
    own = {name: value for key, value in table.items() if (name := find_name(key, _OWN_KEYS))}
    given = {str(key).strip(): value for key, value in table.items() if not find_name(key, _OWN_KEYS)}
    if len(own) + len(given) < len(table):
        raise InputError("a key is given twice, in different spellings; keep one")
    if not (isinstance(source := own.get("type"), str) or hasattr(source, "detect")):
        raise InputError(
            f'it needs one type in quotes, such as type = "mmse"; choose from {", ".join(BUILT_IN)}'
        )
    kind, is_made = _type_name(source), not isinstance(source, str | type)
    with at("receiver"):
        own_receiver = _take_receiver(given, is_plug_in=kind not in BUILT_IN)
        chains = stage_variants({**receiver, **own_receiver})
    if is_made and given:
        raise InputError(
            f"the {type(source).__name__} is already made, so it takes no options; pass its class"
        )
    family = plain_text(
        own.get("label", kind if isinstance(source, str) else kind.rpartition(":")[2]), "label"
    )
    limits: dict[str, Any] = {key: own[key] for key in _OWN_KEYS[2:] if key in own}
    own_stop = Stop(**(stop.model_dump() | limits))
    if kind in BUILT_IN and not is_made:
        fields = built_in_class(kind).model_fields
        given = {find_name(key, fields) or key: value for key, value in given.items()}
        if coded:
            given.setdefault("soft", True)

    lists = {key: values for key, value in given.items() if (values := swept_values(value))}
    if (count := math.prod(map(len, lists.values())) * len(chains.each)) > MAX_CURVES:
        raise InputError(f"its lists make {count} curves; the limit is {MAX_CURVES}")
    curves = []
    for combination in itertools.product(*lists.values()):
        options = {**given, **dict(zip(lists, combination, strict=True))}
        detector = _detector(kind, source, options)
        if coded and not detector.gives_llr:
            raise InputError("a coded link needs LLRs; set soft = true, or choose a detector that gives them")
        if is_made and isinstance(detector, Options):
            options = {key: value for key, value in detector if key in detector.model_fields_set}
        read = _as_read(options, detector)
        for chain in chains.each:
            swept = (*lists, *(_column(key, read) for key in chains.swept if key in chain.settings))
            curve = Curve(
                number, kind, family, read, chain.settings, swept, Receiver(detector, chain.made), own_stop
            )
            curves.append(
                curve if "label" in own else _naming(curve, [_column(key, read) for key in own_receiver])
            )
    return curves


def _take_receiver(given: dict[str, Any], *, is_plug_in: bool) -> dict[str, Any]:
    """Remove a detector's own `receiver = {...}` from its options. A plug-in may have one of that name."""
    key, known = find_name("receiver", given), receiver_keys()
    if key is None:
        return {}
    is_table = isinstance(given[key], Mapping)
    if is_plug_in and not (is_table and any(find_name(name, known) for name in given[key])):
        return {}
    if not is_table:
        raise InputError('it should be a table, such as receiver = { estimator = "ls" }')
    return match_keys(given.pop(key), known)


def _naming(curve: Curve, keys: list[str]) -> Curve:
    """With these options in its label."""
    new = [key for key in keys if key in curve.options and key not in (*curve.swept, *curve.named)]
    family = " ".join([curve.family, *(_setting(key, curve.options[key]) for key in new)])
    return replace(curve, family=family, named=(*curve.named, *new))


def _type_name(source: Any) -> str:
    """Of a name, a class or an object. One of our own has the type by which a file would name it."""
    if isinstance(source, str):
        return canonical_name(source)
    if isinstance(source, PlugIn):
        return source.name
    kind = source if isinstance(source, type) else type(source)
    names = {target: name for name, target in BUILT_IN.items()}
    return names.get(f"{kind.__module__}:{kind.__qualname__}", f"{kind.__module__}:{kind.__name__}")


def _detector(kind: str, source: Any, options: dict[str, Any]) -> Detector:
    if isinstance(source, str) or (isinstance(source, type) and kind in BUILT_IN):
        return create(kind, **options)
    is_ready: bool = kind in BUILT_IN or isinstance(source, PlugIn)
    detector: Detector = source if is_ready else PlugIn(source, options)
    return detector


def _as_read(options: dict[str, Any], detector: Detector) -> dict[str, Any]:
    """The options as the detector understood them, except that paths stay as typed."""
    if isinstance(detector, PlugIn):
        return detector.options
    assert isinstance(detector, Options)
    read = detector.as_read()
    # A user's back end may spell its options in its own way.
    read = {key: read[key if key in read else str(find_name(key, read))] for key in options}
    is_path = {
        key for key in options if isinstance(read[key], str) and any(mark in read[key] for mark in "/\\")
    }
    return {key: str(value) if key in is_path else read[key] for key, value in options.items()}


def _same(one: Any, other: Any) -> bool:
    try:
        return bool(one == other)
    except (ValueError, RuntimeError):  # Arrays and tensors have no one truth value.
        return Fingerprint().digest(one) == Fingerprint().digest(other)


def with_distinct_labels(curves: list[Curve]) -> list[Curve]:
    """Curves that would share a label also name the options in which they differ."""
    distinct = []
    for curve in curves:
        twins = [other for other in curves if other.label == curve.label]
        differing = [
            key
            for key, value in curve.options.items()
            if any(twin is not curve and not _same(twin.options.get(key), value) for twin in twins)
        ]
        distinct.append(_naming(curve, differing))
    for label, count in Counter(curve.label for curve in distinct).items():
        if count > 1:
            raise InputError(
                f'{count} curves are labelled "{label}"; remove the repeat, or give each a label'
            )
    return distinct
