"""Impulse responses as they are saved: finding the delays, and matching their axes to the gains'."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from detectors.base.arrays import RealArray
from detectors.base.errors import InputError
from linksim.channels.saved.axes import Axes, Shape, role_of
from linksim.files.cells import Cells, Container
from linksim.files.lookup import find_variable
from linksim.files.variable import Variable, shape_text

_DELAY_NAME = re.compile(r"((path|tap|cluster)_?)?(tau|delay|toa)s?(_?(s|sec|seconds|ns|us))?", re.I)
IMPULSE_NAME = re.compile(r"(?<![a-z])(cir|taps?|impulse|coeff|path_?gains?|h_time)(?![a-z])", re.I)
# Sionna's delays lack the time axis, and mostly those of the antennas: by the two arrays' numbers of axes.
_SIONNA_PLACES = {
    (7, 4): (0, 1, 3, 5),
    (6, 3): (0, 2, 4),
    (7, 6): (0, 1, 2, 3, 4, 5),
    (6, 5): (0, 1, 2, 3, 4),
}


def shape_of_one(variable: Variable) -> Shape:
    """The shape that `axes` describes: for cells, that of the commonest."""
    return variable.shape[1:] if isinstance(variable, Cells) else variable.shape


def delays_beside(variables: Sequence[Variable], gains: Variable) -> Variable | None:
    """A variable in the same group that is named like delays and has no axis that `gains` lacks."""
    group = gains.name.partition("+")[0].rpartition("/")[0]
    names = [entry.name for entry in variables]
    for entry in variables:
        if isinstance(entry, Container) and gains.name.startswith(f"{entry.name}/"):
            names += [inner.name for inner in entry.contents]
        names += entry.dtype.names or ()
    for name in sorted(filter(_DELAY_NAME.fullmatch, {name.rpartition("/")[2] for name in names})):
        with suppress(InputError):
            found = find_variable(variables, f"{group}/{name}")
            if found and found.is_real and found.name != gains.name:
                lengths = [length for length in shape_of_one(found) if length > 1]
                if lengths and all(lengths.count(n) <= shape_of_one(gains).count(n) for n in lengths):
                    return found
    return None


def falls_like_taps(profile: RealArray, factor: float) -> bool:
    """Whether these powers fall steadily from an early peak, by `factor` from the first third to the last."""
    if len(profile) < 3 or (peak := int(profile.argmax())) > len(profile) // 2:
        return False
    # What follows the last tap within 30 dB of the peak is padding or noise.
    end = len(profile) - int((profile[::-1] >= profile[peak] / 1000).argmax())
    tail = profile[min(peak, len(profile) - 3) : max(end, peak + 3)]
    ranks, third = np.searchsorted(np.sort(tail), tail), len(tail) // 3
    return bool(
        tail[:third].sum() > factor * tail[-third:].sum()
        and np.corrcoef(ranks, np.arange(len(tail)))[0, 1] < -0.6
    )


def aligned_shape(delays: Shape, gains: Shape, axes: Axes) -> Shape:
    """The delays' shape with axes of length 1 put in, so that it broadcasts to the gains'."""
    path, lengths = axes.index("path"), [length for length in delays if length > 1]
    shapes = {
        tuple(length if k in places else 1 for k, length in enumerate(gains))
        for places in combinations(range(len(gains)), len(lengths))
        if [gains[k] for k in places] == lengths and (path in places or gains[path] == 1)
    }
    usual = dict(zip(_SIONNA_PLACES.get((len(gains), len(delays)), range(len(delays))), delays, strict=True))
    by_convention = tuple(usual.get(k, 1) for k in range(len(gains)))
    if by_convention in shapes and (len(delays) == len(gains) or (len(gains), len(delays)) in _SIONNA_PLACES):
        return by_convention
    antennas = [k for k, name in enumerate(axes) if role_of(name) in ("rx", "tx")]
    for choices in (shapes, {shape for shape in shapes if all(shape[k] == 1 for k in antennas)}):
        if len(choices) == 1:
            return choices.pop()
    raise InputError(
        f"the delays are {shape_text(delays)}, "
        f"which {'fits in several ways to' if shapes else 'does not fit'} "
        f'gains of {shape_text(gains)} with {gains[path]} paths; check which axis is "path", or save the '
        "delays with the gains' axes, of length 1 where they are shared"
    )
