"""The fits and tables of docs/studies/paper.md, from the result files in docs/results.

    python examples/paper_study.py [--frames N] [--depth P] [--plot FILE]

± is one standard error, which for a fit is propagated from those of its points. Ranges are 95% intervals.
"""

import argparse
import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import angle_tables
from angle_tables.extrapolation import extrapolated_entries

RESULTS = Path(__file__).parent.parent / "docs/results"
SNR, SHOTS, DEPTHS = 15, 4096, (1, 2, 3, 4)
SNR_DB = 10 * np.log10(SNR)
PAPER_LARGEST = {0.9995: ("16", "18", "23", "28"), 0.9967: ("18", "22", "28", "–")}
Figures = dict[str, Any]


def read(pattern: str) -> list[Figures]:
    def parse(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return text

    rows = []
    for path in sorted(RESULTS.glob(pattern)):
        with path.open(encoding="utf-8") as file:
            rows += [{key: parse(text) for key, text in row.items()} for row in csv.DictReader(file)]
    return rows


def curve(rows: list[Figures], angles: str, depth: int) -> list[Figures]:
    """One row for each n at SNR 15: the one with the most frames."""
    chosen = [
        row
        for row in rows
        if (row.get("angles"), row.get("depth"), row["snr_linear"]) == (angles, depth, SNR)
    ]
    by_size = {row["tx"]: row for row in sorted(chosen, key=lambda row: row["frames"])}
    return [by_size[size] for size in sorted(by_size)]


def column(rows: list[Figures], name: str) -> Any:
    return np.array([row[name] for row in rows])


def error(rows: list[Figures], name: str) -> Any:
    if name.endswith("_var"):
        return column(rows, name) * np.sqrt(2 / column(rows, "frames"))
    return np.sqrt(column(rows, f"{name}_var") / column(rows, "frames"))


def line(x: Any, y: Any, errors: Any) -> tuple[Any, Any]:
    """Slope and intercept with their covariance, widened where the points scatter more than their errors."""
    fit, covariance = np.polyfit(x, y, 1, w=1 / errors, cov="unscaled")
    misfit = np.sum(((np.polyval(fit, x) - y) / errors) ** 2) / (len(x) - 2)
    return fit, covariance * max(1.0, misfit)


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")


def error_rates() -> None:
    def text(row: Figures) -> str:
        return f"{1e3 * row['ber']:.3g} ({1e3 * row['ber_low']:.3g}–{1e3 * row['ber_high']:.3g})"

    rows = read("paper-n25.csv")
    by_curve = [
        [row for row in rows if row["detector"] == name] for name in dict.fromkeys(column(rows, "detector"))
    ]
    header = ["detector", *(f"SNR {row['snr_linear']:g}" for row in by_curve[0])]
    table("BER × 1000 at n = 25", header, ([one[0]["detector"], *map(text, one)] for one in by_curve))
    shares = (
        [one[0]["detector"], *(f"{row['matches_ml']:.1%}, {row['r_star_ml']:.4f}" for row in one)]
        for one in by_curve
    )
    table("Frames at ML's cost, and r*_ML", header, shares)
    long = (
        [row["detector"], text(row), int(row["frame_errors"]), f"{row['matches_ml']:.2%}"]
        for row in read("paper-n25-long.csv")
    )
    table("n = 25, SNR 15, the long run", ["detector", "BER × 1000", "wrong frames", "at ML's cost"], long)


def exponents(curves: list[list[Figures]]) -> None:
    def exponent(rows: list[Figures], name: str) -> str:
        rows = [row for row in rows if row["tx"] <= 24]
        values = np.abs(column(rows, name))
        fit, covariance = line(np.log(column(rows, "tx")), np.log(values), error(rows, name) / values)
        return f"{fit[0]:.3f} ± {np.sqrt(covariance[0, 0]):.3f}"

    claims = {
        "mean_cost": 2,
        "mean_square_cost": 4,
        "mean_cost_var": 3,
        "shot_variance": 3,
        "best_cost_var": 3,
        "cost_gap": "1.5 to 2",
    }
    rows = ([f"`{name}`", claim, *(exponent(one, name) for one in curves)] for name, claim in claims.items())
    table(
        "Exponents of n, fitted over n = 10 to 24", ["figure", "paper", *(f"p = {p}" for p in DEPTHS)], rows
    )
    published, variances = angle_tables.load("published"), (4, 4 * (1 + 24 / 25 + 24 / (25 * SNR)))
    compared = []
    for depth, one in zip(DEPTHS, curves, strict=True):
        angles, at_25 = (
            published.lookup(depth, SNR_DB, 25, 25),
            [row for row in one if row["tx"] == 25],
        )
        measured = f"{at_25[0]['mean_cost'] / 625:.3f} ± {error(at_25, 'mean_cost')[0] / 625:.3f}"
        model = angle_tables.sk_energy(angles.gamma, angles.beta, *variances)
        limit = angle_tables.mimo_limit(angles.gamma, angles.beta, SNR_DB).cost
        compared.append([depth, f"{model:.3f}", f"{limit:.3f}", measured])
    table(
        "Both theories against the link's mean cost",
        ["p", "Ṽ_p", "`mimo_limit`", "⟨C⟩/n² at n = 25"],
        compared,
    )


def largest_size(rows: list[Figures], target: float, allowance: float = 0.0) -> int:
    """The largest n whose r*, moved by `allowance` standard errors, reaches the target."""
    return int(column(rows, "tx")[column(rows, "r_star") + allowance * error(rows, "r_star") >= target].max())


def largest_sizes(curves: list[list[Figures]]) -> None:
    def text(rows: list[Figures], target: float) -> str:
        best, least, most = (largest_size(rows, target, allowance) for allowance in (0, -1.96, 1.96))
        last = rows[-1]["tx"]
        return (
            f"{least} or more"
            if least == last
            else f"{best} ({least} to {most}{' or more' * (most == last)})"
        )

    rows = []
    for target, paper in PAPER_LARGEST.items():
        rows += [[target, "paper", *paper], [target, "ours", *(text(one, target) for one in curves)]]
    table("The largest n that reaches r*", ["r*", "", *(f"p = {p}" for p in DEPTHS)], rows)


def angles_of(name: str, depth: int) -> angle_tables.Angles:
    """Those of a shipped table, or of the two further ways to take the SK theory to depth 14."""
    if name == "SK, optimised":
        found = angle_tables.load(RESULTS / "paper-sk-optimised.json")
    elif name == "SK, extrapolated from 7":
        entries = angle_tables.load(RESULTS / "paper-sk-optimised.json").entries[:7]
        found = angle_tables.AngleTable(
            name, extrapolated_entries(angle_tables.AngleTable(name, entries), depth)
        )
    else:
        found = angle_tables.load(name)
    return found.lookup(depth, SNR_DB, 25, 25)


def decay(rows: list[Figures], *, is_geometric: bool) -> str:
    """The bits that the mean of p_ml loses with each further spin."""
    if is_geometric:
        logs, errors = column(rows, "log_p_ml"), error(rows, "log_p_ml")
    else:
        logs, errors = np.log(column(rows, "p_ml")), error(rows, "p_ml") / column(rows, "p_ml")
    fit, covariance = line(column(rows, "tx"), logs / np.log(2), errors / np.log(2))
    return f"{-fit[0]:.3f} ± {np.sqrt(covariance[0, 0]):.3f}"


def conjecture_two(simulated: dict[tuple[str, int], list[Figures]], deepest: int) -> None:
    further = [("SK, extrapolated from 7", 14), ("SK, optimised", 14)]
    limits = {}
    for name, depth in [*simulated, *further]:
        if depth <= deepest:
            angles = angles_of(name, depth)
            limits[name, depth] = angle_tables.mimo_limit(angles.gamma, angles.beta, SNR_DB)

    def checked(name: str, depth: int) -> list[object]:
        rows, rate = simulated[name, depth], limits[name, depth].bits_lost_per_spin
        factor = column(rows, "p_ml") * 2 ** (rate * column(rows, "tx"))
        slopes = (decay(rows, is_geometric=kind) for kind in (False, True))
        sizes = f"{rows[0]['tx']:g} to {rows[-1]['tx']:g}"
        return [
            f"`{name}`",
            depth,
            sizes,
            f"{rate:.3f}",
            *slopes,
            f"{factor.min():.2f} to {factor.max():.2f}",
        ]

    def predicted(name: str, depth: int) -> list[object]:
        limit = limits[name, depth]
        rate = limit.bits_lost_per_spin
        hits = (
            f"{float(f'{SHOTS * 2 ** (-rate * size):.2g}'):g}".replace("e-0", "e-")
            for size in (100, 200, 300)
        )
        label = name if " " in name else f"`{name}`"
        figures = f"{limit.cost / -2:.3f}", f"{limit.shot_ber:.1%}", f"{rate:.4f}"
        return [label, depth, *figures, *hits, f"{np.log2(SHOTS) / rate:.0f}"]

    table(
        "The bits lost a spin",
        ["angles", "p", "n", "theory", "mean `p_ml`", "geometric mean", "c"],
        (checked(*key) for key in simulated if key in limits),
    )
    table(
        "Large links by the theory",
        [
            "angles",
            "p",
            "r",
            "a shot's BER",
            "bits lost a spin",
            "hits, n = 100",
            "200",
            "300",
            "n for one hit",
        ],
        (
            predicted(*key)
            for key in sorted(limits, key=lambda key: (key[1], -limits[key].bits_lost_per_spin))
            if key[1] in (4, 14)
        ),
    )


def depth_one(frames: int) -> None:
    def row(size: int) -> list[object]:
        rng, costs, truths = np.random.default_rng(size), [], []
        for _ in range(frames):
            h, spins = rng.normal(size=(size, size)), rng.choice([-1.0, 1.0], size)
            y = h @ spins + rng.normal(0, np.sqrt(size / SNR), size)
            couplings, fields = 2 * (h.T @ h), -2 * h.T @ y
            np.fill_diagonal(couplings, 0)
            costs.append(angle_tables.depth_one_cost(couplings, fields, 0.1438 / size, 2.5422))
            truths.append(spins @ couplings @ spins / 2 + fields @ spins)
        figures = np.array(costs) / size**2, np.array(costs) / truths
        return [
            size,
            *(f"{one.mean():.3f} ± {one.std(ddof=1) / np.sqrt(frames):.3f}" for one in figures),
        ]

    table(
        f"The exact p = 1 expectation, {frames} frames",
        ["n", "⟨C⟩/n²", "r"],
        map(row, (10, 25, 50, 100, 300)),
    )


def plot(named: dict[str, list[Figures]], path: Path) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    panels: list[tuple[Any, str, Callable[[Any], Any]]] = [
        (left, "r_star", lambda y: y),
        (right, "log_p_ml", np.exp),
    ]
    for (name, rows), marker in zip(named.items(), "os^vDPX*h", strict=False):
        for axes, figure_name, shown in panels[not name.startswith("published") :]:
            middle, spread = column(rows, figure_name), 1.96 * error(rows, figure_name)
            bars = shown(middle) - shown(middle - spread), shown(middle + spread) - shown(middle)
            axes.errorbar(
                column(rows, "tx"), shown(middle), bars, marker=marker, markersize=4, linewidth=1, label=name
            )
    left.axhline(0.9995, color="black", linestyle=":", linewidth=1)
    left.set(xlabel="antennas n", ylabel="r* (dotted: 0.9995)", ylim=(0.99, 1.001))
    right.axhline(1 / SHOTS, color="black", linestyle=":", linewidth=1)
    right.set(xlabel="antennas n", ylabel="p_ml, geometric mean (dotted: 1/4096)", yscale="log")
    right.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for axes in (left, right):
        axes.set_xticks(range(10, 29, 2))
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--frames", type=int, default=100, help="for the exact p = 1 expectation")
    parser.add_argument(
        "--depth", type=int, default=14, help="leave deeper circuits out of the theory's tables"
    )
    parser.add_argument("--plot", type=Path, help="draw r* and p_ml against n into this file")
    options = parser.parse_args()
    sizes, depths = (
        read("paper-sizes-*.csv") + read("paper-n25.csv") + read("paper-n25-long.csv"),
        read("paper-depths.csv"),
    )
    curves = [curve(sizes, "published", depth) for depth in DEPTHS]
    simulated = {("published", depth): one for depth, one in zip(DEPTHS, curves, strict=True)}
    for key in (("sk", 7), ("sk", 14), ("trained", 4), ("trained", 14), ("mimo", 4), ("mimo", 14)):
        simulated[key] = curve(depths, *key)
    error_rates()
    exponents(curves)
    largest_sizes(curves)
    conjecture_two(simulated, options.depth)
    depth_one(options.frames)
    if options.plot:
        plot(
            {f"{name}, p = {depth}": rows for (name, depth), rows in simulated.items() if name != "trained"},
            options.plot,
        )


if __name__ == "__main__":
    main()
