"""Whether an axis is logarithmic, and its limits. Matplotlib's locators then place the ticks."""

import math
from collections.abc import Sequence
from functools import partial

from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from detectors.base.errors import InputError
from linksim.metrics import Estimate, metric_for
from linksim.report.plots.charts import Chart
from linksim.report.plots.options import Limits
from linksim.report.plots.typesetting import Typesetter
from linksim.report.quantities import DEVICE_TIME, is_rate

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STEPS = [1, 2, 5, 10]
_MAX_DECADE_TICKS = 9
# The margins of a wider logarithmic axis could overflow.
_WIDEST_RATIO = 1e100
# An upper bound's arrow needs this share of the axis below it.
_ARROW_ROOM = 0.12


def set_x_scale(axes: Axes, chart: Chart, inches: float, typesetter: Typesetter) -> None:
    values = sorted({position for trace in chart.traces for position, _ in trace.points})
    if not values:
        axes.set_xticks([])
        return
    low, high = values[0], values[-1]
    # Level lines have their markers in the margins, clear of the data.
    has_levels = any(trace.level for trace in chart.traces)
    margin = 0.12 if has_levels else 0.05 if all(found.is_measured for found in chart.estimates) else 0.08
    if chart.categories:
        count, room = len(chart.categories), 0.5 + has_levels * margin * len(chart.categories)
        axes.set_xlim(-room, count - 1 + room)
        size = axes.get_xticklabels()[0].get_fontproperties().get_size_in_points()
        for_each = inches / (count - 1 + 2 * room) - 0.1
        names, properties = zip(
            *(typesetter.set(typesetter.wrapped(name, size, for_each)) for name in chart.categories),
            strict=True,
        )
        axes.set_xticks(range(count), names, **properties[0])
        axes.xaxis.grid(False)
    elif low == high:
        axes.set_xlim(low - max(1, abs(low)), low + max(1, abs(low)))
        axes.set_xticks(values, [ticker.Formatter.fix_minus(f"{low:.4g}" if low % 1 else f"{low:.0f}")])
    elif chart.x.endswith("_db") or not (_is_geometric(values) or chart.x == DEVICE_TIME):
        axes.set_xlim(low - margin * (high - low), high + margin * (high - low))
        is_whole = all(value % 1 == 0 for value in values)
        bins = round(16 * inches / rcParams["font.size"]) + 1
        # Asked for more ticks than there are whole numbers, the locator would use fractions.
        fewest = min(4, int(high - low) + 1) if is_whole else 4
        locator = ticker.MaxNLocator(bins, steps=_STEPS, integer=is_whole, min_n_ticks=fewest)
        axes.xaxis.set_major_locator(locator)
    else:
        _set_log_x(axes, values, margin, inches)


def _is_geometric(values: Sequence[float]) -> bool:
    """Whether these rising values crowd at the low end of a linear axis."""
    positive = [value for value in values if value > 0]
    if values[0] < 0 or len(positive) < 2:
        return False
    spread, middle = positive[-1] / positive[0], positive[(len(positive) - 1) // 2]
    # With a zero, a single decade is enough to crowd them.
    return (16 if values[0] else 10) <= spread <= _WIDEST_RATIO and middle <= 0.3 * positive[-1]


def _set_log_x(axes: Axes, values: Sequence[float], margin: float, inches: float) -> None:
    smallest, largest = next(value for value in values if value > 0), values[-1]
    widening = (largest / smallest) ** margin
    in_octaves = all(math.log2(value) % 1 == 0 for value in values if value) and largest / smallest < 2**20
    base = 2 if in_octaves else 10
    room = max(3, round(19 * inches / rcParams["font.size"]))
    if values[0] == 0:
        # The linear part ends on a tick, and is as wide as the step between two ticks.
        edge = base ** math.floor(math.log(smallest, base) + 1e-9)
        steps = max(1.0, math.log(largest / edge, base) / (room - 1))
        axes.set_xscale("symlog", base=base, linthresh=edge, linscale=steps * (1 - 1 / base))
        scale = axes.xaxis.get_transform()
        end = float(scale.transform([largest])[0])
        axes.set_xlim(*scale.inverted().transform([-margin * end, (1 + margin) * end]))
        locator = ticker.LogLocator(base, numticks=room - 1)
        ticks = [
            0,
            *(tick for tick in locator.tick_values(edge, largest) if edge <= tick <= largest * widening),
        ]
        axes.xaxis.set_major_locator(ticker.FixedLocator(ticks))
        _label_with_powers(axes.xaxis)
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.set_xscale("log", base=base)
        axes.set_xlim(smallest / widening, largest * widening)
        _set_log_ticks(axes.xaxis, base, room)
    if in_octaves:
        axes.xaxis.set_major_formatter(_octave)


def _octave(value: float, _position: float) -> str:
    return f"1/{1 / value:.0f}" if 0 < value < 1 else f"{value:.0f}"


def _is_log_y(chart: Chart) -> bool:
    if is_rate(chart.y):
        return True
    values = [found.value if found.is_measured else found.high for found in chart.estimates]
    metric = metric_for(chart.y)
    scale = metric.scale if metric else "log" if chart.y == "seconds_per_frame" else "auto"
    if not values or min(values) <= 0 or scale == "linear":
        return False
    return scale == "log" or 100 < max(values) / min(values) <= _WIDEST_RATIO


def set_y_scale(axes: Axes, chart: Chart) -> None:
    """The same in every panel of a chart."""
    estimates = chart.estimates
    highest = max((found.high for found in estimates), default=1.0)
    if not _is_log_y(chart):
        lowest = min((found.low for found in estimates), default=0.0)
        margin = 0.06 * (highest - lowest) or 0.05 * abs(highest) or 1.0
        axes.set_ylim(lowest - margin, highest + margin)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(7, steps=_STEPS))
        return
    lows = (_lowest_shown(found) for found in estimates)
    bottom, top = math.log10(min(lows, default=1e-4)), math.log10(highest)
    span = max(top - bottom, 0.7)
    top = min((top + bottom + span) / 2, max(top, 0.0))
    bottom = top - span * (1 + (_ARROW_ROOM if any(found.is_bound for found in estimates) else 0.04))
    low, high = 10**bottom, 10 ** (top + 0.04 * span)
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    _set_log_ticks(axes.yaxis, 10, _MAX_DECADE_TICKS)


def _lowest_shown(found: Estimate) -> float:
    """The interval of a single error reaches far down, and may leave the axis."""
    if found.is_bound:
        return found.high
    return max(found.low, found.high / 10 if found.is_rough else found.value / 4)


def limit(axis: Axis, limits: Limits, name: str) -> None:
    """Show the range that the user asked for, on the scale that was chosen for the data."""
    scale = axis.get_scale()
    if scale == "log" and limits[0] <= 0:
        raise InputError(
            f"the {name} axis is logarithmic, so it cannot start at {limits[0]:g}; start above 0"
        )
    axis.axes.set(**{f"{name}lim": limits})
    if scale == "log" and name == "y":
        _set_log_ticks(axis, 10, _MAX_DECADE_TICKS)
    elif scale == "linear" and len(axis.get_majorticklocs()) == 1:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=_STEPS))
        axis.set_major_formatter(ticker.ScalarFormatter())


def fine_grid(axes: Axes) -> list[float]:
    """Where a logarithmic y axis has faint lines. They are no ticks, each of which would be slow to draw."""
    low, high = axes.get_ylim()
    if axes.get_yscale() != "log" or high / 100**_MAX_DECADE_TICKS > low or not rcParams["axes.grid"]:
        return []
    steps = [1] if high / 10**_MAX_DECADE_TICKS > low else range(2, 10)
    lines = ticker.LogLocator(subs=steps, numticks=2 * _MAX_DECADE_TICKS).tick_values(low, high)
    return [float(line) for line in lines if low < line < high]


def _set_log_ticks(axis: Axis, base: int, room: int) -> None:
    low, high = axis.get_view_interval()
    has_two_decades = math.floor(math.log10(high)) > math.ceil(math.log10(low))
    steps = (1,) if base == 2 or has_two_decades else (1, 2, 5)
    axis.set_major_locator(ticker.LogLocator(base, steps, numticks=room))
    axis.set_minor_locator(ticker.NullLocator())
    _label_with_powers(axis)


def _label_with_powers(axis: Axis) -> None:
    in_maths = rcParams["axes.formatter.use_mathtext"] or rcParams["text.usetex"]
    axis.set_major_formatter(partial(_power, in_maths))


def _power(in_maths: bool, value: float, _position: float) -> str:
    """Plain text unless the style asks for more, because starting Matplotlib's mathtext is slow."""
    factor, exponent = f"{value:.0e}".split("e")
    if int(exponent) == 0:
        return factor
    if in_maths:
        return "$" + ("" if factor == "1" else rf"{factor}{{\times}}") + f"10^{{{int(exponent)}}}$"
    return ("" if factor == "1" else f"{factor}×") + "10" + str(int(exponent)).translate(_RAISED)
