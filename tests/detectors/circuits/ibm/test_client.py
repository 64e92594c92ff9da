"""A client or a service that does not behave as it did."""

import pytest

from detectors import InputError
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
