"""The options of `qaoa` that say where its circuits run."""

import re
from typing import ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from detectors.options import Options
from detectors.qaoa.backends.contract import Backend

_PLAIN_NOISE = ("depolarizing_1q", "depolarizing_2q", "readout_error")
_BACKENDS_OF = {
    **dict.fromkeys(("device", "prune", "readout_mitigation"), ("aer", "ibm")),
    **dict.fromkeys(("noise_scale", "coupling", *_PLAIN_NOISE), ("aer",)),
    **dict.fromkeys(("dynamical_decoupling", "twirling", "frames_per_job", "budget_seconds"), ("ibm",)),
}


def is_fake(device: str) -> bool:
    """Whether the name is that of a calibration snapshot, which needs no account."""
    return device.startswith("fake_")


class BackendOptions(Options):
    """Where circuits run, and with what noise."""

    operational: ClassVar[frozenset[str]] = frozenset({"budget_seconds"})

    backend: Literal["native", "aer", "ibm"] = Field(
        "native", description="What runs the circuits: our simulator, Qiskit Aer, or IBM's runtime."
    )
    device: str | None = Field(
        None,
        min_length=1,
        max_length=64,
        description="aer, ibm: a fake device such as fake_fez, or the name of a real one.",
    )
    noise_scale: float = Field(
        1.0, ge=0, le=1, description="aer: factor on every gate, relaxation and readout error. 0 is no noise."
    )
    coupling: Literal["device", "all-to-all"] = Field(
        "device", description="aer: route on the device's coupling map, or let every pair of qubits interact."
    )
    depolarizing_1q: float = Field(
        0.0, ge=0, le=1, description="aer: probability that a one-qubit gate depolarises its qubit."
    )
    depolarizing_2q: float = Field(
        0.0, ge=0, le=1, description="aer: probability that an RZZ gate depolarises its two qubits."
    )
    readout_error: float = Field(0.0, ge=0, lt=0.5, description="aer: probability that a bit is misread.")
    readout_mitigation: bool = Field(
        False, description="aer, ibm: correct mean_cost for readout errors. Samples stay as measured."
    )
    prune: float = Field(
        0.0,
        ge=0,
        le=1,
        description="aer, ibm: leave out of the circuit couplings below this fraction of a frame's largest.",
    )
    dynamical_decoupling: bool = Field(False, description="ibm: fill idle time with XpXm pulse pairs.")
    twirling: bool = Field(False, description="ibm: Pauli-twirl two-qubit gates and measurements.")
    frames_per_job: int | None = Field(
        None,
        ge=1,
        le=10_000,
        description="ibm: circuits in one job. Default: as many as make 65,536 shots, at most 256.",
    )
    budget_seconds: float | None = Field(
        None,
        gt=0,
        le=1e7,
        description="ibm: device time that the whole run may use. A real device needs it.",
    )

    @field_validator("device")
    @classmethod
    def _spell_device(cls, device: str | None) -> str | None:
        # "FakeFez", "fake-fez" and "Fake Fez" are all fake_fez.
        return device and re.sub(r"^fake_?", "fake_", re.sub(r"[\s\-]+", "_", device.lower()))

    @model_validator(mode="after")
    def _refuse_what_would_be_ignored(self) -> Self:
        given = [key for key in _BACKENDS_OF if getattr(self, key) != type(self).model_fields[key].default]
        for key in given:
            if self.backend not in _BACKENDS_OF[key]:
                choices = " or ".join(f'"{name}"' for name in _BACKENDS_OF[key])
                raise ValueError(
                    f'{key} has no effect with backend = "{self.backend}"; '
                    f"remove it, or set backend = {choices}"
                )
        if self.device is None:
            self._check_without_device(given)
        elif plain := [key for key in _PLAIN_NOISE if key in given]:
            raise ValueError(f"{plain[0]} and device each set the noise; keep one")
        elif self.backend == "ibm" and not is_fake(self.device) and self.budget_seconds is None:
            raise ValueError(
                f'device = "{self.device}" is not a fake device, so its time is metered; '
                "set budget_seconds to the device time that this run may use"
            )
        return self

    def _check_without_device(self, given: list[str]) -> None:
        if self.backend == "ibm":
            raise ValueError('backend = "ibm" needs a device; set device = "fake_fez" or a real one\'s name')
        if "coupling" in given:
            raise ValueError('coupling has no effect without a device; remove it, or set device = "fake_fez"')
        if "noise_scale" in given and not self.noisy:
            raise ValueError(f"noise_scale has no noise to scale; set device, {', '.join(_PLAIN_NOISE)}")
        if self.readout_mitigation and not self.readout_error:
            raise ValueError("readout_mitigation has no errors to correct; set device or readout_error")

    @property
    def noisy(self) -> bool:
        """Whether the circuits meet a device's noise or plain noise, at any scale."""
        return self.device is not None or any(getattr(self, key) for key in _PLAIN_NOISE)

    def make_backend(self) -> Backend:
        """The back end that these options describe."""
        if self.backend == "native":
            from detectors.qaoa.backends.native.simulator import NativeBackend

            return NativeBackend()
        if self.backend == "aer":
            from detectors.qaoa.backends.aer import AerBackend

            return AerBackend(self)
        from detectors.qaoa.backends.ibm import IBMBackend

        return IBMBackend(self)
