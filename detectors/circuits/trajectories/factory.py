"""What `backend = "native"` is, with noise and without."""

from detectors.circuits.contract import Backend, CircuitShape
from detectors.circuits.native.options import NativeOptions
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.votes import MarginalVoter, Voter


def native_backend(options: NativeOptions) -> Backend:
    if not options.noisy:
        return NativeBackend()
    from detectors.circuits.trajectories.backend import TrajectoryBackend  # It loads Qiskit.

    return TrajectoryBackend(options)


def native_voter(backend: Backend, shape: CircuitShape) -> Voter:
    """The quickest way to such circuits' votes on a back end that `native_backend` made."""
    if shape.depth - len(shape.uncoupled) > 1:
        return Voter(backend)
    if backend.is_exact:
        return MarginalVoter(backend)
    from detectors.circuits.trajectories.votes import TrajectoryVoter

    return TrajectoryVoter(backend)  # type: ignore[arg-type]
