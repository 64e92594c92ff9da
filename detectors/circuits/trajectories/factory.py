"""What `backend = "native"` is, with noise and without."""

from detectors.circuits.contract import Backend
from detectors.circuits.native.options import NativeOptions
from detectors.circuits.native.simulator import NativeBackend


def native_backend(options: NativeOptions) -> Backend:
    if not options.noisy:
        return NativeBackend()
    from detectors.circuits.trajectories.backend import TrajectoryBackend  # It loads Qiskit.

    return TrajectoryBackend(options)
