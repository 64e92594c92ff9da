from functools import cache, reduce
from importlib.util import module_from_spec, spec_from_file_location
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chisquare

from detectors.base.job_journal import job_journal
from detectors.base.randomness import frame_seeds
from detectors.circuits.contract import Circuits, Hamiltonians
from detectors.circuits.ibm.journal import Journal
from detectors.circuits.options import BackendOptions
from detectors.ising import ising_from_link
from tests.needs import require


@cache
def _stand_in_module():
    spec = spec_from_file_location("stand_in", Path(__file__).with_name("stand_in.py"))
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def offline(monkeypatch, tmp_path):
    """No account and no network, whatever this machine has. Gives the stand-in's module."""
    require("ibm")
    module = _stand_in_module()
    module.cut_off(monkeypatch, tmp_path)
    return module


@pytest.fixture
def stand_in(offline, monkeypatch, tmp_path):
    """A service with one device, ibm_standin."""
    yield offline.StandIn(monkeypatch, tmp_path / "service")
    offline.forget_devices()
    offline.service.connect.cache_clear()


@pytest.fixture
def journal(tmp_path):
    with job_journal(tmp_path / "jobs.sqlite"):
        yield Journal(tmp_path / "jobs.sqlite")


@pytest.fixture
def call(stand_in, journal, asymmetric, run_on):
    """Runs frames on the stand-in, one to a job."""

    def run(frames=4, first_frame=0, **options):
        real = {"backend": "ibm", "device": "ibm_standin", "budget_seconds": 600, "frames_per_job": 1}
        return run_on(asymmetric(3, 1, frames), 16, first_frame, **real | options).strings

    return run


@pytest.fixture
def asymmetric():
    """Makes circuits in which no two spins, layers or frames are alike."""

    def make(qubits, depth, frames=1, warm=False, own_layers=False, uncoupled=()):
        random = np.random.default_rng([qubits, depth, frames])
        problems = ising_from_link(
            random.normal(size=(frames, qubits)), random.normal(size=(frames, qubits, qubits))
        )
        gamma, beta = random.uniform(-1, 1, (2, frames, depth))
        start = random.uniform(-1, 1, (frames, qubits)) if warm else None
        layers = None
        if own_layers or uncoupled:
            upper = np.triu(random.normal(size=(frames, depth, qubits, qubits)), 1)
            upper[:, list(uncoupled)] = 0
            layers = Hamiltonians(3 * (upper + upper.swapaxes(2, 3)), 3 * random.normal(size=upper.shape[:3]))
        return Circuits(problems, gamma / qubits, 2 * beta, start, layers)

    return make


@pytest.fixture
def run_on():
    """Runs circuits on the back end that some options describe."""

    def run(circuits, shots, first_frame=0, **options):
        seeds = frame_seeds(1, first_frame, len(circuits))
        return BackendOptions(**options).make_backend().run(circuits, shots, seeds)

    return run


@pytest.fixture
def by_matrices():
    """A frame's probabilities and costs, straight from the definition."""

    def evolve(circuits, frame=0):
        n = circuits.problems.spins
        spins = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)

        def costs_of(terms, at):
            return ((spins @ terms.couplings[at] / 2 + terms.fields[at]) * spins).sum(axis=1)

        thetas = np.arccos(np.zeros(n) if circuits.start is None else circuits.start[frame])[::-1]
        state = reduce(np.kron, [np.array([np.cos(t / 2), np.sin(t / 2)]) for t in thetas])
        axes = [np.array([[np.cos(t), np.sin(t)], [np.sin(t), -np.cos(t)]]) for t in thetas]
        for layer, (gamma, beta) in enumerate(zip(circuits.gamma[frame], circuits.beta[frame], strict=True)):
            mixer = reduce(np.kron, [expm(-1j * beta * axis) for axis in axes])
            state = mixer @ (np.exp(-1j * gamma * costs_of(circuits.layers, (frame, layer))) * state)
        return np.abs(state) ** 2, costs_of(circuits.problems, frame)

    return evolve


@pytest.fixture
def by_spins():
    """Probabilities by string of spins, from those by the bits that a template measures."""

    def reorder(probabilities, template):
        if template.order is None:
            return probabilities
        strings, order = np.arange(len(probabilities)), template.order
        return probabilities[
            sum(((strings >> a ^ strings >> b) & 1) << k for k, (a, b) in enumerate(pairwise(order)))
        ]

    return reorder


@pytest.fixture
def after_readout():
    def misread(probabilities, readout):
        return reduce(np.kron, [np.array([[1 - a, b], [a, 1 - b]]) for a, b in readout[::-1]]) @ probabilities

    return misread


@pytest.fixture
def assert_drawn_from():
    """A χ² test, with the rare strings pooled."""

    def check(strings, probabilities):
        seen = np.bincount(strings.ravel().astype(int), minlength=len(probabilities))
        expected = probabilities / probabilities.sum() * strings.size
        order = np.argsort(expected)
        rare = max(np.sum(expected < 5), 1 + np.searchsorted(expected[order].cumsum(), 5))
        pooled = [[counts[order[:rare]].sum(), *counts[order[rare:]]] for counts in (seen, expected)]
        assert chisquare(*pooled).pvalue > 1e-4

    return check
