"""`backend = "qiskit"`, on samplers and back ends that the tests make."""

import pickle
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2

import linksim
from detectors import QAOA, DetectorError, DetectorWarning, InputError
from detectors.circuits.contract import CircuitShape
from detectors.circuits.options import BackendOptions
from detectors.circuits.qiskit.routing import check_against_target
from linksim.execution.estimate import estimate

pytestmark = [
    pytest.mark.usefixtures("offline", "without_plots"),
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
]


class Vendor(GenericBackendV2):
    """A grid with gates of its own, which takes two circuits at once and gives only counts."""

    max_circuits = 2

    def __init__(self):
        gates, grid = ["rx", "rz", "iswap"], CouplingMap.from_grid(2, 3)
        super().__init__(6, gates, coupling_map=grid, noise_info=False, seed=0)
        self.jobs, self.connection = [], threading.Lock()

    def run(self, circuits, shots):
        self.jobs.append(len(circuits))
        for circuit in circuits:
            check_against_target(circuit, self.target)
        plain = [circuit.decompose(["iswap"]) for circuit in circuits]
        return AerSimulator().run(plain, shots=shots, seed_simulator=len(self.jobs))


def with_noise(error):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(error, 2), ["cx"])
    return model


def scenario(sampler):
    link = {"link": {"tx": 3}, "channel": {"model": "gaussian"}, "sweep": {"snr_db": 10}}
    device = {"type": "qaoa", "depth": 1, "shots": 32, "backend": "qiskit", "sampler": sampler}
    return link | {"stop": {"max_frames": 5}, "detector": [device, {"type": "mmse"}]}


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (Vendor, {}),
        (Vendor, {"routing": "twine"}),
        (lambda: BackendSamplerV2(backend=Vendor()), {"prune": 1e-9}),
        (lambda: SamplerV2(seed=1), {"frames_per_job": 2}),
        (lambda: AerSimulator(method="matrix_product_state"), {}),
    ],
)
def test_bits_come_back_in_order(asymmetric, run_on, by_matrices, assert_drawn_from, make, options):
    circuits = asymmetric(4, 2, frames=3, warm=True)
    strings = run_on(circuits, 2000, backend="qiskit", sampler=make(), **options).strings
    for frame in range(3):
        assert_drawn_from(strings[frame], by_matrices(circuits, frame)[0])
    assert_drawn_from(strings[0, :500], by_matrices(circuits)[0])


def test_a_users_noise_model_acts_on_the_transpiled_gates(asymmetric, run_on, by_matrices, assert_drawn_from):
    circuits = asymmetric(2, 1)
    sampler = SamplerV2(options={"backend_options": {"noise_model": with_noise(0.2)}})
    mixed = 0.8**2 * by_matrices(circuits)[0] + (1 - 0.8**2) / 4
    assert_drawn_from(run_on(circuits, 20000, backend="qiskit", sampler=sampler).strings, mixed)


def test_a_sparse_target_gets_a_chain():
    line = GenericBackendV2(8, coupling_map=CouplingMap.from_line(8), seed=0)
    facts = BackendOptions(backend="qiskit", sampler=line).make_backend().describe(CircuitShape(6, 1, 8), 1)
    assert facts["two-qubit gates"] == 3 * 15 - 5
    assert facts["layout"].startswith("swap on qubits")


@pytest.mark.parametrize("make", [StatevectorSampler, SamplerV2])
@pytest.mark.parametrize("frames_per_job", [1, 2])
def test_a_seeded_simulator_repeats_itself_but_no_frame_repeats_another(
    asymmetric, run_on, make, frames_per_job
):
    circuits, options = (
        asymmetric(3, 1)[np.zeros(2, int)],
        {"backend": "qiskit", "frames_per_job": frames_per_job},
    )
    first, again = (run_on(circuits, 200, sampler=make(seed=1), **options).strings for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(np.sort(first[0], axis=0), np.sort(first[1], axis=0))


def test_a_sampler_is_called_only_for_frames_that_count(tmp_path):
    vendor = Vendor()
    loaded = linksim.load_scenario(scenario(vendor))
    (ours, _) = estimate(loaded, timing=True)
    assert (ours.measured, ours.facts["jobs"], vendor.jobs) == (False, 3, [])
    assert "sent again" in ours.facts["resuming"]
    linksim.run(loaded, tmp_path, workers=1)
    with pytest.warns(UserWarning, match="known only as Vendor generic_backend_6q"):
        linksim.run(scenario(vendor), tmp_path, workers=1)
    assert vendor.jobs == [2, 2, 1]


def test_a_connection_that_cannot_travel_stops_only_a_copy():
    copy = pickle.loads(pickle.dumps(QAOA(backend="qiskit", sampler=Vendor())))
    with pytest.raises(DetectorError, match="cannot be copied"):
        copy.detect([[1.0]], [[[1.0]]], 0.1)


def test_a_simulator_is_identified_by_its_settings():
    def made(error, **settings):
        return QAOA(backend="qiskit", sampler=AerSimulator(noise_model=with_noise(error), **settings))

    assert made(0.1).identity() == made(0.1).identity() != made(0.1001).identity()
    assert made(0.1).identity() != made(0.1, method="density_matrix").identity()
    assert not made(0.1).identity_doubts()
    one, other = (QAOA(backend="qiskit", sampler=GenericBackendV2(2, seed=seed)) for seed in (1, 2))
    assert one.identity() != other.identity()


def test_qiskits_own_simulator_is_the_same_by_name_by_class_and_made():
    sources = ("qiskit_aer:AerSimulator", AerSimulator, AerSimulator())
    by_name, by_class, made = (QAOA(backend="qiskit", sampler=source).identity() for source in sources)
    assert by_name == by_class == made
    with pytest.raises(InputError, match="AerSimulater"):
        QAOA(backend="qiskit", sampler="qiskit_aer:AerSimulater")


def test_a_function_beside_the_scenario_is_identified_by_its_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, identities = (
        "from qiskit.primitives import StatevectorSampler as S\ndef make():\n    return S()\n",
        [],
    )
    for text in (code, code + "# edited\n"):
        Path("mine.py").write_text(text)
        identities.append(QAOA(backend="qiskit", sampler="mine:make").identity())
    assert identities[0] != identities[1]
    assert linksim.run(scenario("mine:make"), workers=1).rows[0]["sampler"] == "mine:make"


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        ("GPU", "module:function"),
        (3, "SamplerV2 or a BackendV2 of Qiskit, not int"),
        (Vendor, "has 6 qubits"),
    ],
)
def test_what_cannot_run_is_refused(sampler, message):
    with pytest.raises(InputError, match=message):
        BackendOptions(backend="qiskit", sampler=sampler).make_backend().check(CircuitShape(7, 1, 8))


def test_a_wrong_answer_names_the_sampler(asymmetric, run_on):
    class Forgetful(StatevectorSampler):
        def run(self, pubs, *, shots):
            return super().run([(circuit, angles[:1]) for circuit, angles in pubs], shots=shots)

    with pytest.raises(DetectorError, match=r'sampler "Forgetful" failed.*answered 1 of 2 circuits'):
        run_on(asymmetric(2, 1, frames=2), 8, backend="qiskit", sampler=Forgetful())


class Approximate(Vendor):
    """Gives the same counts for any circuit and any number of shots."""

    def run(self, circuits, shots):
        result = SimpleNamespace(get_counts=lambda index: {"01": 1 + index, "11": 4})
        return SimpleNamespace(result=lambda: result)


def test_too_few_shots_are_kept_with_a_warning(asymmetric, run_on):
    with pytest.warns(DetectorWarning, match="as few as 5 of the 30 shots"):
        samples = run_on(asymmetric(2, 1, frames=2), 30, backend="qiskit", sampler=Approximate())
    assert (samples.strings == 1).sum(axis=(1, 2)).tolist() == [6, 10]
    assert samples.stats["missing_shots"] == pytest.approx([25 / 30, 24 / 30])


def test_of_too_many_shots_a_fair_share_is_used(asymmetric, run_on):
    samples = run_on(asymmetric(2, 1, frames=400), 1, backend="qiskit", sampler=Approximate())
    assert (samples.strings == 1).mean() == pytest.approx((1 / 5 + 1 / 3) / 2, abs=0.09)  # 4 standard errors
    assert not samples.stats["missing_shots"].any()


def test_a_vendors_own_passes_see_the_bound_angles(asymmetric, run_on, by_matrices, assert_drawn_from):
    """AQT's provider, where it is installed, has the same test in test_vendors.py."""

    class Scheduled(Vendor):
        def get_scheduling_stage_plugin(self):
            self.asked = True
            return "default"

    circuits, device = asymmetric(3, 1), Scheduled()
    assert_drawn_from(
        run_on(circuits, 4000, backend="qiskit", sampler=device).strings[0], by_matrices(circuits)[0]
    )
    assert device.asked
