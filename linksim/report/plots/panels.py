"""Which records share a panel: those that agree in everything but the detector and the x axis."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from linksim.report.records import Record, grouped, setting_text, snr_column

ANTENNAS = ("tx", "rx")
# All that is held fixed in a panel, in words. A part that does not apply is empty.
Fixed = tuple[str, ...]


def is_chosen(records: Sequence[Record], column: str) -> bool:
    """Whether the column is an option of a detector, the channel or the code."""
    return any(column in record.options or column in record.settings for record in records)


def panels_of(records: Sequence[Record], x: str) -> dict[Fixed, list[Record]]:
    """Outside curves, whose link is not ours, are in every panel."""
    ours = [record for record in records if not record.is_reference]
    outside = [record for record in records if record.is_reference]
    if not ours:
        return {(): outside}
    return {fixed: members + outside for fixed, members in grouped(ours, _held_fixed(ours, x)).items()}


def _held_fixed(records: Sequence[Record], x: str) -> Callable[[Record], Fixed]:
    channels = {record.link.channel for record in records if record.link}
    channel = f"{channels.pop()} channel" if len(channels) == 1 and None not in channels else ""
    settings = dict.fromkeys(column for record in records for column in record.swept_settings if column != x)
    antennas = _antennas_beside(records, x) if x in ANTENNAS else None
    noise = _noise(records) if x in ANTENNAS or is_chosen(records, x) else lambda record: ""

    def words(record: Record) -> Fixed:
        assert record.link
        return (
            antennas(record) if antennas else record.link.antennas,
            # An MCS brings its modulation with it.
            "" if x == "mcs" else record.link.modulation_name,
            channel,
            *(setting_text(column, record.settings.get(column)) for column in settings),
            noise(record),
        )

    return words


def _noise(records: Sequence[Record]) -> Callable[[Record], str]:
    in_ebno = snr_column(records) == "ebno_db"
    in_linear = all(record.stored and "snr_linear" in record.stored.scenario["sweep"] for record in records)
    column = "ebno_db" if in_ebno else "snr_linear" if in_linear else "snr_db"
    levels = {round(record.row[column], 6) for record in records}
    # Unlike points must never share a title, and so a panel.
    digits = 4 if len({f"{level:.4g}" for level in levels}) == len(levels) else 10

    def words(record: Record) -> str:
        level = f"{record.row[column]:z.{digits}g}"
        if in_linear:
            return f"SNR {level} ({record.row['snr_db']:.4g} dB)"
        return f"{'Eb/N0' if in_ebno else 'SNR'} {level} dB"

    return words


def _antennas_beside(records: Sequence[Record], x: str) -> Callable[[Record], str]:
    """What the other side's antennas do while those of side `x` run along the axis."""
    other = "rx" if x == "tx" else "tx"
    pairs = {(record.row[x], record.row[other]) for record in records}
    ratios = {second / first for first, second in pairs}
    in_step = len(pairs) > 1 and len(ratios) == 1
    one_each = len(pairs) == len(dict(pairs)) and len({second for _, second in pairs}) > 1

    def words(record: Record) -> str:
        if in_step:
            return f"{other} = {x}" if ratios == {1} else f"{other} = {min(ratios):.4g} {x}"
        if one_each:
            return f"{other} = " + ", ".join(str(second) for _, second in sorted(pairs))
        return f"{record.row[other]} {other}"

    return words


def joined_along(records: Sequence[Record], x: str) -> Sequence[Record]:
    """Separate runs as one sweep, if they differ in the setting `x` and in nothing else."""
    runs = grouped(records, lambda record: record.run).values()
    if len(runs) == 1 or not all(
        x in record.settings and record.result and record.result.counts.frames for record in records
    ):
        return records
    values = [{str(record.settings[x]) for record in run} for run in runs]
    if sum(map(len, values)) > len(set().union(*values)):
        return records

    def rest(record: Record) -> str:
        tables = [record.stored.scenario.get(name, {}) for name in ("channel", "code") if record.stored]
        return repr([sorted(pair for pair in table.items() if pair[0] != x) for table in tables])

    def detector(record: Record) -> str:
        about = record.result and record.result.about
        return repr(about and (about.type, about.options, about.digests))

    curves = grouped(records, lambda record: (record.row["detector"], str(record.link))).values()
    if len(set(map(rest, records))) > 1 or any(len(set(map(detector, curve))) > 1 for curve in curves):
        return records
    return [replace(record, run="") for record in records]
