"""The options of `backend = "ibm"`."""

from typing import ClassVar

from pydantic import Field

from detectors.circuits.declared import BackendSettings
from detectors.circuits.devices.options import DeviceOptions, is_fake

# Large enough to make the overhead a tenth of a job, small enough to spend a ten-minute plan in steps.
_DEFAULT_EXECUTIONS, _DEFAULT_FRAMES = 65_536, 256


class JobOptions(BackendSettings):
    """How frames are packed into a sampler's jobs."""

    frames_per_job: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="ibm, qiskit: most circuits in one job. Default: enough for 65,536 shots, up to 256.",
    )

    def frames_wanted(self, shots: int) -> int:
        return self.frames_per_job or max(1, min(_DEFAULT_FRAMES, _DEFAULT_EXECUTIONS // shots))


class IBMOptions(JobOptions, DeviceOptions):
    """How jobs are made, and what they may cost."""

    operational: ClassVar[frozenset[str]] = frozenset({"budget_seconds"})

    dynamical_decoupling: bool = Field(False, description="ibm: fill idle time with XpXm pulse pairs.")
    twirling: bool = Field(False, description="ibm: Pauli-twirl two-qubit gates and measurements.")
    budget_seconds: float | None = Field(
        None,
        gt=0,
        le=1e7,
        description="ibm: device time that the whole run may use. A real device needs it.",
    )

    def check_together(self) -> None:
        super().check_together()
        if self.device is None:
            raise ValueError('backend = "ibm" needs a device; set device = "fake_fez" or a real one\'s name')
        if not is_fake(self.device) and self.budget_seconds is None:
            raise ValueError(
                f'device = "{self.device}" is not a fake device, so its time is metered; '
                "set budget_seconds to the device time that this run may use"
            )
