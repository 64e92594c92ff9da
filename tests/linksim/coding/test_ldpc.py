import numpy as np
import pytest

from detectors import InputError
from detectors.sionna_bridge import framework
from linksim.coding.ldpc import LDPC
from linksim.coding.parity_checks import parity_checks

pytestmark = pytest.mark.sionna


def over_awgn(code, codewords, ebno_db):
    rng = np.random.default_rng(0)
    info = rng.integers(2, size=(codewords, code.k), dtype=np.uint8)
    variance = 1 / (2 * code.rate * 10 ** (ebno_db / 10))
    y = 1 - 2.0 * code.encode(info) + np.sqrt(variance) * rng.standard_normal((codewords, code.n))
    return info, -2 * y / variance


# The extremes of length and rate; the last two send every parity bit of their base graph.
@pytest.mark.parametrize(("k", "n"), [(12, 24), (948, 1024), (3830, 13_000), (3840, 19_200), (8448, 25_344)])
def test_clean_words_decode(k, n):
    code = LDPC(k=k, n=n)
    info, llr = over_awgn(code, 3, 90)
    decoded = code.decode(llr)
    assert decoded.dtype == np.uint8
    np.testing.assert_array_equal(decoded, info)


# Both base graphs, every set of shifts, every width of the message, and the core's two irregular forms.
@pytest.mark.parametrize(
    ("k", "n"),
    [
        *[(12, 13), (12, 60), (57, 111), (77, 300), (200, 218), (292, 1000), (400, 1000), (512, 1024)],
        *[(600, 900), (700, 3500), (330, 400), (600, 700), (948, 1024), (1200, 1500), (4500, 9001)],
        *[(3840, 19_200), (3840, 11_520)],
    ],
)
def test_codewords_are_sionnas(k, n):
    info = np.random.default_rng(0).integers(2, size=(3, k), dtype=np.uint8)
    expected = framework.phy().fec.ldpc.LDPC5GEncoder(k, n)(info.astype(np.float32))
    np.testing.assert_array_equal(LDPC(k=k, n=n).encode(info), framework.to_numpy(expected))


def test_base_graph_2s_full_code_exists():
    checks = parity_checks(3840, LDPC(k=3840, n=19_200).n)
    assert (checks.z, checks.message_columns, checks.columns) == (384, 10, 52)
    np.testing.assert_array_equal(checks.sent, np.arange(2 * 384, 52 * 384))


def test_codewords_of_every_lifting_size_pass_their_checks():
    rng, sizes = np.random.default_rng(0), set()
    for k, rate in [*((k, 0.8) for k in range(300, 8449, 44)), *((k, 0.3) for k in range(12, 3824, 6))]:
        code = LDPC(k=k, n=int(k / rate), passes=2)
        if (size := parity_checks(code.k, code.n)[1:3]) not in sizes:
            sizes.add(size)
            info, decoder = rng.integers(2, size=(1, k), dtype=np.uint8), code.start_decoding(1)
            decoder.iterate(20 * (2.0 * code.encode(info) - 1), 20)
            assert decoder.decoded.all()
            np.testing.assert_array_equal(decoder.info, info)
    assert len({z for z, _ in sizes}) == 51


@pytest.mark.parametrize(("k", "n", "ebno_db"), [(512, 1024, 1.2), (100, 333, 0.5), (948, 1024, 4.5)])
def test_our_decoder_decides_as_sionnas_on_words_that_fail_too(k, n, ebno_db):
    info, llr = over_awgn(LDPC(k=k, n=n), 24, ebno_db)
    ours = LDPC(k=k, n=n, decoder="native").decode(llr)
    assert 0 < (ours != info).any(axis=1).mean() < 1
    np.testing.assert_array_equal(ours, LDPC(k=k, n=n).decode(llr))


def test_two_passes_on_the_same_llrs_give_the_extrinsic_llrs_of_one_long_one():
    code, ldpc = LDPC(passes=2), framework.phy().fec.ldpc
    _, llr = over_awgn(code, 6, 0.3)
    decoder = code.start_decoding(6)
    decoder.iterate(llr, 3)
    decoder.iterate(llr, 4)
    with framework.computing():
        encoder = ldpc.LDPC5GEncoder(512, 1024, **framework.placement())
        soft = ldpc.LDPC5GDecoder(
            encoder, num_iter=7, hard_out=False, return_infobits=False, **framework.placement()
        )
    np.testing.assert_allclose(decoder.extrinsic, framework.row_function(soft, 1024)(llr) - llr, atol=1e-6)


def test_a_decoded_word_is_left_alone_and_silence_is_no_codeword():
    code = LDPC(passes=2)
    info, llr = over_awgn(code, 2, 4)
    llr[1] = 0
    decoder = code.start_decoding(2)
    decoder.iterate(llr, 20)
    decoder.iterate(-llr, 20)
    assert decoder.decoded.tolist() == [True, False]
    np.testing.assert_array_equal(decoder.info[0], info[0])
    np.testing.assert_array_equal(decoder.extrinsic, [40.0 * code.encode(info)[0] - 20, llr[1]])


def test_low_rates_repeat_the_circular_buffer_and_the_decoder_adds_the_copies():
    # z = 18, so the buffer holds the 100 − 36 message bits that are sent and 42 · 18 of parity.
    once, twice = LDPC(k=100, n=820, passes=2), LDPC(k=100, n=1640, passes=2)
    info, llr = over_awgn(twice, 8, -2)
    np.testing.assert_array_equal(twice.encode(info), np.tile(once.encode(info), 2))
    np.testing.assert_array_equal(once.encode(info)[:, :500], LDPC(k=100, n=500).encode(info))
    short, long = once.start_decoding(8), twice.start_decoding(8)
    short.iterate(llr[:, :820] + llr[:, 820:], 3)
    long.iterate(llr, 3)
    assert not short.decoded.any()
    np.testing.assert_allclose(long.extrinsic[:, :820], short.extrinsic + llr[:, 820:], atol=1e-9)


def test_options_without_an_effect_keep_the_identity():
    assert LDPC(passes=1, decoder="sionna", feedback="posterior").identity() == LDPC().identity()
    assert LDPC(passes=2, decoder="native").identity() == LDPC(passes=2).identity() != LDPC().identity()
    assert LDPC(decoder="native").identity() != LDPC().identity()
    with pytest.raises(InputError, match='use decoder = "native"'):
        LDPC(passes=2, decoder="sionna")


def test_waterfall_lies_between_capacity_and_3_db():
    def block_error_rate(code, ebno_db):
        info, llr = over_awgn(code, 30, ebno_db)
        return (code.decode(llr) != info).any(axis=1).mean()

    assert block_error_rate(LDPC(), -1) == 1
    assert block_error_rate(LDPC(), 3) == 0
    assert block_error_rate(LDPC(iterations=1), 3) == 1


def test_failing_words_do_not_depend_on_their_batch():
    info, llr = over_awgn(LDPC(), 70, 0.5)
    whole = LDPC().decode(llr)
    assert (whole != info).any(axis=1).mean() > 0.5
    parts = [LDPC().decode(part) for part in np.split(llr, [0, 1, 3, 8, 21])]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize(
    ("k", "n", "message"),
    [
        (512, 512, "from 554 to 20480"),
        (100, 4001, "from 109 to 4000"),
        (3841, 13_000, "to 11523"),
        (8, 24, "k = 8"),
    ],
)
def test_codes_that_do_not_exist(k, n, message):
    with pytest.raises(InputError, match=message):
        LDPC(k=k, n=n)
