"""The SNR needed and the gap."""

import math

import numpy as np
import pytest
from scipy import stats

import linksim
from linksim.metrics.counts import Tally
from linksim.results.crossings import Decibels, PairedCurves, Reading, snr_needed, unpaired_gap
from linksim.results.pairing import pair

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


def curve(rates):
    """Points 10 dB apart, whose intervals reach a factor of two."""
    return [
        Reading(10 * k, rate, rate / 2, rate * 2 or 1e-6, (0.1, 0.01) if rate else None)
        for k, rate in enumerate(rates)
    ]


def counted(errors, trials):
    return [Reading.of(10 * k, Tally(1, trials, *[count] * 3)) for k, count in enumerate(errors)]


def test_interpolation_is_in_the_logarithm():
    margin = 5 * math.log10(2)
    found = snr_needed(curve([1e-1, 1e-3]), 1e-2)
    assert (found.value, found.low, found.high) == pytest.approx((5, 5 - margin, 5 + margin))


@pytest.mark.parametrize(
    ("rates", "target", "expected"),
    [
        ([1e-1, 1e-3], 1e-4, (None, 10, math.inf)),
        ([1e-2, 1e-3], 1e-1, (None, -math.inf, 0)),
        ([1e-2], 1e-3, (None, 0, math.inf)),
        ([1e-1, 1e-3], 1e-3, (10, 10 - 5 * math.log10(2), math.inf)),
        ([1e-1, 1e-3], 1e-1, (0, -math.inf, 5 * math.log10(2))),
        ([1e-1, 1e-3, 1e-1], 1e-2, (None, 20, math.inf)),
        ([0.5, 0], 1e-3, (None, 0, 5)),
        ([0.5, 0], 1e-7, (None, 0, math.inf)),
    ],
)
def test_nothing_is_extrapolated(rates, target, expected):
    found = snr_needed(curve(rates), target)
    assert (found.value, found.low, found.high) == pytest.approx(expected)


def test_a_curve_that_rises_again_counts_from_its_last_crossing():
    assert snr_needed(curve([1e-1, 1e-3, 1e-1, 1e-3]), 1e-2).value == pytest.approx(25)


@pytest.mark.parametrize(("errors", "is_given"), [(0, False), (1, False), (9, False), (10, True)])
def test_few_errors_give_no_snr_needed(errors, is_given):
    assert (snr_needed(counted([1000, errors], 10**6), 1e-4).value is not None) == is_given


def test_a_later_bound_leaves_the_interval_alone():
    measured = counted([1000, 20], 10**6)
    loose = Reading.of(20, Tally(1, 100))
    assert snr_needed([*measured, loose], 1e-4) == snr_needed(measured, 1e-4)


def test_a_gap_to_a_curve_that_never_gets_there_is_only_bounded():
    assert unpaired_gap(Decibels(None, 12, math.inf), Decibels(9, 8, 10)) == Decibels(None, 2, math.inf)
    assert unpaired_gap(Decibels(12, 9, 16), Decibels(5, 2, 9)) == Decibels(7, 2, 12)


def test_a_curve_that_may_cross_outside_the_sweep_leaves_the_gap_open():
    steep, flat = counted([5000, 20], 10**6), counted([400, 95], 10**6)
    assert snr_needed(flat, 1e-4).high == math.inf
    behind, ahead, level = (
        PairedCurves(*both, {0: 0.5, 10: 0.5}).gap(1e-4)
        for both in ((flat, steep), (steep, flat), (flat, flat))
    )
    assert -math.inf < behind.low < behind.value < behind.high == math.inf
    assert -math.inf == ahead.low < ahead.value < ahead.high < math.inf
    assert -3 < level.low < 0 < level.high < 3


@pytest.mark.parametrize(("per_draw", "shift"), [(1, 3), (1, 0.02), (25, 0.5)])
def test_intervals_cover_the_true_snr_and_gap(per_draw, shift):
    """Each draw has a fade, and the worse detector errs on all frames on which the better one does."""
    rng, frames, snrs = np.random.default_rng(1), 4000, (0, 3, 6, 9)
    snr_covered, gap_covered = [], []
    for _ in range(200):
        points, correlations = ([], []), {}
        for snr in snrs:
            luck = rng.random(frames) / rng.exponential(size=frames // per_draw).repeat(per_draw)
            errors = [(luck < 0.05 * 10 ** ((loss - snr) / 10)).astype(np.uint8) for loss in (shift, 0)]
            for readings, wrong in zip(points, errors, strict=True):
                readings.append(Reading.of(snr, Tally.of(wrong, 1, 0, per_draw)))
            correlations[snr] = pair(errors[:1], errors[1:], per_draw).bit_correlation
        theirs = snr_needed(points[1], 0.02)
        gap = PairedCurves(*points, correlations).gap(0.02)
        snr_covered.append(theirs.low <= 10 * math.log10(2.5) <= theirs.high)
        gap_covered.append(gap.low <= shift <= gap.high)
    assert min(np.mean(snr_covered), np.mean(gap_covered)) >= 0.93


def test_bpsk_on_awgn_needs_the_textbook_ebno(scenario):
    tables = {"link": {"tx": 1}, "channel": {"model": "awgn"}, "sweep": {"ebno_db": "3:8"}}
    rows = linksim.run(scenario("zf", **tables, stop={"max_frames": 200_000}), workers=1).thresholds
    assert [row["target"] for row in rows] == [1e-2, 1e-3]
    for row in rows:
        truth = 10 * math.log10(stats.norm.isf(row["target"]) ** 2 / 2)
        assert row["ebno_db_low"] < truth < row["ebno_db_high"] < row["ebno_db_low"] + 0.5


def test_identical_decisions_have_a_narrow_gap(scenario):
    document = scenario("sphere", {"type": "kbest", "k": 16}, "mmse", sweep={"snr_db": "0:4:12"})
    rows = linksim.run(document | {"stop": {"max_frames": 10_000}}, workers=1).thresholds
    sphere, kbest, mmse = (row for row in rows if row["target"] == 1e-2)
    assert (sphere["reference"], kbest["reference"], kbest["paired"]) == (None, "sphere", True)
    assert kbest["gap_db_low"] < kbest["gap_db"] == 0 < kbest["gap_db_high"]
    assert kbest["gap_db_high"] - kbest["gap_db_low"] < (sphere["snr_db_high"] - sphere["snr_db_low"]) / 5
    assert mmse["gap_db"] == pytest.approx(mmse["snr_db"] - sphere["snr_db"], abs=2e-4)
