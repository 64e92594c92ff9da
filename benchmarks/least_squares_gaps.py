"""Why our least-squares figures are better than the paper's: python -m benchmarks.least_squares_gaps

Each table exchanges one choice of examples/binary_least_squares_study.py, on the same problems.
"""

import numpy as np

import detectors
from benchmarks.harness import table
from detectors.circuits.contract import Circuits
from detectors.circuits.native.simulator import NativeBackend
from detectors.ising import IsingBatch, ising_from_link
from detectors.qaoa.angles.variational import AngleSearch
from examples.binary_least_squares_study import PAPER_ANNEALING, SWEEPS, Problem, annealing_row, make_problems

DEPTH, EVALUATIONS, RUNS = 3, 400, 200


def copies_as_ising(problem: Problem, count: int) -> IsingBatch:
    y, h = problem.b - problem.a.sum(axis=1) / 2, problem.a / 2
    return ising_from_link(y[None], h[None])[np.zeros(count, int)]


def from_ramps(problem: Problem, starts: int, seed: int) -> float:
    found = detectors.solve_binary_least_squares(
        problem.a, problem.b, "qaoa", seed, depth=DEPTH, starts=starts, evaluations=EVALUATIONS
    )
    return float(found.stats["p_ml"])


def from_uniform_angles(problem: Problem, starts: int, seed: int) -> float:
    """The paper's starts: each γ from [0, 2π] and each β from [0, π]."""
    random = np.random.default_rng(seed)
    gamma, beta = (random.uniform(0, top, (starts, DEPTH)) for top in (2 * np.pi, np.pi))
    seeds = random.integers(1 << 63, size=starts, dtype=np.uint64)
    search = AngleSearch("implicit-filtering", EVALUATIONS, starts=1, keep_first=True, sampler=None, shots=1)
    optimised, _ = search.optimise(Circuits(copies_as_ising(problem, starts), gamma, beta), seeds)
    stats = NativeBackend().run(optimised, 1, seeds).stats
    return float(stats["p_ml"][stats["mean_cost"].argmin()])


def plain_annealing(problem: Problem, in_order: bool, seed: int) -> float:
    """The share of runs that end in a ground state."""
    random, ising, runs = np.random.default_rng(seed), copies_as_ising(problem, RUNS), np.arange(RUNS)
    z = random.choice([-1.0, 1.0], (RUNS, ising.spins))
    hot, cold = PAPER_ANNEALING["start_temperature"], PAPER_ANNEALING["end_temperature"]
    for temperature in np.geomspace(hot, cold, SWEEPS + 1)[1:]:
        for step in range(ising.spins):
            spin = step if in_order else random.integers(ising.spins, size=RUNS)
            field = ising.fields[runs, spin] + (ising.couplings[runs, spin] * z).sum(axis=1)
            accepted = -2 * z[runs, spin] * field < temperature * random.exponential(size=RUNS)
            z[runs, spin] *= np.where(accepted, -1, 1)
    return float(np.mean(ising.cost(z) < problem.ground_energy + 1e-9))


def main() -> None:
    problems = make_problems(9, 100)
    table(
        f"Median ground-state probability at n = 9 and p = {DEPTH}",
        ["starts", "our ramps", "the paper's uniform angles"],
        (
            [starts]
            + [
                f"{np.median([method(problem, starts, seed) for seed, problem in enumerate(problems)]):.2f}"
                for method in (from_ramps, from_uniform_angles)
            ]
            for starts in (15, 60)
        ),
    )
    problems = make_problems(20, 100)
    plain = [
        np.mean([plain_annealing(problem, in_order, seed) for seed, problem in enumerate(problems)])
        for in_order in (True, False)
    ]
    table(
        "Annealing runs that end in a ground state at n = 20",
        ["our annealer", "in NumPy, spins in order", "in NumPy, spins at random"],
        [[f"{share:.2f}" for share in (annealing_row(problems, RUNS).probability, *plain)]],
    )


if __name__ == "__main__":
    main()
