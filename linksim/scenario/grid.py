"""A scenario's points: every channel, link, code and so on at every noise level."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import find_name, match_name
from detectors.batch import LinkShape
from detectors.constellations import constellation
from detectors.plugins.loading import entry_points
from linksim import channels
from linksim.channels.contract import Channel
from linksim.channels.plug_in import ENTRY_POINT_GROUP, UserChannel
from linksim.coding.ldpc import LDPC
from linksim.coding.mcs import scheme
from linksim.link.interference import Interference
from linksim.link.pilots import Pilots
from linksim.link.points import Point, snr_over_ebno_db
from linksim.scenario.places import at, table_of
from linksim.scenario.sections import Link, Sweep
from linksim.scenario.variants import Kind, Variant, Variants, variants_of

MAX_SETUPS = 20_000
_MAX_GROUP_ENTRIES = 1 << 24
_Settings = dict[tuple[str, str], Any]
"""By table and key."""


class Grid:
    """The tables that say what is on the air, multiplied out."""

    def __init__(self, document: dict[str, Any]) -> None:
        if hasattr(channel := document.get("channel"), "shape"):
            document = {**document, "channel": {"matrices": channel}}
        elif callable(channel) or isinstance(channel, Channel):
            document = {**document, "channel": {"model": channel}}
        with table_of(document, "channel") as table:
            self._model, models = _channels(table)
        with table_of(document, "link") as table:
            self._link = Link(**table)
        self.is_coded = "code" in document or self._link.mcs is not None
        self.resolved = {"link": self._link.resolved(), "channel": {"model": self._model, **models.resolved}}
        pilots = self._optional(document, "pilots", Pilots)
        interference = self._optional(document, "interference", Interference)
        self.setups: list[tuple[Point, _Settings]] = []
        """The points at 0 dB."""
        for channel, sent, others in itertools.product(models.each, pilots, interference):
            parts: dict[str, Variant[Any]] = {"channel": channel, "pilots": sent, "interference": others}
            settings = {
                (name, key): value for name, one in parts.items() for key, value in one.settings.items()
            }
            for link, mcs in self._links(channel.made):
                point = Point(link, self._model, channel.made, None, 0.0, {}, (), sent.made, others.made)
                self._add(point, dict(settings), mcs, document)
                if len(self.setups) > MAX_SETUPS:
                    raise InputError(f"there are more than {MAX_SETUPS} points; split the scenario")

    def _optional(
        self, document: dict[str, Any], name: str, kind: type[Kind]
    ) -> Sequence[Variant[Kind] | Variant[None]]:
        if name not in document:
            return [Variant(None, {})]
        with table_of(document, name) as table:
            variants = variants_of(kind, table)
        self.resolved[name] = variants.resolved
        return variants.each

    def points(self, sweep: Sweep, taken: set[str]) -> list[Point]:
        """`taken` are the curves' options. They keep their columns, so `k` may become `code_k`."""
        first, columns = self.setups[0][1], dict[tuple[str, str], str]()
        for table, key in first:
            # "symbols" is the column of the symbols that were counted.
            is_taken = key in (*taken, "symbols", *columns.values())
            columns[table, key] = f"{table}_{key}" if is_taken else key
        swept = tuple(
            column
            for place, column in columns.items()
            if any(settings[place] != first[place] for _, settings in self.setups)
        )
        points = []
        with at("[channel]"):
            for point, settings in self.setups:
                _check_size(point)
                named = {columns[place]: value for place, value in settings.items()}
                points += [
                    replace(point, snr_db=db, settings=named, swept=swept) for db in _levels_db(point, sweep)
                ]
        return points

    def _links(self, channel: Channel) -> list[tuple[LinkShape, int | None]]:
        section = self._link
        with at("[link]"):
            named: list[tuple[str, int | None]] = [
                (scheme(mcs, section.mcs_table or 1).modulation, mcs) for mcs in section.mcs or ()
            ]
            pairs = section.antenna_pairs(channel.antennas())
        with at("[channel]"):
            for tx, rx in pairs:
                _check_channel(channel, tx, rx)
        return [
            (LinkShape(tx, rx, constellation(name), channel.is_real and name == "bpsk"), mcs)
            for name, mcs in named or [(name, None) for name in section.modulation]
            for tx, rx in pairs
        ]

    def _add(self, point: Point, settings: _Settings, mcs: int | None, document: dict[str, Any]) -> None:
        for name, part in (("[pilots]", point.pilots), ("[interference]", point.interference)):
            if part is not None:
                with at(name):
                    part.check(point.link, point.channel)
        if not self.is_coded:
            self.setups.append((point, settings))
            return
        with table_of(document, "code") as table:
            if mcs is None:
                codes, follow = variants_of(LDPC, table), set()
            else:
                bits = point.link.spins * point.frames_per_draw
                codes = variants_of(
                    LDPC, table, partial(scheme(mcs, self._link.mcs_table or 1).code, bits_per_draw=bits)
                )
                follow = {"k", "n"} - codes.each[0].settings.keys()
                settings["link", "mcs"] = mcs
                if self._link.mcs_table:
                    settings["link", "mcs_table"] = self._link.mcs_table
            codes.each[0].made.check()
        self.resolved["code"] = {key: value for key, value in codes.resolved.items() if key not in follow}
        for code in codes.each:
            own = {("code", key): value for key, value in code.settings.items()}
            self.setups.append((replace(point, code=code.made), settings | own))


def _channels(table: dict[str, Any]) -> tuple[str, Variants[Any]]:
    if (path := find_name("path", table)) and hasattr(table[path], "shape"):
        table["matrices"] = table.pop(path)
    if find_name("matrices", table) and not find_name("model", table):
        table["model"] = "file"
    key = find_name("model", table)
    if key is None:
        raise InputError(f'the key "model" is required; choose from {", ".join(channels.MODELS)}')
    source = table.pop(key)
    if not (isinstance(source, str | Channel) or callable(source)):
        raise InputError("model takes one name in quotes; run a scenario for each, and overlay them")
    if isinstance(source, str) and ":" not in source:
        installed = () if find_name(source, channels.MODELS) else entry_points(ENTRY_POINT_GROUP)
        source = match_name(source, [*channels.MODELS, *installed], "model")
        if source in channels.MODELS:
            return source, variants_of(channels.model_class(source), table)
    name = source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
    return name, variants_of(UserChannel, table, partial(UserChannel.of, source), is_open=True)


def _check_channel(channel: Channel, tx: int, rx: int) -> None:
    channel.check(tx, rx)
    if channel.pilots and channel.pilots < tx:
        raise InputError(f"{channel.pilots} pilots cannot tell {tx} antennas apart; set pilots ≥ tx")


def _levels_db(point: Point, sweep: Sweep) -> Iterator[float]:
    for value in sweep.values:
        snr_db = 10 * math.log10(value) if sweep.unit == "snr_linear" else value
        if sweep.unit == "ebno_db":
            snr_db += snr_over_ebno_db(point.link, point.channel, point.code)
        # Rounded, so that a point is the same one in whichever unit it was given.
        yield round(snr_db, 9) + 0.0


def _check_size(point: Point) -> None:
    if point.frames_per_group * point.link.spins > _MAX_GROUP_ENTRIES:
        raise InputError(
            f"codewords are interleaved over a channel draw, here {point.frames_per_group} frames; "
            f"the limit is {_MAX_GROUP_ENTRIES} bits, so shorten the coherence"
        )
    point.check_memory(with_covariances=bool(point.interference))
