"""The paired counts and their test, against plain NumPy and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

from linksim.metrics import patterns
from linksim.results.pairing import Paired, pair


def with_differences(differences):
    sizes, counts = np.unique(differences, return_counts=True)
    return Paired(0, 0, 0, tuple(zip(sizes.tolist(), counts.tolist(), strict=True)), 0, 0)


@pytest.mark.parametrize("largest", [0, 1, 255, 256, 40_960])
@pytest.mark.parametrize("units", [1, 7, 8, 1001])
def test_a_pattern_comes_back_whole(largest, units):
    rng = np.random.default_rng(units)
    errors = rng.integers(largest + 1, size=units) * rng.integers(2, size=units)
    errors[-1] = largest
    assert patterns.unpack(patterns.pack(errors)).tolist() == errors.tolist()


@pytest.mark.parametrize(("rate", "bits_a_frame"), [(0.5, 2.3), (1e-2, 0.15), (1e-4, 0.005), (0, 0.002)])
def test_a_pattern_is_small(rate, bits_a_frame):
    rng, frames = np.random.default_rng(0), 1 << 18
    errors = rng.geometric(0.5, frames) * (rng.random(frames) < rate)
    assert 8 * len(patterns.pack(errors)) / frames < bits_a_frame


@pytest.mark.parametrize("seed", range(12))
def test_pairs_do_not_depend_on_how_the_streams_are_cut(seed):
    rng, per_group = np.random.default_rng(seed), [1, 7, 150][seed % 3]
    ours = rng.poisson(rng.uniform(0.02, 1), 1000).astype(np.uint8)
    theirs = (rng.binomial(ours, 0.8) + 300 * (rng.random(1000) < 0.02))[: 900 + seed].astype(np.uint16)
    cut = [np.split(one, np.unique(rng.integers(1, len(one), 15))) for one in (ours, theirs)]
    found = pair(*cut, per_group)

    a, b = ours[: len(theirs)].astype(int), theirs.astype(int)
    assert (found.units, found.only_detector, found.only_reference) == (
        len(b),
        np.sum((a > 0) & (b == 0)),
        np.sum((a == 0) & (b > 0)),
    )
    sums = [np.bincount(np.arange(len(b)) // per_group, one) for one in (a, b, a > 0, b > 0)]
    differences = sums[2] - sums[3]
    assert found.differences == with_differences(differences[differences != 0]).differences
    expected = np.corrcoef(sums)
    assert (found.bit_correlation, found.unit_correlation) == pytest.approx((expected[0, 1], expected[2, 3]))


@pytest.mark.parametrize(("more", "fewer"), [(20, 4), (4, 20), (3, 3), (1, 0), (0, 60), (5200, 5000)])
def test_independent_frames_get_mcnemars_exact_test(more, fewer):
    expected = stats.binomtest(more, more + fewer).pvalue
    assert with_differences([1] * more + [-1] * fewer).p_value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_groups_get_the_share_of_all_changes_of_sign(seed):
    differences = np.random.default_rng(seed).choice([-3, -1, 1, 2, 5, 40], 11)
    sums = np.array(list(itertools.product((-1, 1), repeat=11))) @ differences
    expected = np.mean(np.abs(sums) >= abs(differences.sum()))
    assert with_differences(differences).p_value == pytest.approx(expected)


def test_a_few_draws_prove_nothing_however_many_frames_they_hold():
    assert with_differences([900_000, 50_000, 7]).p_value == 0.25
    assert with_differences([]).p_value == 1


def test_many_groups_get_the_normal_limit():
    rng = np.random.default_rng(0)
    differences = rng.integers(1, 9, 1200) * rng.choice([-1, 1], 1200, p=[0.47, 0.53])
    sums = rng.choice([-1.0, 1.0], (4000, 1200)) @ differences
    expected = np.mean(np.abs(sums) >= abs(differences.sum()))
    assert with_differences(differences).p_value == pytest.approx(expected, abs=4 * np.sqrt(expected / 4000))
