"""Plots and the HTML report, made from stored results alone."""

import html
import io
import os
from collections.abc import Sequence
from pathlib import Path

from linksim.results import Results

__all__ = ["write_plots", "write_report"]


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_plots(results: Sequence[Results], directory: Path) -> list[Path]:
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.add_subplot(xlabel="SNR (dB)", ylabel="BER", yscale="log")
    curves: dict[str, list[tuple[float, float]]] = {}
    for row in (row for one in results for row in one.rows if row["ber"]):
        curves.setdefault(f"{row['detector']} {row['tx']}×{row['rx']}", []).append(
            (row["snr_db"], row["ber"])
        )
    lines = [axes.plot(*zip(*points, strict=True), marker="o")[0] for points in curves.values()]
    for text in axes.legend(lines, list(curves)).get_texts() if lines else []:
        text.set_parse_math(False)
    paths = [directory / "ber.png", directory / "ber.svg"]
    for path in paths:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=path.suffix[1:])
        _replace(path, buffer.getvalue())
    return paths


def write_report(results: Sequence[Results], path: Path) -> None:
    lines = [f"{row['detector']} {row['snr_db']} {row['ber']}" for one in results for row in one.rows]
    _replace(path, ("<!doctype html><meta charset=utf-8><pre>" + html.escape("\n".join(lines))).encode())
