import numpy as np
import pytest

import detectors
from detectors.batch import make_batch
from detectors.circuits.native.simulator import NativeBackend


def test_a_miss_is_the_best_of_shots_from_all_other_strings(make_link, twin):
    link, shots, count = make_link(1, 4, snr_db=6), 3, 4000
    batch = make_batch(link.y.repeat(count, 0), link.h.repeat(count, 0), link.noise_var)
    detector = detectors.QAOA(hamiltonian="whitened", depth=1, shots=shots)
    misses, first = detector.misses(batch.link), batch.part(0, 1)
    chances = NativeBackend().probabilities(detector._sampler(batch.link).circuits(first, first.ising)[0])[0]
    order = np.argsort(twin.distances(link.y[0], link.h[0]))
    assert misses.shots == shots
    assert misses.p_ml(first) == pytest.approx(chances[order[0]], rel=1e-5)
    at_or_above = np.r_[chances[order[:0:-1]].cumsum()[::-1], 0] / (1 - chances[order[0]])
    expected = np.r_[0, -np.diff(at_or_above**shots)]
    bits = misses.decide(batch).bits
    seen = np.bincount(bits @ (1 << np.arange(4)), minlength=16)[order] / count
    assert seen[0] == 0
    assert seen == pytest.approx(expected, abs=4 * 0.5 / count**0.5)
    assert np.array_equal(misses.decide(batch.part(7, 20)).bits, bits[7:20])


def test_a_frame_that_cannot_be_missed_ends():
    batch = make_batch([[1.0, 1.0]], [np.zeros((2, 2))], 0.1)
    assert detectors.QAOA(shots=1, hamiltonian="whitened").misses(batch.link).decide(batch).bits.shape == (
        1,
        2,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"polish": True},
        {"encoding": "lattice"},
        {"max_qubits": 3},
        {"max_qubits": 8, "inner": "random"},
        {"angles": "variational"},
        {"readout_error": 0.01},
        {"backend": "aer"},
    ],
)
def test_misses_are_offered_only_where_they_decide(make_link, options):
    assert detectors.QAOA(**options).misses(make_link(1, 4).batch.link) is None
