"""The options that every back end with a device has."""

import re
from typing import Literal

from pydantic import Field, field_validator

from detectors.circuits.declared import BackendSettings

OFFERED = (
    "choose a calibration snapshot of an IBM device, such as fake_fez, or a real one, such as ibm_fez; "
    'for a GPU or another vendor\'s device set backend = "qiskit" and sampler'
)


def is_fake(device: str) -> bool:
    """Whether the name is that of a calibration snapshot, which needs no account."""
    return device.startswith("fake_")


class RoutingOptions(BackendSettings):
    """How circuits are fitted to qubits that interact with their neighbours only."""

    routing: Literal["swap", "twine"] = Field(
        "swap",
        description="How a layer is laid on a chain of qubits: a swap network, or a parity twine, which "
        "needs a third fewer two-qubit gates.",
    )
    prune: float = Field(
        0.0,
        ge=0,
        le=1,
        description="Leave out of a circuit the couplings below this fraction of a frame's largest. Samples "
        "are scored on the full cost. The shorter of a swap network and SABRE's routing runs. Not with "
        "twine.",
    )

    def check_together(self) -> None:
        if self.prune and self.routing == "twine":
            raise ValueError('prune saves no two-qubit gate with routing = "twine"; keep one of them')


class DeviceOptions(RoutingOptions):
    """The device, and how its results are corrected."""

    device: str | None = Field(
        None,
        min_length=1,
        max_length=64,
        description="native, aer, ibm: a snapshot of an IBM device such as fake_fez, or the name of a real "
        "one, whose calibration is read from your account. It never means a GPU.",
    )
    readout_mitigation: bool = Field(
        False, description="native, aer, ibm: correct mean_cost for readout errors. Samples stay as measured."
    )

    @field_validator("device")
    @classmethod
    def _spell_device(cls, device: str | None) -> str | None:
        if device is None:
            return None
        # "FakeFez", "fake-fez" and "Fake Fez" are all fake_fez.
        name = re.sub(r"^fake_?", "fake_", re.sub(r"[\s\-]+", "_", device.lower()))
        if "_" not in name and not name.startswith("ibm"):
            raise ValueError(f'"{device}" is not offered; {OFFERED}')
        return name
