"""All that a channel keeps of its file: the pieces, and what else the file had to say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from detectors.base.errors import InputError
from linksim.channels.saved.axes import read_axes
from linksim.channels.saved.impulses import delays_beside, shape_of_one
from linksim.channels.saved.pieces import Piece, Reading, read_pieces
from linksim.channels.saved.selection import selected
from linksim.channels.saved.warnings import Surroundings
from linksim.files.formats.sparse_text import Qubo
from linksim.files.lookup import choose_variable
from linksim.files.variable import Variable


@dataclass(frozen=True)
class Contents:
    reading: Reading
    pieces: tuple[Piece, ...]
    cells: int
    """How many were asked for, or 0 for a plain array."""
    around: Surroundings
    warnings: tuple[str, ...]


def read_contents(
    variables: Sequence[Variable], gains: Variable, delays: Variable | str | None, reading: Reading
) -> Contents:
    """Read `gains`, one of a file's `variables`. The delays are a variable, or the name of one."""
    around = Surroundings(gains.name)
    if delays is None and (beside := delays_beside(variables, gains)):
        around = Surroundings(gains.name, beside.name, shape_of_one(beside))
    if delays is None and "path" in (reading.axes or ()):
        example = f'"{around.delays_name}"' if around.delays_name else '"tau" or [0, 5e-8, 1.2e-7]'
        raise InputError(f'an axis is "path", so give the delays in seconds, as in delays = {example}')
    if isinstance(delays, str):
        delays = choose_variable(gains.file, variables, delays)
    if gains.axes and not reading.axes and not reading.shape:
        reading = replace(reading, axes=read_axes(gains.axes))
    pieces, cells = read_pieces(gains, delays, reading)
    # A run's warnings are stored and published, so they name the file as the scenario does.
    warnings = [warning.replace(gains.file, reading.label, 1) for warning in gains.warnings]
    if isinstance(gains, Qubo):
        warnings.append(f"{reading.label} holds a QUBO, which is no channel. `linksim solve` solves it.")
    if gains.axes and _ports_overlap(gains.shape[-1], reading):
        half = max(1, gains.shape[-1] // 2)
        warnings.append(
            f"{reading.label} holds S-parameters, and some ports are used to both send and receive, so "
            "reflections and crosstalk count as the channel. Select the ports of each end, such as "
            f'select = {{ tx = "1:{half}", rx = "{min(half + 1, gains.shape[-1])}:end" }}.'
        )
    return Contents(reading, tuple(pieces), cells, around, tuple(warnings))


def _ports_overlap(ports: int, reading: Reading) -> bool:
    tx, rx = (set(selected(end, reading.select.get(end, "1:end"), ports).tolist()) for end in ("tx", "rx"))
    return bool(tx & rx)
