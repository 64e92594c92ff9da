"""What every detector promises. A new one is added to CASES."""

import pickle
import warnings

import numpy as np
import pytest

import detectors
from detectors import registry

CASES = {
    **{name: (name, {}) for name in ("zf", "mmse", "ml", "sphere", "kbest", "ep", "annealing", "qaoa")},
    **{name: (name, {}) for name in ("mmse-pic", "sic", "amp", "klein")},
    "random": ("random", {"shots": 20_000}),  # Enough to meet each point of 1024-QAM.
    "sic in a lattice": ("sic", {"lattice_reduction": True}),
    "sic by zero forcing": ("sic", {"filter": "zf", "ordering": "none"}),
    "klein in a lattice": ("klein", {"lattice_reduction": True, "shots": 64}),
    "bifurcation": ("bifurcation", {"shots": 512}),
    "plain bifurcation": ("bifurcation", {"shots": 512, "hamiltonian": "plain"}),
    "textbook kbest": ("kbest", {"tree": "mmse-sqrd"}),
    "qaoa on aer": ("qaoa", {"backend": "aer", "depth": 1}),
    "qaoa whitened": ("qaoa", {"hamiltonian": "whitened"}),
    "qaoa in a lattice": ("qaoa", {"encoding": "lattice", "shots": 256}),
    "qaoa unentangled": ("qaoa", {"encoding": "lattice", "entangle": False}),
    "qaoa split in a lattice": ("qaoa", {"encoding": "lattice", "max_qubits": 3, "cubes": 2, "shots": 64}),
    "qaoa split": ("qaoa", {"max_qubits": 3}),
    "qaoa warm": ("qaoa", {"warm_start": "ep", "depth": 1, "polish": True}),
    "qaoa variational": ("qaoa", {"angles": "variational", "depth": 1, "evaluations": 8}),
    "rqaoa": ("rqaoa", {}),
    "rqaoa by votes": ("rqaoa", {"finish": 0}),
    "rqaoa in rounds": ("rqaoa", {"finish": 2}),
    "rqaoa without circuits": ("rqaoa", {"inner": "mmse", "finish": 0}),
}
pytestmark = pytest.mark.filterwarnings(
    "ignore::angle_tables.TableWarning", "ignore:shots is at least half", "error::RuntimeWarning"
)


@pytest.fixture(params=CASES)
def make(request):
    name, options = CASES[request.param]
    return lambda **more: detectors.create(name, **options, **more)


def frames(tx, rx, modulation="bpsk", noise_var=0.0, *, count=6, real=False, change=lambda h: h):
    rng, symbols = np.random.default_rng([tx, rx]), detectors.constellation(modulation)

    def gaussian(*shape):
        return rng.normal(size=shape) if real else rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    bits = rng.integers(2, size=(count, tx * symbols.bits_per_symbol), dtype=np.uint8)
    h = change(gaussian(count, rx, tx))
    return (h @ symbols.modulate(bits)[..., None])[..., 0] + np.sqrt(noise_var) * gaussian(count, rx), h, bits


def test_every_built_in_type_is_covered():
    # The one left out needs Sionna, and meets the contract in that bridge's tests.
    assert set(registry.BUILT_IN) - {name for name, _ in CASES.values()} == {"sionna"}


@pytest.mark.parametrize(
    ("modulation", "tx", "real"),
    [
        ("bpsk", 1, True),
        ("bpsk", 5, True),
        ("bpsk", 4, False),
        ("qpsk", 2, False),
        ("16qam", 1, False),
        ("64qam", 1, False),
        ("256qam", 1, False),
        ("1024qam", 1, False),
    ],
)
@pytest.mark.parametrize("noise_var", [0.0, 1e-30])
def test_without_noise_the_sent_bits_come_back(make, modulation, tx, real, noise_var):
    y, h, bits = frames(tx, tx + 2, modulation, noise_var, real=real)
    result = make(soft=True).detect(y, h, noise_var, modulation)
    assert result.bits.dtype == np.uint8
    assert np.array_equal(result.bits, bits)
    assert np.isfinite(result.llr).all()
    assert np.array_equal(result.llr > 0, bits)
    assert all(values.shape == (len(y),) and np.isfinite(values).all() for values in result.stats.values())


def test_llrs_come_only_when_asked_for_and_agree_with_the_bits(make):
    y, h, _ = frames(3, 3, "qpsk", 0.5)
    assert make().detect(y, h, 0.5, "qpsk").llr is None
    result = make(soft=True).detect(y, h, 0.5, "qpsk")
    assert (result.llr * (2.0 * result.bits - 1) >= 0).all()


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_channels_scale_does_not_matter(make, scale):
    y, h, _ = frames(4, 4, noise_var=0.5)
    assert np.array_equal(
        make().detect(y * scale, h * scale, 0.5 * scale**2).bits, make().detect(y, h, 0.5).bits
    )


@pytest.mark.parametrize("noise_var", [0.0, 1e-4])
@pytest.mark.parametrize(
    ("change", "sound"),
    [(lambda h: h * [1, 1, 1, 0], 3), (lambda h: h[..., [0, 1, 2, 2]], 2), (lambda h: h * 0, 0)],
    ids=["zero column", "repeated column", "zero channel"],
)
def test_a_degenerate_channel_spoils_only_its_own_streams(make, change, sound, noise_var):
    y, h, bits = frames(4, 6, noise_var=noise_var, change=change)
    result = make(soft=True).detect(y, h, noise_var)
    assert np.array_equal(result.bits[:, :sound], bits[:, :sound])
    assert np.isfinite(result.llr).all()
    if sound != 2:
        assert np.abs(result.llr[:, 3]).max() < 0.1


def test_fewer_receivers_than_transmitters_beats_guessing(make):
    y, h, bits = frames(4, 3, noise_var=1e-3, real=True, count=24)
    assert (make().detect(y, h, 1e-3).bits != bits).mean() < 0.25


def test_answers_do_not_depend_on_batches_threads_or_pickling(make):
    y, h, _ = frames(5, 5, "qpsk", 2.0, count=5)
    detector, noise_var = make(soft=True), np.linspace(1, 3, 5)
    whole = detector.detect(y, h, noise_var, "qpsk", seed=7)
    with detectors.limit_threads(1):
        part = pickle.loads(pickle.dumps(detector)).detect(
            y[3:], h[3:], noise_var[3:], "qpsk", 7, first_frame=3
        )
    assert np.array_equal(whole.bits[3:], part.bits)
    assert whole.llr[3:] == pytest.approx(part.llr, rel=1e-9)


def test_inputs_of_any_layout_are_read_and_left_unchanged(make):
    y, h, bits = frames(3, 4)
    y, h = y.astype(np.complex64), np.asfortranarray(h)
    y.flags.writeable = h.flags.writeable = False
    assert np.array_equal(make().detect(y, h, 0.01).bits, bits)
    y, h, _ = frames(3, 4, noise_var=0.1)
    before = y.copy(), h.copy()
    make().detect(y, h, 0.1)
    assert np.array_equal(y, before[0])
    assert np.array_equal(h, before[1])
    assert make(soft=True).detect(y[:0], h[:0], 0.1).llr.shape == (0, 3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y, h: (y[:, :2], h, 0.1), "shapes"),
        (lambda y, h: (y[0], h[0], 0.1), "one frame"),
        (lambda y, h: (y * np.nan, h, 0.1), r"y\[0, 0\] is \(?nan"),
        (lambda y, h: (y, h + np.inf, 0.1), "finite"),
        (lambda y, h: (y, h, -1), "at least 0"),
        (lambda y, h: (y, h, [0.1, 0.1]), "noise_var must be a number or"),
        (lambda y, h: (y, h, "0.1"), "numbers"),
        (lambda y, h: (y, h, 0.1, "8psk"), "unknown modulation"),
        (lambda y, h: (y, h, 0.1, "bpsk", -1), "seed"),
    ],
)
def test_bad_input_is_explained(make, spoil, message):
    with pytest.raises(detectors.InputError, match=message):
        make().detect(*spoil(*frames(3, 3)[:2]))


def test_a_prior_is_used_or_refused(make):
    y, h, bits = frames(2, 2, "16qam", 30.0)
    detector, prior = make(soft=True), 100.0 * (2.0 * bits - 1)
    if not detector.takes_prior:
        with pytest.raises(detectors.InputError, match="cannot use a prior"):
            detector.detect(y, h, 30.0, "16qam", prior=prior)
        return
    result = detector.detect(y, h, 30.0, "16qam", prior=prior)
    assert np.array_equal(result.bits, bits)
    assert np.abs(result.llr - prior).max() < 8
    prior[:3] = 0
    mixed = detector.detect(y, h, 30.0, "16qam", prior=prior)
    assert mixed.llr[:3] == pytest.approx(detector.detect(y, h, 30.0, "16qam").llr[:3], abs=1e-6)
    assert mixed.llr[3:] == pytest.approx(result.llr[3:], rel=1e-9)


def test_an_unknown_option_gets_a_suggestion(make):
    with pytest.raises(detectors.InputError, match=r'unknown key "sofft" .did you mean "soft"'):
        make(sofft=True)


def test_annealing_by_sweeps_reports_no_shots():
    link = detectors.LinkShape(2, 2, detectors.constellation("qpsk"), False)
    assert detectors.create("annealing", sweeps=3).options_in_effect(link) == {"shots": None}
    assert detectors.create("annealing").options_in_effect(link) == {"shots": 4096}


def test_a_circuit_whose_shots_cover_the_strings_warns_once():
    y, h, _ = frames(4, 4, "qpsk", 0.5)
    for shots, expected in ((127, 0), (128, 1)):
        detector = detectors.create("qaoa", shots=shots)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for _ in range(3):
                detector.detect(y, h, 0.5, "qpsk")
        assert sum("blind guessing" in str(warning.message) for warning in caught) == expected
