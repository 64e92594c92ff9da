"""What a run tells its user that the counts alone do not show."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from linksim.execution.series import Series
from linksim.link.frames import filler_notes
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


def reuse_note(series: Sequence[Series], *, fresh: bool) -> str:
    whole = sum(one.is_reused for one in series)
    partly = sum(bool(one.reused_frames) for one in series) - whole
    note = f"Reused {whole} of {len(series)} point{'s' * (len(series) > 1)} from the store"
    note += f", and part of {partly} more." if partly else "."
    if skipped := sum(one.status == "skipped" for one in series):
        note += f" target_ber skipped {skipped}."
    return f"{note} --fresh computes them again." if whole + partly and not fresh else note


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
        for risk in one.curve.identity_warnings if one.reused_frames else ():
            remedy = "choose another --out" if one.workload.remote else "use --fresh"
            affected[f"{risk.rstrip('.')}. Reused counts may be stale; if in doubt, {remedy}"][label] += 1
    return [f"{text}: {listing(points)}" for text, points in affected.items()]


def repair_warnings(series: Sequence[Series], set_aside: Sequence[tuple[int, int, int]]) -> list[str]:
    """For chunks that were damaged, each given by its series, start and stop."""
    by_id = {one.id: one for one in series}
    return [
        f'The stored counts of frames {start} to {stop - 1} of curve "{by_id[number].curve.label}" at '
        f"{by_id[number].point} were damaged, so they were set aside and computed again"
        for number, start, stop in set_aside
    ]
