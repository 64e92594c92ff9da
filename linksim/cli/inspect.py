"""`linksim inspect`."""

import re
import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from linksim.channels.saved.stack import Stack
    from linksim.files.variable import Variable

_SETTING = re.compile(r"\w+ = (\[.*?\]|\{.*?\}|\S+)")
_OTHER_USES = {
    rb'"format": "qaoa-linksim angle table"': ("angles", "angles show"),
    rb"^\[\[detector\]\]|^\[(sweep|link|channel)\]": ("a scenario", "check"),
    rb"^(?=.*(snr|eb\W?n[0o]))(?=.*(?<![a-z])(ber|bler|fer|ser)(?![a-z]))[^#%]": ("error rates", "plot"),
    rb"\|\s*FRA\s*\|.*\|\s*BER\s*\|": ("AFF3CT's error rates", "plot"),
}
_LISTED = 30
_LARGEST_MEASURED = 1 << 24
_CONDITION_WORK = 1 << 28


def inspect(
    file: Annotated[
        Path, typer.Argument(help="A channel file or capture, in any format that linksim reads.")
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Settle a key of the table: variable=H, axes=tx,rx,frame."
        ),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help=f"List more than {_LISTED} variables.")] = False,
) -> None:
    """Show what a file holds, and print a [channel] table to paste into a scenario."""
    from detectors.base.errors import InputError
    from detectors.base.options import match_keys
    from linksim.captures.description import describe_capture
    from linksim.channels.file import FileChannel
    from linksim.channels.saved import proposal
    from linksim.channels.saved.warnings import taps_as_antennas
    from linksim.files.arrays import open_variables
    from linksim.files.formats.sparse_text import Qubo
    from linksim.files.lookup import choose_variable, read_name
    from linksim.scenario.source import read_setting

    keys = [key for key in FileChannel.model_fields if key not in ("path", "matrices")]
    given = match_keys(dict(map(read_setting, settings or [])), keys)
    if file.is_fifo():
        raise InputError(f"{file} is a pipe, which a scenario cannot read again; save it as a file")
    if not given and (advice := _other_use(file)):
        typer.echo(advice)
        return
    with open_variables(file) as variables:
        if variables and isinstance(variables[0], Qubo):
            typer.echo(_pointer(file, f"a QUBO of {variables[0].shape[0]} variables", "solve"))
            return
        entries = proposal.overview(variables)
        _list_variables(entries, everything)
        if capture := describe_capture(str(file), variables):
            typer.echo("\n" + "\n".join(capture))
        if "variable" in given:
            gains, warnings = choose_variable(str(file), variables, read_name(given["variable"])), list[str]()
        else:
            gains, warnings = proposal.likely_variable(str(file), entries)
        table: dict[str, Any] = {"path": file.as_posix()} | ({"variable": gains.name} if gains.name else {})
        if "axes" not in given and "shape" not in given:
            layout, layout_warnings = proposal.proposed_layout(variables, gains)
            table, warnings = table | layout, warnings + layout_warnings
    table |= given
    try:
        channel = FileChannel(**table)
        links = channel.offered_antennas()
        if not links:
            raise InputError("set axes as well")
        (tx, rx), stack = links[0], channel.all_matrices(*links[0])
    except InputError as error:
        _print_table(table, [*warnings, f"This table does not work yet: {error}"])
        raise
    _print_figures(stack, tx, rx)
    if len(links) > 1:
        others = "; ".join(f"tx = {one[0]} and rx = {one[1]}" for one in links[1:6])
        warnings.append(
            f"Cells differ, so set tx = {tx} and rx = {rx} in [link], or for the others {others}."
        )
    if not channel.select and not stack.dropped and len(stack.pieces) == 1 and channel.axes:
        warnings += proposal.unused_stretches(stack, channel.axes)
    if "axes" not in given:
        warnings += proposal.real_warning(stack) + taps_as_antennas(stack, file.as_posix())
    read = channel.as_read()
    _print_table(
        {key: table[key] if key == "delays" else read[key] for key in table},
        warnings + channel.warnings(tx, rx),
    )


def _pointer(file: Path, content: str, command: str) -> str:
    return f"{file} holds {content}, not a channel. Try:\n\nlinksim {command} {shlex.quote(str(file))}"


def _other_use(file: Path) -> str | None:
    """The command for a text file that is meant for another."""
    from linksim.files.text import open_binary

    with open_binary(file) as stream:
        head = stream.read(1 << 14)
    if b"\0" not in head:
        for sign, (content, command) in _OTHER_USES.items():
            if re.search(sign, head, re.I | re.M):
                return _pointer(file, content, command)
    return None


def _list_variables(entries: list["Variable"], everything: bool) -> None:
    from linksim.files.lookup import describe_shape

    if not everything and len(entries) > _LISTED:
        ranked = sorted(entries, key=lambda entry: (entry.dtype.kind == "c", entry.size), reverse=True)
        listed = [entry for entry in entries if entry in ranked[:_LISTED]]
    else:
        listed = entries
    rows = [("variable", "shape", "type", "mean power", "zeros")]
    for entry in listed:
        name = "".join(c if c.isprintable() else "?" for c in entry.name) or "(unnamed)"
        if entry.is_numeric:
            kind = "real" if entry.is_real else "complex"
            rows.append((name, describe_shape(entry), kind, *_power_and_zeros(entry)))
        else:
            rows.append((name, "", "text" if entry.dtype.kind in "US" else "unreadable", "", ""))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    if len(listed) < len(entries):
        typer.echo(f"and {len(entries) - len(listed)} smaller ones, which --all lists")


def _power_and_zeros(entry: "Variable") -> tuple[str, str]:
    import numpy as np

    from detectors.base.errors import InputError
    from linksim.files.cells import Cells

    members = [one for one in (entry.members if isinstance(entry, Cells) else [entry]) if one.is_numeric]
    if not 0 < sum(member.size for member in members) <= _LARGEST_MEASURED:
        return "", ""
    try:
        values = np.concatenate([member.read().ravel() for member in members])
    except InputError:
        return "unreadable", ""
    if values.size == 1:
        return f"(value {values[0].item():.6g})", ""
    with np.errstate(all="ignore"):
        power = np.mean(np.abs(values.astype(complex)) ** 2)
    return f"{power:.3g}" if np.isfinite(power) else "not finite", f"{100 * np.mean(values == 0):.3g}%"


def _print_figures(stack: "Stack", tx: int, rx: int) -> None:
    import numpy as np

    def spread(values: Any) -> str:
        low, middle, high = np.percentile(values, [5, 50, 95], method="nearest")
        return f"median {middle:.4g}" + f", 5th to 95th percentile {low:.4g} to {high:.4g}" * (
            len(values) > 1
        )

    powers = stack.stream_powers().mean(axis=1)
    filled, empty = powers[powers > 0], int((powers == 0).sum())
    kind = "complex" if np.iscomplexobj(stack.values) else "real"
    lines = [
        f"\nThe table below gives {stack.count} {kind} {'matrix' if stack.count == 1 else 'matrices'} "
        f"with rx = {rx} and tx = {tx}.",
        f"mean power        {stack.power:.3g}",
        f"dB from the mean  {spread(np.round(10 * np.log10(filled / stack.power), 1) + 0.0)}",
        f"empty matrices    {empty} ({100 * empty / stack.count:.3g}%)",
    ]
    sample = stack.take(0, min(stack.count, 10_000, max(1, _CONDITION_WORK // (rx * tx * min(rx, tx)))))
    if min(rx, tx) > 1 and len(kept := sample[sample.any(axis=(1, 2))]):
        part = f" (of {len(sample)} matrices)" * (len(sample) < stack.count)
        lines.append(f"condition number  {spread(np.linalg.cond(kept))}{part}")
    typer.echo("\n  ".join(lines))


def _print_table(table: dict[str, Any], warnings: list[str]) -> None:
    from linksim.scenario.writing import toml_text

    lines = ["", *toml_text({"channel": {"model": "file", **table}}).split("\n")]
    if not Path(table["path"]).is_absolute():
        lines[3] += "  # from the scenario's folder"
    for warning in warnings:
        # A setting stays on one line, so that it can be copied.
        text = _SETTING.sub(lambda found: found[0].replace(" ", "\0"), " ".join(warning.split()))
        wrapped = textwrap.wrap(text, 100, break_long_words=False, break_on_hyphens=False)
        lines += [f"# {'  ' if k else '? '}{line}".replace("\0", " ") for k, line in enumerate(wrapped)]
    typer.echo("\n".join(lines))
