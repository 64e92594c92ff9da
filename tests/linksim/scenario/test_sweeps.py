"""Lists and ranges, in the sweep and in channel and code options."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import linksim
from linksim import InputError
from linksim.scenario.ranges import swept_values
from linksim.scenario.source import read_setting

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
EYE, NEAR = [[1, 0], [0, 1]], [[1, 0.5], [0.5, 1]]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.integers(-70, 70),
    st.integers(-60, 60).filter(bool),
    st.integers(1, 12),
    st.integers(0, 99),
    st.sampled_from([1, 4, 10]),
)
def test_a_range_holds_every_step_up_to_its_end_also_after_set(start, step, steps, overshoot, parts):
    stop = start + step * steps + int(step * overshoot / 100)
    text = ":".join(f"{value / parts:g}" for value in (start, step, stop))
    expected = [float(Fraction(start + k * step, parts)) for k in range(steps + 1)]
    assert swept_values(text) == swept_values(read_setting(f"key={text}")[1]) == expected


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("sweep.snr_db=-10:2:0", [-10, -8, -6, -4, -2, 0]),
        ("sweep.snr_db=-20:2:-4", list(range(-20, -3, 2))),
        ("sweep.snr_db=-6:2:1", [-6, -4, -2, 0]),
        ("sweep.snr_db=10:10:30", [10, 20, 30]),
        ("sweep.snr_db=[0, 10:10:30]", [0, 10, 20, 30]),
        ("link.tx=16:16:48", [16, 32, 48]),
    ],
)
def test_ranges_below_zero_or_like_a_clock_time(scenario, setting, expected):
    table, key = setting.partition("=")[0].split(".")
    assert linksim.load_scenario(scenario(), [setting]).resolved[table][key] == expected


def test_a_swept_channel_gives_the_counts_of_separate_runs(scenario):
    def counts(**options):
        rows = linksim.run(scenario(channel={"model": "kronecker", **options}), workers=1).rows
        return [row["bit_errors"] for row in rows]

    apart = [counts(rx_correlation=rho, csi_error_var=var) for rho in (0, 0.45, 0.9) for var in (0, 0.1)]
    assert counts(rx_correlation="0:0.45:0.9", csi_error_var=[0, 0.1]) == np.ravel(apart).tolist()


@pytest.mark.parametrize(
    ("value", "cells"),
    [
        (NEAR, ["[[1, 0.5], [0.5, 1]]"]),
        (np.array(NEAR), ["[[1.0, 0.5], [0.5, 1.0]]"]),
        ([0.2, EYE], [0.2, "[[1, 0], [0, 1]]"]),
        (np.array([0.1, 0.2]), [0.1, 0.2]),
        ([0.3], [0.3]),
    ],
)
def test_a_matrix_is_one_value_and_a_list_of_them_a_sweep(scenario, value, cells):
    channel = {"model": "kronecker", "RX-Correlation": value}
    loaded = linksim.load_scenario(scenario(link={"tx": 2}, channel=channel, sweep={"snr_db": 0}))
    assert [point.settings for point in loaded.points] == [{"rx_correlation": cell} for cell in cells]
    assert loaded.swept == ("rx_correlation",) * (len(cells) > 1)
    again = linksim.load_scenario(loaded.resolved)
    assert [point.identity for point in again.points] == [point.identity for point in loaded.points]


@pytest.mark.needs("sionna")
def test_names_and_code_options_are_swept_and_leave_a_detectors_column_alone(scenario):
    tables = {"channel": {"model": "tdl", "profile": ["a", "C"]}, "code": {"k": [32, 48], "n": 96}}
    loaded = linksim.load_scenario(scenario({"type": "kbest", "k": 4}, **tables, sweep={"ebno_db": 0}))
    assert loaded.swept == ("profile", "code_k")
    assert [point.settings for point in loaded.points] == [
        {"profile": profile, "code_k": k, "n": 96} for profile in "AC" for k in (32, 48)
    ]
    assert loaded.points[1].snr_db - loaded.points[0].snr_db == pytest.approx(10 * np.log10(48 / 32))
    assert "profile = A, code_k = 32, SNR" in str(loaded.points[0])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"channel": {"model": "rayleigh", "coherence": [2, "2"]}}, "coherence: 2 is listed twice"),
        ({"channel": {"model": "rayleigh", "coherence": []}}, "coherence: a list holds 1 to"),
        ({"channel": {"model": "rayleigh", "coherence": [1, 0]}}, "coherence = 0"),
        ({"channel": {"model": "rayleigh", "coherence": "1:40", "pilots": "4:40"}}, "1480 combinations"),
        ({"channel": {"model": ["rayleigh", "awgn"]}}, "one name"),
        ({"link": {"tx": 2, "mcs": 3, "modulation": "qpsk"}}, "mcs sets the modulation"),
        ({"link": {"tx": 2, "mcs": 29}}, "not in table 1"),
        ({"link": {"tx": 2, "mcs_table": 2}}, "no effect without mcs"),
        pytest.param(
            {"code": {"passes": [1, 2]}}, "detector 1: .*takes none", marks=pytest.mark.needs("sionna")
        ),
        ({"sweep": {"snr_db": "0:10:2"}}, "start:step:stop"),
        ({"metrics": {"reference": "sphere"}}, 'unknown reference "sphere" .*mmse'),
    ],
)
def test_a_wrong_list_is_explained(scenario, tables, message):
    with pytest.raises(InputError, match=message):
        linksim.load_scenario(scenario(**tables))


@pytest.mark.needs("sionna")
def test_each_mcs_has_its_own_modulation_and_rate(scenario):
    tables = {
        "link": {"tx": 2, "mcs": [4, 17]},
        "code": {"n": 512, "iterations": [5, 10]},
        "sweep": {"snr_db": 0},
    }
    loaded = linksim.load_scenario(scenario(**tables))
    assert loaded.swept == ("mcs", "iterations")
    found = [(point.link.constellation.name, point.code.k) for point in loaded.points]
    assert found == [("qpsk", 308 // 2)] * 2 + [("64qam", 438 // 2)] * 2
    for document in (loaded.resolved, linksim.load_scenario(scenario(link={"tx": 2, "mcs": 9})).resolved):
        assert linksim.load_scenario(document).resolved == document


def test_a_label_does_not_repeat_a_swept_option_as_a_tag(scenario):
    swept = {"type": "qaoa", "hamiltonian": "whitened", "entangle": [True, False], "label": "a"}
    loaded = linksim.load_scenario(scenario(swept, {"type": "qaoa", "hamiltonian": ["plain", "whitened"]}))
    assert [curve.label_on(loaded.points[0].link) for curve in loaded.curves] == [
        "a entangle=true (whitened)",
        "a entangle=false (whitened)",
        "qaoa hamiltonian=plain",
        "qaoa hamiltonian=whitened",
    ]
