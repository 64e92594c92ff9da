import numpy as np
import pytest

from detectors.soft import list_llr


def plain_kbest(y, h, amplitudes, k):
    """The kept paths, cheapest first, as levels [k, dimensions], and their costs."""
    order = np.argsort(-(h**2).sum(axis=0))
    q, r = np.linalg.qr(h[:, order])
    paths = np.empty((1, 0), int)
    for row in reversed(range(len(r))):
        paths = np.array([[level, *path] for path in paths for level in range(len(amplitudes))])
        costs = (((q.T @ y)[row:] - amplitudes[paths] @ r[row:, row:].T) ** 2).sum(axis=1)
        paths = paths[np.argsort(costs)[:k]]
    return paths[:, np.argsort(order)], np.sort(costs)[:k]


@pytest.mark.parametrize("k", [1, 3, 20])
@pytest.mark.parametrize(("tx", "modulation"), [(13, "bpsk"), (1, "64qam"), (1, "256qam")])
def test_equals_a_plain_implementation(make_link, k, tx, modulation):
    link = make_link(12, tx, tx, modulation, 6, real=modulation == "bpsk")
    model, symbols = link.batch.real, link.batch.link.constellation
    lists = [plain_kbest(y, h, symbols.amplitudes, k) for y, h in zip(model.y, model.h, strict=True)]
    paths, costs = map(np.array, zip(*lists, strict=True))
    has_level = paths[..., None] == np.arange(len(symbols.amplitudes))
    lowest = np.where(has_level, costs[..., None, None], np.inf).min(axis=1)
    result = link.detect("kbest", k=k, tree="plain", soft=True, llr_clip=5)
    np.testing.assert_array_equal(result.bits, symbols.bits_from_levels(paths[:, 0]))
    np.testing.assert_allclose(result.llr, list_llr(link.batch, paths[:, 0], lowest, 5), atol=1e-8)


def test_the_default_is_near_ml_and_ahead_of_the_plain_tree(make_link):
    link = make_link(1000, 12, 12, "16qam", 18)
    assert (link.detect("kbest").bits == link.detect("sphere").bits).all(axis=1).mean() > 0.98
    assert link.errors("kbest", k=8).mean() < link.errors("kbest", k=8, tree="plain").mean()
