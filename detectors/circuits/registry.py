"""Back ends by name."""

import pkgutil
from dataclasses import dataclass

from detectors.base.options import find_name, match_name
from detectors.circuits.contract import Backend
from detectors.circuits.declared import BackendSettings
from detectors.circuits.ibm.options import IBMOptions
from detectors.circuits.native.options import NativeOptions
from detectors.circuits.plug_in import ENTRY_POINT_GROUP
from detectors.circuits.qiskit.options import AerOptions, SamplerOptions
from detectors.plugins.loading import entry_points


@dataclass(frozen=True, slots=True)
class BuiltIn:
    options: type[BackendSettings]
    factory: str
    """What makes the back end from its options. It is imported on first use."""

    def make(self, options: BackendSettings) -> Backend:
        backend: Backend = pkgutil.resolve_name(f"{__package__}.{self.factory}")(options)
        return backend


BUILT_IN = {
    "native": BuiltIn(NativeOptions, "trajectories.factory:native_backend"),
    "aer": BuiltIn(AerOptions, "qiskit.aer:AerBackend"),
    "ibm": BuiltIn(IBMOptions, "ibm.backend:IBMBackend"),
    "qiskit": BuiltIn(SamplerOptions, "qiskit.sampler:SamplerBackend"),
}
DEFAULT = next(iter(BUILT_IN))


class BuiltInOptions(SamplerOptions, IBMOptions, AerOptions, NativeOptions):
    """The options of all built-in back ends side by side, as `qaoa` takes them."""


def canonical_name(name: str) -> str:
    """A built-in back end, an entry point's name, or "module:Class"."""
    if ":" in name:
        return name.strip()
    return find_name(name, BUILT_IN) or match_name(
        name, [*BUILT_IN, *entry_points(ENTRY_POINT_GROUP)], "backend"
    )
