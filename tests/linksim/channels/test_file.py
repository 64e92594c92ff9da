import pickle
from itertools import permutations

import numpy as np
import pytest
import scipy.io
import scipy.special

from detectors import InputError
from detectors.base.options import relative_to
from linksim.channels.file import FileChannel


def matrices(*shape):
    return np.arange(1, np.prod(shape) + 1).reshape(shape) * (1 + 2j)


@pytest.fixture
def channel(tmp_path):
    def channel(values, name="h.npy", **options):
        if name.endswith(".mat"):
            scipy.io.savemat(tmp_path / name, {"H": values})
        else:
            np.save(tmp_path / name, values)
        with relative_to(tmp_path):
            return FileChannel(path=name, **options)

    return channel


def draw(model, first, count, tx, rx):
    model.check(tx, rx)
    return model.draw(np.random.default_rng(0), first, count, tx, rx)


def in_file_order(drawn):
    return drawn[np.argsort(drawn[:, 0, 0].real)]


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("named", [False, True])
def test_any_axis_order_gives_the_same_matrices(channel, order, named):
    h = matrices(7, 3, 2)
    axes = [("Frame", " RX", "tx")[axis] for axis in order] if named else None
    model = channel(h.transpose(order), axes=axes, normalize=False)
    drawn = draw(model, 0, 7, tx=2, rx=3)
    np.testing.assert_array_equal(in_file_order(drawn), h)
    assert drawn.flags.c_contiguous
    assert model.antennas() == ((2, 3) if named else None)


@pytest.mark.parametrize(("order", "said"), [((0, 1, 2), "frame, rx, tx"), ((1, 2, 0), "rx, tx, frame")])
def test_a_stack_of_square_matrices_has_rx_first_and_says_so(channel, order, said):
    h = matrices(7, 3, 3)
    model = channel(h.transpose(order), normalize=False)
    np.testing.assert_array_equal(in_file_order(draw(model, 0, 7, 3, 3)), h)
    assert f"read as ({said})" in model.notes(3, 3, 1)[0]


@pytest.mark.parametrize(
    ("shape", "tx", "rx"),
    [((4, 4, 4), 4, 4), ((4, 9, 4), 4, 4), ((4, 4, 2), 2, 4), ((9, 1, 4, 4), 4, 4), ((9, 4, 2), 3, 4)],
)
def test_an_order_that_is_not_settled_asks_for_axes(channel, shape, tx, rx):
    with pytest.raises(InputError, match=" × ".join(map(str, shape)) + ".*axes = "):
        channel(matrices(*shape)).check(tx, rx)


def test_extra_axes_count_matrices(channel):
    h = matrices(5, 6, 3, 2)
    model = channel(h.transpose(0, 3, 2, 1), axes="time, tx, rx, subcarrier", normalize=False)
    np.testing.assert_array_equal(in_file_order(draw(model, 0, 30, 2, 3)), h.reshape(30, 3, 2))
    assert "may be alike" in model.notes(2, 3, 30)[0]


@pytest.mark.parametrize("axes", [None, ["frame", "rx", "tx"]])
def test_the_last_axis_that_matlab_drops(channel, axes):
    h = matrices(7, 3, 1)
    model = channel(h[..., 0], "h.mat", axes=axes, normalize=False)
    np.testing.assert_array_equal(in_file_order(draw(model, 0, 7, 1, 3)), h)


def test_one_real_matrix(channel):
    model = channel(np.full((3, 2), 5))
    assert model.is_real
    assert model.antennas() == (2, 3)
    np.testing.assert_array_equal(draw(model, 5, 4, 2, 3), np.ones((4, 3, 2)), strict=True)


def test_one_factor_scales_the_file_to_unit_power(channel):
    h = 1e-6 * matrices(7, 3, 2)
    power = np.mean(abs(h) ** 2)
    scaled, raw = channel(h), channel(h, normalize="false")
    np.testing.assert_allclose(in_file_order(draw(scaled, 0, 7, 2, 3)), h / np.sqrt(power))
    assert (scaled.mean_power(2, 3), raw.mean_power(2, 3)) == (1, pytest.approx(power, abs=0))
    assert f"scaled from a mean power of {power:.3g}" in " ".join(scaled.notes(2, 3, 1))
    assert "scaled" not in " ".join(raw.notes(2, 3, 1))


def test_no_matrix_is_reused_until_all_have_been(channel):
    model = channel(np.arange(1.0, 1001), normalize=False)
    drawn = np.concatenate([draw(model, first, 250, 1, 1) for first in range(0, 2000, 250)]).ravel()
    assert sorted(drawn[:1000]) == sorted(drawn[1000:]) == list(range(1, 1001))
    assert abs(drawn[:100].mean() - 500) < 4 * 29  # Four standard errors of a fair sample.
    assert "reused" not in " ".join(model.notes(1, 1, 1000))
    assert "reused" in " ".join(model.notes(1, 1, 1001))


def test_identity_follows_the_content_not_the_path(channel):
    h = matrices(7, 3, 2)
    identity = channel(h).identity()
    assert channel(h, "other.mat", variable="H").identity() == identity
    for changed in (channel(h + 1e-9), channel(h.reshape(7, 2, 3)), channel(h, normalize=False)):
        assert changed.identity() != identity


def test_a_worker_needs_no_file(channel, tmp_path):
    model = channel(matrices(7, 3, 2))
    (tmp_path / "h.npy").unlink()
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    np.testing.assert_array_equal(draw(copy, 3, 9, 2, 3), draw(model, 3, 9, 2, 3))


@pytest.mark.parametrize(
    ("values", "axes", "message"),
    [
        (matrices(7, 3, 2), ["rx", "tx"], "names 2 axes, but h.npy is 7 × 3 × 2"),
        (matrices(7, 3, 2), ["rx", "rx", "frame"], 'both "rx" and "tx"'),
        (matrices(7, 3, 2), ["fram", "rx", "tx"], 'did you mean "frame"'),
        (matrices(7, 3, 2), ["rx", "tx", "frame"], "gives tx = 3 and rx = 7, but the link has tx = 2"),
        (matrices(5000, 2, 1), ["rx", "tx", "frame"], "rx = 5000; the limit"),
        (np.zeros((3, 2)), None, "mean power is 0"),
        (np.zeros((0, 3, 2)), None, "is empty"),
    ],
)
def test_mistakes_are_named(channel, values, axes, message):
    with pytest.raises(InputError, match=message):
        channel(values, axes=axes).check(2, 3)


def test_normal_numbers_choose_each_matrix_equally_often(channel):
    model = channel(matrices(4, 3, 2), axes=["frame", "rx", "tx"])
    quantiles = scipy.special.ndtri((np.arange(8) + 0.5) / 8)[:, None]
    every = model.draw(np.random.default_rng(0), 0, model.distinct_draws(2, 3), 2, 3)
    np.testing.assert_array_equal(model.from_normals(quantiles, 2, 3), every.repeat(2, axis=0))
