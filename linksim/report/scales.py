"""Limits, ticks and grids. Tick labels are plain text, because starting Matplotlib's mathtext is slow."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator

from linksim.report.charts import Chart
from linksim.report.quantities import RATES

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STEPS = [1, 2, 5, 10]
_MAX_DECADE_TICKS = 9
_LONGEST_TICK = 7
# The margins of a wider logarithmic axis could overflow.
_WIDEST_RATIO = 1e100
_INCHES_PER_CHARACTER = 0.085
# An upper bound's arrow needs this share of the axis below it.
_ARROW_ROOM = 0.1


def set_x_scale(axes: Axes, chart: Chart, inches: float) -> None:
    values = sorted({position for trace in chart.traces for position, _ in trace.points})
    if not values:
        axes.set_xticks([])
        return
    low, high = values[0], values[-1]
    # Level lines have their markers in the margins, clear of the data.
    margin = 0.1 if any(trace.level for trace in chart.traces) else 0.05
    if low == high:
        axes.set_xlim(low - max(1, abs(low)), low + max(1, abs(low)))
        _set_ticks(axes.xaxis, values, [f"{low:.4g}" if low % 1 else f"{low:.0f}"])
    elif chart.x.endswith("_db") or not _is_geometric(values):
        axes.set_xlim(low - margin * (high - low), high + margin * (high - low))
        is_whole = all(value % 1 == 0 for value in values)
        axes.xaxis.set_major_locator(MaxNLocator(round(1.7 * inches) + 1, steps=_STEPS, integer=is_whole))
    else:
        _set_log_x(axes, values, margin, inches)


def _is_geometric(values: Sequence[float]) -> bool:
    """Whether these rising values crowd at the low end of a linear axis."""
    positive = [value for value in values if value > 0]
    if values[0] < 0 or len(positive) < 2:
        return False
    spread, middle = positive[-1] / positive[0], positive[(len(positive) - 1) // 2]
    return 16 <= spread <= _WIDEST_RATIO and middle <= 0.3 * positive[-1]


def _set_log_x(axes: Axes, values: Sequence[float], margin: float, inches: float) -> None:
    smallest, largest = next(value for value in values if value > 0), values[-1]
    widening = (largest / smallest) ** margin
    if values[0] == 0:
        axes.set_xscale("symlog", linthresh=smallest, linscale=0.15 * math.log10(largest / smallest))
        axes.set_xlim(-6 * margin * smallest, largest * widening)
    else:
        axes.set_xscale("log")
        axes.set_xlim(smallest / widening, largest * widening)
    halves = all(math.log2(value) % 1 == 0 for value in values if value)
    ticks = values
    labels = [f"1/{1 / tick:.0f}" if halves and 0 < tick < 1 else f"{tick:.10g}" for tick in ticks]
    if max(map(len, labels)) > _LONGEST_TICK:
        ticks = [*([0.0] if values[0] == 0 else []), *_log_ticks(smallest, largest)]
        labels = [_power(tick) for tick in ticks]
    needed = (max(map(len, labels)) + 1) * _INCHES_PER_CHARACTER
    to_inches = axes.xaxis.get_transform().transform
    left, right = to_inches(axes.get_xlim())
    places = (to_inches(ticks) - left) / (right - left) * inches
    kept = [0]
    for k in range(1, len(ticks)):
        if places[k] - places[kept[-1]] >= needed:
            kept.append(k)
    _set_ticks(axes.xaxis, [ticks[k] for k in kept], [labels[k] for k in kept])


def _is_log_y(chart: Chart) -> bool:
    if chart.y in RATES:
        return True
    values = [found.value for trace in chart.traces for found in trace.estimates]
    if not values or min(values) <= 0:
        return False
    return chart.y.startswith(("p_ml", "seconds")) or 100 < max(values) / min(values) <= _WIDEST_RATIO


def set_y_scale(axes: Axes, chart: Chart) -> None:
    """The same in every panel of a chart."""
    estimates = [found for trace in chart.traces for found in trace.estimates]
    highest = max((found.high for found in estimates), default=1.0)
    if not _is_log_y(chart):
        lowest = min((found.low for found in estimates), default=0.0)
        margin = 0.06 * (highest - lowest) or 0.05 * abs(highest) or 1.0
        axes.set_ylim(lowest - margin, highest + margin)
        axes.yaxis.set_major_locator(MaxNLocator(7, steps=_STEPS))
        return
    # The interval of a single error reaches far down, and may leave the axis.
    lows = (found.high if found.is_bound else max(found.low, found.value / 4) for found in estimates)
    bottom, top = math.log10(min(lows, default=1e-4)), math.log10(highest)
    span = max(top - bottom, 0.7)
    top = min((top + bottom + span) / 2, max(top, 0.0))
    bottom = top - span * (1 + (_ARROW_ROOM if any(found.is_bound for found in estimates) else 0.04))
    low, high = 10**bottom, 10 ** (top + 0.04 * span)
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    ticks = _log_ticks(low, high)
    _set_ticks(axes.yaxis, ticks, [_power(tick) for tick in ticks])
    if span < _MAX_DECADE_TICKS:
        # One collection is far quicker than a minor tick for each line.
        lines = _multiples(low, high, range(2, 10))
        axes.hlines(
            lines, 0, 1, transform=axes.get_yaxis_transform(), colors="0.93", linewidths=0.5, zorder=0
        )


def _multiples(low: float, high: float, factors: Sequence[int]) -> list[float]:
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    candidates = (float(f"{factor}e{decade}") for decade in decades for factor in factors)
    return [value for value in candidates if low <= value <= high]


def _log_ticks(low: float, high: float) -> list[float]:
    decades = _multiples(low, high, [1])
    if len(decades) < 2:
        return _multiples(low, high, [1, 2, 5])
    return decades[:: -math.ceil(len(decades) / _MAX_DECADE_TICKS)][::-1]


def _power(value: float) -> str:
    factor, exponent = f"{value:.0e}".split("e")
    if int(exponent) == 0:
        return factor
    return ("" if factor == "1" else f"{factor}×") + "10" + str(int(exponent)).translate(_RAISED)


def _set_ticks(axis: Axis, ticks: Sequence[float], labels: Sequence[str]) -> None:
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(ticks, [label.replace("-", "−") for label in labels])
