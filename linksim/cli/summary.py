"""A finished run's figures in the terminal."""

from linksim.cli.display import print_table, show_remarks
from linksim.metrics import BER, FER, error_rates
from linksim.results.data import RunData
from linksim.results.runs import Description
from linksim.results.series import SeriesResult
from linksim.results.texts import needed_table, rate_and_interval, rate_text


def show_results(results: RunData) -> None:
    axis, place = results.stored.snr_column, ["detector", *results.swept_settings]
    heading = {"ebno_db": "Eb/N0 dB", "snr_db": "SNR dB"}[axis]
    coded = [rate for rate in error_rates() if rate.after_decoder and results.stored.is_coded]

    def cells(result: SeriesResult) -> list[object]:
        return [
            *(result.row[name] for name in place),
            f"{result.row[axis]:.4g}",
            f"{result.counts.frames:,}" if result.counts.frames else result.status,
            f"{result.row[FER.errors_column]:,}",
            *rate_and_interval(result.estimate(BER.name)),
            *(rate_text(result.estimate(rate.name)) for rate in coded),
        ]

    columns = [
        *place,
        heading,
        "frames",
        "wrong",
        BER.heading,
        "95% interval",
        *(one.heading for one in coded),
    ]
    for link in dict.fromkeys(_title(one.about) for one in results.series):
        print_table(columns, (cells(one) for one in results.series if _title(one.about) == link), title=link)
        needed = [one for one in results.needed if _title(one.about) == link]
        if table := needed_table(needed, place, axis, heading):
            title, headings, lines = table
            print_table(headings, lines, title=title)
    show_remarks(results.notes, results.warnings)


def _title(about: Description) -> str:
    return f"tx = {about.tx}, rx = {about.rx}, {about.modulation}, {about.channel}"
