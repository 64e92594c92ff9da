"""The [channel] table that a file most likely needs, and what is uncertain about it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from detectors.base.errors import InputError
from linksim.channels.saved.axes import (
    Axes,
    Shape,
    antennas_of,
    axes_text,
    completed,
    likely_axes,
    renamed,
    role_of,
)
from linksim.channels.saved.impulses import IMPULSE_NAME, delays_beside, falls_like_taps, shape_of_one
from linksim.channels.saved.stack import Stack
from linksim.channels.saved.warnings import TAPS_FALL, power_along
from linksim.files.cells import Cells
from linksim.files.lookup import is_single_number, listing, unfolded
from linksim.files.variable import Variable, shape_text

_CHANNEL_NAME = re.compile(r"a|(h|csi|cir|cfr|coeff|chan(nels?)?)([\W\d_].*)?", re.I)
_WIDEST_MATRIX = 128
_UNUSED_DB = 20
_MOST_TAPS, _LARGEST_READ = 4096, 1 << 24


def overview(variables: Sequence[Variable]) -> list[Variable]:
    """The file's entries, with those that differ only in a number gathered under one name, such as "H_*"."""
    groups: dict[tuple[str, int], list[Variable]] = {}
    for entry in sorted(unfolded(variables), key=lambda entry: entry.name.casefold()):
        may_gather = entry.is_numeric and not isinstance(entry, Cells)
        pattern = re.sub(r"(?<!\d)\d+(?=\D*$)", "*", entry.name) if may_gather else entry.name
        groups.setdefault((pattern, len(entry.shape)), []).append(entry)
    return [
        group[0] if len(group) == 1 else Cells(pattern, group, [entry.name for entry in group])
        for (pattern, _), group in groups.items()
    ]


def likely_variable(file: str, entries: Sequence[Variable]) -> tuple[Variable, list[str]]:
    """The entry that looks most like a channel, and a warning if others do too."""

    def likeness(entry: Variable) -> tuple[bool, bool]:
        return not entry.is_real, bool(_CHANNEL_NAME.fullmatch(entry.name.rpartition("/")[2]))

    arrays = [entry for entry in entries if entry.is_numeric and not is_single_number(entry)]
    if not arrays:
        for entry in entries:
            if entry.dtype == object:
                entry.read()  # It says why it cannot be read.
        raise InputError(f"{file} holds no array of numbers; check that it is the file you meant")
    best = max(arrays, key=lambda entry: (likeness(entry), entry.size, -entry.name.count("/")))
    warnings = []
    if rivals := [entry for entry in arrays if entry is not best and likeness(entry) == likeness(best)]:
        warnings.append(f"The channel may instead be {listing(rivals)}.")
    if "*" in best.name:
        warnings.append(f'Each variable that matches "{best.name}" is taken as further draws of one channel.')
    return best, warnings


def proposed_layout(variables: Sequence[Variable], gains: Variable) -> tuple[dict[str, Any], list[str]]:
    """`axes`, with `delays` for impulse responses, and the warnings about them."""
    if gains.axes:
        return {"axes": list(gains.axes)}, []
    shape, delays = shape_of_one(gains), delays_beside(variables, gains)
    if isinstance(gains, Cells):  # Cells may lack the trailing axes of length 1 that others have.
        shape = max(gains.shapes, key=lambda one: (len(one), gains.shapes[one]))
    if delays:
        # Sionna RT gives its gains as a pair of real arrays.
        planes = ("complex",) * (gains.is_real and len(shape) > 6 and shape[0] == 2)
        axes, reason = _impulse_axes(gains, shape[len(planes) :], shape_of_one(delays))
        axes = planes + axes
        return {"axes": list(axes), "delays": delays.name}, [
            f'"{delays.name}" is taken as the delays of impulse responses, in seconds. {reason}',
            "Set subcarriers and subcarrier_spacing_khz to your system's; the defaults are 48 and 30.",
        ]
    if len(shape) == 7 and not gains.is_real:
        axes = ("batch", "frame", "rx", "user", "tx", "time", "subcarrier")
        return {"axes": list(axes)}, [
            "The axes are those of Sionna's frequency responses. If these are its path gains, the last two "
            'are "path" and "time", and their delays must be saved with them.'
        ]
    if (taps := _axis_of_taps(gains, shape)) is not None:
        return _layout_of_taps(shape, taps, is_real=gains.is_real)
    if len(shape) == 2 and min(shape) > 1 and max(shape) > 4 * _WIDEST_MATRIX:
        rows = ["frame", "rx", "tx"] if shape[0] > shape[1] else ["rx", "frame", "tx"]
        return {"axes": rows}, [
            f"{shape_text(shape)} is taken as the channels of one transmit antenna. If each row is a whole "
            'matrix, set shape = [-1, rx, tx] with your numbers, and axes = ["frame", "rx", "tx"].'
        ]
    if len(shape) == 2 and min(shape) > _WIDEST_MATRIX and shape[0] != shape[1]:
        return {"axes": ["packet", "subcarrier", "rx", "tx"]}, [
            f"{shape_text(shape)} is taken as packets × subcarriers between two single antennas. "
            'If it is one large matrix, set axes = ["rx", "tx"].'
        ]
    axes = likely_axes(shape, is_real=gains.is_real)
    return {"axes": list(axes)}, [_order_warning(shape, axes)]


def _axis_of_taps(gains: Variable, shape: Shape) -> int | None:
    """Where there are no delays. In a larger array, a falling power alone may be that of sorted users."""
    long = [k for k, length in enumerate(shape) if length > 1]
    is_named = bool(IMPULSE_NAME.search(gains.name))
    if isinstance(gains, Cells) or gains.size > _LARGEST_READ or not (is_named or len(long) == 1):
        return None
    with np.errstate(all="ignore"):
        powers = np.abs(gains.read().astype(complex)) ** 2
        for axis in (k for k in reversed(long) if shape[k] <= _MOST_TAPS):
            profile = np.moveaxis(powers, axis, 0).reshape(shape[axis], -1).mean(axis=1)
            if (is_named and len(long) == 1) or falls_like_taps(profile, 4 if is_named else TAPS_FALL):
                return axis
    return None


def _layout_of_taps(shape: Shape, place: int, *, is_real: bool) -> tuple[dict[str, Any], list[str]]:
    """Taps one sample apart, so that the subcarriers are their Fourier transform whatever the bandwidth."""
    taps, known = shape[place], renamed(("frame",) * len(shape), place, "path")
    is_one_antenna = sum(length > 1 for length in shape) <= 2
    axes = completed(shape, known) if is_one_antenna else likely_axes(shape, is_real=is_real, known=known)
    subcarriers, spacing_khz = max(50, 1 << (taps - 1).bit_length()), 20
    delays = [tap / (subcarriers * spacing_khz * 1000) for tap in range(taps)]
    layout = {
        "axes": list(axes),
        "delays": delays,
        "subcarriers": subcarriers,
        "subcarrier_spacing_khz": spacing_khz,
    }
    return layout, [
        f"The axis of length {taps} looks like the taps of an impulse response, and is taken as that, with "
        "the taps one sample apart. Set delays, subcarriers and subcarrier_spacing_khz to your system's. If "
        f"it holds antennas or draws, give only {axes_text(likely_axes(shape, is_real=is_real))}.",
        *[_order_warning(shape, axes)] * (not is_one_antenna),
    ]


def _order_warning(shape: Shape, axes: Axes) -> str:
    tx, rx = antennas_of(shape, axes)
    planes = " The axis of length 2 is taken as real and imaginary parts." * ("complex" in axes)
    return (
        "A shape cannot show which axes are antennas, nor which end sends: "
        f"check that rx = {rx} and tx = {tx}"
        f"{', in this order' * (rx == tx > 1)}.{planes}"
    )


def _impulse_axes(gains: Variable, shape: Shape, delays: Shape) -> tuple[Axes, str]:
    if len(shape) == 7 or (len(shape) == 6 and len(delays) in (3, 5)):
        return ("batch", "frame", "rx", "user", "tx", "path", "time")[-len(shape) :], (
            "The axes are Sionna's: each receiver is a further draw, and all transmitters send at once. If "
            'they take turns, name "user" "frame".'
        )
    if len(shape) == 3 and "Snap_" in gains.name:
        return ("path", "tx", "rx"), "The axes are those of QuaDRiGa's HDF5 files."
    if len(shape) in (3, 4) and gains.name.endswith("coeff"):
        return ("rx", "tx", "path", "snapshot")[: len(shape)], "The axes are those of QuaDRiGa in MATLAB."
    paths = next(length for length in reversed(delays) if length > 1)
    place = max(k for k, length in enumerate(shape) if length == paths)
    axes = likely_axes(shape, is_real=gains.is_real, known=renamed(("frame",) * len(shape), place, "path"))
    return axes, f"Check that there are {paths} paths. {_order_warning(shape, axes)}"


def real_warning(stack: Stack) -> list[str]:
    """Programs for machine learning lay a matrix's two parts side by side, where no shape shows them."""
    warning = (
        "The numbers are real, so the channel is too. If real and imaginary parts share an axis with the "
        'antennas, part them with `shape`, and name the new axis of length 2 "complex".'
    )
    rx, tx = stack.matrices.shape[-2:]
    is_real, first = not np.iscomplexobj(stack.values), stack.take(0, 1)[0]
    may_be_qubo = (
        is_real and stack.count == 1 < rx == tx and ((first == first.T).all() or not np.tril(first, -1).any())
    )
    qubo = "If this symmetric or triangular matrix is a QUBO, it is no channel: `linksim solve` takes it."
    return [qubo] * bool(may_be_qubo) + [warning] * (is_real and rx * tx % 2 == 0)


def unused_stretches(stack: Stack, axes: Sequence[str]) -> list[str]:
    """A `select` for each axis along which whole slices carry next to nothing, as guard bands do."""
    kept = [(number, name) for number, name in enumerate(axes, 1) if role_of(name) == "frame"]
    places = [k for k, name in enumerate(stack.axes) if role_of(name) == "frame" and name != "cell"]
    warnings = []
    for (number, name), place in zip(kept, places, strict=False):
        length = stack.values.shape[place]
        if stack.count < 2 * length or stack.values.size < 16 * length:
            continue
        used = power_along(stack, place) > stack.power * 10 ** (-_UNUSED_DB / 10)
        starts, ends = np.flatnonzero(np.diff(used, prepend=False, append=False)).reshape(-1, 2).T
        if not used.all() and len(starts) <= 12:
            text = ", ".join(
                f"{a + 1}:{b}" if b > a + 1 else str(b) for a, b in zip(starts, ends, strict=True)
            )
            warnings.append(
                f"Only {used.sum()} of the {length} entries of axis {number} come within {_UNUSED_DB} dB of "
                "the mean power. To take just those: "
                f'select = {{ {name if axes.count(name) == 1 else number} = "{text}" }}'
            )
    return warnings
