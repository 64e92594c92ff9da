import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chisquare

from detectors.base.errors import InputError
from detectors.base.randomness import frame_seeds, random_words
from detectors.samplers.annealing import Annealing
from detectors.samplers.strings import sample_costs, unpack


def plain_anneal(problem, seed, temperatures, reads):
    """Every string evaluated, with each cost computed afresh, and the last state of each read."""
    n = problem.spins
    stream = iter(random_words(np.array([seed]), 0, reads * (n * len(temperatures) + n))[0].tolist())
    evaluated, last = [], []
    for _ in range(reads):
        words = [next(stream) for _ in range(0, n, 64)]
        words[-1] >>= -n % 64
        z = 1.0 - 2 * unpack(np.array(words, np.uint64), n)
        evaluated.append(z)
        for temperature in temperatures:
            for j in range(n):
                evaluated.append(flipped := np.where(np.arange(n) == j, -z, z))
                rise = (problem.cost(flipped[None]) - problem.cost(z[None]))[0]
                if (next(stream) >> 11) / 2**53 < np.exp(min(0, -rise / temperature)):
                    z = flipped
        last.append(z)
    return np.array(evaluated) < 0, np.array(last) < 0


@pytest.mark.parametrize("n", [1, 7, 64, 70])
@pytest.mark.parametrize(
    ("schedule", "temperatures"),
    [("exponential", 100 * 1e-4 ** (np.arange(1, 6) / 5)), ("linear", 100 - 99.99 * np.arange(1, 6) / 5)],
)
def test_equals_a_plain_implementation(make_link, n, schedule, temperatures):
    batch = make_link(1, n, n, "bpsk", 5, real=True).batch
    problem = batch.ising
    evaluated, last = plain_anneal(problem, batch.seeds[0], temperatures, reads=3)

    def strings(**budget):
        fixed = {"start_temperature": 100, "end_temperature": 0.01, "temperature_unit": "cost", "reads": 3}
        return Annealing(schedule=schedule, **fixed, **budget).anneal(problem, batch.seeds).strings

    every = strings(shots=len(evaluated))
    np.testing.assert_array_equal(unpack(every[0], n), evaluated)
    np.testing.assert_array_equal(unpack(strings(sweeps=5, keep="last")[0], n), last)
    lowest = sample_costs(problem, every).reshape(3, -1).min(axis=1)
    np.testing.assert_allclose(sample_costs(problem, strings(sweeps=5))[0], lowest)


def test_a_constant_temperature_samples_the_boltzmann_distribution(make_link):
    batch = make_link(1, 4, 4, "bpsk", 0, real=True).batch
    problem = batch.ising
    field = np.sqrt(((problem.couplings**2).sum() + (problem.fields**2).sum()) / 4)
    annealing = Annealing(sweeps=40, reads=20_000, keep="last", start_temperature=1, end_temperature=1)
    counts = np.bincount(annealing.anneal(problem, batch.seeds).strings.ravel().astype(int), minlength=16)
    costs = sample_costs(problem, np.arange(16, dtype=np.uint64)[None, :, None])[0]
    assert chisquare(counts, 20_000 * softmax(-costs / field)).pvalue > 1e-3


@pytest.mark.parametrize(("shots", "reads"), [(1, None), (5, 5), (6, None), (100, 7), (4096, None)])
def test_spends_exactly_its_shots(make_link, shots, reads):
    batch = make_link(3, 10, 10, "bpsk", 5, real=True).batch
    samples = Annealing(shots=shots, reads=reads).anneal(batch.ising, batch.seeds)
    assert samples.strings.shape == (3, shots, 1)
    assert samples.strings.max() < 2**10
    assert (samples.stats["evaluations"] == shots).all()


def test_finds_the_ml_solution_of_25_spins_with_4096_shots(make_link):
    link = make_link(300, 25, 25, "bpsk", 11.8, real=True, seed=11)
    assert (link.detect("annealing").bits == link.detect("sphere").bits).all(axis=1).mean() > 0.98


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 10, "sweeps": 10}, "keep one"),
        ({"shots": 4096, "sweeps": 10}, "keep one"),
        ({"shots": 10, "reads": 11}, "lower reads"),
        ({"keep": "last"}, "needs sweeps"),
        ({"end_temperature": 2}, "above start_temperature"),
    ],
)
def test_contradictory_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Annealing(**options)


def test_needs_one_seed_for_each_problem(make_link):
    with pytest.raises(InputError, match="one for each problem"):
        Annealing().anneal(make_link(3, 2, 2, "qpsk", 5).batch.ising, frame_seeds(0, 0, 2))
