import re
import subprocess
import sys

import pytest

from detectors.base.errors import InputError, install_advice
from detectors.circuits.contract import CircuitShape
from detectors.circuits.options import BackendOptions

FEZ = {"device": "fake_fez"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prune": 0.1}, "prune has no effect without noise"),
        ({"routing": "twine"}, "routing has no effect without noise"),
        ({"routing": "twine", "prune": 0.1, **FEZ}, "prune saves no two-qubit gate"),
        ({"routing": "twine", "coupling": "all-to-all", **FEZ}, "needs no routing"),
        ({"idle_noise": True, "readout_error": 0.1}, "needs the gate times of a device"),
        ({"backend": "aer", "idle_noise": True, **FEZ}, 'set backend = "native"'),
        ({"backend": "qiskit"}, "needs a sampler"),
        ({"sampler": "qiskit_aer:AerSimulator"}, 'set backend = "qiskit"'),
        ({"backend": "aer", "twirling": True, **FEZ}, 'set backend = "ibm"'),
        ({"backend": "ibm", "noise_scale": 0.5, **FEZ}, 'set backend = "native" or "aer"'),
        ({"backend": "aer", "noise_scale": 0.5}, "no noise to scale"),
        ({"backend": "aer", "coupling": "All to all"}, "without a device"),
        ({"backend": "aer", "readout_mitigation": True, "depolarizing_2q": 0.1}, "no errors to correct"),
        ({"backend": "aer", "readout_error": 0.1, **FEZ}, "keep one"),
        ({"backend": "ibm"}, "needs a device"),
        ({"backend": "ibm", "device": "ibm_standin"}, "set budget_seconds"),
    ],
)
def test_options_that_would_be_ignored_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        BackendOptions(**options)


@pytest.mark.parametrize("name", ["FakeFez", " fake-fez ", "Fake Fez"])
def test_neither_spelling_nor_the_budget_changes_the_identity(name):
    options = BackendOptions(backend="IBM", device=name, budget_seconds=60)
    assert options.identity() == {"backend": "ibm", "device": "fake_fez"}


@pytest.mark.parametrize(
    ("options", "qubits", "message"),
    [
        ({"backend": "ibm", "device": "fake_fes"}, 4, 'unknown device "fake_fes" .did you mean "fake_fez"'),
        ({"backend": "ibm", "device": "fake_manila"}, 6, "has 5 qubits and the problem needs 6.*max_qubits"),
        ({"backend": "aer", "device": "fake_lima"}, 5, "longest found on fake_lima has 4"),
        ({"backend": "ibm", "device": "ibm_standin", "budget_seconds": 9}, 4, "account, and none was found"),
        ({"backend": "ibm", **FEZ}, 50, "memory.*max_qubits"),
        ({"backend": "aer"}, 2000, "memory.*max_qubits"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(offline, options, qubits, message):
    with pytest.raises(InputError, match=message):
        BackendOptions(**options).make_backend().check(CircuitShape(qubits, 1, 100))


@pytest.mark.parametrize("backend", ["native", "aer", "ibm"])
@pytest.mark.parametrize("device", ["GPU", "cuda:0", "aer_simulator"])
def test_a_name_that_is_no_device_is_told_what_is_offered(offline, backend, device):
    options = {"backend": backend, "device": device} | ({"budget_seconds": 9} if backend == "ibm" else {})
    with pytest.raises(InputError, match=r'not offered.*fake_fez.*GPU.*backend = "qiskit"') as caught:
        BackendOptions(**options).make_backend().check(CircuitShape(4, 1, 100))
    assert "account" not in str(caught.value)


def test_the_advice_for_the_missing_extra_needs_no_clone(offline, monkeypatch):
    offline.forget_devices()
    monkeypatch.setitem(sys.modules, "qiskit_ibm_runtime", None)
    with pytest.raises(InputError, match=re.escape(install_advice("ibm"))):
        BackendOptions(backend="aer", **FEZ).make_backend().check(CircuitShape(4, 1, 100))


def test_options_and_journal_load_no_qiskit():
    modules = "detectors.circuits.options, detectors.circuits.ibm.journal"
    made = "detectors.circuits.options.BackendOptions().make_backend()"
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules} as _; {made}; assert 'qiskit' not in sys.modules"],
        check=True,
    )
