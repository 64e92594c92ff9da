"""Signs that saved channels are not what the options say, or will give a misleading error rate."""

import math
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, RealArray
from linksim.channels.saved.axes import Axes, Shape, axes_text, completed, is_open, plane_axis, renamed
from linksim.channels.saved.impulses import IMPULSE_NAME, falls_like_taps
from linksim.channels.saved.pieces import Reading
from linksim.channels.saved.stack import Stack, user_powers
from linksim.files.variable import shape_text

NEARLY_EMPTY_DB = 30
_NEARLY_EMPTY = 10 ** (-NEARLY_EMPTY_DB / 10)
_WIDE_SPREAD_DB = 15
# Fading alone makes one vector of eight antennas fall like this about once in a hundred.
TAPS_FALL = 10


@dataclass(frozen=True)
class Surroundings:
    """What the file shows besides the numbers."""

    name: str = ""
    delays_name: str = ""
    """A variable beside the array that is named like delays."""
    delays_shape: Shape = ()


def layout_warnings(stack: Stack, reading: Reading, around: Surroundings) -> list[str]:
    """Axes that count matrices but look like real and imaginary parts, or like paths."""
    piece = stack.pieces[0]
    shape, axes = piece.saved_shape, reading.axes or stack.read_as
    found = f"{reading.label} {'is' if piece.cells is None else 'has cells of'} {shape_text(shape)}"
    warnings = []
    if piece.was_real and (planes := plane_axis(shape, axes)) is not None:
        warnings.append(
            f"{found} and real, and its axis {planes + 1} of length 2 was read as further matrices. "
            "If it holds real and imaginary parts, the results are wrong: set "
            f'{axes_text(completed(shape, renamed(axes, planes, "complex")))}. If not, name that axis "draw".'
        )
    if _look_like_magnitudes(stack.values):
        warnings.append(
            f"{reading.label} holds real numbers that all have one sign. If they are magnitudes or levels in "
            "dB, the results are wrong: save the complex gains."
        )
    if (
        piece.cells is not None
        and axes
        and is_open(axes[0])
        and shape[-1] == 1 < shape[0]
        and axes[-1] in ("rx", "tx")
    ):
        warnings.append(
            f"{found}, so {axes_text(axes)} gives {axes[-1]} = 1. It names the axes of one cell: if "
            f'"{axes[0]}" was meant to count the cells, leave it out. If not, name that axis "draw".'
        )
    if piece.longest_delay is None:
        if sign := _sign_of_paths(stack, shape, axes, around):
            delays = f'delays = "{around.delays_name}"' if around.delays_name else "delays"
            warnings.append(
                f"{found} and looks like impulse responses: {sign}. Each path was read as a channel of its "
                f'own, which gives wrong results. Name the axis of paths "path" in axes, and set {delays}. '
                'If there is none, name the axes that count matrices "draw" or "subcarrier".'
            )
        elif not reading.axes:
            warnings += taps_as_antennas(stack, reading.label)
    elif (longest := max(one.longest_delay or 0 for one in stack.pieces)) * reading.spacing_khz * 1e3 > 1:
        warnings.append(
            f"{reading.label} has delays of up to {longest:.3g} s, longer than an OFDM symbol at a "
            f"spacing of {reading.spacing_khz:g} kHz. Check that they are in seconds."
        )
    return warnings


def _look_like_magnitudes(values: Array) -> bool:
    if np.iscomplexobj(values) or values.min() < 0 < values.max():
        return False
    # A few numbers, or a pattern such as all ones, were typed on purpose.
    return len(np.unique(values.flat[:4096])) >= 16


def _sign_of_paths(stack: Stack, shape: Shape, axes: Axes, around: Surroundings) -> str | None:
    lengths = [length for length, name in zip(shape, axes, strict=True) if is_open(name) and length > 1]
    if set(lengths) & set(around.delays_shape):
        return f'"{around.delays_name}" ({shape_text(around.delays_shape)}) stands beside it'
    if not lengths or "subcarrier" in axes:
        return None
    if IMPULSE_NAME.search(around.name):
        return f'it is called "{around.name}"'
    if len(shape) >= 6:
        return "it has the many axes of Sionna's path gains"
    for axis, name in enumerate(stack.axes):
        # One axis of matrices alone may as well be a receiver that moves away.
        length = stack.values.shape[axis]
        if is_open(name) and length < stack.count and falls_like_taps(power_along(stack, axis), 4):
            return f"its power falls along the axis of length {length}"
    return None


def taps_as_antennas(stack: Stack, label: str) -> list[str]:
    """For antennas that were told from the shape alone."""
    return [
        f"In {label} the power falls along the axis of length {stack.values.shape[axis]}, as that of an "
        f"impulse response does, but the axis was read as antennas ({name}). If it holds taps, the results "
        'are wrong: name it "path" in axes, and set delays. If not, confirm that with axes.'
        for axis, name in enumerate(stack.axes)
        if name in ("rx", "tx") and falls_like_taps(power_along(stack, axis), TAPS_FALL)
    ]


def power_along(stack: Stack, axis: int) -> RealArray:
    """E|h|² for each index of one axis."""
    others = tuple(k for k in range(stack.values.ndim) if k != axis)
    profile: RealArray = np.mean(np.abs(stack.values) ** 2, axis=others)
    return profile


def power_warnings(stack: Stack, label: str, normalize: bool | str) -> list[str]:
    """Matrices and users without power, and more spread of power than fading explains."""
    streams, (rx, tx) = stack.stream_powers(), stack.matrices.shape[-2:]
    powers, parts = streams.mean(axis=1), 1 + np.iscomplexobj(stack.values)
    filled, warnings = powers > 0, []

    def share(count: int) -> str:
        return f"{count} of the {stack.count} matrices ({100 * count / stack.count:.3g}%) in {label}"

    if empty := stack.count - int(filled.sum()):
        warnings.append(
            f"{share(empty)} are all zeros. Half of their bits are wrong at any SNR. "
            'Set empty = "drop" to leave them out.'
        )
    if blocked := int((filled & (streams == 0).any(axis=1)).sum()):
        warnings.append(
            f"{share(blocked)} have a column of zeros, such as a blocked user. Half of that stream's bits "
            'are wrong at any SNR. Set empty = "drop-blocked" to leave those matrices out, or select the '
            "other streams."
        )
    if padded := int((filled & ~stack.matrices.any(axis=-1).all(axis=-1).ravel()).sum()):
        warnings.append(
            f"{share(padded)} have a row of zeros. The SNR is a mean over all receive antennas, so the "
            "others get more than it says. If those rows are padding, leave them out with select."
        )
    faint = int((filled & (powers < powers.mean() * _NEARLY_EMPTY)).sum())
    if faint > _deep_fades(stack.count, parts * rx * tx):
        warnings.append(
            f"{share(faint)} are nearly empty, more than {NEARLY_EMPTY_DB} dB below the mean power, and will "
            "set the BER. If they are guard bands or padding, leave them out with select, or with "
            f'empty = "drop" and empty_below_db = {NEARLY_EMPTY_DB}.'
        )
    if isinstance(normalize, bool) and (spread := _wide_spread_db(powers[filled], parts * rx * tx)):
        warnings.append(
            f"The matrices of {label} differ in power by {spread:.0f} dB (5th to 95th percentile), so the "
            'SNR is only a mean and the weak ones set the BER. normalize = "matrix" gives each the same '
            "power."
        )
    users = len(np.unique(stack.users))
    if normalize != "user" and users > 1:
        relative = user_powers(streams[filled], stack.users) / powers[filled, None]
        if spread := _wide_spread_db(relative[relative > 0], parts * rx * tx / users):
            warnings.append(
                f"The users within a matrix of {label} differ in power by {spread:.0f} dB (5th to 95th "
                'percentile), so the weak ones set the BER. normalize = "user" gives each the same power.'
            )
        # Percentiles miss one user among many. Correlated antennas may fade as one.
        elif (weak := int(((relative > 0) & (relative < _NEARLY_EMPTY)).sum())) > _deep_fades(
            relative.size, min(2, parts * rx)
        ):
            warnings.append(
                f"{weak} of the {relative.size} columns in {label} are nearly empty, more than "
                f"{NEARLY_EMPTY_DB} dB below their matrix's mean power, and will set the BER. Leave such "
                'users out with select, or give each the same power with normalize = "user".'
            )
    return warnings


def _deep_fades(count: int, degrees: int) -> float:
    """The most nearly empty matrices that Rayleigh fading explains, from the χ² law's lower tail."""
    half = degrees / 2
    mean = count * math.exp(half * math.log(half * _NEARLY_EMPTY) - math.lgamma(half + 1))
    return 2 * mean + 4 * math.sqrt(mean)


def _wide_spread_db(powers: RealArray, degrees: float) -> float | None:
    """From the 5th to the 95th percentile, if that is far more than Rayleigh fading gives."""
    low, high = np.percentile(10 * np.log10(powers), [5, 95])
    if high - low < _WIDE_SPREAD_DB:
        return None
    from scipy.special import gammaincinv

    fading = 10 * math.log10(gammaincinv(degrees / 2, 0.95) / gammaincinv(degrees / 2, 0.05))
    return float(high - low) if high - low > fading + _WIDE_SPREAD_DB else None
