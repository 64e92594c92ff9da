"""A client or a service that does not behave as it did."""

import pytest

from detectors import DetectorWarning, InputError
from detectors.circuits.contract import CircuitShape
from detectors.circuits.ibm import backend
from detectors.circuits.ibm.options import IBMOptions

pytestmark = pytest.mark.needs("ibm")


def test_a_client_without_its_private_name_is_refused_before_any_job(stand_in, call, monkeypatch):
    monkeypatch.delattr("qiskit_ibm_runtime.Executor._SCHEMA_VERSION")
    device = backend.IBMBackend(IBMOptions(device="ibm_standin", budget_seconds=600))
    for attempt in (lambda: device.check(CircuitShape(3, 1, 16)), call):
        with pytest.raises(InputError, match=r"no job was sent; install qiskit-ibm-runtime==0\.\d+"):
            attempt()
    assert not stand_in.submitted


def test_a_paid_job_with_too_few_shots_is_kept(stand_in, call, monkeypatch):
    from qiskit_ibm_runtime import Sampler

    run = Sampler.run
    monkeypatch.setattr(Sampler, "run", lambda self, pubs, shots: run(self, pubs, shots=shots - 6))
    for _ in ("from the service", "from the journal"):
        with pytest.warns(DetectorWarning, match="as few as 10 of the 16 shots"):
            strings = call(frames=2)
        assert (strings[:, 10:] == strings[:, :6]).all()
        assert len(stand_in.submitted) == 2
