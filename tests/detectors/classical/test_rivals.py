"""Each rival against a plain NumPy twin, written from its textbook form."""

import numpy as np
import pytest
from scipy import integrate, stats

import detectors
from detectors.priors import level_prior_costs
from detectors.soft import list_llr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LINKS = [(6, 7, "bpsk", 5), (4, 4, "16qam", 14), (3, 2, "1024qam", 30), (12, 11, "64qam", 20)]
each_link = pytest.mark.parametrize(("rx", "tx", "modulation", "snr_db"), LINKS)


def frames_of(batch):
    return zip(batch.real.y, batch.real.h, batch.real.noise_var, strict=True)


def sorted_qr_order(h, loading):
    """Gram-Schmidt on the extended channel, shortest remainder first."""
    rest, left, order = np.vstack([h, np.sqrt(loading) * np.eye(h.shape[1])]), list(range(h.shape[1])), []
    while left:
        lengths = (rest[:, left] ** 2).sum(axis=0)
        order.append(left.pop(np.argmax(lengths <= lengths.min() * (1 + 1e-9))))
        unit = rest[:, order[-1]] / np.linalg.norm(rest[:, order[-1]])
        rest = rest - np.outer(unit, unit @ rest)
    return order


@each_link
@pytest.mark.parametrize("ordering", ["vblast", "sqrd", "none"])
@pytest.mark.parametrize("kind", ["mmse", "zf"])
def test_sic(make_link, cancel_in_turn, rx, tx, modulation, snr_db, ordering, kind):
    link = make_link(4, rx, tx, modulation, snr_db)
    symbols, d = link.batch.link.constellation, link.batch.link.dimensions
    x, scores = symbols.amplitudes, np.empty((4, d, len(symbols.amplitudes)))
    for frame, (y, h, noise_var) in enumerate(frames_of(link.batch)):
        loading, errors = noise_var * symbols.axes * (kind == "mmse"), np.zeros(d)

        def choose(j, estimate, gain, weights, frame=frame, h=h, noise_var=noise_var, errors=errors):
            score = scores[frame, j] = (
                -((x - estimate) ** 2) / 2 / (noise_var / gain + (weights @ h) ** 2 @ errors)
            )
            errors[j] = np.average((x - x[score.argmax()]) ** 2, weights=np.exp(score - score.max()))
            return x[score.argmax()]

        order = {"vblast": None, "sqrd": sorted_qr_order(h, loading)[::-1], "none": range(d)}[ordering]
        cancel_in_turn(y, h, np.full(d, loading), np.zeros(d), order, choose)
    result = link.detect("sic", soft=True, filter=kind, ordering=ordering)
    np.testing.assert_array_equal(result.bits, symbols.bits_from_levels(scores.argmax(axis=2)))
    gaps = [scores[..., bit == 1].max(-1) - scores[..., bit == 0].max(-1) for bit in symbols.labels.T]
    np.testing.assert_allclose(result.llr, symbols.in_bit_order(np.stack(gaps, -1)), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("rx", "tx", "snr_db"), [(4, 4, 15), (5, 3, 6)])
def test_unordered_zero_forcing_meets_its_closed_form(make_link, rx, tx, snr_db):
    """While all is right, step i sees an independent gain of Gamma(rx − tx + i) distribution."""
    link = make_link(40_000, rx, tx, "qpsk", snr_db)

    def right(gain, order):
        return stats.norm.cdf(np.sqrt(gain / link.noise_var)) ** 2 * stats.gamma.pdf(gain, order)

    expected = 1 - np.prod([integrate.quad(right, 0, 60, (rx - i,))[0] for i in range(tx)])
    measured = (link.errors("sic", filter="zf", ordering="none") > 0).mean()
    assert abs(measured - expected) < 4 * np.sqrt(expected * (1 - expected) / 40_000)


def plain_lll(basis):
    """T for the columns of `basis`, with a fresh QR decomposition at every step."""
    transform, k = np.eye(len(basis.T)), 1
    while k < len(transform):
        for j in range(k - 1, -1, -1):
            r = np.linalg.qr(basis @ transform, "r")
            transform[:, k] -= np.rint(r[j, k] / r[j, j]) * transform[:, j]
        r = np.linalg.qr(basis @ transform, "r")
        if r[k - 1, k] ** 2 + r[k, k] ** 2 < 0.99 * r[k - 1, k - 1] ** 2:
            transform[:, [k - 1, k]], k = transform[:, [k, k - 1]], max(k - 1, 1)
        else:
            k += 1
    return transform


@pytest.mark.parametrize(("rx", "tx", "modulation", "snr_db"), LINKS[:3])
@pytest.mark.parametrize("kind", ["mmse", "zf"])
def test_sic_in_a_reduced_lattice(make_link, rx, tx, modulation, snr_db, kind):
    link = make_link(8, rx, tx, modulation, snr_db)
    symbols, d, levels = link.batch.link.constellation, link.batch.link.dimensions, []
    for y, h, noise_var in frames_of(link.batch):
        loading = noise_var * symbols.axes * (kind == "mmse")
        extended, order = np.vstack([h, np.sqrt(loading) * np.eye(d)]), sorted_qr_order(h, loading)
        dual = plain_lll(np.linalg.pinv(extended[:, order]).T[:, ::-1])
        transform = np.eye(d)[:, order] @ np.linalg.inv(dual).T[::-1, ::-1].round()
        q, r = np.linalg.qr(2 * symbols.step * extended @ transform)
        target, point = q.T @ (extended.sum(axis=1) * symbols.amplitudes[0] - np.pad(y, (0, d))), np.zeros(d)
        for k in reversed(range(d)):
            point[k] = np.rint((target[k] - r[k] @ point) / r[k, k])
        levels.append((transform @ point).clip(0, len(symbols.amplitudes) - 1))
    bits = link.detect("sic", filter=kind, lattice_reduction=True, soft=True).bits
    np.testing.assert_array_equal(bits, symbols.bits_from_levels(np.array(levels, int)))


@each_link
@pytest.mark.parametrize(("damping", "strength"), [(0, 0), (0.3, 2)])
def test_amp(make_link, rx, tx, modulation, snr_db, damping, strength):
    link = make_link(5, rx, tx, modulation, snr_db).with_prior(strength)
    symbols, found = link.batch.link.constellation, []
    x = symbols.amplitudes
    for (y, h, noise_var), prior_costs in zip(
        frames_of(link.batch), level_prior_costs(link.batch), strict=True
    ):
        scores, energy = -prior_costs, (h**2).sum(axis=0)
        smoothed = interference = precision = scaled = 0
        for kept in [0, *[damping] * 4]:
            weights = np.exp(scores - scores.max(axis=1, keepdims=True))
            weights /= weights.sum(axis=1, keepdims=True)
            mean = weights @ x
            interference = kept * interference + (1 - kept) * energy @ (weights @ x**2 - mean**2) / len(y)
            residual = y - h @ mean + interference * scaled
            fresh = (1 - kept) / max(noise_var + interference, np.mean(residual**2))
            smoothed, precision = kept * smoothed + (1 - kept) * mean, kept * precision + fresh
            scaled = kept * scaled + fresh * residual
            z = smoothed + scaled @ h / (energy * precision)
            scores = -(energy * precision)[:, None] * (z[:, None] - x) ** 2 / 2 - prior_costs
        found.append([scores[:, bit == 1].max(1) - scores[:, bit == 0].max(1) for bit in symbols.labels.T])
    llr = link.detect("amp", soft=True, iterations=5, damping=damping).llr
    np.testing.assert_allclose(llr, symbols.in_bit_order(np.swapaxes(found, 1, 2)), rtol=1e-6, atol=1e-6)


def test_amp_is_near_ep_on_a_large_link(make_link):
    link = make_link(100, 64, 64, "qpsk", 8)
    assert link.errors("amp").mean() < min(1.2 * link.errors("ep").mean(), 0.5 * link.errors("mmse").mean())


@each_link
@pytest.mark.parametrize("k", [1, 6])
def test_the_textbook_kbest(make_link, rx, tx, modulation, snr_db, k):
    link = make_link(4, rx, tx, modulation, snr_db)
    symbols, d = link.batch.link.constellation, link.batch.link.dimensions
    x, best, lowest = symbols.amplitudes, [], []
    for y, h, noise_var in frames_of(link.batch):
        order = sorted_qr_order(h, noise_var * symbols.axes)
        q, r = np.linalg.qr(np.vstack([h, np.sqrt(noise_var * symbols.axes) * np.eye(d)])[:, order])
        paths, target = np.empty((1, 0), int), y @ q[: len(y)]
        for row in reversed(range(d)):
            paths = np.array([[level, *path] for path in paths for level in range(len(x))])
            paths = paths[np.argsort(((target[row:] - x[paths] @ r[row:, row:].T) ** 2).sum(axis=1))[:k]]
        paths = paths[:, np.argsort(order)]
        costs = ((y - x[paths] @ h.T) ** 2).sum(axis=1)
        best.append(paths[costs.argmin()])
        lowest.append(
            np.where(paths[..., None] == np.arange(len(x)), costs[:, None, None], np.inf).min(axis=0)
        )
    result = link.detect("kbest", k=k, tree="mmse-sqrd", soft=True)
    np.testing.assert_array_equal(result.bits, symbols.bits_from_levels(np.array(best)))
    np.testing.assert_allclose(
        result.llr, list_llr(link.batch, np.array(best), np.array(lowest), 8), atol=1e-7
    )


def test_an_ordering_beside_lattice_reduction_is_refused():
    with pytest.raises(detectors.InputError, match="chooses the order itself"):
        detectors.create("sic", lattice_reduction=True, ordering="none")
