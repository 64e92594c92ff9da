import hashlib

import numpy as np

from linksim.report.page import page_of
from linksim.report.page.methods import methods_of
from linksim.report.records import records_of


def paragraph(results):
    return methods_of(results.stored, records_of([results]))


def test_the_paragraph_says_what_ran(simulate):
    results = simulate(
        "sphere",
        {"type": "qaoa", "depth": [1, 2], "shots": 4},
        {"type": "kbest", "k": 2, "max_frames": 50},
        link={"tx": [2, 4], "rx": 4, "modulation": "qpsk"},
        channel={"model": "kronecker", "rx_correlation": [0.2, 0.5]},
        sweep={"ebno_db": 0},
        stop={"max_frames": 1000, "frame_errors": 20},
        seed=7,
    )
    text = paragraph(results)
    for words in (
        "2 × 4 or 4 × 4 transmit × receive antennas with QPSK",
        f"qaoa-linksim {results.stored.versions['qaoa-linksim']}, with the seed 7",
        "Kronecker correlation (rx_correlation = 0.2, 0.5",
        "Eb/N0 counts",
        "given the true channel and noise variance",
        "ML by sphere decoding, QAOA (depth = 1, 2; shots = 4; angle table: trained) and K-best (k = 2)",
        "All circuits were simulated",
        "at 20 wrong frames or 1,000 frames, whichever came first",
        "; for “kbest”, at 20 wrong frames or 50 frames",
        "95% Clopper–Pearson",
    ):
        assert words in text


def test_a_receiver_that_estimates_is_never_said_to_know_the_channel(simulate):
    one_point = {"sweep": {"snr_db": 0}, "stop": {"max_frames": 20}}
    for tables, words in (
        ({"pilots": {"length": 6}}, "estimator = ls"),
        ({"receiver": {"adc_bits": ["ideal", 2]}}, "adc_bits = ideal, 2"),
        ({"channel": {"model": "gaussian", "csi_error_var": 0.1}}, "independent Gaussian error"),
    ):
        text = paragraph(simulate("zf", **tables, **one_point))
        assert words in text
        assert "true channel and" not in text


def test_the_report_gives_the_digest_of_a_channel_file(simulate, tmp_path):
    path = tmp_path / "h.npy"
    np.save(path, np.random.default_rng(0).normal(size=(50, 4, 4)))
    channel = {"model": "file", "path": str(path), "axes": ["frame", "rx", "tx"]}
    results = simulate(
        "zf", channel=channel, sweep={"snr_db": 0}, stop={"max_frames": 20}, out=tmp_path / "out"
    )
    assert f"h.npy: <code>{hashlib.sha256(path.read_bytes()).hexdigest()}" in page_of([results])
