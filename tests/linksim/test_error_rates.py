"""Whole runs against closed forms and an independent implementation."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
with Path(__file__).with_name("reference_ber.csv").open() as file:
    REFERENCE = list(csv.DictReader(file))


def standard_error(row):
    return (row["ber_high"] - row["ber_low"]) / (2 * 1.96)


@pytest.mark.parametrize(
    "expected", REFERENCE, ids=lambda row: "-".join(filter(None, list(row.values())[3:10]))
)
def test_the_reference_error_rates(scenario, expected):
    """With LINKSIM_FULL_REFERENCE=1 each row gets as many frames as the reference had."""
    options = {key: expected[key] for key in ("angles", "channel_gain", "depth", "shots") if expected[key]}
    frames = int(expected["frames"]) // (1 if os.environ.get("LINKSIM_FULL_REFERENCE") else 10)
    document = scenario(
        {"type": expected["type"].replace("ml", "sphere"), **options},
        link={key: expected[key] for key in ("tx", "rx", "modulation")},
        channel={"model": expected["channel"]},
        sweep={"snr_linear": expected["snr_linear"]},
        stop={"max_frames": frames},
    )
    (row,) = linksim.run(document, workers=1).rows
    deviation = (row["ber"] - float(expected["ber"])) / np.hypot(
        standard_error(row), float(expected["std_error"])
    )
    print(f"{deviation:+.2f} standard errors")
    assert abs(deviation) < 4
    assert not row.get("budget_exhausted")


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
@pytest.mark.parametrize(
    ("model", "closed_form"),
    [
        ("awgn", lambda ebno: norm.sf(np.sqrt(2 * ebno))),
        ("rayleigh", lambda ebno: (1 - np.sqrt(ebno / (1 + ebno))) / 2),
    ],
)
def test_single_antenna_closed_forms(scenario, modulation, model, closed_form):
    tables = {
        "link": {"tx": 1, "modulation": modulation},
        "channel": {"model": model},
        "sweep": {"ebno_db": "0:3:6"},
    }
    rows = linksim.run(scenario("zf", "mmse", "sphere", stop={"max_frames": 1e5}, **tables), workers=1).rows
    for row in rows:
        assert abs(row["ber"] - closed_form(10 ** (row["ebno_db"] / 10))) < 4 * standard_error(row)
    # The three are the same detector here, and they see the same frames.
    assert len({(row["snr_db"], row["bit_errors"]) for row in rows}) == 3


def test_intervals_cover_block_fading_under_the_stopping_rule(scenario):
    truth = (1 - np.sqrt(10 / 11)) / 2
    tables = {"link": {"tx": 1}, "channel": {"model": "rayleigh", "coherence": 50}, "sweep": {"snr_db": 10}}
    stop = {"frame_errors": 50, "max_frames": 1e5}
    rows = [linksim.run(scenario(seed=seed, stop=stop, **tables), workers=1).rows[0] for seed in range(150)]
    assert np.mean([row["ber_low"] <= truth <= row["ber_high"] for row in rows]) >= 0.93


def test_the_papers_metrics(scenario):
    link = {
        "link": {"tx": 8},
        "channel": {"model": "gaussian"},
        "sweep": {"snr_linear": 15},
        "stop": {"max_frames": 3000},
    }
    document = scenario(
        "sphere", "mmse", {"type": "qaoa", "depth": 2}, "random", metrics={"ml": True}, **link
    )
    sphere, mmse, qaoa, random = linksim.run(document, workers=1).rows
    # E[C(s)] = E‖w‖² − E‖y‖² − E‖H‖² = −2n².
    assert abs(sphere["true_cost"] + 128) < 4 * np.sqrt(sphere["true_cost_var"] / 3000)
    assert (sphere["matches_ml"], sphere["r_star_ml"]) == (1, 1)
    assert mmse["matches_ml"] < 0.95 < qaoa["matches_ml"]
    assert qaoa["r"] < qaoa["r_star"] <= sphere["r_star"]
    assert qaoa["r_ml"] == pytest.approx(qaoa["r"] / sphere["r_star"])
    assert qaoa["p_ml_geometric"] < qaoa["p_ml"]
    assert abs(random["r"]) < 0.002


@pytest.mark.sionna
@pytest.mark.parametrize("channel", [{"model": "awgn"}, {"model": "rayleigh", "coherence": 7}])
def test_a_coded_link_has_a_waterfall(scenario, channel):
    tables = {
        "link": {"tx": 2, "rx": 8, "modulation": "qpsk"},
        "code": {"k": 100, "n": 210},
        "channel": channel,
    }
    levels = [-5, 5] if channel["model"] == "awgn" else [-14, -3]
    low, high = linksim.run(
        scenario(sweep={"ebno_db": levels}, stop={"max_frames": 2000}, **tables), workers=1
    ).rows
    assert (low["bler"], high["block_errors"]) == (1, 0)
    assert high["ber"] > 0.01
    assert high["info_bits"] == 100 * high["blocks"] <= high["bits"] * 100 / 210
    if channel["model"] == "awgn":
        assert abs(high["ber"] - norm.sf(np.sqrt(2 * 10**0.5 * 100 / 210))) < 4 * standard_error(high)
