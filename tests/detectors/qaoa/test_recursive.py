import tracemalloc

import numpy as np
import pytest

import detectors
from detectors.qaoa.recursive import RecursiveQAOA
from detectors.reductions.recursion import round_sizes

pytestmark = pytest.mark.filterwarnings("ignore::angle_tables.TableWarning", "error::RuntimeWarning")


def errors(link, detector, **more):
    return (link.detect(detector, **more).bits != link.bits).sum(axis=1)


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ((64, 0.75, 16), [64, 48, 36, 27, 20, 15]),
        ((3, 0.99, 0), [3, 2, 1, 0]),
        ((9, 0, 4), [9, 0]),
        ((4, 0.5, 4), [4]),
    ],
)
def test_every_round_fixes_some_spins(settings, sizes):
    assert round_sizes(*settings) == sizes


def test_on_64_antennas_it_lies_between_ep_and_kbest_and_beats_its_controls(make_link):
    link = make_link(600, 64, snr_db=8)
    found = errors(link, RecursiveQAOA()).sum()
    assert found <= 1.2 * errors(link, detectors.KBest(k=64)).sum()
    for rival in detectors.create("ep"), RecursiveQAOA(entangle=False), RecursiveQAOA(inner="mmse"):
        assert found < errors(link, rival).sum()


@pytest.mark.parametrize(
    ("spins", "frames", "noise"),
    [(12, 1500, {}), (16, 500, {}), (12, 300, {"depolarizing_2q": 0.03, "readout_error": 0.02})],
)
def test_the_shortcut_gives_the_errors_of_real_shots(make_link, spins, frames, noise):
    link, options = make_link(frames, spins, snr_db=8), {"finish": 0, "keep": 0.6, "shots": 32, **noise}
    real = RecursiveQAOA(real_shots=True, **options)
    assert real.describe(link.batch.link, 1)["votes"] == "counted in whole shots"
    gaps = errors(link, RecursiveQAOA(**options)) - errors(link, real)
    assert gaps.any()
    assert abs(gaps.mean()) < 3 * gaps.std() / frames**0.5


def test_cancellation_by_mmse_is_the_textbook_loop(make_link):
    link = make_link(30, 7, snr_db=6)
    found = link.detect(RecursiveQAOA(inner="mmse", keep=0.99, finish=0)).bits
    for y, h, bits in zip(link.y, link.h, found, strict=True):
        left = list(range(7))
        while left:
            inverse = np.linalg.inv(h[:, left].T @ h[:, left] + link.noise_var * np.eye(len(left)))
            llr = inverse @ h[:, left].T @ y / np.diag(inverse)
            surest = np.abs(llr).argmax()
            spin = left.pop(surest)
            assert bits[spin] == (llr[surest] < 0)
            y = y - h[:, spin] * np.sign(llr[surest])


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 10), ("16qam", 19), ("64qam", 27)])
def test_complex_links_have_far_fewer_errors_than_with_mmse_and_a_prior_helps(make_link, modulation, snr_db):
    link = make_link(60, 16, modulation, snr_db)
    result = link.detect(RecursiveQAOA(soft=True))
    wrong = (result.bits != link.bits).sum()
    assert 0 < wrong < 0.6 * errors(link, detectors.MMSE()).sum()
    assert result.stats["best_cost"] == pytest.approx(link.cost(result.bits))
    sureness = np.abs(result.llr)
    assert sureness[result.bits != link.bits].mean() < 0.75 * sureness.mean()
    prior = 2.0 * (2.0 * link.bits - 1) + np.random.default_rng(0).normal(0, 2, link.bits.shape)
    assert errors(link, RecursiveQAOA(), prior=prior).sum() < 0.5 * wrong


@pytest.mark.parametrize(
    "options",
    [
        {"hamiltonian": "Plain", "channel_gain": 1},
        {"hamiltonian": "plain", "depth": 2},
        {"hamiltonian": "plain", "warm_start": "mmse"},
        {"hamiltonian": "plain", "angles": {"gamma": [0.1], "beta": [2.6]}},
        {"entangle": "false"},
        {"depth": 1},
        {"depth": 3},
        {"backend": "aer"},
        {"backend": "qiskit", "sampler": "qiskit.primitives:StatevectorSampler"},
        {"backend": "detectors.circuits.native.simulator:NativeBackend"},
        {"inner": "ep"},
    ],
)
def test_every_kind_of_layer_and_back_end_decides_a_clear_link(make_link, options):
    link = make_link(3, 4, "qpsk", 20, rx=16)
    assert not errors(link, RecursiveQAOA(finish=5, **options)).any()


@pytest.mark.parametrize("change", [lambda h: h, lambda h: h[:, :30], lambda h: h[..., [*range(39), 0]]])
def test_a_large_link_without_noise_is_decided_even_if_it_is_wide_or_singular(make_link, change):
    link = make_link(20, 40)
    h = change(link.h)
    y = (h @ (1 - 2.0 * link.bits)[..., None])[..., 0]
    assert (RecursiveQAOA().detect(y, h, 0.0).bits != link.bits)[:, 1:39].mean() < 0.01


def test_memory_grows_as_the_square_of_the_size(make_link):
    peaks = []
    for spins in (20, 150, 300):
        link = make_link(1, spins)
        tracemalloc.start()
        link.detect(RecursiveQAOA())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 4.5 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": 3}, "state vector of 64 qubits.*2 entangling layers"),
        ({"backend": "aer"}, 'only backend = "native"'),
        ({"real_shots": True}, "without real_shots"),
        ({"finish": 64}, "lower finish"),
        pytest.param(
            {"device": "fake_manila"}, "has 5 qubits.*smaller link$", marks=pytest.mark.needs("ibm")
        ),
        ({"angles": "variational"}, "from a table"),
        ({"inner": "mmse", "shots": 8}, "shots cannot be used"),
        ({"real_shots": True, "backend": "aer"}, "all shots are real"),
        ({"readout_error": 0.1, "readout_mitigation": True}, "only mean_cost"),
        ({"keep": 1}, "less than 1"),
        ({"entangle": "perhaps"}, "entangle"),
        ({"max_qubits": 8}, 'unknown key "max_qubits"'),
    ],
)
def test_what_cannot_run_is_refused_with_the_reason(make_link, options, message):
    with pytest.raises(detectors.InputError, match=message):
        RecursiveQAOA(**options).check(make_link(1, 64).batch.link)


@pytest.mark.needs("ibm")
def test_facts_give_the_first_circuit_and_the_time_of_all(make_link):
    def facts(spins, finish):
        detector = RecursiveQAOA(device="fake_manila", shots=10, keep=0.6, finish=finish)
        return detector.describe(make_link(1, spins).batch.link, 7)

    whole, last = facts(5, 3), facts(3, 3)
    assert (whole["qubits"], whole["qubits in each round"]) == (5, "5 3")
    assert "marginal" in whole["votes"]
    expected = 10 * (whole["shot time (s)"] + last["shot time (s)"])
    assert whole["device time a frame (s)"] == pytest.approx(expected, rel=1e-5)
