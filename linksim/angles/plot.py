"""A picture of one link's angles."""

from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from angle_tables import Entry

_EXTRAPOLATED: dict[str, Any] = {"linestyle": "--", "markerfacecolor": "white"}
_LABELS = {
    "gamma": r"$\tilde{\gamma}$",
    "beta": r"$\beta$ (rad)",
    "whitening": "Whitening $a$",
    "coupling": "Coupling $c$",
    "emphasis": "Emphasis $k$",
    "damping": "Damping $q$",
}


def schedules_figure(name: str, entries: Sequence[Entry], *, any_link: bool = False) -> Figure:
    """Each of a layer's numbers against the layer, with one line for each depth, and the theory's rate."""
    names = list(entries[0].numbers)
    rates = {
        entry.depth: float(bits) for entry in entries if (bits := entry.details.get("bits_lost_per_spin"))
    }
    count = len(names) + bool(rates)
    across = 2 if count in (2, 4) else 3
    down = -(-count // across)
    figure = Figure(figsize=(3 + 3 * across, 1.5 + 2.5 * down), dpi=130, layout="constrained")
    panels = [figure.add_subplot(down, across, place) for place in range(1, len(names) + 1)]
    for position, entry in enumerate(entries):
        colour = colormaps["viridis"](0.9 * position / max(1, len(entries) - 1))
        style = _EXTRAPOLATED if entry.method == "extrapolated" else {}
        for panel, values in zip(panels, entry.numbers.values(), strict=True):
            layers = range(1, entry.depth + 1)
            panel.plot(layers, values, marker="o", markersize=3.5, color=colour, label=entry.depth, **style)
    for panel, number in zip(panels, names, strict=True):
        panel.set(xlabel="Layer", ylabel=_LABELS[number], yscale="log" if number == "whitening" else "linear")
        if number == "whitening":
            panel.yaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=""
            )
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.grid(alpha=0.3)
    if rates:
        panel = figure.add_subplot(down, across, count)
        panel.semilogy(list(rates), list(rates.values()), marker="o", markersize=3.5, color="black")
        panel.set(xlabel="Depth", ylabel="Bits lost a spin")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.grid(alpha=0.3, which="both")
    handles, labels = panels[0].get_legend_handles_labels()
    columns = 1 + (len(entries) - 1) // 16
    figure.legend(handles, labels, title="Depth", loc="outside right center", fontsize=8, ncols=columns)
    link = entries[0]
    place = "any link" if any_link else f"SNR {link.snr_db:.4g} dB, m/n = {link.rows_per_spin:.4g}"
    title = f"{name}: {place}"
    title += f", n = {link.spins}" if link.spins else ""
    title += " (dashed: extrapolated)" if any(entry.method == "extrapolated" for entry in entries) else ""
    figure.suptitle(title, parse_math=False)
    return figure
