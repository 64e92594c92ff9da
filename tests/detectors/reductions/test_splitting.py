import numpy as np
import pytest

from detectors import QAOA, Detector, InputError, Split, create
from detectors.reductions.moves import Search

INNER = ["qaoa", "exact", "annealing", "random"]
LINKS = [(24, "bpsk", 7), (10, "qpsk", 7), (8, "16qam", 14), (3, "64qam", 18), (3, "256qam", 24)]


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize(("tx", "modulation", "snr_db"), LINKS)
def test_the_cost_is_reported_truly_and_never_rises_above_the_start(make_link, inner, tx, modulation, snr_db):
    link = make_link(40, tx, modulation, snr_db)
    found = link.detect(QAOA(max_qubits=8, inner=inner, soft=True))
    start = link.cost(link.detect(create("ep")).bits)
    np.testing.assert_allclose(found.stats["start_cost"], start)
    np.testing.assert_allclose(found.stats["best_cost"], link.cost(found.bits))
    assert (link.cost(found.bits) <= start).all()
    assert (link.cost(found.bits) < start).any()
    assert np.array_equal(found.stats["accepted_rounds"] > 0, link.cost(found.bits) < start)
    assert (found.llr * (2.0 * found.bits - 1) >= 0).all()


@pytest.mark.parametrize(("tx", "modulation", "snr_db"), LINKS)
def test_a_sub_problem_has_the_distances_of_the_whole_link(make_link, tx, modulation, snr_db):
    link, random = make_link(20, tx, modulation, snr_db), np.random.default_rng(0)
    search = Search(link.batch, 5)
    for round_index in range(3):
        problems = search.sub_problems(round_index)
        assert all(len(set(chosen)) == 5 for chosen in problems.dimensions)
        moves = random.integers(0, 2, (20, 5), dtype=np.uint8)
        small = problems.batch.y - (problems.batch.h @ (1.0 - 2 * moves)[..., None])[..., 0]
        np.testing.assert_allclose(search.offer(problems, moves), (small**2).sum(axis=1))


def test_qaoa_removes_most_of_eps_errors_beyond_ml_and_guessing_does_not(make_link):
    link = make_link(600, 32, snr_db=10 * np.log10(15) - 2)

    def frame_errors(detector):
        return (link.detect(detector).bits != link.bits).any(axis=1).sum()

    ml, ep = frame_errors(create("sphere")), frame_errors(create("ep"))
    assert ep - ml > 20
    assert frame_errors(QAOA(max_qubits=12, shots=32)) - ml < (ep - ml) / 2
    assert frame_errors(QAOA(max_qubits=12, shots=32, inner="random")) - ml > (ep - ml) / 2


@pytest.mark.parametrize(("tx", "modulation", "snr_db"), [(32, "bpsk", 8), (12, "16qam", 16)])
def test_soft_output_carries_more_information_than_eps(make_link, tx, modulation, snr_db):
    link = make_link(300, tx, modulation, snr_db)

    def loss(detector):
        return np.logaddexp(0, link.detect(detector).llr.clip(-8, 8) * (1 - 2.0 * link.bits)).mean()

    assert loss(QAOA(max_qubits=10, shots=128, soft=True)) < loss(create("ep", soft=True))


def test_llrs_of_uncoupled_streams_are_the_closed_form():
    y = np.linspace(-1.1, 1.2, 12)[None]
    found = QAOA(max_qubits=4, soft=True, inner="exact").detect(y, np.eye(12)[None], 1.0)
    np.testing.assert_allclose(found.llr, -2 * y, atol=1e-6)


@pytest.mark.parametrize(("inner", "same"), [("qaoa", "qaoa"), ("exact", "ml"), ("random", "random")])
def test_a_link_that_fits_is_not_split(make_link, inner, same):
    link, detector = make_link(10, 8), QAOA(max_qubits=8, inner=inner)
    found, plain = link.detect(detector), link.detect(create(same))
    assert "split" not in detector.label_tags(link.batch.link)
    np.testing.assert_equal((found.bits, found.stats), (plain.bits, plain.stats))


def test_aer_samples_the_same_sub_problems(make_link):
    link, options = make_link(6, 12, snr_db=4), {"max_qubits": 5, "depth": 1, "rounds": 1}
    native, aer = link.detect(QAOA(**options)), link.detect(QAOA(**options, backend="aer"))
    assert np.array_equal(native.bits, aer.bits)
    variance = native.stats["mean_square_cost"] - native.stats["mean_cost"] ** 2
    assert (np.abs(native.stats["mean_cost"] - aer.stats["mean_cost"]) < 4 * np.sqrt(variance / 4096)).all()


@pytest.mark.needs("ibm")
def test_each_round_takes_its_own_jobs_on_a_device(make_link):
    link = make_link(3, 8, snr_db=5)
    detector = QAOA(max_qubits=3, rounds=2, depth=1, shots=32, backend="ibm", device="fake_manila")
    facts = detector.describe(link.batch.link, 3)
    assert (facts["jobs"], facts["executions"]) == (2, 3 * 2 * 32)
    assert (link.cost(link.detect(detector).bits) <= link.cost(link.detect(create("ep")).bits)).all()


def test_a_stated_gain_scales_sub_problems_as_the_measured_one_does():
    phases = np.random.default_rng(0).integers(0, 4, (3, 6, 6))
    h = 3 * 1j**phases
    frames = h.sum(axis=2) * 0.3, h, 1.0, "16qam"
    measured, stated = (QAOA(max_qubits=6, channel_gain=gain).detect(*frames) for gain in (None, 9))
    np.testing.assert_allclose(stated.stats["inner_p_ml"], measured.stats["inner_p_ml"], rtol=1e-4)


def test_what_a_split_detector_says_of_itself(make_link):
    link, detector = make_link(2, 64), QAOA(max_qubits=8, rounds=3, polish=True)
    shape = link.batch.link
    assert detector.label_tags(shape) == ["split", "polished"]
    assert detector.describe(shape, 10)["qubits"] == 8
    assert detector.table(shape).name == "split"
    assert detector.circuit(link.y[0], link.h[0], link.noise_var).num_qubits == 8
    assert link.detect(detector).stats["circuits"].tolist() == [3, 3]
    assert QAOA(max_qubits=8, inner="exact").data_digests(shape) == {}


@pytest.mark.parametrize("options", [{}, {"max_qubits": 60}, {"max_qubits": 30, "inner": "exact"}])
def test_too_large_a_problem_names_the_option(make_link, options):
    with pytest.raises(InputError, match="max_qubits"):
        make_link(1, 64).detect(QAOA(**options))


def test_any_detector_can_be_split_and_each_round_has_its_own_seeds(make_link):
    class Recording(Detector):
        def decide(self, batch):
            seeds.append(batch.seeds)
            return create("sphere").decide(batch)

    link, seeds = make_link(30, 16, snr_db=6), []
    found = link.detect(Split(Recording(), 6, rounds=4))
    assert np.array_equal(found.bits, link.detect(QAOA(max_qubits=6, rounds=4, inner="exact")).bits)
    assert len(np.unique(seeds)) == 4 * 30


def test_what_the_inner_detector_cannot_vouch_for_the_split_one_cannot_either():
    class Unsure(Detector):
        def decide(self, batch):
            raise NotImplementedError

        def identity_doubts(self):
            return ["its weights cannot be read"]

    assert Split(Unsure(), 4).identity_doubts() == ["its weights cannot be read"]


def test_rivals_are_checked_on_the_whole_link_and_change_no_decision(make_link):
    link = make_link(200, 12, snr_db=6)
    usual, checked = (
        link.detect(QAOA(max_qubits=6, shots=8, soft=True, check_rivals=check)) for check in (False, True)
    )
    assert np.array_equal(checked.bits, usual.bits)
    assert (np.abs(checked.llr) <= np.abs(usual.llr) + 1e-9).all()
    assert (np.abs(checked.llr) < np.abs(usual.llr) - 0.1).any()
