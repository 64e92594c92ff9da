"""A scenario's points: every channel, link and code at every noise level."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import find_name, match_name
from detectors.batch import LinkShape
from detectors.constellations import constellation
from linksim import channels
from linksim.channels.contract import Channel
from linksim.coding.ldpc import LDPC
from linksim.coding.mcs import scheme
from linksim.link.points import Point, snr_over_ebno_db
from linksim.scenario.places import at, table_of
from linksim.scenario.sections import Link, Sweep
from linksim.scenario.variants import Variant, Variants, variants_of

MAX_SETUPS = 20_000
_MAX_GROUP_ENTRIES = 1 << 24


@dataclass(frozen=True, slots=True)
class _Setup:
    """All of a point but its noise level."""

    link: LinkShape
    channel: Channel
    code: LDPC | None
    settings: dict[tuple[str, str], Any]
    """By table and key."""


class Grid:
    """The tables [channel], [link] and [code] of a scenario, multiplied out."""

    def __init__(self, document: dict[str, Any]) -> None:
        if hasattr(document.get("channel"), "shape"):
            document = {**document, "channel": {"matrices": document["channel"]}}
        with table_of(document, "channel") as table:
            self._model, models = _channels(table)
        with table_of(document, "link") as table:
            self._link = Link(**table)
        self.is_coded = "code" in document or self._link.mcs is not None
        self.resolved = {"link": self._link.resolved(), "channel": {"model": self._model, **models.resolved}}
        self.setups: list[_Setup] = []
        for channel in models.each:
            for link, mcs in self._links(channel.made):
                self._add(channel, link, mcs, document)
                if len(self.setups) > MAX_SETUPS:
                    raise InputError(f"there are more than {MAX_SETUPS} points; split the scenario")

    def points(self, sweep: Sweep, taken: set[str]) -> list[Point]:
        """`taken` are the detectors' options. They keep their columns, so `k` may become `code_k`."""
        first = self.setups[0].settings
        columns = {(table, key): f"{table}_{key}" if key in taken else key for table, key in first}
        swept = tuple(
            column
            for place, column in columns.items()
            if any(setup.settings[place] != first[place] for setup in self.setups)
        )
        points = []
        with at("[channel]"):
            for setup in self.setups:
                settings = {columns[place]: value for place, value in setup.settings.items()}
                for snr_db in _levels_db(setup, sweep):
                    points.append(
                        Point(setup.link, self._model, setup.channel, setup.code, snr_db, settings, swept)
                    )
                _check_group(points[-1])
        return points

    def _links(self, channel: Channel) -> list[tuple[LinkShape, int | None]]:
        section = self._link
        with at("[link]"):
            named: list[tuple[str, int | None]] = [
                (scheme(mcs, section.mcs_table or 1).modulation, mcs) for mcs in section.mcs or ()
            ]
            return [
                (LinkShape(tx, rx, constellation(name), channel.is_real and name == "bpsk"), mcs)
                for name, mcs in named or [(name, None) for name in section.modulation]
                for tx, rx in section.antenna_pairs(channel.antennas())
            ]

    def _add(
        self, channel: Variant[Channel], link: LinkShape, mcs: int | None, document: dict[str, Any]
    ) -> None:
        settings = {("channel", key): value for key, value in channel.settings.items()}
        with at("[channel]"):
            _check_channel(channel.made, link)
        if not self.is_coded:
            self.setups.append(_Setup(link, channel.made, None, settings))
            return
        with table_of(document, "code") as table:
            if mcs is None:
                codes, follow = variants_of(LDPC, table), set()
            else:
                bits = link.spins * channel.made.matrices_per_draw * channel.made.coherence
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
            self.setups.append(_Setup(link, channel.made, code.made, settings | own))


def _channels(table: dict[str, Any]) -> tuple[str, Variants[Channel]]:
    if (path := find_name("path", table)) and hasattr(table[path], "shape"):
        table["matrices"] = table.pop(path)
    if find_name("matrices", table) and not find_name("model", table):
        table["model"] = "file"
    key = find_name("model", table)
    if key is None:
        raise InputError(f'the key "model" is required; choose from {", ".join(channels.MODELS)}')
    if not isinstance(name := table.pop(key), str):
        raise InputError("model takes one name in quotes; run a scenario for each, and overlay them")
    model = match_name(name, channels.MODELS, "model")
    return model, variants_of(channels.model_class(model), table)


def _check_channel(channel: Channel, link: LinkShape) -> None:
    channel.check(link.tx, link.rx)
    if channel.pilots and channel.pilots < link.tx:
        raise InputError(f"{channel.pilots} pilots cannot tell {link.tx} antennas apart; set pilots ≥ tx")


def _levels_db(setup: _Setup, sweep: Sweep) -> Iterator[float]:
    for value in sweep.values:
        snr_db = 10 * math.log10(value) if sweep.unit == "snr_linear" else value
        if sweep.unit == "ebno_db":
            snr_db += snr_over_ebno_db(setup.link, setup.channel, setup.code)
        # Rounded, so that a point is the same one in whichever unit it was given.
        yield round(snr_db, 9) + 0.0


def _check_group(point: Point) -> None:
    if point.frames_per_group * point.link.spins > _MAX_GROUP_ENTRIES:
        raise InputError(
            f"codewords are interleaved over a channel draw, here {point.frames_per_group} frames; "
            f"the limit is {_MAX_GROUP_ENTRIES} bits, so shorten the coherence"
        )
