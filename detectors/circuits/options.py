"""The options that say where circuits run: `backend`, and that back end's own."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from detectors.base.options import find_name
from detectors.circuits import registry
from detectors.circuits.contract import Backend, CircuitShape
from detectors.circuits.declared import BackendSettings
from detectors.circuits.devices.options import is_fake
from detectors.circuits.plug_in import PlugInBackend
from detectors.circuits.registry import BUILT_IN, BuiltInOptions
from detectors.circuits.trajectories.factory import native_voter
from detectors.circuits.votes import Voter


def plug_in_options(options: dict[str, Any], own: Iterable[str]) -> dict[str, Any]:
    """What a user's back end gets, if `options` name one: all but the `own` keys of whoever runs it."""
    name = next((value for key, value in options.items() if find_name(key, ["backend"])), None)
    if not isinstance(name, str) or registry.canonical_name(name) in BUILT_IN:
        return {}
    own = [key for key in own if key not in BuiltInOptions.model_fields]
    return {key: value for key, value in options.items() if not find_name(key, own)}


class BackendOptions(BuiltInOptions):
    """Where circuits run. A user's back end gets every option that is not the detector's own."""

    backend: str = Field(
        registry.DEFAULT,
        description=f"What runs the circuits: {', '.join(BUILT_IN)}, or your own as module:Class.",
    )
    _plug_in: PlugInBackend | None = PrivateAttr(None)

    def __init__(self, /, **options: Any) -> None:
        passed_on = plug_in_options(options, ["backend"])
        super().__init__(**{key: value for key, value in options.items() if key not in passed_on})
        if not self.has_built_in_backend:
            self._plug_in = PlugInBackend(self.backend, passed_on)

    @field_validator("backend")
    @classmethod
    def _spell_backend(cls, backend: str) -> str:
        return registry.canonical_name(backend)

    @model_validator(mode="after")
    def _refuse_what_would_be_ignored(self) -> Self:
        if self.has_built_in_backend:
            for key in self.given():
                takers = [name for name, entry in BUILT_IN.items() if key in entry.options.model_fields]
                if takers and self.backend not in takers:
                    choices = " or ".join(f'"{name}"' for name in takers)
                    raise ValueError(
                        f'{key} has no effect with backend = "{self.backend}"; '
                        f"remove it, or set backend = {choices}"
                    )
            self._settings().check_together()
        return self

    @property
    def has_built_in_backend(self) -> bool:
        return self.backend in BUILT_IN

    def make_backend(self) -> Backend:
        """The back end that these options describe."""
        return self._plug_in or BUILT_IN[self.backend].make(self._settings())

    def make_voter(self, shape: CircuitShape) -> Voter:
        """What gives the votes of such circuits on that back end."""
        backend = self.make_backend()
        return native_voter(backend, shape) if self.backend == registry.DEFAULT else Voter(backend)

    def as_read(self) -> dict[str, Any]:
        return super().as_read() | (self._plug_in.user.options if self._plug_in else {})

    def identity(self) -> dict[str, Any]:
        identity = {key: value for key, value in super().identity().items() if key != "sampler"}
        identity |= {"sampler": self.sampler.identity} if self.sampler else {}
        if self.twirling and self.readout_mitigation:  # Earlier stores have a biased mean_cost.
            identity["mitigation"] = "of twirled readout errors"
        return identity | ({"plug-in": self._plug_in.user.identity()} if self._plug_in else {})

    def identity_doubts(self) -> list[str]:
        if self._plug_in:
            return list(self._plug_in.user.blind_spots)
        if self.device is not None and not is_fake(self.device):
            return [f"the calibration of {self.device} changes from day to day"]
        return list(self.sampler.blind_spots) if self.sampler else []

    def _settings(self) -> BackendSettings:
        kind = BUILT_IN[self.backend].options
        return kind.model_construct(**{key: getattr(self, key) for key in kind.model_fields})
