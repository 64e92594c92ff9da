from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from linksim.metrics.counts import Counts, Moments, Tally
from linksim.metrics.statistics import interval


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 3), min_size=3, max_size=40), st.integers(1, 9), st.data())
def test_stretches_add_up_in_any_order(errors, per_group, data):
    errors = np.array(errors)
    cuts = sorted({0, len(errors), *data.draw(st.lists(st.integers(1, len(errors) - 1), max_size=5))})
    total = Counts()
    for start, stop in data.draw(st.permutations(list(pairwise(cuts)))):
        part = errors[start:stop]
        counts = Counts(len(part), {"bits": Tally.of(part, 3, start, per_group)}, {"x": Moments.of(part)})
        total += Counts.from_json(counts.to_json())
    assert total.tallies["bits"] == Tally.of(errors, 3, 0, per_group)
    assert (total.tallies["bits"].trials, total.tallies["bits"].errors) == (3 * len(errors), errors.sum())
    assert (total.stats["x"].mean, total.stats["x"].variance) == pytest.approx(
        (errors.mean(), errors.var(ddof=1))
    )


@pytest.mark.parametrize(
    ("errors", "trials"), [(0, 1), (1, 1), (0, 50), (1, 50), (17, 400), (49, 50), (50, 50)]
)
def test_single_trials_get_the_clopper_pearson_interval(errors, trials):
    tally = Tally.of(np.arange(trials) < errors, 1, 0, 1)
    assert interval(tally) == pytest.approx(tuple(binomtest(errors, trials).proportion_ci()))


def test_without_errors_the_bound_is_that_of_the_frames():
    assert interval(Tally.of(np.zeros(1000, int), 16, 0, 1)) == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_one_channel_draw_says_almost_nothing():
    low, high = interval(Tally.of(np.ones(500, int), 10, 0, 1000))
    assert low < 1e-3
    assert high > 0.9


def test_with_many_errors_the_width_is_the_normal_one():
    errors = np.random.default_rng(0).choice([0, 1, 6], 100_000, p=[0.9, 0.05, 0.05])
    low, high = interval(Tally.of(errors, 16, 0, 1))
    assert high - low == pytest.approx(2 * 1.96 * errors.std() / 16 / np.sqrt(len(errors)), rel=0.01)


@pytest.mark.parametrize("expected_bursts", [0.5, 2, 5, 20, 200])
def test_intervals_cover_rare_bursts_of_uneven_size(expected_bursts):
    rng, frames = np.random.default_rng(1), 1000
    sizes, weights = np.array([1, 2, 4, 12]), np.array([0.6, 0.2, 0.1, 0.1])
    truth = expected_bursts / frames * (sizes @ weights) / 16
    runs = (rng.random((1500, frames)) < expected_bursts / frames) * rng.choice(
        sizes, (1500, frames), p=weights
    )
    bounds = np.array([interval(Tally.of(errors, 16, 0, 1)) for errors in runs])
    assert np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])) >= 0.93
