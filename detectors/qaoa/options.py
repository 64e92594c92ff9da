"""The options of `qaoa`, and which of them go together."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, InstanceOf, ValidationInfo, field_serializer, field_validator, model_validator

import angle_tables
from angle_tables import AngleTable
from angle_tables.schema import Encoding, Hamiltonian
from detectors.base.options import find_name, match_name, resolve_path
from detectors.circuits.options import BackendOptions
from detectors.qaoa.angles.given import GivenAngles, check_lists, read_lists
from detectors.qaoa.angles.variational import Optimizer, fewest_evaluations
from detectors.qaoa.form import FirstLayer, LayerForm
from detectors.samplers.detector import MAX_SHOTS

MAX_DEPTH = 1000

NOT_A_TABLE = {"angles": "variational", "initial_angles": "random"}
_OF_VARIATIONAL = ("optimizer", "evaluations", "starts", "initial_angles", "expectation")
_OF_LAYERS = ("depth", "angles", "channel_gain", "warm_start", "hamiltonian", "entangle", "first_layer")
_OF_CIRCUITS = (*_OF_LAYERS, "polish", *BackendOptions.model_fields)

AngleSource = str | GivenAngles | InstanceOf[AngleTable] | None


class QAOAOptions(BackendOptions):
    """What circuits are run, beside where."""

    depth: int = Field(
        4, ge=0, le=MAX_DEPTH, description="Layers, p. With warm_start, 0 samples the start itself."
    )
    shots: int = Field(4096, ge=1, le=MAX_SHOTS, description="Measurements of each circuit.")
    hamiltonian: Hamiltonian = Field(
        "plain", description="What the layers apply: the cost itself, or the cost through an MMSE filter."
    )
    encoding: Encoding = Field(
        "binary", description="One qubit for each bit, or for each real dimension. lattice is whitened."
    )
    cubes: int = Field(1, ge=1, le=1000, description="lattice: cubes for each frame, each with a circuit.")
    entangle: bool = Field(True, description="false is the control without any two-qubit gate.")
    first_layer: FirstLayer = Field(
        "coupled", description="whitened: uncoupled saves the two-qubit gates of the first layer."
    )
    angles: AngleSource = Field(
        None,
        description="A shipped table's name, a table's path, {gamma = [...], beta = [...]}, or variational. "
        "Default: the best table for the link.",
    )
    channel_gain: float | None = Field(
        None, ge=1e-100, le=1e100, description="E|h|² by which γ is scaled. Default: measured on each frame."
    )
    warm_start: Literal["none", "mmse", "ep"] = Field(
        "none", description="The detector whose soft estimate sets the initial state and the mixer."
    )
    polish: bool = Field(False, description="Descend classically from the best samples to local minima.")
    max_qubits: int | None = Field(
        None, ge=1, le=65_536, description="Above this many spins, split the problem. Default: never."
    )
    rounds: int = Field(8, ge=1, le=10_000, description="max_qubits: sub-problems for each frame.")
    inner: Literal["qaoa", "exact", "annealing", "random"] = Field(
        "qaoa", description="max_qubits or lattice: what solves the small problems. The others are controls."
    )
    optimizer: Optimizer = Field(
        "implicit-filtering", description="variational: the method. lbfgs needs the native back end."
    )
    evaluations: int = Field(
        200, ge=2, le=1_000_000, description="variational: most evaluations of the mean cost for each start."
    )
    starts: int = Field(1, ge=1, le=1000, description="variational: optimisations, of which the best counts.")
    initial_angles: AngleSource = Field(
        None,
        description="variational: the table of the first start, or random. Default: the best for the link.",
    )
    expectation: Literal["exact", "shots"] | None = Field(
        None,
        description="variational: the mean cost from the native simulator, or from the back end's shots. "
        "Default: exact on native without noise, else shots.",
    )

    @model_validator(mode="before")
    @classmethod
    def _implied_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        implied: dict[str, Any] = {}
        if options.get("encoding") == "lattice" and options.get("inner", "qaoa") == "qaoa":
            implied["hamiltonian"] = "whitened"
        for key in NOT_A_TABLE:
            if isinstance(options.get(key), Mapping):
                with suppress(ValueError):  # The field's own validator reports it.
                    implied["depth"] = len(read_lists(options[key])["gamma"])
        return implied | options

    @field_serializer("angles", "initial_angles")
    def _table_by_name(self, angles: AngleSource) -> str | GivenAngles | None:
        return f"{angles.name} ({angles.digest})" if isinstance(angles, AngleTable) else angles

    @field_validator("warm_start", mode="before")
    @classmethod
    def _none_is_cold(cls, warm_start: object) -> object:
        return "none" if warm_start is None or warm_start is False else warm_start

    @field_validator("angles", "initial_angles", mode="before")
    @classmethod
    def _name_or_path(cls, angles: object, info: ValidationInfo) -> object:
        if isinstance(angles, Mapping):
            return read_lists(angles)
        if angles is None or isinstance(angles, AngleTable):
            return angles
        if not isinstance(angles, str | Path):
            raise ValueError("give a table's name or path, {gamma = [...], beta = [...]}, or an AngleTable")
        names = [*angle_tables.shipped(), NOT_A_TABLE[str(info.field_name)]]
        if name := find_name(angles, names):
            return name
        path = resolve_path(angles)
        if not path.is_file() and not any(mark in str(angles) for mark in "./\\"):
            match_name(angles, names, "angle table")
        return str(path)

    @model_validator(mode="after")
    def _refuse_unused_options(self) -> Self:
        if self.encoding == "binary":
            self._refuse(("cubes",), "with one qubit for each bit", 'set encoding = "lattice"')
        elif self.cubes > 1:
            self._refuse(("track_shots",), "with several cubes", "sweep shots")
        if self.max_qubits is None:
            unused = ("rounds", *["inner"] * (self.encoding == "binary"))
            self._refuse(unused, "without max_qubits", "set max_qubits")
        else:
            self._refuse(("track_shots",), "with max_qubits", "sweep shots")
        if self.inner != "qaoa":
            unused = (*_OF_CIRCUITS, *_OF_VARIATIONAL, *["shots", "track_shots"] * (self.inner == "exact"))
            self._refuse(unused, f'with inner = "{self.inner}"', "give that solver a detector of its own")
        else:
            self.form.check_together(self.warm_start)
        if self.form.is_whitened:
            self._refuse(("channel_gain",), "with whitened layers, which scale themselves", "use plain ones")
        if isinstance(self.table_option, dict):
            check_lists(self.table_option, self.depth, self.form)
        if self.polish:
            self._refuse(("track_shots",), "with polish", "sweep shots")
        if self.depth == 0:
            if self.warm_start == "none":
                raise ValueError(
                    'depth = 0 is the control of a warm start; set warm_start, or use the detector "random"'
                )
            self._refuse(("angles", "channel_gain"), "with depth = 0", "give depth 0 a detector of its own")
        if self.angles == "variational":
            self._check_variational()
        else:
            self._refuse(_OF_VARIATIONAL, "with a table's angles", 'set angles = "variational"')
        return self

    @property
    def form(self) -> LayerForm:
        return LayerForm(self.hamiltonian, self.encoding, self.entangle, self.first_layer)

    @property
    def table_option(self) -> AngleSource:
        """The table or the angles that are asked for."""
        return self.initial_angles if self.angles == "variational" else self.angles

    @property
    def uses_table(self) -> bool:
        return self.inner == "qaoa" and self.depth > 0 and self.table_option != "random"

    @property
    def estimates_from_shots(self) -> bool:
        """Whether variational angles are judged by the back end's shots."""
        return self.expectation == "shots" or (self.expectation is None and not self.make_backend().is_exact)

    def _check_variational(self) -> None:
        if self.initial_angles == "random":
            self._refuse(("channel_gain",), 'with initial_angles = "random"', "start from a table")
            if self.form.is_whitened:
                raise ValueError(
                    'initial_angles = "random" cannot be used with whitened layers, which take their '
                    "whitening from a table; remove it. Every start but the first is random"
                )
        if self.optimizer == "lbfgs" and (
            self.expectation == "shots" or not (self.has_built_in_backend and self.make_backend().is_exact)
        ):
            raise ValueError(
                'optimizer = "lbfgs" needs the exact gradients of backend = "native" without noise; '
                "with shots choose implicit-filtering, spsa or cobyla"
            )
        if self.evaluations < (least := fewest_evaluations(self.optimizer, self.depth)):
            raise ValueError(
                f"evaluations = {self.evaluations} is too few for one step of {self.optimizer} at depth "
                f"{self.depth}; allow at least {least}"
            )

    def _refuse(self, keys: Iterable[str], when: str, remedy: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} cannot be used {when}; remove it, or {remedy}")
