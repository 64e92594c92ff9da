"""How curves are told apart: a hue and a dash for each family, a shade and a marker for each curve."""

from collections.abc import Sequence
from dataclasses import dataclass

from linksim.report.records import Record, grouped

# From two colour-blind-safe sets: Okabe and Ito's, without its yellow, and Paul Tol's muted one.
_HUES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#332288", "#e69f00", "#56b4e9", "#882255", "#999933")
# Samples of the viridis map, from light to dark, for a family that has a plot to itself.
_RAMP = ("#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
_BLACK = "#000000"
# Lengths of ink and gap, in line widths.
_DASHES = ((), (5, 2), (6, 1.5, 1, 1.5), (2.5, 1.8), (6, 1.5, 1, 1.5, 1, 1.5), (10, 2.5), (1, 1.5))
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


@dataclass(frozen=True, slots=True)
class LineStyle:
    colour: str
    dashes: tuple[float, ...]
    marker: str
    marker_size: float
    is_filled: bool


def styles_for(curves: Sequence[Record]) -> list[LineStyle]:
    """A style for each curve, given by one of its records. In an overlay the dash tells the run."""
    families = list(dict.fromkeys(curve.family for curve in curves))
    exact = next((curve.family for curve in curves if curve.traits.is_exact), None)
    coloured = [family for family in families if family != exact]
    runs = list(dict.fromkeys(curve.run for curve in curves))
    styles = {}
    for (run, family), members in grouped(
        range(len(curves)), lambda k: (curves[k].run, curves[k].family)
    ).items():
        hue = _BLACK if family == exact else _HUES[coloured.index(family) % len(_HUES)]
        by_family = 0 if family == exact else coloured.index(family) + (exact is not None)
        dashes = _DASHES[(runs.index(run) if len(runs) > 1 else by_family) % len(_DASHES)]
        for rank, position in enumerate(members):
            marker = _MARKERS[position % len(_MARKERS)]
            colour = _shade(hue, rank, len(members), is_alone=coloured == [family])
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
