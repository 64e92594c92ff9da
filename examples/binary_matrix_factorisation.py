"""Non-negative binary matrix factorisation: V ≈ WH with W ≥ 0 and H of zeros and ones.

Alternating least squares (O'Malley, Vesselinov, Alexandrov and Alexandrov, 2018) finds W by non-negative
least squares and H by binary least squares, in turn. The data are noisy pictures, each a sum of some bars.

    python examples/binary_matrix_factorisation.py [--quick]
"""

import argparse
from typing import Any

import numpy as np
from scipy.optimize import nnls

import detectors
from detectors.base.arrays import Array, RealArray

SOLVERS: dict[str, dict[str, Any]] = {
    "exact": {},
    "qaoa": {"depth": 2, "shots": 32, "starts": 1, "evaluations": 60},
    "annealing": {"shots": 32},
    "random": {"shots": 32},
}


def factorise(v: RealArray, first: Array, steps: int, solver: str, **options: Any) -> tuple[RealArray, Array]:
    """W and H for V [m, n], from a first guess at H [rank, n]."""
    h = first
    for step in range(steps):
        w = np.array([nnls(h.T, row)[0] for row in v])
        found = detectors.solve_binary_least_squares(w, v, solver, seed=step, **options)
        # A sampler can miss a column that is already known, so the better of the two is kept.
        h = np.where(found.residual < np.linalg.norm(v - w @ h, axis=0), found.x, h)
    return w, h


def bars(side: int, pictures: int, random: np.random.Generator) -> tuple[RealArray, RealArray]:
    """Pictures of side × side pixels as columns, with noise and without."""
    rows, columns = np.indices((side, side)).reshape(2, -1, 1)
    parts = np.hstack([rows == np.arange(side), columns == np.arange(side)]) * random.uniform(1, 2, 2 * side)
    clean = parts @ (random.random((2 * side, pictures)) < 0.3)
    return clean + random.uniform(0, 0.1, clean.shape), clean


def main() -> None:
    parser = argparse.ArgumentParser(description="Non-negative binary matrix factorisation.")
    parser.add_argument("--quick", action="store_true", help="a small case, in a few seconds")
    side, pictures, steps, trials = (4, 30, 4, 1) if parser.parse_args().quick else (5, 100, 12, 5)
    random = np.random.default_rng(1)
    v, clean = bars(side, pictures, random)
    firsts = random.integers(0, 2, (trials, 2 * side, pictures))
    print(f"||V - WH|| / ||V|| at rank {2 * side} after {steps} steps, from {trials} first guesses")
    print(f"{'true parts':<12}{np.linalg.norm(v - clean) / np.linalg.norm(v):.3f}")
    for solver, options in SOLVERS.items():
        factors = (factorise(v, first, steps, solver, **options) for first in firsts)
        errors = [np.linalg.norm(v - w @ h) / np.linalg.norm(v) for w, h in factors]
        print(f"{solver:<12}{'  '.join(f'{error:.3f}' for error in errors)}")


if __name__ == "__main__":
    main()
