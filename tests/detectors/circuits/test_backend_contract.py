"""What every back end must do, the manual's own among them."""

import pickle
import re
from dataclasses import replace
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import linksim
from detectors import QAOA, DetectorError, InputError
from detectors.batch import make_batch
from detectors.circuits.native.gradient import differentiate
from detectors.circuits.options import BackendOptions
from detectors.circuits.registry import BUILT_IN
from tests.needs import require

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
PAGE = (Path(__file__).parents[3] / "docs/own-backend.md").read_text(encoding="utf-8")
MANUALS, SCENARIO = (re.search(rf"```{kind}\n(.*?)```", PAGE, re.S)[1] for kind in ("python", "toml"))
# Each without noise.
CASES = {
    "native": {"backend": "native"},
    "aer": {"backend": "aer"},
    "aer, routed": {"backend": "aer", "device": "fake_manila", "noise_scale": 0},
    "aer, twine": {"backend": "aer", "device": "fake_manila", "noise_scale": 0, "routing": "twine"},
    "aer, twine without a device": {"backend": "aer", "routing": "twine"},
    "trajectories": {"backend": "native", "device": "fake_manila", "noise_scale": 0},
    "trajectories, twine": {
        "backend": "native",
        "device": "fake_manila",
        "noise_scale": 0,
        "routing": "twine",
    },
    "ibm": {"backend": "ibm", "device": "ibm_standin", "budget_seconds": 1000},
    "ibm, twine": {"backend": "ibm", "device": "ibm_standin", "budget_seconds": 1000, "routing": "twine"},
    "qiskit, a sampler": {"backend": "qiskit", "sampler": "qiskit.primitives:StatevectorSampler"},
    "qiskit, a back end": {"backend": "qiskit", "sampler": "qiskit_aer:AerSimulator", "routing": "twine"},
    "the manual's": {"backend": "statevector:NumPyBackend"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("statevector.py").write_text(MANUALS, encoding="utf-8")


@pytest.fixture(params=CASES)
def options(request):
    if "device" in CASES[request.param]:
        require("ibm")
    if CASES[request.param]["backend"] == "ibm":
        request.getfixturevalue("stand_in")
    return CASES[request.param]


def test_every_built_in_back_end_has_a_case():
    assert {case["backend"] for case in CASES.values()} >= set(BUILT_IN)


@pytest.mark.parametrize("kind", [{}, {"uncoupled": (0,)}, {"warm": True, "own_layers": True}])
def test_samples_follow_the_layers_and_statistics_the_cost(
    options, kind, asymmetric, run_on, by_matrices, assert_drawn_from
):
    circuits, shots = asymmetric(3, 2, frames=2, **kind), 2000
    drawn = run_on(circuits, shots, **options)
    assert (drawn.strings.shape, drawn.strings.dtype) == ((2, shots, 1), np.uint64)
    for frame in range(2):
        probabilities, costs = by_matrices(circuits, frame)
        assert_drawn_from(drawn.strings[frame], probabilities)
        mean = probabilities @ costs
        if "mean_cost" in drawn.stats:
            error = np.sqrt(probabilities @ (costs - mean) ** 2 / shots)
            assert drawn.stats["mean_cost"][frame] == pytest.approx(mean, abs=4 * error)
        if "p_ml" in drawn.stats:
            assert drawn.stats["p_ml"][frame] == pytest.approx(probabilities[costs.argmin()], abs=1e-5)


def test_it_describes_itself(options, asymmetric):
    backend, shape = BackendOptions(**options).make_backend(), asymmetric(3, 2).shape(10)
    backend.check(shape)
    assert backend.workload(shape).seconds_per_frame > 0
    assert all(isinstance(fact, str | int | float) for fact in backend.describe(shape, 5).values())


def test_a_simulators_samples_depend_on_the_frames_seed_alone(options, asymmetric, run_on):
    circuits = asymmetric(3, 1, frames=3, own_layers=True)
    whole, last = run_on(circuits, 50, **options), run_on(circuits[2:], 50, first_frame=2, **options)
    is_remote = BackendOptions(**options).make_backend().workload(circuits.shape(50)).remote
    assert is_remote or np.array_equal(whole.strings[2:], last.strings)


def test_a_pickled_detector_finds_the_sent_bits(options):
    h = np.random.default_rng(0).normal(size=(2, 6, 3))
    detector = pickle.loads(pickle.dumps(QAOA(depth=1, shots=64, **options)))
    assert detector.detect(h @ [1, -1, -1], h, 0.1).bits.tolist() == [[0, 1, 1]] * 2


def test_a_subclass_that_changes_the_hamiltonian_keeps_a_true_mean_cost(options):
    class FieldsOnly(QAOA):
        def sample(self, batch, problems):
            return super().sample(batch, replace(problems, couplings=0 * problems.couplings))

    h = np.random.default_rng(1).normal(size=(1, 4, 3))
    y = h @ [1, -1, -1]
    detector = FieldsOnly(depth=1, shots=4000, channel_gain=1, **options)
    found = detector.detect(y, h, 0.3).stats
    # Without couplings each qubit turns by itself: ⟨Z_j⟩ = sin 2β · sin 2γh_j.
    angles = detector.table(make_batch(y, h, 0.3).link).lookup(1, 10 * np.log10(3 / 0.3), 4, 3)
    z = np.sin(2 * angles.beta) * np.sin(2 * angles.gamma / 4 * -2 * y[0] @ h[0])
    gram = h[0].T @ h[0]
    expected = z @ (gram - np.diag(np.diag(gram))) @ z - 2 * y[0] @ h[0] @ z
    error = np.sqrt((found["mean_square_cost"] - found["mean_cost"] ** 2) / 4000)
    assert found["mean_cost"][0] == pytest.approx(expected, abs=4 * error[0])


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("objective", ["cost", "log_p_ml"])
def test_gradients_respect_each_layers_own_hamiltonian(objective, warm, asymmetric, by_matrices):
    circuits, step = asymmetric(5, 3, warm=warm, own_layers=True), 1e-5
    away = asymmetric(5, 3, frames=2, own_layers=True)[1:]

    def value(t):
        layers = replace(
            circuits.layers,
            couplings=circuits.layers.couplings + t[0] * away.layers.couplings,
            fields=circuits.layers.fields + t[1] * away.layers.fields,
        )
        gamma, beta = circuits.gamma + t[2] * away.gamma, circuits.beta + t[3] * away.beta
        probabilities, costs = by_matrices(replace(circuits, gamma=gamma, beta=beta, hamiltonians=layers))
        return probabilities @ costs if objective == "cost" else np.log(probabilities[costs.argmin()])

    found = differentiate(circuits, objective, by_layers=True)
    slopes = [
        (found.by_layers.couplings * away.layers.couplings).sum() / 2,
        (found.by_layers.fields * away.layers.fields).sum(),
        (found.by_gamma * away.gamma).sum(),
        (found.by_beta * away.beta).sum(),
    ]
    assert found.value[0] == pytest.approx(value(np.zeros(4)), abs=1e-4)
    np.testing.assert_allclose(slopes, [(value(t) - value(-t)) / (2 * step) for t in step * np.eye(4)], 2e-3)


@pytest.mark.usefixtures("without_plots")
def test_the_manuals_back_end_runs_its_scenario_on_workers_and_an_edit_starts_anew(counts_of):
    assert len(MANUALS.splitlines()) < 30
    Path("link.toml").write_text(SCENARIO, encoding="utf-8")
    results = linksim.run("link.toml", workers=2)
    assert counts_of(results) == counts_of(linksim.run("link.toml", workers=1))
    clean, noisy = ([row for row in results.rows if row["flip"] == flip] for flip in (0, 0.3))
    assert clean[-1]["ber"] < noisy[-1]["ber"]
    before = QAOA(backend="statevector:NumPyBackend").identity()
    assert QAOA(backend="statevector:NumPyBackend", flip=0.1).identity() != before
    Path("statevector.py").write_text(MANUALS + "# edited\n", encoding="utf-8")
    assert QAOA(backend="statevector:NumPyBackend").identity() != before


def test_an_entry_point_gives_a_back_end_a_short_name(monkeypatch):
    entry = EntryPoint("mine", "statevector:NumPyBackend", "linksim.backends")
    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: [entry] * (group == entry.group))
    assert QAOA(backend="Mine", depth=1).detect([[-1.0]], [[[1.0]]], 0.1).bits.tolist() == [[1]]
    with pytest.raises(InputError, match='unknown key "flop"'):
        QAOA(backend="mine", flop=1)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("np.zeros((1, shots, 1))", "from_bits"),
        ("Samples.from_bits(np.zeros((1, shots + 1, 1)))", "must give 8 shots"),
        ("Samples.from_bits(np.ones((1, shots, 2)))", "more than 1 bits"),
        ("Samples.from_bits(-np.ones((1, shots, 1)))", "must be 0 or 1"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_wrong_answer_names_the_back_end(answer, message):
    Path("wrong.py").write_text(
        "import numpy as np\nfrom detectors import Backend, Samples\n"
        f"class Wrong(Backend):\n    def run(self, circuits, shots, seeds):\n        return {answer}\n"
    )
    with pytest.raises(DetectorError, match=f'back end "wrong:Wrong" failed.*{message}'):
        QAOA(backend="wrong:Wrong", shots=8).detect([[1.0]], [[[1.0]]], 0.1)
