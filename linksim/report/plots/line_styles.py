"""How curves are told apart: a hue and a dash for each family, a shade and a marker for each curve.

Where each detector comes with several receivers, colour and marker tell the one, and dashes the other.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from linksim.report.records import Record, grouped, receiver_names

# From two colour-blind-safe sets: Okabe and Ito's, without its yellow, and Paul Tol's muted one.
_HUES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#332288", "#e69f00", "#56b4e9", "#882255", "#999933")
# Among receivers no dash tells a detector, so the darkest come last: they could pass for ML's black.
_FACTOR_HUES = [_HUES[k] for k in (0, 1, 2, 3, 5, 6, 8, 7, 4)]
# Samples of the viridis map, from light to dark, for a family that has a plot to itself.
_RAMP = ("#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
_BLACK, _GREY = "#000000", "#555555"
# Lengths of ink and gap, in line widths.
_DASHES = ((), (5, 2), (6, 1.5, 1, 1.5), (2.5, 1.8), (6, 1.5, 1, 1.5, 1, 1.5), (10, 2.5), (1, 1.5))
# The same, with those first that differ most.
_FACTOR_DASHES, _CLEAR_DASHES = [_DASHES[k] for k in (0, 1, 6, 2, 5, 4, 3)], 4
# Shape, size in points, and whether it is filled. None points down, as the arrow of an upper bound does.
_MARKERS = (
    *(
        ("o", 5.0, True),
        ("s", 5.0, False),
        ("^", 6.0, True),
        ("D", 4.6, False),
        ("X", 6.2, True),
        ("o", 5.6, False),
    ),
    *(
        ("s", 4.6, True),
        ("^", 6.2, False),
        ("*", 8.0, True),
        (">", 6.2, False),
        ("D", 4.3, True),
        ("P", 6.6, False),
    ),
    ("<", 6.0, True),
)
_SHAPES = list({shape: size for shape, size, _ in _MARKERS}.items())


@dataclass(frozen=True, slots=True)
class LineStyle:
    colour: str
    dashes: tuple[float, ...]
    marker: str
    marker_size: float
    is_filled: bool


Factors = tuple[tuple[str, LineStyle], tuple[str, LineStyle]]
"""Two entries of a legend: what a curve's colour and marker stand for, and what its dashes do."""


def styles_for(
    curves: Mapping[str, Record], *, is_joined: bool = True
) -> tuple[dict[str, LineStyle], dict[str, Factors]]:
    """For each curve, given by its label and one of its records: its style, and its factors if it has any."""
    records = list(curves.values())
    bare = [record.without(*record.receiver) for record in records]
    pairs = list(zip((one.label for one in bare), receiver_names(records), strict=True))
    ours = [pair for pair, record in zip(pairs, records, strict=True) if not record.is_reference]
    detectors, receivers = len(dict(ours)), len({receiver for _, receiver in ours})
    # Colours are told apart more easily than dashes, so they go to the receivers if those are many.
    by_receiver = receivers > detectors and (detectors == 1 or receivers > _CLEAR_DASHES)
    coloured, dashed = zip(
        *(pair[::-1] if by_receiver and pair in ours else pair for pair in pairs), strict=True
    )
    if detectors == len(ours) or len(set(dashed) - {""}) >= len(_FACTOR_DASHES) or not is_joined:
        hues = _FACTOR_HUES if any(record.receiver for record in records) else _HUES
        return dict(zip(curves, _by_family(records, hues), strict=True)), {}

    first = dict(zip(coloured, bare, strict=True))
    by_detector = [one.colour for one in _by_family(list(first.values()), _FACTOR_HUES)]
    colours = _hues(len(first)) if by_receiver else by_detector
    marked = {
        name: LineStyle(colour, (), *shape, True)
        for name, colour, shape in zip(first, colours, itertools.cycle(_SHAPES))
    }
    # What has no name of its own gets the solid line, which the other entries of the legend show.
    names = sorted(dict.fromkeys(dashed), key=bool)
    lines = {name: LineStyle(_GREY, _FACTOR_DASHES[k], "o", 5.0, k % 2 == 0) for k, name in enumerate(names)}
    styles, factors = {}, {}
    for label, one, other in zip(curves, coloured, dashed, strict=True):
        styles[label] = replace(marked[one], dashes=lines[other].dashes, is_filled=lines[other].is_filled)
        factors[label] = (one or "default receiver", marked[one]), (other, replace(lines[other], marker=""))
    return styles, factors


def _hues(count: int) -> list[str]:
    if count <= len(_FACTOR_HUES):
        return _FACTOR_HUES[:count]
    return [_shade(_BLACK, rank, count, is_alone=True) for rank in range(count)]


def _by_family(curves: Sequence[Record], hues: Sequence[str]) -> list[LineStyle]:
    """In an overlay the dash tells the run."""
    # A control is there to be compared with the rest of its family, so it must not look like them.
    tested = {curve.family for curve in curves if not curve.traits.is_control}
    kinds = [(curve.family, curve.traits.is_control and curve.family in tested) for curve in curves]
    exact = next((kind for kind, curve in zip(kinds, curves, strict=True) if curve.traits.is_exact), None)
    coloured = [kind for kind in dict.fromkeys(kinds) if kind != exact]
    runs = list(dict.fromkeys(curve.run for curve in curves))
    styles = {}
    for (run, kind), members in grouped(range(len(curves)), lambda k: (curves[k].run, kinds[k])).items():
        hue = _BLACK if kind == exact else hues[coloured.index(kind) % len(hues)]
        by_family = 0 if kind == exact else -1 if kind[1] else coloured.index(kind) + (exact is not None)
        dashes = _DASHES[(runs.index(run) if len(runs) > 1 else by_family) % len(_DASHES)]
        for rank, position in enumerate(members):
            marker = _MARKERS[position % len(_MARKERS)]
            colour = _shade(hue, rank, len(members), is_alone=coloured == [kind])
            styles[position] = LineStyle(colour, dashes, *marker)
    return [styles[position] for position in range(len(curves))]


def _shade(hue: str, rank: int, count: int, *, is_alone: bool) -> str:
    """From light for a family's first curve to dark for its last."""
    if count == 1:
        return hue
    if is_alone:
        place = rank / (count - 1) * (len(_RAMP) - 1)
        step = min(int(place), len(_RAMP) - 2)
        return _mix(_RAMP[step], _RAMP[step + 1], place - step)
    # A light hue has room to darken and a dark one to lighten. Either must still show in greyscale.
    lightest = -0.15 if sum(bytes.fromhex(hue[1:])) > 280 else -0.45
    darkening = lightest + min(0.7, 0.25 * count) * rank / (count - 1)
    return _mix(hue, _BLACK if darkening > 0 else "#ffffff", abs(darkening))


def _mix(first: str, second: str, share: float) -> str:
    parts = zip(bytes.fromhex(first[1:]), bytes.fromhex(second[1:]), strict=True)
    return "#" + bytes(round(start + (end - start) * share) for start, end in parts).hex()
