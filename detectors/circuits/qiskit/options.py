"""The options of `backend = "aer"` and `backend = "qiskit"`."""

from typing import Annotated, Any

from pydantic import Field, PlainSerializer, field_validator

from detectors.circuits.devices.noise_options import NoiseOptions
from detectors.circuits.devices.options import RoutingOptions
from detectors.circuits.ibm.options import JobOptions
from detectors.circuits.qiskit.user_sampler import UserSampler


class AerOptions(NoiseOptions):
    """Qiskit Aer, gate by gate. Without noise it is an independent check of `native`."""


class SamplerOptions(JobOptions, RoutingOptions):
    """A sampler of the user's choice."""

    sampler: Annotated[Any, PlainSerializer(lambda sampler: sampler and sampler.name)] = Field(
        None, description="qiskit: a SamplerV2, a BackendV2, or module:function that returns one."
    )

    @field_validator("sampler")
    @classmethod
    def _load_the_sampler(cls, sampler: Any) -> UserSampler | None:
        return sampler if sampler is None or isinstance(sampler, UserSampler) else UserSampler(sampler)

    def check_together(self) -> None:
        super().check_together()
        if self.sampler is None:
            raise ValueError(
                'backend = "qiskit" needs a sampler; set sampler = "module:function", where the function '
                "returns a SamplerV2 or a BackendV2, or in Python pass the object itself"
            )
