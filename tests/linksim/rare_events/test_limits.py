"""What is not estimated, and when an estimate is distrusted."""

import numpy as np
import pytest

import linksim
from detectors import MMSE
from linksim import rare_events
from linksim.metrics.counts import Counts, Population, Tally
from linksim.results import estimate_checks
from tests.needs import require

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


class Own(MMSE):
    pass


@pytest.mark.parametrize(
    ("detector", "tables", "reason"),
    [
        ("kbest", {}, "list detector"),
        ("ep", {}, "iterative"),
        ({"type": "annealing", "shots": 4}, {}, "sampler"),
        ({"type": "sphere", "max_nodes": 50}, {}, "max_nodes"),
        ({"type": "qaoa", "shots": 4, "polish": True}, {}, "best shot"),
        ({"type": "qaoa", "shots": 4, "encoding": "lattice"}, {}, "best shot"),
        ({"type": Own}, {}, "plug-in"),
        ("mmse", {"code": {"k": 40, "n": 96}}, "decoder"),
        ("mmse", {"receiver": {"adc_bits": 3}}, "ADC"),
        ("mmse", {"interference": {"inr_db": 3}}, "interference"),
        (
            {"type": "qaoa", "shots": 4},
            {"channel": np.random.default_rng(0).normal(size=(10_001, 4, 4))},
            "matrices",
        ),
    ],
)
def test_a_curve_whose_failures_could_be_overlooked_is_refused(scenario, detector, tables, reason):
    require(*["sionna"] * ("code" in tables))
    loaded = linksim.load_scenario(scenario(detector, **tables))
    assert reason in rare_events.refusal(loaded.curves[0], loaded.points[0])


def test_refused_points_keep_their_bounds_and_one_note_says_why(scenario):
    document = scenario("kbest", "ep", "mmse", sweep={"snr_db": [38, 40]}, rare_events={"relative_width": 2})
    results = linksim.run(document, workers=1)
    assert [row["evidence"] for row in results.rows] == ["bound"] * 4 + ["estimated"] * 2
    (note,) = (note for note in results.notes if "because" in note)
    assert "kbest, ep, because" in note


def warnings_of(rates, *, correlation=0.3, wrong=0, frames=1000, width=10.0):
    tally = Tally(1, frames, wrong, wrong, wrong)
    populations = tuple(Population({"ber": one, "fer": one}, 0.0, correlation, 1, 0.0) for one in rates)
    counts = Counts(frames, {"bits": tally, "frames": tally}, populations=populations)
    return estimate_checks.warnings(counts, width)


@pytest.mark.parametrize(
    ("rates", "circumstances", "warning"),
    [
        ([1e-9] * 11 + [2e-8], {}, "outweighs"),
        ([1e-9] * 12, {"correlation": 0.97}, "do not mix"),
        ([1e-9] * 12, {"wrong": 1}, "contradict"),
        ([1e-2] * 12, {}, "contradict"),
        ([1e-9, 3e-9] * 6, {"width": 0.1}, "short of its relative_width"),
    ],
)
def test_each_reason_for_distrust_gives_its_warning(rates, circumstances, warning):
    (found,) = warnings_of(rates, **circumstances)
    assert warning in found


def test_a_count_that_fits_the_estimate_gives_no_warning():
    assert warnings_of([1e-3, 1.2e-3] * 6, wrong=3) == []


@pytest.mark.parametrize("damage", [("1e-09", "-1"), ("1e-09", "NaN"), ('"ber"', '"bar"'), ("}", "")])
def test_a_damaged_population_is_refused(damage):
    population = Population({"ber": 1e-9}, 0.0, 0.3, 1, 0.0)
    assert Population.from_json(population.to_json()) == population
    with pytest.raises(ValueError, match="error"):
        Population.from_json(population.to_json().replace(*damage))
