"""The options of `backend = "native"`."""

from pydantic import Field

from detectors.circuits.devices.noise_options import NoiseOptions


class NativeOptions(NoiseOptions):
    """Our own state-vector simulator. It adds noise by drawing Pauli errors for each shot."""

    idle_noise: bool = Field(
        False,
        description="native: a device's qubits also decohere while they wait. Gates run as late as they can.",
    )

    def check_together(self) -> None:
        super().check_together()
        if self.idle_noise and self.device is None:
            raise ValueError('idle_noise needs the gate times of a device; set device = "fake_fez"')
        for key in ("routing", "prune"):
            if key in self.given() and not self.noisy:
                raise ValueError(
                    f'{key} has no effect without noise; remove it, set device, or set backend = "aer"'
                )
