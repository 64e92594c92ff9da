"""Each rival against a plain NumPy twin, written from its textbook form."""

import numpy as np
import pytest
from scipy import integrate, stats

import detectors
from detectors.base.randomness import random_words
from detectors.batch import spin_channel
from detectors.classical.lattice import reduced_lattice
from detectors.priors import gaussian_prior, level_prior_costs, posterior_ising
from detectors.samplers.strings import unpack
from detectors.soft import list_llr

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LINKS = [(6, 7, "bpsk", 5), (4, 4, "16qam", 14), (3, 2, "1024qam", 30), (12, 11, "64qam", 20)]
each_link = pytest.mark.parametrize(("rx", "tx", "modulation", "snr_db"), LINKS)


def frames_of(batch):
    return zip(batch.real.y, batch.real.h, batch.real.noise_var, strict=True)


def uniforms(batch, shots, count):
    words = random_words(batch.seeds, 0, shots * count)
    return ((words >> np.uint64(11)) * 2.0**-53).reshape(len(batch), shots, count)


def first_smallest(values):
    return int(np.argmax(values <= values.min() * (1 + 1e-9)))


def sorted_qr_order(h, loading):
    """Gram-Schmidt on the extended channel, shortest remainder first."""
    rest, left, order = np.vstack([h, np.sqrt(loading) * np.eye(h.shape[1])]), list(range(h.shape[1])), []
    while left:
        order.append(left.pop(first_smallest((rest[:, left] ** 2).sum(axis=0))))
        unit = rest[:, order[-1]] / np.linalg.norm(rest[:, order[-1]])
        rest = rest - np.outer(unit, unit @ rest)
    return order


def cancel_in_turn(y, h, loads, means, order, choose):
    """Filter afresh for each decision. `choose(j, unbiased estimate, gain, filter)` gives an amplitude."""
    left, x = list(range(h.shape[1])), np.zeros(h.shape[1])
    while left:
        errors = np.linalg.inv(h[:, left].T @ h[:, left] + np.diag(loads[left]))
        at = first_smallest(np.diag(errors)) if order is None else left.index(order[-len(left)])
        weights, j = errors[at] @ h[:, left].T, left[at]
        weights = weights / (weights @ h[:, j])
        left.pop(at)
        estimate = weights @ (y - h @ x - h[:, left] @ means[left])
        x[j] = choose(j, estimate, 1 / errors[at, at] - loads[j], weights)
    return x


def drawn_levels(detector, batch):
    spins = unpack(detector.sample(batch, posterior_ising(batch)).strings, batch.link.spins)
    width = batch.link.constellation.bits_per_axis
    return spins.reshape(*spins.shape[:2], -1, width) @ (1 << np.arange(width))


@each_link
@pytest.mark.parametrize("ordering", ["vblast", "sqrd", "none"])
@pytest.mark.parametrize("kind", ["mmse", "zf"])
def test_sic(make_link, rx, tx, modulation, snr_db, ordering, kind):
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


def draw(scores, uniform, temperature):
    if temperature == 0:
        return scores.argmax()
    sums = np.exp((scores - scores.max()) / temperature).cumsum()
    return np.searchsorted(sums, uniform * sums[-1])


@each_link
@pytest.mark.parametrize("strength", [0, 2])
def test_klein(make_link, rx, tx, modulation, snr_db, strength):
    batch = make_link(2, rx, tx, modulation, snr_db).with_prior(strength).batch
    x, d, (means, variances) = (
        batch.link.constellation.amplitudes,
        batch.link.dimensions,
        gaussian_prior(batch),
    )
    found = drawn_levels(detectors.create("klein", shots=70, temperature=2), batch)
    for frame, (y, h, noise_var) in enumerate(frames_of(batch)):
        for shot in (0, 1, 2, 63, 64, 69):
            state = (
                list(uniforms(batch, 70, d)[frame, shot]),
                level_prior_costs(batch)[frame],
                noise_var,
                shot,
            )

            def choose(j, estimate, gain, weights, state=state):
                numbers, prior_costs, noise_var, shot = state
                scores = -gain * (x - estimate) ** 2 / (2 * noise_var) - prior_costs[j]
                return x[draw(scores, numbers.pop(), 2 * (shot > 0))]

            expected = cancel_in_turn(y, h, noise_var / variances[frame], means[frame], None, choose)
            np.testing.assert_array_equal(x[found[frame, shot]], expected)


@each_link
def test_klein_in_a_reduced_lattice(make_link, rx, tx, modulation, snr_db):
    batch = make_link(2, rx, tx, modulation, snr_db).batch
    lattice, d = reduced_lattice(batch, dual=True), batch.link.dimensions
    found = drawn_levels(detectors.create("klein", shots=20, temperature=2, lattice_reduction=True), batch)
    for frame, shot in np.ndindex(2, 20):
        r, point, numbers = lattice.basis[frame], np.zeros(d), uniforms(batch, 20, d)[frame, shot]
        for k in reversed(range(d)):
            wanted = r[k] @ (lattice.centre[frame] - point) / r[k, k]
            near = np.rint(wanted) + np.arange(-3, 4)
            scores = -((r[k, k] * (near - wanted)) ** 2) / (2 * lattice.noise_var[frame])
            point[k] = near[draw(scores, numbers[k], 2 * (shot > 0))]
        top = len(batch.link.constellation.amplitudes) - 1
        np.testing.assert_array_equal(found[frame, shot], (lattice.transform[frame] @ point).clip(0, top))


@each_link
@pytest.mark.parametrize("hamiltonian", ["plain", "whitened"])
def test_bifurcation(make_link, rx, tx, modulation, snr_db, hamiltonian):
    batch = make_link(3, rx, tx, modulation, snr_db).batch
    detector = detectors.create("bifurcation", shots=19, steps=20, hamiltonian=hamiltonian, time_step=0.8)
    found, n = unpack(detector.sample(batch, batch.ising).strings, batch.link.spins), batch.link.spins
    for frame, (y, _, noise_var) in enumerate(frames_of(batch)):
        h = spin_channel(batch)[frame]
        weights = (
            h.T if hamiltonian == "plain" else h.T @ np.linalg.inv(h @ h.T + 30 * noise_var * np.eye(len(y)))
        )
        weights = weights / np.resize(2 ** np.arange(batch.link.constellation.bits_per_axis), n)[:, None]
        couplings, fields = (weights @ h) * (1 - np.eye(n)), weights @ y
        size = np.sqrt(((couplings**2).sum() + fields @ fields) / n) / 1.1
        x, p = np.zeros((19, n)), 2 * uniforms(batch, 19, n)[frame] - 1
        for step in range(1, 21):
            p += 0.8 * ((step / 20 - 1) * x + (fields - x @ couplings.T) / size)
            x += 0.8 * p
            p[abs(x) > 1], x = 0, x.clip(-1, 1)
        np.testing.assert_array_equal(found[frame], x < 0)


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
