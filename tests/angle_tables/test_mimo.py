import itertools
import math

import numpy as np
import pytest

import detectors
from angle_tables import TableError, TableWarning, depth_one_cost, load, mimo_limit
from angle_tables.mimo import LargeLink, SentVector
from angle_tables.optimiser import mimo_entries
from angle_tables.paths import path_sum
from angle_tables.schedule import Schedule

pytestmark = pytest.mark.filterwarnings("error::angle_tables.TableWarning")

PAPER_DB = 10 * math.log10(15)


# From an independent program that sums over all 2^(2p+1) paths.
@pytest.mark.parametrize(
    ("gamma", "beta", "snr", "ratio", "expected"),
    [
        ([0.1438], [2.5422], 15, 1, (-1.19286127, 0.31997968, 0.49426006)),
        (
            [0.0678, 0.13, 0.1885, 0.2198],
            [2.3426, 2.5491, 2.7937, 2.9631],
            15,
            1,
            (-1.58296575, 0.2290542, 0.26282152),
        ),
        (
            [0.1261, 0.2768, 0.4752],
            [2.3542, 2.6192, 2.8564],
            3.981071706,
            2,
            (-3.38944248, 0.12289388, 0.12378382),
        ),
        (
            [0.0937, 0.2095, 0.351, 0.4726],
            [2.3846, 2.6225, 2.7857, 2.9136],
            15,
            1,
            (-1.64455601, 0.18478196, 0.12954877),
        ),
        (
            [0.0499, 0.1035, 0.1497, 0.1667, 0.1864, 0.2068, 0.2292],
            [2.2642, 2.4316, 2.6482, 2.7678, 2.8692, 2.9591, 3.0424],
            15,
            1,
            (-1.71785383, 0.1702164, 0.15511673),
        ),
    ],
)
def test_the_reference_values(gamma, beta, snr, ratio, expected):
    found = mimo_limit(gamma, beta, 10 * math.log10(snr), ratio)
    assert (found.cost, found.shot_ber, found.bits_lost_per_spin) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("depth", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("is_right", [True, False])
def test_the_kronecker_sum_equals_the_plain_one(depth, is_right):
    rng = np.random.default_rng(depth)
    own, across = rng.normal(0, 0.05, (2, depth, depth, 2)) @ [1, 1j]
    own, across, beta = own + own.T, across + across.conj().T, rng.uniform(0, 3, depth)
    memory = np.block([[own, across], [across.conj(), own.conj()]])
    e = np.array(list(itertools.product((0, 2), repeat=2 * depth)))
    turns = np.diff(e.reshape(-1, 2, depth), append=0 if is_right else 2) != 0
    mixers = np.where(turns, [[-1j], [1j]] * np.sin(beta), np.cos(beta)).prod(axis=(1, 2))
    w = mixers / 2 * np.exp(-np.einsum("aj,jk,ak->a", e, memory, e))
    total, moments = path_sum(memory, beta, is_right=is_right)
    assert total == pytest.approx(w.sum())
    np.testing.assert_allclose(moments, e.T * w @ e, atol=1e-11)


def test_the_gradient_equals_differences_of_the_rate():
    link, numbers = LargeLink(7, 1.5), np.array([0.1, 0.25, 0.4, 2.4, 2.7, 2.9])
    angles = Schedule(*np.split(numbers, 2))
    _, gradient = SentVector(link, link.overlap(angles)).bits_lost(angles, 1e-9)
    for step, slope in zip(1e-4 * np.eye(6), gradient, strict=True):
        up, down = (
            mimo_limit(*np.split(one, 2), 7, 1.5).bits_lost_per_spin
            for one in (numbers + step, numbers - step)
        )
        assert slope == pytest.approx((up - down) / 2e-4, abs=1e-5)


def frames(count, rx, tx, snr_db, modulation="bpsk"):
    rng, is_complex = np.random.default_rng(rx), modulation == "qpsk"

    def spread(values):
        return values @ [1, 1j] / math.sqrt(2) if is_complex else values[..., 0]

    h, noise = (spread(rng.normal(size=(count, rx, columns, 2))) for columns in (tx, 1))
    sent, noise_var = spread(rng.choice([-1.0, 1.0], (count, tx, 1, 2))), tx / 10 ** (snr_db / 10)
    return (h @ sent + math.sqrt(noise_var) * noise)[..., 0], h, noise_var, sent[..., 0]


@pytest.mark.parametrize(
    ("rows", "snr_db", "gamma"), [(200, PAPER_DB, 0.1438), (400, 0, 0.2), (100, 20, 0.12)]
)
def test_one_layer_equals_the_exact_cost_of_large_links(rows, snr_db, gamma):
    y, h, _, _ = frames(60, rows, 200, snr_db)
    couplings, fields = 2 * h.swapaxes(1, 2) @ h * (1 - np.eye(200)), -2 * np.einsum("frt,fr->ft", h, y)
    costs = depth_one_cost(couplings, fields, gamma / rows, 2.5) / 200**2
    limit = mimo_limit(gamma, 2.5, snr_db, rows / 200).cost
    assert costs.mean() == pytest.approx(limit, abs=3 * costs.std() / math.sqrt(60))


@pytest.mark.parametrize(("rx", "tx", "modulation"), [(20, 20, "bpsk"), (40, 20, "bpsk"), (10, 10, "qpsk")])
def test_it_predicts_the_simulators_cost(rx, tx, modulation):
    y, h, noise_var, sent = frames(150, rx, tx, 10, modulation)
    angles = load("mimo").lookup(4, 10, rx, tx)
    detector = detectors.create("qaoa", angles="mimo", depth=4, shots=1)
    costs = detector.detect(y, h, noise_var, modulation=modulation).stats["mean_cost"]
    # The sent vector's cost has the mean −2·rx·tx, and shares most of the frames' scatter.
    squares = [
        (abs(one) ** 2).reshape(150, -1).sum(axis=1) for one in (y - (h @ sent[..., None])[..., 0], y, h)
    ]
    cost = (costs - (squares[0] - squares[1] - squares[2])).mean() - 2 * rx * tx
    assert cost / tx**2 == pytest.approx(mimo_limit(angles.gamma, angles.beta, 10, rx / tx).cost, rel=0.03)


def test_the_rate_and_the_ber_are_those_of_simulated_circuits():
    gamma, beta, chances = [0.13, 0.33], [2.47, 2.76], {}
    for spins in (6, 12):
        y, h, _, sent = frames(1500, spins, spins, 10)
        z = 1.0 - 2 * ((np.arange(2**spins)[:, None] >> np.arange(spins)) & 1)
        # With the sent signs moved into H, the sent vector is the first string.
        costs = np.array(
            [((one - z @ (matrix * s).T) ** 2).sum(axis=1) for one, matrix, s in zip(y, h, sent, strict=True)]
        )
        state = np.full(costs.shape, 2 ** (-spins / 2), np.complex64)
        for phase, turn in zip(gamma, beta, strict=True):
            state *= np.exp(-1j * (phase / spins * costs).astype(np.float32))
            for qubit in range(spins):
                pairs = state.reshape(-1, 2, 2**qubit)
                state = (math.cos(turn) * pairs - 1j * math.sin(turn) * pairs[:, ::-1]).reshape(costs.shape)
        chances[spins] = (abs(state) ** 2).mean(axis=0)
    limit = mimo_limit(gamma, beta, 10)
    assert math.log2(chances[6][0] / chances[12][0]) / 6 == pytest.approx(limit.bits_lost_per_spin, rel=0.05)
    assert chances[12] @ (z < 0).mean(axis=1) == pytest.approx(limit.shot_ber, rel=0.05)


def test_without_phases_a_shot_is_a_guess():
    found = mimo_limit([0, 0], [1, 0], math.inf, 2)
    assert (found.cost, found.shot_ber, found.bits_lost_per_spin) == pytest.approx((0, 0.5, 1))


def test_a_rate_with_several_saddle_points_gives_a_warning():
    angles = load("trained").lookup(11, 30, rows=1, spins=2)
    with pytest.warns(TableWarning, match="uncertain at these angles"):
        assert 0 < mimo_limit(angles.gamma, angles.beta, 30, 0.5).bits_lost_per_spin < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1], [1, 2], 10), "one angle for each layer"),
        (([], [], 10), "from 1 to 18 layers"),
        (([0.1] * 19, [2] * 19, 10), "from 1 to 18 layers"),
        (([0.1], [2], math.nan), "snr_db must be one number"),
        (([0.1], [2], [0, 10]), "snr_db must be one number"),
        (([0.1], [2], 10, 0), "rows_per_spin"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(TableError, match=message):
        mimo_limit(*arguments)


def test_the_table_has_the_links_of_sk_and_gains_with_every_layer():
    table = load("mimo")
    assert [entry.place for entry in table.entries] == [entry.place for entry in load("sk").entries]
    rates = [
        [entry.details["bits_lost_per_spin"] for entry in table.at_depth(depth)] for depth in table.depths
    ]
    assert (np.diff(rates, axis=0) < 0).all()
    for entry in table.at_depth(6):
        found = mimo_limit(entry.gamma, entry.beta, entry.snr_db, entry.rows_per_spin)
        assert found.bits_lost_per_spin == pytest.approx(entry.details["bits_lost_per_spin"], rel=1e-3)


@pytest.mark.parametrize(("snr_db", "rows"), [(-7.5, 17), (1.7, 35), (16, 17), (25, 70)])
def test_interpolated_angles_lose_little_more_than_the_best(snr_db, rows):
    for best in mimo_entries(snr_db, rows / 25, 6):
        angles = load("mimo").lookup(best.depth, snr_db, rows, 25)
        rate = mimo_limit(angles.gamma, angles.beta, snr_db, rows / 25).bits_lost_per_spin
        assert -1e-4 < rate - best.details["bits_lost_per_spin"] < 1e-3
