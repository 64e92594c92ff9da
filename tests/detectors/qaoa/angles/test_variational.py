import threading
import tracemalloc

import numpy as np
import pytest

from detectors import QAOA, limit_threads
from detectors.circuits.contract import Circuits
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.qiskit.aer import AerBackend
from detectors.qaoa.angles import optimisers

OPTIMIZERS = ["implicit-filtering", "cobyla", "spsa", "lbfgs"]


def variational(**options):
    return QAOA(angles="variational", **options)


def minimise(name, function, first, budget):
    """`function(runs, points)` gives values and gradients."""

    def evaluate(runs, points):
        values, gradients = function(runs, points)
        return np.column_stack([values, gradients]) if name == "lbfgs" else values

    seeds = [np.arange(len(first), dtype=np.uint64)] * (name == "spsa")
    return getattr(optimisers, name.replace("-", "_"))(evaluate, first, budget, *seeds)


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_each_run_finds_its_own_minimum_within_the_budget(name, monkeypatch):
    monkeypatch.setattr(optimisers, "_MAX_THREADS", 3)
    centres, spent = np.random.default_rng(0).uniform(-0.6, 0.6, (4, 3)), np.zeros(4)
    curvature = np.array([[2, 1, 0], [1, 2, 0.5], [0, 0.5, 1]])

    def bowl(runs, points):
        np.add.at(spent, runs, 1)
        gradients = (points - centres[runs]) @ curvature
        return (gradients * (points - centres[runs])).sum(axis=1) / 2, gradients

    points, values = minimise(name, bowl, np.zeros((4, 3)), 200)
    assert spent.max() <= 200
    np.testing.assert_allclose(points, centres, atol=0.1 if name == "spsa" else 0.02)
    np.testing.assert_allclose(values, bowl(np.arange(4), points)[0])


def test_implicit_filtering_steps_over_ripples_that_trap_a_gradient_method():
    def rippled(runs, x):
        return (x**2 + 0.02 * np.sin(150 * x)).sum(axis=1), 2 * x + 3 * np.cos(150 * x)

    first = np.random.default_rng(0).uniform(0.6, 1, (8, 2))
    assert np.abs(minimise("implicit-filtering", rippled, first, 100)[0]).max() < 0.2
    assert np.abs(minimise("lbfgs", rippled, first, 100)[0]).max() > 0.2


def test_a_failing_back_end_leaves_no_thread_waiting():
    def fail(runs, points):
        raise OSError("the device is gone")

    with pytest.raises(OSError, match="gone"):
        optimisers.cobyla(fail, np.zeros((5, 2)), 20)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("optimiser")]


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_one_layer_reaches_the_best_of_a_fine_grid(make_link, optimizer):
    link = make_link(3, 5)
    found = link.detect(variational(depth=1, optimizer=optimizer, initial_angles="random", starts=3))
    gamma, beta = (
        axis.reshape(-1, 1) for axis in np.meshgrid(np.linspace(0, 0.1, 60), np.linspace(0, np.pi, 60))
    )
    for frame, cost in enumerate(found.stats["mean_cost"]):
        grid = Circuits(link.batch.ising[np.full(len(gamma), frame)], gamma, beta)
        lowest = NativeBackend().run(grid, 1, np.zeros(len(gamma), np.uint64)).stats["mean_cost"].min()
        assert cost < 0.995 * lowest


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("warm_start", ["none", "mmse"])
def test_exact_optimisation_never_ends_above_its_table(make_link, optimizer, warm_start):
    link, options = make_link(4, 6), {"depth": 2, "warm_start": warm_start}
    table = link.detect(QAOA(**options)).stats
    found = link.detect(variational(**options, optimizer=optimizer, evaluations=30)).stats
    assert (found["mean_cost"] <= table["mean_cost"] + 1e-4).all()
    assert found["mean_cost"].mean() < table["mean_cost"].mean()
    assert (table["circuits"] == 1).all()


@pytest.mark.parametrize("optimizer", OPTIMIZERS[:3])
def test_aer_gets_whole_batches_with_fresh_shots_and_every_circuit_is_counted(
    make_link, optimizer, monkeypatch
):
    calls, run = [], AerBackend.run

    def recording(self, circuits, shots, seeds):
        calls.append(seeds)
        return run(self, circuits, shots, seeds)

    monkeypatch.setattr(AerBackend, "run", recording)
    options = {"depth": 1, "shots": 64, "evaluations": 12, "starts": 2, "optimizer": optimizer}
    spent = make_link(6, 3).detect(variational(**options, backend="aer")).stats["circuits"]
    seeds = np.concatenate(calls)
    assert spent.sum() == len(seeds) == len(set(seeds))
    assert spent.max() <= 25
    assert len(calls) <= 13


@pytest.mark.parametrize("optimizer", ["implicit-filtering", "spsa"])
def test_more_shots_guide_the_optimiser_better(make_link, optimizer):
    link, options = make_link(30, 6), {"depth": 2, "initial_angles": "random", "optimizer": optimizer}
    few, many = (link.detect(variational(**options, expectation="shots", shots=s)).stats for s in (2, 1024))
    exact = link.detect(variational(**options)).stats
    assert few["mean_cost"].mean() > many["mean_cost"].mean()
    assert many["mean_cost"].mean() < 0.95 * exact["mean_cost"].mean()


@pytest.mark.parametrize(
    "options", [{"optimizer": "lbfgs", "evaluations": 2}, {"optimizer": "spsa", "evaluations": 4}]
)
def test_a_search_stays_within_the_memory_that_it_declares(make_link, options):
    detector = QAOA(angles="variational", depth=1, shots=1, **options)
    make_link(1, 4).detect(detector)
    link = make_link(2, 21)
    tracemalloc.start()
    try:
        with limit_threads(2):
            link.detect(detector)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.7 < peak / detector.workload(link.batch.link).memory_bytes < 1.1


@pytest.mark.needs("ibm")
def test_exact_expectations_declare_their_state_beside_a_back_end_that_needs_none(make_link):
    options = {"angles": "variational", "expectation": "exact", "backend": "ibm", "device": "fake_fez"}
    assert QAOA(**options).workload(make_link(1, 24).batch.link).memory_bytes >= 8 << 24
