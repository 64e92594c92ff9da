import numpy as np
import pytest

import linksim
from detectors import DetectorError
from linksim.receiver.noise import covariances
from linksim.receiver.statistics import statistics_of

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


def exponential(coefficient, size):
    return np.array(
        [
            [coefficient ** (j - k) if j >= k else np.conj(coefficient) ** (k - j) for k in range(size)]
            for j in range(size)
        ]
    )


class Separable(linksim.Channel):
    """A Gaussian grid whose correlation is a product over time, frequency and antennas."""

    grid = property(lambda _: (5, 11))

    def mean_power(self, tx, rx):
        return 1.0

    def draw(self, rng, first, count, tx, rx):
        h = rng.normal(size=(count, 5, 11, rx, tx, 2)) @ [1, 1j] / np.sqrt(2)
        for axis, coefficient in ((1, 0.98 * np.exp(0.1j)), (2, 0.97 * np.exp(-0.2j)), (3, 0.7j)):
            root = np.linalg.cholesky(exponential(coefficient, h.shape[axis]))
            h = np.moveaxis(np.tensordot(root, h, (1, axis)), 0, axis)
        return h.reshape(-1, rx, tx)


class Plain(Separable):
    """The same in every resource element, but for a slope in time and one in frequency."""

    def draw(self, rng, first, count, tx, rx):
        start, by_symbol, by_subcarrier = rng.normal(size=(3, count, 1, 1, rx, tx)) * 1j
        h = start + 0.1 * by_symbol * np.arange(5)[:, None, None, None]
        return (h + 0.05 * by_subcarrier * np.arange(11)[:, None, None]).reshape(-1, rx, tx)


LINK = {"tx": 3, "rx": 4, "modulation": "qpsk"}
ON_GRID = {"link": LINK, "channel": {"model": Separable}, "pilots": {"symbols": [0, 3]}}
IN_BLOCKS = {"link": LINK, "channel": {"model": "rayleigh", "coherence": 7}, "pilots": {"length": 16}}
R_RX, R_TX = exponential(0.8j, 4), exponential(0.5 + 0.4j, 3)
KRONECKER = {"model": "kronecker", "rx_correlation": R_RX.tolist(), "tx_correlation": R_TX.tolist()}


def unexplained(sent, signal):
    """The noise as the detector meets it, [frames, rx]."""
    return signal.y - (signal.h @ signal.point.link.constellation.modulate(sent.bits)[..., None])[..., 0]


@pytest.mark.parametrize(("snr_db", "length"), [(0, 3), (15, 8)])
def test_the_errors_on_kronecker_are_their_closed_forms(scenario, snr_db, length):
    tables = {"link": LINK, "channel": KRONECKER, "pilots": {"length": length}, "sweep": {"snr_db": snr_db}}
    receiver = {"estimator": ["perfect", "ls", "lmmse"]}
    rows = linksim.run(scenario(**tables, receiver=receiver, stop={"max_frames": 20_000}), workers=1).rows
    error = 3 * 10 ** (-snr_db / 10) / length
    modes = np.outer(np.linalg.eigvalsh(R_RX), np.linalg.eigvalsh(R_TX))
    expected = [0, error, np.mean(modes * error / (modes + error))]
    assert [row["channel_mse"] for row in rows] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "tables",
    [
        {"channel": KRONECKER, "receiver": {"estimator": "ls"}},
        {"channel": KRONECKER, "receiver": {"estimator": "lmmse"}},
        {"channel": KRONECKER, "receiver": {"estimator": "ls"}, "interference": {"inr_db": 20}},
        {"channel": KRONECKER, "receiver": {"estimator": "lmmse"}, "interference": {"inr_db": 20}},
        {"channel": {"model": "rician", "k_factor_db": 10}, "receiver": {"estimator": "lmmse"}},
        {"link": {"tx": 3, "rx": 4}, "channel": {"model": "gaussian"}, "receiver": {"estimator": "lmmse"}},
        {"link": {"tx": 3, "rx": 4}, "channel": {"model": "gaussian"}, "interference": {"inr_db": 10}},
        {**ON_GRID, "receiver": {"estimator": "lmmse-joint"}},
    ],
)
def test_the_detector_is_told_the_noise_that_it_meets(received, tables):
    sent, signal = received(33_000, **{"link": LINK, "pilots": {}, "sweep": {"snr_db": 5}, **tables})
    noise = unexplained(sent, signal)
    normalised = np.linalg.solve(covariances(signal.noise_var, 4), noise[..., None])[..., 0]
    assert np.mean(noise.conj() * normalised).real == pytest.approx(1, abs=0.02)
    assert np.iscomplexobj(signal.h) == (not signal.point.link.is_real)


def test_the_joint_estimate_is_the_wiener_filter_of_all_pilots_at_once(received):
    tables = {**ON_GRID, "interference": {"inr_db": 15}, "receiver": {"estimator": "lmmse-joint"}}
    sent, signal = received(33, **tables)
    statistics, pilots = (
        statistics_of(signal.point),
        signal.point.pilots.sent(signal.point.link, signal.point.channel),
    )
    correlation = np.kron(np.kron(*statistics.across), statistics.antennas)
    places, errors = np.arange(5 * 11 * 4).reshape(5, 11, 4), 0
    for stream in range(3):
        known, wanted = places[[0, 3], stream::3].ravel(), places[[1, 2, 4]].ravel()
        z = sent.signal.pilots[0, :, stream::3] / pilots[:, stream::3, stream, None]
        noise = np.kron(np.eye(len(known) // 4), sent.noise_var.mean(axis=0) / 3)
        across = correlation[np.ix_(wanted, known)]
        weights = across @ np.linalg.inv(correlation[np.ix_(known, known)] + noise)
        np.testing.assert_allclose(signal.h[..., stream].ravel(), weights @ z.ravel(), atol=1e-9)
        errors += correlation[np.ix_(wanted, wanted)] - weights @ across.conj().T
    by_frame = np.einsum("fafb->fab", errors.reshape(33, 4, 33, 4))
    np.testing.assert_allclose(signal.noise_var, sent.noise_var + by_frame, atol=1e-9)


def test_measured_statistics_are_the_models(received):
    statistics = statistics_of(received(1, **ON_GRID)[1].point)
    np.testing.assert_allclose(statistics.antennas, exponential(0.7j, 4), atol=0.03)
    np.testing.assert_allclose(statistics.across[1], exponential(0.97 * np.exp(-0.2j), 11), atol=0.03)


def test_on_a_grid_each_estimator_beats_the_simpler_one(scenario):
    receiver = {"estimator": ["ls", "lmmse", "lmmse-joint"], "interpolation": ["nearest", "linear"]}
    document = scenario(**ON_GRID, receiver=receiver, sweep={"snr_db": 12}, stop={"max_frames": 6600})
    rows = linksim.run(document, workers=1).rows
    assert [row["interpolation"] for row in rows] == ["nearest", "linear", None, None]
    assert rows[3]["detector"] == "mmse estimator=lmmse-joint"
    assert np.all(np.diff([row["channel_mse"] for row in rows]) < 0)


def test_lines_between_noiseless_pilots_are_exact_to_the_grids_edges(received):
    sent, signal = received(66, **{**ON_GRID, "channel": {"model": Plain}}, sweep={"snr_db": 300})
    np.testing.assert_allclose(signal.h, sent.true_h, atol=1e-12)


@pytest.mark.parametrize("estimator", ["ls", "lmmse", "lmmse-joint"])
@pytest.mark.parametrize("snr_db", [-300, 300])
@pytest.mark.parametrize("tables", [ON_GRID, {**ON_GRID, "channel": {"model": Plain}}, IN_BLOCKS])
def test_extreme_noise_gives_finite_estimates(received, estimator, snr_db, tables):
    receiver = {"estimator": estimator, "covariance": "estimated" if snr_db < 0 else "known"}
    sent, signal = received(66, **tables, sweep={"snr_db": snr_db}, receiver=receiver)
    assert np.isfinite(signal.noise_var).all()
    assert sent.estimation_error(signal.h).mean() < (0.3 if snr_db > 0 else np.inf)


@pytest.mark.parametrize("tables", [ON_GRID, IN_BLOCKS])
@pytest.mark.parametrize("estimator", ["perfect", "ls", "lmmse"])
def test_a_frame_is_received_alike_however_the_stream_is_cut(received, tables, estimator):
    receiver = {"estimator": estimator, "adc_bits": 3, "covariance": "estimated"}
    tables = {**tables, "interference": {"inr_db": 10, "streams": 4}, "receiver": receiver}
    whole = received(4300, **tables)[1]
    for start, frames in ((0, 1), (31, 5), (4000, 300)):
        part = received(frames, start, **tables)[1]
        for name in ("y", "h", "noise_var"):
            np.testing.assert_allclose(
                getattr(part, name), getattr(whole, name)[start : start + frames], atol=1e-9
            )


@pytest.mark.parametrize("model", ["gaussian", "kronecker"])
def test_perfect_gives_the_counts_of_a_link_without_pilots(scenario, model):
    detectors, channel = ("mmse", {"type": "klein", "shots": 2}), {"model": model, "coherence": 5}
    plain = linksim.run(scenario(*detectors, channel=channel), workers=1).rows
    tables = {"pilots": {"length": [4, 9]}, "receiver": {"estimator": "perfect"}}
    rows = linksim.run(scenario(*detectors, channel=channel, **tables), workers=1).rows
    for length in (4, 9):
        for column in ("bit_errors", "frame_errors", "ber_high"):
            assert [row[column] for row in rows if row["length"] == length] == [row[column] for row in plain]


class Correlating:
    """Least squares, and on a grid each stream's mean over its pilots."""

    def estimate(self, y, pilots, noise_var):
        y, sent = y.reshape(len(y), -1, y.shape[-1]), pilots.reshape(-1, pilots.shape[-1])
        energy = (abs(sent) ** 2).sum(axis=0)
        h, error_var = y.swapaxes(1, 2) @ sent.conj() / energy, noise_var[:, None, None] / energy
        if pilots.ndim == 2:
            return h, error_var
        return np.broadcast_to(h[:, None, None], (len(h), *pilots.shape[:2], *h.shape[1:])), 0.01


def test_a_users_estimator_gets_the_pilots_and_its_error_reaches_the_detector(received):
    ours, users = (
        received(50, 3, **IN_BLOCKS, receiver={"estimator": one})[1] for one in ("ls", Correlating)
    )
    np.testing.assert_allclose(users.h, ours.h)
    np.testing.assert_allclose(users.noise_var, ours.noise_var)
    tables = {**ON_GRID, "channel": {"model": Plain}, "sweep": {"snr_db": 40}}
    sent, signal = received(330, **tables, receiver={"estimator": Correlating()})
    assert sent.estimation_error(signal.h).mean() < 0.1
    np.testing.assert_allclose(signal.noise_var, sent.noise_var + 0.03)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda h: h, "must return two things"),
        (lambda h: (h.swapaxes(1, 2), 0), r"shape \(1, 4, 3\); its shape is \(1, 3, 4\)"),
        (lambda h: (h * np.nan, 0), "must be finite"),
        (lambda h: (h, -1), "at least 0"),
        (lambda h: (h, np.inf), "at least 0"),
        (lambda h: (h, np.ones(3)), "array of 3 axes"),
    ],
)
def test_a_wrong_answer_of_a_users_estimator_is_named(received, answer, message):
    class Wrong:
        def estimate(self, y, pilots, noise_var):
            return answer(np.ones((len(y), 4, 3)))

    with pytest.raises(DetectorError, match=f'estimator "Wrong" failed.*{message}'):
        received(5, **IN_BLOCKS, receiver={"estimator": Wrong})
