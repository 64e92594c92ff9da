"""Other vendors' providers, without any network. `make test-vendors` installs each beside the project."""

import socket

import pytest
from qiskit_aer.noise import NoiseModel

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


@pytest.fixture
def assert_runs(monkeypatch, asymmetric, run_on, by_matrices, assert_drawn_from):
    for holder, name in ((socket, "getaddrinfo"), (socket.socket, "connect")):
        monkeypatch.setattr(holder, name, lambda *_, **__: pytest.fail("a test tried to use the network"))

    def check(sampler, **options):
        circuits = asymmetric(3, 2, frames=2, warm=True)
        strings = run_on(circuits, 2000, backend="qiskit", sampler=sampler, **options).strings
        for frame in range(2):
            assert_drawn_from(strings[frame], by_matrices(circuits, frame)[0])

    return check


@pytest.mark.parametrize("as_sampler", [False, True])
def test_aqts_cloud_would_take_the_circuits(assert_runs, as_sampler):
    pytest.importorskip("qiskit_aqt_provider")
    from qiskit_aqt_provider import AQTProvider
    from qiskit_aqt_provider._transformers import circuits_to_aqt_job
    from qiskit_aqt_provider.primitives import AQTSampler

    device, payloads = AQTProvider().offline.ideal(), []
    simulate = device.run

    def run(circuits, shots, **options):
        payloads.append(circuits_to_aqt_job(circuits, shots))
        return simulate(circuits, shots=shots, **options | {"seed_simulator": 0})

    device.run = run
    assert_runs(AQTSampler(backend=device) if as_sampler else device)
    assert payloads


def test_brakets_local_simulator(assert_runs):
    assert_runs(pytest.importorskip("qiskit_braket_provider").BraketLocalBackend())


@pytest.mark.parametrize("routing", ["swap", "twine"])
def test_iqms_fake_device_without_its_noise(assert_runs, routing):
    device = pytest.importorskip("iqm.qiskit_iqm").IQMFakeApollo()
    device.noise_model = NoiseModel(device.noise_model.basis_gates)
    assert_runs(device, routing=routing)
