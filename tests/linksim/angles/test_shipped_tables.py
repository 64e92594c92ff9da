import shlex
from pathlib import Path

import numpy as np
import pytest

import angle_tables
import detectors
from angle_tables.schedule import Schedule
from detectors.batch import make_batch
from detectors.qaoa import retrain
from detectors.qaoa.training import any_link
from detectors.qaoa.training.objectives import TrainingSet, scores
from detectors.qaoa.training.optimise import train
from linksim.link.frames import FrameSource
from linksim.scenario import load_scenario

ANY_DETECTOR = ['detector=[{type = "mmse"}]']


def fresh_batch(tx, rx, snr_db, modulation, count):
    link = {"tx": tx, "rx": rx, "modulation": modulation}
    channel = {"model": "gaussian" if modulation == "bpsk" else "rayleigh"}
    scenario = load_scenario({"link": link, "channel": channel, "sweep": {"snr_db": snr_db}}, ANY_DETECTOR)
    frames = FrameSource(scenario.points[0], scenario.seed).frames(0, count)
    return make_batch(frames.y, frames.h, frames.noise_var, modulation)


def log_p_ml(batch, **options):
    detector, modulation = detectors.create("qaoa", shots=1, **options), batch.link.constellation.name
    return np.log(detector.detect(batch.y, batch.h, batch.noise_var, modulation=modulation).stats["p_ml"])


@pytest.mark.parametrize("name", ["trained", "trained-cost", "trained-16qam"])
def test_a_table_has_the_links_of_the_recipe_that_its_command_names(name):
    table = angle_tables.load(name)
    recipe = Path(angle_tables.__file__).parent.parent / shlex.split(table.command)[3]
    points = load_scenario(recipe, ANY_DETECTOR).points
    expected = sorted((p.link.spins, 1, p.link.rows / p.link.spins, p.snr_db) for p in points)
    assert [entry.place for entry in table.at_depth(1)] == expected


@pytest.mark.parametrize(
    ("name", "objective", "link", "allowed"),
    [
        ("trained", "log_p_ml", (10, 7, 14, "bpsk"), 0.05),
        ("trained", "log_p_ml", (5, 7, -2.5, "qpsk"), 0.05),
        ("trained", "log_p_ml", (10, 28, 5, "bpsk"), 0.05),
        ("trained-cost", "cost", (10, 14, 2, "bpsk"), 0.005),
        ("trained-cost", "cost", (10, 7, 24, "bpsk"), 0.005),
        ("trained-16qam", "log_p_ml", (2, 3, 18, "16qam"), 0.05),
    ],
)
@pytest.mark.parametrize("depth", [2, 6, 14])
def test_interpolated_angles_are_about_as_good_as_angles_trained_there(name, objective, link, allowed, depth):
    batch = fresh_batch(*link, 1200)
    training, testing = (TrainingSet.from_batch(batch.part(start, start + 600)) for start in (0, 600))
    found = angle_tables.load(name).lookup(depth, link[2], batch.link.rows, batch.link.spins)
    interpolated = Schedule(found.gamma, found.beta)
    own = train(training, objective, interpolated)
    gain = (scores(testing, own)[objective] - scores(testing, interpolated)[objective]).mean()
    assert (-gain if objective == "cost" else gain) < allowed


@pytest.mark.parametrize(
    "link", [(13, 13, 11.76, "bpsk"), (5, 10, 0, "qpsk"), (3, 3, 20, "16qam"), (2, 2, 25, "64qam")]
)
@pytest.mark.parametrize("depth", [2, 4, 14])
@pytest.mark.filterwarnings('ignore:angle table "sk" has no entry')
def test_the_default_beats_the_sk_table(link, depth):
    batch = fresh_batch(*link, 200)
    gains = log_p_ml(batch, depth=depth) - log_p_ml(batch, depth=depth, angles="sk")
    assert gains.mean() > 3 * gains.std() / np.sqrt(len(gains))


def test_trained_angles_find_the_ml_solution_five_times_as_often_as_the_published_at_20_spins():
    batch = fresh_batch(20, 20, 11.76, "bpsk", 100)
    gains = log_p_ml(batch, depth=4, angles="trained") - log_p_ml(batch, depth=4, angles="published")
    assert np.exp(gains.mean()) > 5


@pytest.mark.parametrize("name", any_link.TABLES)
def test_a_table_for_any_link_has_its_form_and_names_the_command_that_made_it(name):
    table, (depth, frames), (form, _) = (
        angle_tables.load(name),
        any_link.usual_size(name),
        any_link.TABLES[name],
    )
    assert table.command == f"python -m detectors.qaoa.retrain {name} --depth {depth} --frames {frames}"
    assert (table.depths, table.hamiltonian, table.any_link) == (tuple(range(1, 9)), form.hamiltonian, True)
    assert all(table.uncoupled(depth) == form.uncoupled(depth) for depth in table.depths)


@pytest.mark.parametrize(("name", "modulation"), [("whitened", "qpsk"), ("lattice", "64qam")])
def test_a_smaller_run_of_that_command_comes_close_to_the_shipped_table(name, modulation, tmp_path):
    retrain.main([name, "--depth", "2", "--frames", "200", "--out", str(tmp_path / "again.json")])
    fresh = TrainingSet.from_batch(
        fresh_batch(6, 6, 10 + 15 * (name == "lattice"), modulation, 1000), form=any_link.TABLES[name][0]
    )
    again, shipped = (
        scores(fresh, Schedule.from_table(angle_tables.load(table).at_depth(2)[0]))["log_p_ml"].mean()
        for table in (tmp_path / "again.json", name)
    )
    assert again == pytest.approx(shipped, abs=0.15)


def test_angles_from_theory_alone_are_nearly_as_good_as_trained_ones_at_20_spins():
    batch = fresh_batch(20, 20, 11.76, "bpsk", 40)
    gains = log_p_ml(batch, depth=4, angles="mimo") - log_p_ml(batch, depth=4, angles="trained")
    assert np.exp(gains.mean()) > 0.95
