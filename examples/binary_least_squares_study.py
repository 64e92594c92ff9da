"""The study of Borle, Elfving and Lomonaco, Quantum Approximate Optimization for Hard Problems in Linear
Algebra, on their data recipe: relative error and ground-state probability against the number of variables.

    python examples/binary_least_squares_study.py [--quick] [--out FOLDER]
"""

import argparse
import csv
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import detectors
from detectors.base.arrays import RealArray

ROWS, DENSITY = 40, 0.2
DEPTHS = (1, 2, 3)
SWEEPS = 10
PAPER_ANNEALING = {
    "sweeps": SWEEPS,
    "keep": "last",
    "start_temperature": 100,
    "end_temperature": 0.01,
    "temperature_unit": "cost",
}
# The paper's Table II: a and b of the probability a / 2^(bn) for one query.
PAPER_FITS = {
    "QAOA p=1": (1.5968, 0.3967),
    "QAOA p=2": (1.7127, 0.3090),
    "QAOA p=3": (1.8926, 0.3013),
    "annealing": (0.6359, 0.1397),
    "annealing, a = 1": (1, 0.1786),
}


class Problem(NamedTuple):
    a: RealArray
    b: RealArray
    ground_energy: float
    least_residual: float


class Row(NamedTuple):
    """For QAOA, medians over problems with their median absolute deviations."""

    method: str
    n: int
    problems: int
    probability: float
    probability_mad: float | None = None
    relative_error: float | None = None
    relative_error_mad: float | None = None


def make_problems(n: int, count: int) -> list[Problem]:
    """Two in five have an exact solution. In the others b is drawn as a column of A is."""
    random, problems = np.random.default_rng([1, n]), []
    for index in range(count):
        values = random.uniform(-1, 1, (ROWS, n + 1)).round(3) * (random.random((ROWS, n + 1)) < DENSITY)
        a = values[:, :n]
        b = a @ random.integers(0, 2, n) if index % 5 < 2 else values[:, n]
        best = detectors.solve_binary_least_squares(a, b, "exact")
        ising = detectors.ising_from_qubo(detectors.qubo_from_least_squares(a, b))
        problems.append(Problem(a, b, float(ising.energy(2 * best.x - 1)), float(best.residual)))
    return problems


def median_and_mad(values: list[float]) -> tuple[float, float]:
    median = float(np.median(values))
    return round(median, 6), round(float(np.median(np.abs(np.subtract(values, median)))), 6)


def qaoa_row(method: str, problems: list[Problem], **options: Any) -> Row:
    """Exact figures of the final circuits, also where shots guided the optimiser."""
    probabilities, errors = [], []
    for seed, problem in enumerate(problems):
        with warnings.catch_warnings():
            # The figures are those of one shot, so it does no harm that all the shots cover the strings.
            warnings.filterwarnings("ignore", "shots is at least half")
            stats = detectors.solve_binary_least_squares(problem.a, problem.b, "qaoa", seed, **options).stats
        probabilities.append(stats["p_ml"])
        errors.append(abs(stats["mean_cost"] / problem.ground_energy - 1))
    n = problems[0].a.shape[1]
    return Row(method, n, len(problems), *median_and_mad(probabilities), *median_and_mad(errors))


def annealing_row(problems: list[Problem], runs: int) -> Row:
    """The mean share of runs that end in a ground state. Its median is 1 at every size."""
    shares = []
    for seed, (a, b, _, least) in enumerate(problems):
        copies = np.tile(b[:, None], runs)
        found = detectors.solve_binary_least_squares(a, copies, "annealing", seed, **PAPER_ANNEALING)
        shares.append(float(np.mean(np.less(found.residual, least + 1e-9))))
    return Row("annealing", problems[0].a.shape[1], len(problems), round(float(np.mean(shares)), 6))


def study(quick: bool) -> Iterator[Row]:
    count, starts, runs = (5, 1, 50) if quick else (100, 5, 200)
    for n in (3, 4, 5) if quick else (3, 4, 5, 9, 10):
        problems = make_problems(n, count)
        for depth in DEPTHS:
            options = {"depth": depth, "starts": starts * depth, "evaluations": 400 if depth == 3 else 200}
            yield qaoa_row(f"QAOA p={depth}", problems, **options)
            options |= {"expectation": "shots", "shots": 2 ** (n + 2)}  # type: ignore[dict-item]
            yield qaoa_row(f"QAOA p={depth} on shots", problems, **options)
    for n in (3, 4, 5) if quick else (3, 4, 5, 7, 9, 10, 12, 14, 16, 18, 20):
        yield annealing_row(make_problems(n, count), runs)
        yield Row("random", n, count, 2.0**-n)


def fit(rows: list[Row], queries: int, *, fix_a: bool = False) -> tuple[float, float]:
    """a and b of 1 − (1 − a / 2^(bn))^queries, by least squares."""

    def model(n: RealArray, b: float, a: float = 1.0) -> RealArray:
        return 1 - (1 - a / 2 ** (b * n)) ** queries

    sizes, probabilities = np.array([(row.n, row.probability) for row in rows]).T
    b, *a = least_squares(lambda c: model(sizes, *c) - probabilities, [0.3] if fix_a else [0.3, 1.0]).x
    return (a[0] if a else 1.0), b


def plot(by_method: dict[str, list[Row]], path: Path) -> None:
    figure = Figure((10, 4.2), layout="constrained")
    errors, chances = figure.subplots(1, 2)
    for index, (method, rows) in enumerate(by_method.items()):
        sizes, on_shots = [row.n for row in rows], method.endswith("shots")
        family = index // 2 if method.startswith("QAOA") else index - len(DEPTHS)
        style: dict[str, Any] = {"label": method, "color": f"C{family}", "marker": "osD^v"[family], "ms": 4}
        style |= {"linestyle": "--", "markerfacecolor": "white"} if on_shots else {"capsize": 2}
        for axes, name in ((errors, "relative_error"), (chances, "probability")):
            values, spread = ([getattr(row, key) for row in rows] for key in (name, f"{name}_mad"))
            if None not in values:
                axes.errorbar(sizes, values, None if on_shots or None in spread else spread, **style)
    errors.set(ylabel="Relative error of the mean energy", ylim=(0, None))
    chances.set(ylabel="Ground-state probability", yscale="log", ylim=(5e-4, 1.3))
    for axes in (errors, chances):
        axes.set_xlabel("Variables, n")
        axes.locator_params("x", integer=True)
        axes.grid(alpha=0.3)
    figure.legend(*chances.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description="QAOA, annealing and guessing on binary least squares.")
    parser.add_argument("--quick", action="store_true", help="a few small problems, in a few seconds")
    parser.add_argument("--out", type=Path, default=Path("results/least-squares"), help="folder for results")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    by_method: dict[str, list[Row]] = {}
    with open(given.out / "least-squares.csv", "w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(Row._fields)
        for row in study(given.quick):
            by_method.setdefault(row.method, []).append(row)
            table.writerow(row)
    plot(by_method, given.out / "least-squares.png")
    fits = {method: fit(rows, 1) for method, rows in by_method.items() if method.startswith("QAOA")}
    fits["annealing"] = fit(by_method["annealing"], SWEEPS)
    fits["annealing, a = 1"] = fit(by_method["annealing"], SWEEPS, fix_a=True)
    print(f"{'a / 2^(bn)':<20}{'a':>7}{'b':>7}{'paper a':>9}{'paper b':>9}")
    for method, (a, b) in fits.items():
        print(f"{method:<20}{a:7.3f}{b:7.3f}" + "".join(f"{c:9.3f}" for c in PAPER_FITS.get(method, ())))
    print(f"Wrote least-squares.csv and least-squares.png to {given.out}")


if __name__ == "__main__":
    main()
