"""What every classical detector must do on degenerate links, and however a stream is cut."""

from itertools import pairwise

import numpy as np
import pytest

import detectors
from detectors.batch import LLR_LIMIT
from detectors.contract import Detection

DETERMINISTIC = ["zf", "mmse", "ml", "sphere", "kbest", "ep", "mmse-pic", "sic"]
KINDS = [*DETERMINISTIC, "annealing", "klein", "bifurcation", "amp"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("tx", "modulation"), [(9, "bpsk"), (3, "16qam")])
def test_a_frame_does_not_depend_on_its_batch_or_on_threads(make_link, kind, tx, modulation):
    link = make_link(
        150 if kind not in DETERMINISTIC else 3000, tx, tx, modulation, 8, real=modulation == "bpsk"
    )
    link.h[::5, :, 0] = link.h[::5, :, 1]
    link.h[::7] = 0
    batch, detector = link.batch, detectors.create(kind, soft=True)
    batch.noise_var[::3] = 0
    with detectors.limit_threads(3):
        whole = detector.decide(batch)
    cuts = [0, 1, 2, 5, 18, 101, len(batch)]
    with detectors.limit_threads(1):
        joined = Detection.join([detector.decide(batch.part(*span)) for span in pairwise(cuts)])
    np.testing.assert_array_equal(joined.bits, whole.bits)
    np.testing.assert_array_equal(joined.llr, whole.llr)
    np.testing.assert_equal(joined.stats, whole.stats)


@pytest.mark.parametrize("kind", DETERMINISTIC)
@pytest.mark.parametrize("snr_db", [300, np.inf])
@pytest.mark.parametrize(("tx", "modulation"), [(8, "bpsk"), (3, "16qam"), (2, "256qam")])
def test_no_errors_without_noise(make_link, kind, snr_db, tx, modulation):
    link = make_link(100, tx, tx, modulation, snr_db, real=modulation == "bpsk")
    result = link.detect(kind, soft=True)
    np.testing.assert_array_equal(result.bits, link.bits)
    np.testing.assert_array_equal(result.llr > 0, link.bits)
    assert 8 <= abs(result.llr).min() <= abs(result.llr).max() <= LLR_LIMIT


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("factor", [1e-40, 1e-6, 1e25])
def test_scale_changes_nothing(make_link, kind, factor):
    link = make_link(50, 4, 3, "16qam", 10)
    plain, scaled = link.detect(kind, soft=True), link.scaled(factor).detect(kind, soft=True)
    np.testing.assert_array_equal(scaled.bits, plain.bits)
    np.testing.assert_allclose(scaled.llr, plain.llr, rtol=1e-3 if kind == "ep" else 1e-8, atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("snr_db", [60, 300, np.inf])
@pytest.mark.parametrize("damage", ["zero column", "repeated column"])
def test_a_damaged_column_spares_the_other_streams(make_link, kind, snr_db, damage):
    link = make_link(50, 6, 4, "qpsk", snr_db, damage=damage)
    result = link.detect(kind, soft=True)
    np.testing.assert_array_equal(result.bits[:, 2:6], link.bits[:, 2:6])
    assert abs(result.llr).max() <= LLR_LIMIT
    if damage == "zero column":
        np.testing.assert_allclose(result.llr[:, :2], 0, atol=1e-6)
    elif kind != "amp":  # It takes the columns to be independent, and cannot see the tie.
        # The sum of the two streams is known, and their order is not.
        ambiguous = link.bits[:, :2] != link.bits[:, 6:]
        assert abs(result.llr[:, :2][ambiguous]).max() < 0.1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("snr_db", [0, np.inf])
@pytest.mark.parametrize("modulation", ["bpsk", "64qam"])
def test_a_dead_channel_says_nothing(make_link, kind, snr_db, modulation):
    result = make_link(10, 2, 2, modulation, snr_db, damage="zero channel").detect(kind, soft=True)
    np.testing.assert_allclose(result.llr, 0, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("snr_db", [20, np.inf])
def test_fewer_antennas_than_streams(make_link, kind, snr_db):
    link = make_link(200, 3, 4, "qpsk", snr_db)
    result = link.detect(kind, soft=True)
    assert (result.bits != link.bits).mean() < 0.12
    assert abs(result.llr).max() <= LLR_LIMIT


@pytest.mark.parametrize("kind", ["mmse", "ep"])
@pytest.mark.parametrize("damage", [None, "zero column", "repeated column", "zero channel"])
@pytest.mark.parametrize("snr_db", [-300, np.inf])
def test_posteriors_are_distributions(make_link, kind, damage, snr_db):
    posterior = detectors.create(kind).posterior(make_link(20, 3, 3, "16qam", snr_db, damage=damage).batch)
    np.testing.assert_allclose(posterior.sum(axis=-1), np.ones((20, 6)))
    if snr_db < 0 or damage == "zero channel":
        np.testing.assert_allclose(posterior, 0.25)
