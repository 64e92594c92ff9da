import itertools

import numpy as np
import pytest

import detectors
import linksim
from detectors import InputError
from detectors.batch import LinkShape
from detectors.constellations import constellation
from detectors.contract import Detection, Detector
from linksim.channels.independent import Rayleigh
from linksim.coding.belief_propagation import Decoder
from linksim.coding.ldpc import LDPC
from linksim.link.frames import FrameSource, filler_notes
from linksim.link.points import Point
from linksim.receiver.chain import Receiver
from linksim.receiver.passes import decode_in_passes

pytestmark = pytest.mark.sionna

# A group is 25 frames of 8 bits: two codewords of 90 bits, and 20 bits of filler.
GROUP, GROUPS = 25, 60


class BruteForce(Detector):
    """Exact LLRs. It keeps the seed, the first frame and the prior of each call."""

    soft = takes_prior = True

    def __init__(self):
        self.calls = []

    def decide(self, batch):
        prior = np.zeros((len(batch), batch.link.spins)) if batch.prior is None else batch.prior
        self.calls.append((batch.seed, batch.first_frame, prior))
        words = np.array(list(itertools.product([0, 1], repeat=batch.link.spins)), np.uint8)
        residuals = batch.y[..., None] - batch.h @ batch.link.constellation.modulate(words).T
        weights = prior @ words.T - (np.abs(residuals) ** 2).sum(axis=1) / batch.noise_var[:, None]
        ones, zeros = ([np.logaddexp.reduce(weights[:, bit == v], 1) for bit in words.T] for v in (1, 0))
        llr = np.subtract(ones, zeros).T
        return Detection((llr > 0).astype(np.uint8), llr)


def source_of(**options):
    link = LinkShape(4, 3, constellation("qpsk"), False)
    code = LDPC(**{"k": 45, "n": 90, "iterations": 4, "passes": 3, **options})
    return FrameSource(Point(link, "rayleigh", Rayleigh(coherence=GROUP), code, 7.0), 1)


def received(source, detector, start=0, stop=GROUP * GROUPS):
    return Receiver(detector).receive(source.frames(start, stop).signal).decoded


def wrong_words(source, decoded):
    info = source.frames(0, len(decoded[0]) // 2 * GROUP).info
    return [int((words != info).any(axis=1).sum()) for words in decoded]


@pytest.mark.parametrize("feedback", ["extrinsic", "posterior"])
def test_the_loop_is_the_plain_one_that_detects_every_frame_in_every_pass(feedback):
    source = source_of(feedback=feedback)
    frames = source.frames(0, GROUP * GROUPS)
    spots = frames.signal.places
    decoder, prior = source.point.code.start_decoding(len(spots)), np.zeros(frames.bits.size)
    reception = received(source, BruteForce())
    for decided in reception:
        llr = (
            BruteForce().detect(frames.y, frames.h, frames.noise_var, "qpsk", prior=prior.reshape(-1, 8)).llr
        )
        extrinsic = (llr.ravel() - prior)[spots].clip(-20, 20)
        decoder.iterate(extrinsic, 4)
        np.testing.assert_array_equal(decided, decoder.info)
        own = extrinsic * ~decoder.decoded[:, None] * (feedback == "posterior")
        prior[spots] = (decoder.extrinsic + own).clip(-20, 20)
    first, _, third = wrong_words(source, reception)
    assert 0 < third < first


def test_only_unfinished_groups_are_detected_again_with_new_seeds_and_no_prior_on_filler():
    source, detector = source_of(), BruteForce()
    received(source, detector)
    decoder, frames = source.point.code.start_decoding(2 * GROUPS), source.frames(0, GROUP * GROUPS)
    places = frames.signal.places.reshape(GROUPS, -1) % 200
    llr = BruteForce().detect(frames.y, frames.h, frames.noise_var, "qpsk").llr
    decoder.iterate(np.take_along_axis(llr.reshape(GROUPS, -1), places, 1).reshape(-1, 90), 4)
    finished = decoder.decoded.reshape(GROUPS, 2)
    assert set(finished.sum(axis=1)) == {0, 1, 2}

    priors = {
        first // GROUP + number: prior
        for seed, first, stretch in detector.calls
        for number, prior in enumerate(stretch.reshape(-1, 200))
        if seed == frames.signal.seeds[1]
    }
    assert list(priors) == np.flatnonzero(~finished.all(axis=1)).tolist()
    assert len({seed for seed, _, _ in detector.calls}) == 3
    for group, prior in priors.items():
        assert not np.delete(prior, places[group]).any()
        known = (np.abs(prior[places[group]]) == 20).reshape(2, 90).all(axis=1)
        np.testing.assert_array_equal(known, finished[group])


def test_a_samplers_decisions_do_not_depend_on_the_batch():
    source, detector = source_of(), detectors.create("random", shots=400, soft=True)
    whole = received(source, detector)
    cuts = [0, GROUP, 8 * GROUP, 31 * GROUP, GROUPS * GROUP]
    parts = [received(source, detector, *span) for span in itertools.pairwise(cuts)]
    np.testing.assert_array_equal(np.concatenate(parts, axis=1), whole)
    assert 0 < wrong_words(source, whole)[2] < wrong_words(source, whole)[0]


def test_the_first_of_several_passes_is_the_link_with_one_pass():
    one, three = (received(source_of(passes=passes), BruteForce()) for passes in (1, 3))
    np.testing.assert_array_equal(one[0], three[0])


def test_a_detector_without_a_prior_is_refused_for_several_passes():
    LDPC().check_detector(detectors.create("zf"))
    with pytest.raises(InputError, match=r"takes none.*mmse-pic"):
        LDPC(passes=2).check_detector(detectors.create("zf"))


def test_much_filler_gets_a_note():
    assert "leave 10% of each group of 200 bits" in filler_notes(source_of().point)[0]
    assert not filler_notes(source_of(n=99).point)


def test_passes_after_all_words_are_decoded_repeat_the_answer_and_detect_nothing():
    source, detector = source_of(iterations=20), BruteForce()
    frames = source.frames(0, 4 * GROUP)
    decoded, _ = decode_in_passes(detector, frames.signal, 10.0 * frames.bits - 5)
    assert wrong_words(source, decoded) == [0, 0, 0]
    assert not detector.calls


def test_a_list_without_rivals_does_not_talk_the_loop_into_certainty(monkeypatch):
    source, given, iterate = source_of(passes=8), [], Decoder.iterate

    def record(decoder, llr, iterations):
        given.append(np.abs(llr[~decoder.decoded]).max())
        iterate(decoder, llr, iterations)

    monkeypatch.setattr(Decoder, "iterate", record)
    wrong = wrong_words(source, received(source, detectors.create("kbest", k=1, soft=True, llr_clip=3)))
    assert given == pytest.approx([3] * 8)
    assert 0 < wrong[-1] < wrong[0] == max(wrong)


def test_a_run_gives_each_pass_its_bler_and_counts_throughput_in_information_bits(scenario):
    tables = {"link": {"tx": 4, "mcs": 4}, "code": {"n": 256, "passes": [1, 3], "decoder": "native"}}
    document = scenario("mmse-pic", sweep={"snr_db": [0, 30]}, stop={"max_frames": 32 * 200}, **tables)
    with pytest.warns(detectors.DetectorWarning, match="No errors"):
        rows = {(row["passes"], row["snr_db"]): row for row in linksim.run(document, workers=1).rows}
    one, three = rows[1, 0], rows[3, 0]
    assert one["bler"] == three["bler_pass_1"] > three["bler_pass_2"] > three["bler_pass_3"] == three["bler"]
    # MCS 4 is QPSK at rate 308/1024, so 32 frames of 8 bits carry 77 bits of information.
    assert rows[3, 30]["throughput"] == 77 / 32
    assert three["throughput"] == pytest.approx(77 / 32 * (1 - three["block_errors"] / 200))
