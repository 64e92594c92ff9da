"""What a run tells its user about how saved channels were read and used."""

import numpy as np

from linksim.channels.saved.axes import role_of
from linksim.channels.saved.contents import Contents
from linksim.channels.saved.stack import Stack
from linksim.files.variable import shape_text


def stack_notes(stack: Stack, contents: Contents, normalize: bool | str, draws: int) -> list[str]:
    reading, piece, count = contents.reading, stack.pieces[0], stack.count
    label, (rx, tx) = reading.label, stack.matrices.shape[-2:]
    kind = (
        f"{'complex' if np.iscomplexobj(stack.values) else 'real'} {'matrix' if count == 1 else 'matrices'}"
    )
    notes = []
    if piece.axes is None:
        notes.append(
            f"{label} {'has cells of' if contents.cells else 'is'} {shape_text(piece.saved_shape)} and was "
            f"read as ({', '.join(stack.read_as)}): {count + stack.dropped} {kind}. "
            "If that order is wrong, set axes."
        )
    used = sum(len(one.cells) for one in stack.pieces if one.cells is not None)
    if used < contents.cells:
        notes.append(
            f"{contents.cells - used} of the {contents.cells} cells of {label} do not fit tx = {tx} and "
            f"rx = {rx}, and were left out."
        )
    if piece.longest_delay is not None:
        notes.append(
            f"Each impulse response of {label} was turned into {reading.subcarriers} subcarriers, "
            f"{reading.spacing_khz:g} kHz apart."
        )
    if stack.dropped:
        notes.append(
            f"{stack.dropped} of the {count + stack.dropped} matrices of {label} were dropped as empty."
        )
    if isinstance(normalize, str):
        each = "matrix" if normalize == "matrix" else "user in each matrix"
        notes.append(f"Each {each} of {label} was scaled to a mean power of 1, which removes path loss.")
    elif normalize:
        notes.append(
            f"{label} was scaled from a mean power of {stack.power:.3g} to 1, by one factor for "
            "all matrices (normalize = false keeps the file's scale)."
        )
    lengths = [n for n, name in zip(stack.values.shape, stack.axes, strict=True) if role_of(name) == "frame"]
    if draws > count:
        notes.append(
            f"{label} holds {count} {kind}, reused with new bits and noise when a point takes more "
            "draws. The intervals then describe these matrices, not the environment they came from."
        )
    elif count not in (1, *lengths) or "subcarrier" in (piece.axes or ()):
        notes.append(
            f"Neighbouring matrices of {label}, such as subcarriers, may be alike, so the intervals "
            "describe this file, not the environment it came from."
        )
    return notes
