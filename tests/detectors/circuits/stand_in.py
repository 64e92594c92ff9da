"""A stand-in for IBM's service, put in place of the client's HTTP layer.

Everything above that layer is the installed client: accounts, devices, encoding, job objects and decoding.
Jobs are files in a folder, so they outlive a killed process, and they are simulated without noise.
As a script, `stand_in.py FOLDER ARGUMENTS...` runs the linksim command against it.
"""

import json
import os
import socket
import sys
import zlib
from functools import partial
from pathlib import Path

import pytest
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import qiskit_runtime_service
from qiskit_ibm_runtime.accounts import account, management
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from detectors.circuits.devices import chains as devices
from detectors.circuits.devices import service
from detectors.circuits.ibm import jobs, journal

DEVICE = "ibm_standin"
TOKEN = "stand-in-token-0123456789"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/stand:in::"
OTHER_INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/stand:by::"


def cut_off(patch, folder):
    """Hide this machine's account and forbid the network."""

    def refuse(*arguments, **keywords):
        pytest.fail("a test tried to use the network")

    patch.setattr(socket, "getaddrinfo", refuse)
    patch.setattr(socket.socket, "connect", refuse)
    for name in [name for name in os.environ if name.startswith(("QISKIT_IBM", "QISKIT_FUNCTIONS"))]:
        patch.delenv(name)
    patch.setattr(management, "_DEFAULT_ACCOUNT_CONFIG_JSON_FILE", str(folder / "account.json"))
    patch.setattr(journal, "_IN_MEMORY", journal.Journal(None))
    patch.setattr(service, "RETRY_DELAYS", (0, 0, 0))
    patch.setattr(jobs, "POLL_SECONDS", 0.1)
    service.connect.cache_clear()


def forget_devices():
    devices.load_device.cache_clear()
    devices.find_chain.cache_clear()


class Client:
    """The service as one instance of the account sees it."""

    token = TOKEN

    def __init__(self, stand_in, instance):
        self._stand_in, self._instance = stand_in, instance

    def __getattr__(self, method):
        return partial(getattr(self._stand_in, method), instance=self._instance)


class StandIn:
    """Has the methods of `RuntimeClient` that a run uses.

    `faults[method]` lists errors to raise at that method's next calls (None lets a call through), and
    `fates[k]` is the final state of job k. If the file `hold` has a number, jobs from it on stay queued.
    `devices` has the names that each instance shows, and `edit` changes their calibration.
    """

    def __init__(self, patch, folder):
        self.folder, self.faults, self.fates, self.events = Path(folder), {}, {}, []
        self.seconds_per_job, self.copies, self.results_expired = 2, 1, False
        self.folder.mkdir(exist_ok=True)
        self.devices, self.snapshot, self.usage = {INSTANCE: [DEVICE]}, FakeGuadalupeV2, {}
        self.configuration, self.edit, self.empty_results = {}, lambda properties: None, 0
        plan = {"name": "test", "plan": "open", "tags": [], "pricing_type": "free"}
        patch.setattr(account.Account, "list_instances", lambda _: [plan | {"crn": k} for k in self.devices])
        patch.setattr(qiskit_runtime_service, "RuntimeClient", lambda given: Client(self, given.instance))
        patch.setenv("QISKIT_IBM_TOKEN", TOKEN)
        patch.setenv("QISKIT_IBM_INSTANCE", INSTANCE)
        forget_devices()

    @property
    def submitted(self):
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("job*.json"))]

    def _enter(self, method):
        self.events.append(method)
        if self.faults.get(method) and (fault := self.faults[method].pop(0)):
            raise fault

    def _job(self, job_id, instance):
        path = self.folder / f"{job_id}.json"
        if not path.exists() or (job := json.loads(path.read_text())).get("instance", INSTANCE) != instance:
            raise RequestsApiError("no such job", 404)
        return job

    def _snapshot(self, file, name):
        return json.loads(Path(self.snapshot.dirname, file).read_text()) | {"backend_name": name}

    def list_backends(self, include_mocks=False, *, instance):
        self._enter("list_backends")
        return [{"name": name} for name in self.devices[instance]]

    def backend_configuration(self, backend_name, **_):
        self._enter("backend_configuration")
        return self._snapshot(self.snapshot.conf_filename, backend_name) | self.configuration

    def backend_properties(self, backend_name, **_):
        properties = self._snapshot(self.snapshot.props_filename, backend_name)
        self.edit(properties)
        return properties

    def backend_status(self, backend_name, **_):
        names = {"backend_name": backend_name, "backend_version": "1.0.0"}
        return names | {"operational": True, "pending_jobs": 0, "status_msg": "active"}

    def cloud_usage(self, **_):
        return self.usage

    def program_run(self, program_id, backend_name, params, job_tags, max_execution_time, instance, **_):
        self._enter("program_run")
        for _ in range(self.copies):
            job_id = f"job{len(list(self.folder.glob('job*.json'))):04}"
            job = {"id": job_id, "backend": backend_name, "program": {"id": program_id}, "tags": job_tags}
            draft = self.folder / "draft"
            draft.write_text(
                json.dumps(job | {"params": params, "limit": max_execution_time, "instance": instance})
            )
            draft.replace(self.folder / f"{job_id}.json")
        self._enter("answer")
        return job

    def job_get(self, job_id, instance, **_):
        self._enter("job_get")
        job, number, hold = self._job(job_id, instance), int(job_id[3:]), self.folder / "hold"
        if hold.exists() and number >= int(hold.read_text()):
            return job | {"state": {"status": "Queued"}}
        return job | {"state": self.fates.get(number, {"status": "Completed"})}

    def jobs_get(self, job_tags, instance, **_):
        self._enter("jobs_get")
        found = [job for job in self.submitted if set(job_tags) <= set(job["tags"])]
        found = [job for job in found if job.get("instance", INSTANCE) == instance]
        return {"jobs": found, "count": len(found)}

    def job_cancel(self, job_id, **_):
        self.fates[int(job_id[3:])] = {"status": "Cancelled"}

    def job_metadata(self, job_id, **_):
        if self.seconds_per_job is None:
            return {"usage": {"status": "pending"}}
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": self.seconds_per_job}}

    def job_results(self, job_id, instance):
        self._enter("job_results")
        self.empty_results -= 1
        if self.results_expired or self.empty_results >= 0 or int(job_id[3:]) in self.fates:
            return ""
        params = self._job(job_id, instance)["params"]
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        program, _ = converter.decoder(converter.model.model_validate(params))
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        seed = zlib.crc32(angles_of(params).encode())
        simulated = run_quantum_program(AerSimulator(), program, SimulatorOptions(seed_simulator=seed))
        tensor = models.CompressedTensorModel.from_numpy
        return models.QuantumProgramResultModel(
            data=[{"results": {k: tensor(v) for k, v in item.items()}, "metadata": {}} for item in simulated],
            metadata={"chunk_timing": []},
            passthrough_data=params["quantum_program"]["passthrough_data"],
            semantic_role=params["quantum_program"]["semantic_role"],
        ).model_dump_json()


def angles_of(params):
    """The values that a job binds, which tell it from any other."""
    items = params["quantum_program"]["items"]
    return json.dumps([item.get("circuit_arguments") or item["samplex_arguments"] for item in items])


if __name__ == "__main__":
    from linksim.cli import main

    monkeypatch, home = pytest.MonkeyPatch(), Path(sys.argv.pop(1))
    cut_off(monkeypatch, home)
    StandIn(monkeypatch, home)
    sys.exit(main())
