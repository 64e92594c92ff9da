"""A picture of one link's angles."""

from collections.abc import Sequence

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from angle_tables import Entry


def schedules_figure(name: str, entries: Sequence[Entry]) -> Figure:
    """γ̃ and β against the layer, with one line for each depth."""
    figure = Figure(figsize=(9, 4), dpi=130, layout="constrained")
    panels = figure.subplots(1, 2)
    for position, entry in enumerate(entries):
        colour = colormaps["viridis"](0.9 * position / max(1, len(entries) - 1))
        style = {"linestyle": "--", "markerfacecolor": "white"} if entry.method == "extrapolated" else {}
        for panel, values in zip(panels, (entry.gamma, entry.beta), strict=True):
            layers = range(1, entry.depth + 1)
            panel.plot(layers, values, marker="o", markersize=3.5, color=colour, label=entry.depth, **style)
    for panel, label in zip(panels, (r"$\tilde{\gamma}$", r"$\beta$ (rad)"), strict=True):
        panel.set(xlabel="Layer", ylabel=label)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        panel.grid(alpha=0.3)
    handles, labels = panels[0].get_legend_handles_labels()
    columns = 1 + (len(entries) - 1) // 16
    figure.legend(handles, labels, title="Depth", loc="outside right center", fontsize=8, ncols=columns)
    link = entries[0]
    title = f"{name}: SNR {link.snr_db:.4g} dB, m/n = {link.rows_per_spin:.4g}"
    title += f", n = {link.spins}" if link.spins else ""
    title += " (dashed: extrapolated)" if any(entry.method == "extrapolated" for entry in entries) else ""
    figure.suptitle(title, parse_math=False)
    return figure
