import numpy as np
import pytest
from scipy.optimize import minimize

import angle_tables
from angle_tables.schedule import Schedule
from detectors.batch import make_batch
from detectors.ising import IsingBatch
from detectors.qaoa import retrain
from detectors.qaoa.training import votes
from detectors.qaoa.training.mixture import mixed_frames
from detectors.qaoa.training.objectives import TrainingSet, scores
from detectors.qaoa.training.optimise import train, train_deeper


def link_frames(seed, frames=200, spins=6, snr=15, gain=1.0):
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(frames, spins, spins))
    y = h.sum(axis=2) + rng.normal(0, np.sqrt(spins / snr), (frames, spins))
    return TrainingSet.from_batch(make_batch(y * gain, h * gain, gain**2 * spins / snr))


def climbed(frames, objective, depth, like=()):
    known = []
    for _ in range(depth):
        known.append(train_deeper(frames, objective, known, like))
    return known


def test_one_layer_reaches_the_minimum_of_the_closed_form():
    frames = link_frames(0)
    problems = frames.problems

    def mean_cost(angles):
        costs = angle_tables.depth_one_cost(
            problems.couplings, problems.fields, angles[0] * frames.scale, angles[1]
        )
        return np.mean(costs * frames.scale) / problems.spins

    best = minimize(mean_cost, [0.1, 2.5], method="Nelder-Mead")
    found = train_deeper(frames, "cost")
    assert [*found.gamma, *found.beta] == pytest.approx(best.x, abs=2e-3)
    assert scores(frames, found)["cost"].mean() == pytest.approx(best.fun, abs=1e-4)


def test_each_objective_wins_by_its_own_measure_on_fresh_frames():
    frames, fresh = link_frames(1), link_frames(2)
    for_cost, for_p_ml = (scores(fresh, climbed(frames, goal, 4)[-1]) for goal in ("cost", "log_p_ml"))
    (entry,) = angle_tables.load("published").at_depth(4)
    published = scores(fresh, Schedule.of(entry.gamma, entry.beta))
    assert for_cost["cost"].mean() < min(for_p_ml["cost"].mean(), published["cost"].mean())
    assert for_p_ml["log_p_ml"].mean() > for_cost["log_p_ml"].mean() > published["log_p_ml"].mean()


@pytest.mark.parametrize("objective", ["cost", "log_p_ml"])
def test_path_loss_changes_nothing(objective):
    near, far = (climbed(link_frames(3, gain=gain), objective, 2)[-1] for gain in (1.0, 1e-5))
    assert far.gamma == pytest.approx(near.gamma, abs=1e-3)
    assert far.beta == pytest.approx(near.beta, abs=1e-3)


def test_a_deeper_circuit_is_never_worse_even_from_a_misleading_neighbour():
    frames = link_frames(4)
    known = climbed(frames, "log_p_ml", 2)
    deeper = train_deeper(frames, "log_p_ml", known, [*known, Schedule.of([40, -30, 50], [1, 2, 0.3])])
    assert scores(frames, deeper)["log_p_ml"].mean() > scores(frames, known[-1])["log_p_ml"].mean()


def test_a_warm_start_is_trained_as_such():
    cold = link_frames(5)
    warm = TrainingSet(cold.problems, cold.scale, np.full(cold.problems.fields.shape, 0.6))

    def loss(angles):
        return -scores(warm, Schedule(*np.split(angles, 2)))["log_p_ml"].mean()

    best = minimize(loss, [0.1, 0.2, 2.4, 2.8], method="Nelder-Mead")
    found = climbed(warm, "log_p_ml", 2)[-1]
    assert loss(np.r_[found.gamma, found.beta]) == pytest.approx(best.fun, abs=1e-3)
    # The start leans towards the symbols that were sent.
    assert -best.fun > scores(cold, climbed(cold, "log_p_ml", 2)[-1])["log_p_ml"].mean()


def test_problems_without_any_cost_leave_the_angles_alone():
    empty = TrainingSet(IsingBatch(np.zeros((3, 4, 4)), np.zeros((3, 4)), np.zeros(3)), np.zeros(3))
    found = train(empty, "cost", Schedule.of([0.1], [2.5]))
    assert (found.gamma, found.beta) == ([0.1], [2.5])


def loss_of_votes(table, name, random, frames):
    """Over the rounds of the training mixture."""
    angles = Schedule.from_table(table.at_depth(2)[-1])
    batch, sent = mixed_frames(random, frames, votes._STREAMS, votes.TABLES[name][1], votes._SPARE_BITS)
    return sum(problems.loss(angles) for problems in votes._rounds(batch, sent.view(float), angles))


@pytest.mark.parametrize("name", votes.TABLES)
def test_a_table_for_votes_beats_the_one_for_best_shots_on_fresh_frames(name):
    tables = angle_tables.load(name), angle_tables.load(votes.TABLES[name][0].table_name)
    assert tables[0].command == f"python -m detectors.qaoa.retrain {name} --frames {votes.FRAMES}"
    ours, for_best_shots = (loss_of_votes(table, name, np.random.default_rng(0), 300) for table in tables)
    assert ours < for_best_shots


def test_retrain_lowers_the_loss_of_votes_on_its_own_frames(monkeypatch):
    monkeypatch.setattr(votes, "_STREAMS", 9)
    tables = retrain.make_table("votes", frames=40), angle_tables.load("whitened-uncoupled-first")
    made, first = (
        loss_of_votes(table, "votes", np.random.default_rng(list(b"votes")), 40) for table in tables
    )
    assert made < 0.95 * first
    assert tables[0].uncoupled(2) == (0,)
