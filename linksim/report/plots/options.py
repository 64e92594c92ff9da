"""How a figure should look: its styles, size and words. The curves are not its business."""

import math
import os
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import matplotlib
import matplotlib.style

from detectors.base.errors import InputError
from detectors.base.options import match_name, shown
from linksim.report.plots.charts import Chart, measured_only
from linksim.report.plots.line_styles import LineStyle
from linksim.report.plots.lines import legend_of
from linksim.report.records import is_number, printable

StyleSource = str | os.PathLike[str] | Mapping[str, Any]
Limits = tuple[float, float]

# Sizes are relative to font.size where they can be, so that a user's style moves them together.
_OURS = {
    "font.size": 9.5,
    "figure.titlesize": 11,
    "figure.labelsize": 7.5,
    "axes.titlesize": 8.5,
    "axes.titlepad": 4,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.linewidth": 0.7,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.84",
    "grid.linewidth": 0.5,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 3.6,
    "legend.handletextpad": 0.6,
    "legend.columnspacing": 1.3,
    "figure.constrained_layout.h_pad": 0.05,
    "figure.constrained_layout.w_pad": 0.08,
    "savefig.dpi": 200,
    # Text stays text, which a viewer can set in any script; a fixed salt gives the same ids each time.
    "svg.fonttype": "none",
    "svg.hashsalt": "linksim",
    # Publishers refuse Matplotlib's default, Type 3.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}
_SIZES = [name for name in _OURS if name.endswith(("titlesize", "labelsize", "fontsize"))]
# STIX is a Times that Matplotlib ships, so the figure is the same on every machine.
_IEEE = {
    **dict.fromkeys(["font.size", *_SIZES], 8),
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.formatter.use_mathtext": True,
    "axes.linewidth": 0.5,
    "grid.linewidth": 0.4,
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "legend.handlelength": 3.0,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0.1,
    "legend.borderaxespad": 0.1,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.major.{name}": size for axis in "xy" for name, size in (("size", 2.5), ("width", 0.5))},
    "figure.constrained_layout.h_pad": 0.02,
    "figure.constrained_layout.w_pad": 0.02,
    "savefig.dpi": 600,
    "svg.fonttype": "path",
}
# The width in inches of one column, and of both.
_JOURNALS = {"ieee": 3.5, "ieee-wide": 7.16}
_SMALLEST, _LARGEST = 1.5, 40.0
# Matplotlib's settings belong to the process. They are ours while this is held, and restored after.
_SETTINGS_LOCK = threading.RLock()
_APPLIED: list["FigureOptions"] = []


@dataclass(frozen=True)
class FigureOptions:
    settings: dict[str, Any] = field(default_factory=dict)
    """Matplotlib's, on top of ours."""
    title: str | bool = True
    """True for the scenario's name."""
    maths: bool = False
    width: float | None = None
    height: float | None = None
    labels: Mapping[str, str] | Sequence[str] = ()
    """New labels by the old ones, or texts "OLD=NEW"."""
    x_label: str | None = None
    y_label: str | None = None
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    few_errors: bool = True
    """Whether points with few errors or none are marked."""

    @contextmanager
    def applied(self) -> Iterator[None]:
        with _SETTINGS_LOCK, ExitStack() as stack:
            # Matplotlib checks each of its settings again, which is too slow to repeat for nothing.
            if not (_APPLIED and _APPLIED[-1] is self):
                stack.enter_context(matplotlib.style.context(["default", _OURS]))
                matplotlib.rcParams.update(cast(Any, self.settings))
                stack.enter_context(warnings.catch_warnings())
                # A letter that no installed font has becomes a box in a PNG, and stays itself in an SVG.
                warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
                _APPLIED.append(self)
                stack.callback(_APPLIED.pop)
            yield

    def worded(self, chart: Chart) -> Chart:
        """The chart with the title, the labels and the points that were asked for."""
        names = _labels_of(chart)
        renamed = {old: printable(new) for old, new in _renamings(self.labels, names).items()}

        def entry(named: tuple[str, LineStyle]) -> tuple[str, LineStyle]:
            return renamed.get(named[0], named[0]), named[1]

        factors = {
            renamed.get(label, label): (entry(one), entry(other))
            for label, (one, other) in chart.factors.items()
        }
        # Whoever renames a whole curve wants to see that name.
        if (renamed.keys() & chart.factors.keys()) - {
            name for pair in chart.factors.values() for name, _ in pair
        }:
            factors = {}
        panels = tuple(
            replace(
                panel,
                traces=tuple(replace(one, label=renamed.get(one.label, one.label)) for one in panel.traces),
            )
            for panel in chart.panels
        )
        chart = replace(chart, panels=panels, legend=tuple(map(entry, chart.legend)), factors=factors)
        chart = chart if self.few_errors else measured_only(chart)
        if self.title is False:
            return replace(chart, title="", subtitle="", key="")
        return chart if self.title is True else replace(chart, title=printable(self.title))

    def caption(self, chart: Chart) -> str:
        """What a figure without a title does not say itself."""
        whole = replace(self, title=True).worded(chart)
        return "" if self.title else f"{whole.subtitle}{'.' if whole.subtitle else ''} {whole.key}".strip()


def _labels_of(chart: Chart) -> list[str]:
    return [sample.label for sample in legend_of(chart) if sample.style] + [
        label for label, _ in chart.legend
    ]


def figure_options(
    style: StyleSource | Sequence[StyleSource] | None = None,
    title: str | bool | None = None,
    maths: bool = False,
    size: float | Sequence[float] | None = None,
    labels: Mapping[str, str] | Sequence[str] | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    x_limits: Sequence[float] | None = None,
    y_limits: Sequence[float] | None = None,
    few_errors: bool | None = None,
) -> FigureOptions:
    """The options that a user's choices describe. See `linksim.report.figure`."""
    styles = [style] if isinstance(style, str | os.PathLike | Mapping) else list(style or ())
    settings: dict[str, Any] = {}
    inches: list[float] = []
    is_for_journal = False
    for one in styles:
        if isinstance(one, str) and one.lower() in _JOURNALS:
            settings |= _IEEE
            inches, is_for_journal = [_JOURNALS[one.lower()]], True
            continue
        found = _settings_of(one)
        if "font.size" in found:
            # Our sizes would otherwise stand still while the style's font grows.
            settings |= {name: size for name, size in matplotlib.rcParamsDefault.items() if name in _SIZES}
            settings |= {"axes.titlesize": "medium", "figure.labelsize": "small"}
        inches = list(found.get("figure.figsize", inches))
        settings |= found
    if size is not None:
        inches = list(size) if isinstance(size, Sequence) else [size]
        if len(inches) not in (1, 2) or not all(is_number(n) and _SMALLEST <= n <= _LARGEST for n in inches):
            raise InputError(
                f"the size {shown(size)} is not a width, or a width and a height, "
                f"of {_SMALLEST:g} to {_LARGEST:g} inches; write it like 3.5 or 3.5x2.6"
            )
    width, height = [*inches, None, None][:2]
    title = not is_for_journal if title is None else title or False
    limits = _limits(x_limits, "x"), _limits(y_limits, "y")
    few_errors = not is_for_journal if few_errors is None else few_errors
    return FigureOptions(
        settings, title, maths, width, height, labels or (), x_label, y_label, *limits, few_errors
    )


def _limits(ends: Sequence[float] | None, axis: str) -> Limits | None:
    if ends is None:
        return None
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(ends, str) or not -math.inf < low < high < math.inf:
        raise InputError(f"the {axis} limits {shown(ends)} are not two numbers; give the lower one first")
    return low, high


def _settings_of(style: StyleSource) -> dict[str, Any]:
    try:
        if isinstance(style, Mapping):
            found = matplotlib.RcParams({name: style[name] for name in style if name != "backend"})
        elif style == "default":
            found = matplotlib.rcParamsDefault.copy()
        elif style in matplotlib.style.library:
            found = matplotlib.style.library[str(style)]
        elif Path(style).expanduser().is_file():
            path = Path(style).expanduser()
            found = matplotlib.rc_params_from_file(path, fail_on_error=True, use_default_template=False)
        elif Path(style).suffix or len(Path(style).parts) > 1:
            raise InputError(f"{style}: no such style file; check the name and the folder")
        else:
            names = [*_JOURNALS, *(name for name in matplotlib.style.available if name[0] != "_")]
            name = match_name(style, names, "style")
            raise InputError(f'unknown style {shown(style)} (did you mean "{name}"?)')
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OSError) as error:
        raise InputError(f"the style {shown(style)} cannot be used: {error}; correct it") from None
    # The back end is no matter of style, and the layout is ours to choose.
    ignored = ("backend", "interactive", "figure.autolayout", "figure.constrained_layout.use")
    return {name: found[name] for name in found if not name.startswith(ignored)}


def _renamings(labels: Mapping[str, str] | Sequence[str], known: Sequence[str]) -> dict[str, str]:
    if isinstance(labels, Mapping):
        return dict(labels)
    renamings = {}
    for text in labels:
        # Either side may hold "=" itself, as in "qaoa depth=2=$p=2$".
        old = max((label for label in known if text.startswith(f"{label}=")), key=len, default=text)
        renamings[old] = text[len(old) + 1 :]
    return renamings


def check_labels(options: FigureOptions, charts: Sequence[Chart]) -> None:
    known = list(dict.fromkeys(label for chart in charts for label in _labels_of(chart)))
    for old, new in _renamings(options.labels, known).items():
        if old not in known:
            raise InputError(f"{shown(old)} renames no curve; the labels are: {'; '.join(known)}")
        if not new.strip():
            raise InputError(f"the new label for {shown(old)} is empty; write OLD=NEW")
