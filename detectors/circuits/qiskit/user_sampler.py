"""The option `sampler`: a user's object, what is known of it, and how far that identifies its results."""

import dataclasses
import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any

import cloudpickle

from detectors.base.errors import DetectorError, InputError
from detectors.base.options import shown
from detectors.plugins.fingerprint import Fingerprint
from detectors.plugins.loading import UserObject

# Simulators whose settings can be read and whose seed can be set. A user's subclass is not one.
_SIMULATORS = (
    "qiskit_aer.",
    "qiskit.primitives.",
    "qiskit.providers.basic_provider.",
    "qiskit.providers.fake_provider.",
    "qiskit_ibm_runtime.fake_provider.",
)


class UserSampler:
    """A SamplerV2 or a BackendV2, or a function that returns one, or that function's name."""

    def __init__(self, source: Any) -> None:
        from qiskit.primitives import BaseSamplerV2
        from qiskit.providers import BackendV2

        if isinstance(source, str) and ":" not in source:
            raise InputError(
                f"{shown(source)} is not of the form module:function; "
                'for Aer write "qiskit_aer:AerSimulator", or name a function of your own'
            )
        made, maker = _qiskits_own(source), None
        if isinstance(made, str | type | FunctionType):
            maker = UserObject("sampler", "", source, {})
            made = maker.instance
        self.name: str = source if isinstance(source, str) else maker.name if maker else type(made).__name__
        if not isinstance(made, BaseSamplerV2 | BackendV2):
            raise InputError(f"expected a SamplerV2 or a BackendV2 of Qiskit, not {type(made).__name__}")
        self._held: Any = made if maker is None else maker  # In a copy, a pickle of it until it is used.
        parts = [made] if self.backend in (None, made) else [made, self.backend]
        self.is_simulator = all(type(part).__module__.startswith(_SIMULATORS) for part in parts)
        self.identity, self.blind_spots = _identify(parts, self.is_simulator)
        if maker is not None:
            self.identity["made by"] = maker.identity()
            # All that a simulator's maker read is in the settings that it gave.
            self.blind_spots += [] if self.is_simulator else maker.blind_spots

    @property
    def instance(self) -> Any:
        if isinstance(self._held, bytes):
            self._held = cloudpickle.loads(self._held)
        if self._held is None:
            raise DetectorError(f'sampler "{self.name}" cannot be copied; use it in the process that made it')
        return self._held.instance if isinstance(self._held, UserObject) else self._held

    @property
    def backend(self) -> Any:
        """The BackendV2 for which circuits are transpiled, if the sampler shows one."""
        from qiskit.providers import BackendV2

        made = self.instance
        found = (made, getattr(made, "backend", None), getattr(made, "_backend", None))
        return next((one for one in found if isinstance(one, BackendV2)), None)

    def __getstate__(self) -> dict[str, Any]:
        """A sampler runs in the main process, so one that cannot travel must not stop the workers."""
        try:
            held = self._held if isinstance(self._held, bytes) else cloudpickle.dumps(self._held)
        except Exception:
            held = None
        return {**vars(self), "_held": held}


def _qiskits_own(source: Any) -> Any:
    """One of Qiskit's simulators, made directly: its settings identify it, and reading its code is slow.

    Anything else is returned as it is, as is what fails, so that `UserObject` reports it.
    """
    with suppress(Exception):
        if isinstance(source, str) and source.replace(":", ".").startswith(_SIMULATORS):
            return pkgutil.resolve_name(source)()
        if isinstance(source, type) and source.__module__.startswith(_SIMULATORS):
            return source()
    return source


def _identify(parts: list[Any], is_simulator: bool) -> tuple[dict[str, Any], list[str]]:
    """Settings are kept as a digest only, since they may hold credentials."""
    names = [" ".join(filter(None, (type(part).__name__, getattr(part, "name", None)))) for part in parts]
    reader, settings = Fingerprint(), [_plain(getattr(part, "options", None)) for part in parts]
    if is_simulator:
        targets = [part.target for part in parts if hasattr(part, "target")]
        settings += [getattr(part, "seed", None) for part in parts] + [*map(_calibration, targets)]
    identity = {"kind": names, "settings": reader.digest(settings)}
    if is_simulator:
        return identity, reader.blind_spots
    return identity, [
        f"its sampler is known only as {' on '.join(names)} with its `options`, "
        "not by its other settings or its device's calibration"
    ]


def _plain(value: Any) -> Any:
    """Settings without what differs between equal objects, such as the ids in a noise model."""
    if type(value).__name__ == "NoiseModel":
        errors = value.to_dict()["errors"]
        return _plain([{key: part for key, part in error.items() if key != "id"} for error in errors])
    if hasattr(value, "model_dump"):
        return _plain(value.model_dump())
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    is_data = value is None or isinstance(value, str | int | float | complex) or hasattr(value, "__array__")
    return value if is_data else type(value).__name__


def _calibration(target: Any) -> Any:
    gates = {
        f"{name} {qubits}": gate and (gate.error, gate.duration)
        for name, on_qubits in target.items()
        for qubits, gate in on_qubits.items()
    }
    return _plain([gates, [qubit and (qubit.t1, qubit.t2) for qubit in target.qubit_properties or ()]])
