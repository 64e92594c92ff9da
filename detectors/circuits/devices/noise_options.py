"""The options of the back ends that simulate noise."""

from typing import Literal

from pydantic import Field

from detectors.circuits.devices.options import DeviceOptions

_PLAIN_NOISE = ("depolarizing_1q", "depolarizing_2q", "readout_error")


class NoiseOptions(DeviceOptions):
    """A device's noise, or plain noise."""

    noise_scale: float = Field(
        1.0,
        ge=0,
        le=1,
        description="native, aer: factor on every gate, relaxation and readout error. 0 is no noise.",
    )
    coupling: Literal["device", "all-to-all"] = Field(
        "device",
        description="native, aer: route on the device's coupling map, or let every pair interact with the "
        "mean error of the chain's couplers.",
    )
    depolarizing_1q: float = Field(
        0.0,
        ge=0,
        le=1,
        description="native, aer, in place of a device: probability that a one-qubit gate leaves its qubit "
        "fully mixed. RZ has no errors.",
    )
    depolarizing_2q: float = Field(
        0.0,
        ge=0,
        le=1,
        description="native, aer, in place of a device: probability that a two-qubit gate leaves its qubits "
        "fully mixed. A coupling is one RZZ gate, unless the routing is twine.",
    )
    readout_error: float = Field(
        0.0, ge=0, lt=0.5, description="native, aer, in place of a device: probability that a bit is misread."
    )

    def check_together(self) -> None:
        super().check_together()
        given = self.given()
        if self.device is not None:
            if plain := [key for key in _PLAIN_NOISE if key in given]:
                raise ValueError(f"{plain[0]} and device each set the noise; keep one")
            if self.coupling == "all-to-all" and self.routing == "twine":
                raise ValueError('coupling = "all-to-all" needs no routing; keep one of them')
            return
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
