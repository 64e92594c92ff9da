"""The SNR that 10% BLER needs on AWGN, with each of our interleavers and with Sionna's own chain."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import linksim
from benchmarks import harness
from detectors import DetectorWarning
from detectors.constellations import constellation
from detectors.sionna_bridge import framework
from linksim.coding.mcs import scheme

TABLE, SCHEMES, N, TARGET = 2, (2, 4, 7, 13, 17, 22, 27), 1056, 0.1
OUR_WORDS, SIONNAS_WORDS, WORDS_A_CALL, STEP_DB = 4000, 1500, 100, 0.15


def bits_per_symbol(mcs: int) -> int:
    return constellation(scheme(mcs, TABLE).modulation).bits_per_symbol


def our_bler(mcs: int, interleaver: str, words: int, snr_db: float) -> float:
    scenario = {
        "link": {"tx": 1, "mcs": mcs, "mcs_table": TABLE},
        "channel": {"model": "awgn"},
        "code": {"n": N, "decoder": "native", "interleaver": interleaver},
        "sweep": {"snr_db": snr_db},
        "stop": {"max_frames": words * N // bits_per_symbol(mcs)},
        "detector": [{"type": "mmse", "demapping": "app"}],
    }
    return float(linksim.run(scenario, workers=1).rows[0]["bler"])


def sionnas_bler(mcs: int, snr_db: float) -> float:
    """Sionna's blocks with their defaults, from the bits' source to the decoder."""
    phy, width, noise_var = framework.phy(), bits_per_symbol(mcs), float(10 ** (-snr_db / 10))
    encoder = phy.fec.ldpc.LDPC5GEncoder(int(scheme(mcs, TABLE).rate * N), N, width)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=20)
    mapper, demapper = phy.mapping.Mapper("qam", width), phy.mapping.Demapper("app", "qam", width)
    wrong = 0
    for _ in range(SIONNAS_WORDS // WORDS_A_CALL):
        info = phy.mapping.BinarySource()([WORDS_A_CALL, encoder.k])
        decided = decoder(demapper(phy.channel.AWGN()(mapper(encoder(info)), noise_var), noise_var))
        wrong += framework.to_numpy(decided != info).any(axis=1).sum()
    return wrong / SIONNAS_WORDS


def rough_snr(mcs: int, interleaver: str) -> float:
    """By bisection above Shannon's limit, on few words."""
    snr_db = 10 * np.log10(2 ** (scheme(mcs, TABLE).rate * bits_per_symbol(mcs)) - 1) + 2.5
    for step in 1.25 / 2 ** np.arange(6):
        snr_db += step if our_bler(mcs, interleaver, 250, snr_db) > TARGET else -step
    return round(float(snr_db), 2)


def needed_snr(bler: Callable[[float], float], words: int, near_db: float) -> tuple[float, float]:
    """Where the line through log BLER on both sides of `near_db` meets the target, and its standard error."""
    rates = np.array([bler(round(near_db + step, 2)) for step in (-STEP_DB, STEP_DB)])
    fall = np.log(rates[0] / rates[1])
    share = np.log(rates[0] / TARGET) / fall
    variance = np.array([1 - share, share]) ** 2 @ ((1 - rates) / (words * rates))
    return near_db + STEP_DB * (2 * share - 1), 2 * STEP_DB * np.sqrt(variance) / fall


def our_snr(mcs: int, interleaver: str) -> tuple[float, float]:
    return needed_snr(partial(our_bler, mcs, interleaver, OUR_WORDS), OUR_WORDS, rough_snr(mcs, interleaver))


def shown(figure: tuple[float, float]) -> str:
    return "{:.2f} ± {:.2f}".format(*figure)


def rows() -> Iterator[list[object]]:
    framework.phy().config.seed = 1
    for mcs in SCHEMES:
        ours, one = our_snr(mcs, "nr"), scheme(mcs, TABLE)
        theirs = needed_snr(partial(sionnas_bler, mcs), SIONNAS_WORDS, round(ours[0], 2))
        figures = shown(theirs), shown(ours), f"{ours[0] - theirs[0]:+.2f}", shown(our_snr(mcs, "random"))
        yield [mcs, one.modulation, f"{one.rate:.2f}", *figures]


if __name__ == "__main__":
    warnings.simplefilter("ignore", DetectorWarning)  # The bisection meets points without errors.
    header = ["`mcs`", "modulation", "rate", "Sionna", "`nr`", "difference", "`random`"]
    harness.table(f"SNR in dB for a BLER of {TARGET:.0%}, ± one standard error", header, rows())
