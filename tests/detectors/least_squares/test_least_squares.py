import itertools

import numpy as np
import pytest
import scipy.sparse

import detectors
from detectors import QUBO, DetectorError, InputError, solve_binary_least_squares

# Appendix B of Borle, Elfving and Lomonaco.
A, B = [[2, 1, 1], [-1, 1, -1], [1, 2, 3]], [3, 0, 3]
SOLVERS = ["qaoa", "annealing", "random", "exact"]


def all_strings(n):
    return np.array(list(itertools.product((0, 1), repeat=n)))


def test_the_papers_worked_example():
    qubo = detectors.qubo_from_least_squares(A, B)
    ising, pairs = detectors.ising_from_qubo(qubo), np.triu_indices(3, 1)
    assert (qubo.linear.tolist(), qubo.quadratic[pairs].tolist()) == ([-12, -12, -13], [6, 12, 12])
    assert (ising.fields.tolist(), ising.couplings[pairs].tolist()) == ([-1.5, -1.5, -0.5], [1.5, 3, 3])
    assert ising.offset == -11
    assert ising.energy(2 * all_strings(3) - 1).min() == ising.energy([1, 1, -1]) == -7
    assert solve_binary_least_squares(A, B).stats["best_cost"] == -7


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_solves_the_worked_example(solver):
    found = solve_binary_least_squares(A, B, solver)
    assert (found.x.tolist(), found.residual) == ([1, 1, 0], 0)


@pytest.mark.parametrize("n", [1, 2, 6])
def test_the_forms_agree_on_every_string(n):
    random, x = np.random.default_rng(n), all_strings(n)
    qubo = QUBO(random.normal(size=n), np.triu(random.normal(size=(n, n)), 1), 0.7)
    ising, (a, b) = detectors.ising_from_qubo(qubo), detectors.least_squares_from_qubo(qubo)
    for values in (
        ising.energy(2 * x - 1) + ising.offset,
        detectors.qubo_from_ising(ising).value(x),
        ((x @ a.T - b) ** 2).sum(axis=1) - b @ b + 0.7,
        detectors.qubo_from_least_squares(a, b).value(x) + 0.7,
    ):
        np.testing.assert_allclose(values, qubo.value(x))


@pytest.mark.filterwarnings("ignore::angle_tables.TableWarning")
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        *[(solver, {}) for solver in SOLVERS],
        ("qaoa", {"angles": "trained"}),
        ("qaoa", {"warm_start": "ep", "depth": 0}),
        ("qaoa", {"max_qubits": 4, "rounds": 16}),
    ],
)
@pytest.mark.parametrize(("rows", "unit"), [(1, 1), (4, 1e-6), (9, 1j), (5000, 1)])
def test_solutions_match_brute_force(solver, options, rows, unit):
    random = np.random.default_rng(rows)
    a, b = (random.normal(size=(rows, k)) + unit * random.normal(size=(rows, k)) for k in (5, 3))
    a, b = a * unit, (b + a @ random.random((5, 3))) * unit
    least = np.linalg.norm((all_strings(5) @ a.T)[..., None] - b, axis=1).min(axis=0)
    found = solve_binary_least_squares(a, b, solver, **options)
    np.testing.assert_allclose(found.residual, np.linalg.norm(a @ found.x - b, axis=0))
    if "max_qubits" not in options or rows > 5:  # Splitting is a local search.
        np.testing.assert_allclose(found.residual, least)


def test_sparse_boolean_and_zero_matrices():
    assert solve_binary_least_squares(scipy.sparse.csr_array(A), B).x.tolist() == [1, 1, 0]
    assert solve_binary_least_squares(np.eye(2, dtype=bool), [0, 1]).x.tolist() == [0, 1]
    assert solve_binary_least_squares(np.zeros((2, 3)), [3, 4]).residual == 5


def test_splitting_recovers_a_planted_solution_of_a_hundred_variables():
    random = np.random.default_rng(0)
    a, x = random.normal(size=(120, 100)), random.integers(0, 2, 100)
    assert np.array_equal(solve_binary_least_squares(a, a @ x, max_qubits=12).x, x)


def test_an_unproven_minimum_is_not_called_exact():
    random = np.random.default_rng(0)
    with pytest.raises(DetectorError, match="max_nodes"):
        solve_binary_least_squares(random.normal(size=(12, 12)), random.normal(size=12), "exact", max_nodes=3)


@pytest.mark.parametrize("form", [np.triu, np.tril, lambda q: q + q.T, scipy.sparse.csr_array])
def test_any_square_matrix_is_the_qubo_of_its_quadratic_form(form):
    given = form(np.random.default_rng(0).normal(size=(4, 4)))
    strings, linear = np.array(list(itertools.product((0, 1), repeat=4))), np.arange(4)
    expected = np.array([x @ (given @ x) for x in strings])
    np.testing.assert_allclose(QUBO.from_matrix(given, 2).value(strings), expected + 2)
    np.testing.assert_allclose(QUBO(linear, given).value(strings), expected + strings @ linear)
    assert not np.tril(QUBO(linear, given).quadratic).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_binary_least_squares(np.ones((2, 3)), B), "transpose A"),
        (lambda: solve_binary_least_squares(np.ones((3, 0)), B), "empty"),
        (lambda: solve_binary_least_squares(A, [1, np.nan, 0]), r"b\[1\] is nan"),
        (lambda: solve_binary_least_squares(A, B, "anealing"), 'did you mean "annealing"'),
        (lambda: solve_binary_least_squares(A, B, "exact", shots=3), "unknown key"),
        (lambda: solve_binary_least_squares(A, B, soft=True), "unknown key"),
        (lambda: solve_binary_least_squares(np.eye(70), np.ones(70)), "max_qubits"),
        (lambda: detectors.Ising([1, 2], np.ones((2, 2))), "below its diagonal"),
        (lambda: QUBO.from_matrix(np.ones((2, 3))), "real and square"),
        (lambda: QUBO([1, 2], np.zeros((3, 3))), "shapes"),
        (lambda: detectors.qubo_from_least_squares(A, B).value([1, -1, 1]), "each 0 or 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
