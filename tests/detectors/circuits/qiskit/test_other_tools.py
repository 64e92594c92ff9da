"""Frames taken to Qiskit and dimod, as docs/qiskit.md shows."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import detectors
import linksim

pytestmark = [
    pytest.mark.usefixtures("without_plots"),
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
]
PAGE = (Path(__file__).parents[4] / "docs/qiskit.md").read_text(encoding="utf-8")


@pytest.fixture
def manuals_scenario(tmp_path, monkeypatch):
    """Writes one of the page's files, and gives the scenario that follows it."""

    def write(name):
        monkeypatch.chdir(tmp_path)
        code, scenario = re.search(rf"(# {name}\n.*?)```\s*```toml\n(.*?)```", PAGE, re.S).groups()
        Path(name).write_text(code, encoding="utf-8")
        return tomllib.loads(scenario)

    return write


@pytest.mark.parametrize(("modulation", "spins"), [("bpsk", 2), ("qpsk", 4), ("16qam", 8)])
def test_the_operator_has_the_distance_of_each_string_on_its_diagonal(modulation, spins):
    random, symbols = np.random.default_rng(0), detectors.constellation(modulation)
    y, h = random.normal(size=(2, 3, 2)) @ [1, 1j], random.normal(size=(2, 3, 2, 2)) @ [1, 1j]
    problems = detectors.ising_problems(y, h, modulation)
    z = 1 - 2 * (np.arange(2**spins)[:, None] >> np.arange(spins) & 1)
    sent = symbols.modulate(detectors.LinkShape(2, 3, symbols, False).bits_from_spins(z))
    distances = np.diag((np.abs(y[1] - sent @ h[1].T) ** 2).sum(axis=1))
    np.testing.assert_allclose(problems.operator(1, offset=True).to_matrix(), distances, atol=1e-12)
    without = distances - problems.offset[1] * np.eye(2**spins)
    np.testing.assert_allclose(problems.operator(1).to_matrix(), without, atol=1e-12)


def test_a_dead_channel_has_a_zero_operator():
    operator = detectors.ising_problems([[1.0]], [[[0.0, 0.0]]]).operator()
    np.testing.assert_array_equal(operator.to_matrix(), np.zeros((4, 4)))


@pytest.mark.needs("dev")
def test_the_manuals_dimod_detector_decides_as_ml_does(manuals_scenario):
    results = linksim.run(manuals_scenario("ocean.py"), workers=1)
    theirs, ml = ([row["bit_errors"] for row in results.rows[first : first + 2]] for first in (0, 2))
    assert theirs == ml
    assert min(ml) > 0


def test_the_manuals_noise_model_reaches_the_circuit(manuals_scenario):
    scenario = manuals_scenario("my_noise.py") | {"sweep": {"snr_db": 15}, "stop": {"max_frames": 8}}
    scenario["detector"][0]["shots"] = 1000
    (row,) = linksim.run(scenario, workers=1).rows
    assert row["relative_cost_error"] > row["noiseless_relative_cost_error"] + 0.01
