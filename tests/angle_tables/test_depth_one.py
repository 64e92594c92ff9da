import numpy as np
import pytest

from angle_tables import TableError, depth_one_cost


@pytest.mark.parametrize("spins", [1, 2, 3, 9])
def test_it_equals_the_state_vector(spins, simulated_cost, sk_instance):
    rng = np.random.default_rng(spins)
    couplings, fields = map(np.array, zip(*(sk_instance(rng, spins, 4, 8) for _ in range(5)), strict=True))
    gamma, beta = rng.uniform(-0.4, 0.4, 5) / spins, rng.uniform(-4, 4, 5)
    expected = [simulated_cost(couplings[f], fields[f], [gamma[f]], [beta[f]]) for f in range(5)]
    assert depth_one_cost(couplings, fields, gamma, beta) == pytest.approx(expected, abs=1e-9)
    assert depth_one_cost(couplings[0], fields[0], gamma[0], beta[0]) == pytest.approx(expected[0], abs=1e-9)


def test_a_cosine_of_zero_does_no_harm(simulated_cost):
    couplings, fields = 1 - np.eye(4), np.array([0.3, 1.0, -0.5, 0.0])
    expected = simulated_cost(couplings, fields, [np.pi / 4], [0.4])
    assert depth_one_cost(couplings, fields, np.pi / 4, 0.4) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.triu(np.ones((3, 3)), 1), np.ones(3), 1, 1), "symmetric"),
        ((np.ones((3, 3)), np.ones(3), 1, 1), "zero diagonal"),
        ((np.zeros((3, 3)), np.ones(2), 1, 1), "shapes"),
        ((np.zeros((3, 3)), np.ones(3), [1, 2], 1), "one number"),
    ],
)
def test_unusable_problems_are_refused(arguments, message):
    with pytest.raises(TableError, match=message):
        depth_one_cost(*arguments)
