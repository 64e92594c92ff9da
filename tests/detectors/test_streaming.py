from itertools import count, islice, pairwise
from types import SimpleNamespace

import numpy as np
import pytest

import detectors
from detectors import Detection, InputError, detect_stream


@pytest.mark.parametrize(("name", "options"), [("mmse", {}), ("random", {"shots": 3})])
def test_the_answers_do_not_depend_on_how_the_stream_is_cut(name, options):
    rng = np.random.default_rng(1)
    y, h, noise_var = rng.normal(size=(40, 3)), rng.normal(size=(40, 3, 2)), rng.uniform(0.1, 1, 40)
    detector = detectors.create(name, soft=True, **options)
    whole = detector.detect(y, h, noise_var, "qpsk", seed=5)
    batches = [
        SimpleNamespace(y=y[a:b], h=h[a:b], noise_var=noise_var[a:b]) for a, b in pairwise([0, 1, 1, 17, 40])
    ]
    for items in (batches, zip(y, h, noise_var, strict=True)):
        joined = Detection.join(
            [found for found in detect_stream(detector, items, "qpsk", 5) if len(found.bits)]
        )
        np.testing.assert_array_equal(joined.bits, whole.bits)
        np.testing.assert_allclose(joined.llr, whole.llr, rtol=1e-9)
    (resumed,) = detect_stream(detector, batches[-1:], "qpsk", 5, first_frame=17)
    np.testing.assert_array_equal(resumed.bits, whole.bits[17:])


def test_an_endless_stream_is_not_read_ahead():
    taken = count()
    frames = (([(-1) ** k], [[1]], 0.1) for k in taken)
    answers = islice(detect_stream(detectors.create("mmse"), frames), 3)
    assert [found.bits.item() for found in answers] == [0, 1, 0]
    assert next(taken) == 3


@pytest.mark.parametrize("bad", [([np.nan], [[1]], 0.1), ([1, 2], [[1]], 0.1), ([1], [[1]])])
def test_a_bad_item_is_located_after_the_good_ones(bad):
    answers = detect_stream(detectors.create("mmse"), [([[1], [-1]], [[[1]], [[1]]], 0.1), bad])
    assert next(answers).bits.tolist() == [[0], [1]]
    with pytest.raises(InputError, match="starts at frame 2"):
        next(answers)
