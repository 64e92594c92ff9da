"""What a run tells its user that the counts alone do not show."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from linksim import rare_events
from linksim.execution.ledger import Ledger
from linksim.execution.series import Series
from linksim.execution.shards import Shard
from linksim.link.frames import filler_notes
from linksim.metrics.statistics import FEW_ERRORS
from linksim.results.store import Store
from linksim.results.warnings import listing
from linksim.scenario import Scenario


def channel_notes(scenario: Scenario) -> list[str]:
    """What the channel model and the code want their user to know."""
    frames, notes = max(curve.stop.max_frames for curve in scenario.curves), []
    for point in scenario.points:
        notes += point.channel.notes(point.link.tx, point.link.rx, -(-frames // point.frames_per_draw))
        notes += filler_notes(point)
    return list(dict.fromkeys(notes))


def channel_warnings(scenario: Scenario) -> list[str]:
    """The channel model's reasons to distrust the results."""
    found = (
        text for point in scenario.points for text in point.channel.warnings(point.link.tx, point.link.rx)
    )
    return list(dict.fromkeys(found))


def layouts(scenario: Scenario) -> list[dict[str, Any]]:
    """The distinct maps of the channel's users, each with the settings of the first point that has it."""
    links = {(id(point.channel), point.link.tx, point.link.rx): point for point in reversed(scenario.points)}
    maps: list[dict[str, Any]] = []
    found = []
    for point in reversed(links.values()):
        layout = point.channel.layout(point.link.tx, point.link.rx)
        if layout is not None and layout not in maps:
            maps.append(layout)
            found.append({**layout, "settings": point.settings})
    return found


def speed_notes(scenario: Scenario) -> list[str]:
    """The settings that would save most of the run's time, by a rough estimate."""
    engine = decoder = rest = 0.0
    for point in scenario.points:
        link, code = point.link, point.code
        on_matrix = point.channel.avoidable_seconds(link.tx, link.rx) / point.channel.coherence
        on_bits = code.avoidable_seconds * link.spins if code else 0.0
        for curve in scenario.curves if on_matrix or on_bits else ():
            frames, passes = curve.stop.max_frames, code.passes if code else 1
            engine, decoder = engine + frames * on_matrix, decoder + frames * on_bits
            rest += frames * passes * curve.detector.workload(link).seconds_per_frame
    if engine + decoder < max(1.0, rest):
        return []
    savings = {'engine = "native" in [channel]': engine, 'decoder = "native" in [code]': decoder}
    settings = " and ".join(name for name, seconds in savings.items() if seconds > (engine + decoder) / 20)
    return [
        f"Most of this run's time goes to Sionna. Set {settings} to save it; the results are then computed "
        "anew."
    ]


def reach_notes(scenario: Scenario) -> list[str]:
    """Before a run: the curves that `[rare_events]` cannot serve, and those that cannot show their target."""
    refused, short, needed = [], dict[str, None](), 0
    for curve, point in itertools.product(scenario.curves, scenario.points):
        refusal = rare_events.refusal(curve, point) if scenario.rare_events else None
        refused += [(curve.label, refusal)] if refusal else []
        if (target := curve.stop.target_ber) and (refusal or not scenario.rare_events):
            bits = point.link.spins * (point.code.rate if point.code else 1)
            if (frames := math.ceil(FEW_ERRORS / (bits * target))) > curve.stop.max_frames:
                short[curve.label], needed = None, max(needed, frames)
    notes = rare_events.refusal_notes(refused)
    if short:
        which = "" if len(short) == len(scenario.curves) else f" for {', '.join(short)}"
        notes.append(
            f"max_frames cannot show target_ber = {scenario.stop.target_ber:g}{which}: a point at that rate "
            f"would have fewer than {FEW_ERRORS} wrong bits. Raise it to at least {needed:,}, and well "
            f"beyond where errors come in bursts{'' if scenario.rare_events else ', or add [rare_events]'}."
        )
    return notes


def interleaver_warnings(series: Sequence[Series], store: Store) -> list[str]:
    """Where `mcs` chose the standard's interleaver, and the store holds the same series without it."""
    for one in series:
        code, settings = dict(one.identity["code"] or {}), one.point.settings.keys()
        is_default = "mcs" in settings and not settings & {"interleaver", "code_interleaver"}
        if is_default and code.pop("interleaver", None) and store.has_frames(one.identity | {"code": code}):
            return [
                "This folder holds results for mcs with the random interleaver of earlier releases, which "
                "loses up to 0.4 dB on QAM. They are kept, but this run uses the interleaver of 5G and does "
                'not reuse them. To reuse them, set interleaver = "random" in [code]'
            ]
    return []


def shard_warnings(shard: Shard | None) -> list[str]:
    return [f"This folder holds only shard {shard}; `linksim merge` joins the shards into results"] * bool(
        shard
    )


def refusal_notes(labelled: Iterable[tuple[str, Ledger]]) -> list[str]:
    """Why points with too few errors have no estimate."""
    return rare_events.refusal_notes(
        (label, one.plan.refusal)
        for label, one in labelled
        if one.plan.refusal and one.finished and rare_events.is_due(one.record()[1])
    )


def reuse_notes(series: Sequence[Series], *, fresh: bool) -> list[str]:
    whole = sum(one.is_reused for one in series)
    partly = sum(bool(one.reused_frames) for one in series) - whole
    if not whole + partly:
        return []
    points = f"of {len(series)} point{'s' * (len(series) > 1)} from the store"
    more = f", and part of {partly} more" * bool(partly)
    note = f"Reused {whole} {points}{more}." if whole else f"Reused part of {partly} {points}."
    if skipped := sum(one.status == "skipped" for one in series):
        note += f" target_ber skipped {skipped}."
    return [note if fresh else f"{note} --fresh computes them again."]


def reuse_warnings(series: Sequence[Series], *, fresh: bool, has_journal: bool) -> list[str]:
    """Where stored results were used although they may be stale, or although the run was to be fresh."""
    affected: dict[str, Counter[str]] = defaultdict(Counter)
    for one in series:
        label = one.curve.label_on(one.point.link)
        if fresh and one.workload.remote and (one.reused_frames or has_journal):
            affected[
                "--fresh sends no job to a device twice, so stored jobs and their counts were kept; to pay "
                "for new ones, choose another --out"
            ][label] += 1
        for risk in (
            (*one.curve.identity_warnings, *one.point.channel.blind_spots) if one.reused_frames else ()
        ):
            remedy = "choose another --out" if one.workload.remote else "use --fresh"
            affected[f"{risk.rstrip('.')}. Reused counts may be stale; if in doubt, {remedy}"][label] += 1
    return [f"{text}: {listing(points)}" for text, points in affected.items()]


def repair_warnings(series: Sequence[Series], set_aside: Sequence[tuple[int, str]]) -> list[str]:
    by_id = {one.id: one for one in series}
    return [
        f'The stored counts of {what} of curve "{by_id[number].curve.label}" at {by_id[number].point} were '
        "damaged, so they were set aside and computed again"
        for number, what in set_aside
    ]
