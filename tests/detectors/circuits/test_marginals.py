import numpy as np
import pytest

from detectors.base.randomness import frame_seeds
from detectors.circuits.marginals import exact_means
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.options import BackendOptions


def spins(n):
    return 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(
    ("qubits", "depth", "uncoupled"),
    [(1, 1, ()), (6, 0, ()), (6, 1, ()), (7, 2, (0,)), (5, 2, (0, 1)), (6, 4, (0, 1, 3))],
)
def test_marginals_are_those_of_the_definition(asymmetric, by_matrices, qubits, depth, uncoupled, warm):
    circuits = asymmetric(qubits, depth, 2, warm, uncoupled=uncoupled)
    expected = [by_matrices(circuits, frame)[0] @ spins(qubits) for frame in range(2)]
    assert exact_means(circuits) == pytest.approx(np.array(expected), abs=1e-12)


def test_marginals_are_those_of_the_state_vector_at_16_qubits(asymmetric):
    circuits = asymmetric(16, 2, 3, uncoupled=(0,))
    assert exact_means(circuits) == pytest.approx(
        NativeBackend().probabilities(circuits) @ spins(16), abs=1e-6
    )


def test_votes_scatter_as_those_of_real_shots_do(asymmetric):
    one, shots, count = asymmetric(5, 1), 16, 4000
    voter = BackendOptions().make_voter(one.shape(shots))
    votes, means = (
        voter.votes(one[np.zeros(count, int)], shots, frame_seeds(0, 0, count))[0],
        exact_means(one)[0],
    )
    assert votes.mean(axis=0) == pytest.approx(means, abs=4 / (shots * count) ** 0.5)
    assert votes.var(axis=0) == pytest.approx((1 - means**2) / shots, rel=0.1)
