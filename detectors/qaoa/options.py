"""The option groups of circuits: their layers, and the search for their angles."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, InstanceOf, PlainSerializer, ValidationInfo, field_validator

import angle_tables
from angle_tables import AngleTable
from angle_tables.schema import Hamiltonian
from detectors.base.options import Options, find_name, match_name, resolve_path
from detectors.circuits.contract import Backend
from detectors.circuits.options import BackendOptions
from detectors.qaoa.angles.given import GivenAngles, read_lists
from detectors.qaoa.angles.variational import AngleSearch, Optimizer, fewest_evaluations
from detectors.qaoa.form import FirstLayer

MAX_DEPTH = 1000

NOT_A_TABLE = {"angles": "variational", "initial_angles": "random"}


def _name_or_path(angles: object, info: ValidationInfo) -> object:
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


def _table_by_name(angles: object) -> object:
    return f"{angles.name} ({angles.digest})" if isinstance(angles, AngleTable) else angles


AngleSource = Annotated[
    str | GivenAngles | InstanceOf[AngleTable] | None,
    BeforeValidator(_name_or_path),
    PlainSerializer(_table_by_name),
]


def implied_depth(options: Mapping[str, Any]) -> dict[str, Any]:
    """The depth of angles that are given as lists, if any are."""
    implied: dict[str, Any] = {}
    for key in NOT_A_TABLE:
        if isinstance(options.get(key), Mapping):
            with suppress(ValueError):  # The field's own validator reports it.
                implied["depth"] = len(read_lists(options[key])["gamma"])
    return implied


class LayerOptions(Options):
    """What a circuit's layers apply, and with which angles."""

    depth: int = Field(
        4,
        ge=0,
        le=MAX_DEPTH,
        description="Layers, p. The angle table must have this depth. With warm_start, 0 samples the start "
        "itself.",
    )
    hamiltonian: Hamiltonian = Field(
        "plain", description="What the layers apply: the cost itself, or the cost through an MMSE filter."
    )
    entangle: bool = Field(True, description="false is the control without any two-qubit gate.")
    first_layer: FirstLayer = Field(
        "coupled", description="whitened: uncoupled saves the two-qubit gates of the first layer."
    )
    angles: AngleSource = Field(
        None,
        description="A shipped table's name, a table's path, {gamma = [...], beta = [...]}, or variational. "
        "On QAM a name means its -16qam version, if there is one. Default: the best table for the link.",
    )
    channel_gain: float | None = Field(
        None,
        ge=1e-100,
        le=1e100,
        description="Plain layers: the E|h|² by which γ is scaled. 1 gives the paper's γ = γ̃/n on the "
        "square gaussian link. Default: measured on each frame.",
    )
    warm_start: Literal["none", "mmse", "ep"] = Field(
        "none",
        description="Plain layers: the detector whose soft estimate sets the initial state and the mixer.",
    )

    @field_validator("warm_start", mode="before")
    @classmethod
    def _none_is_cold(cls, warm_start: object) -> object:
        return "none" if warm_start is None or warm_start is False else warm_start


class SearchOptions(Options):
    """How angles are optimised for each problem."""

    optimizer: Optimizer = Field(
        "implicit-filtering",
        description="variational: implicit-filtering takes quasi-Newton steps on central differences, spsa "
        "takes two evaluations a step at any depth, and cobyla is SciPy's. lbfgs uses exact gradients, on "
        "native without noise, and needs the memory of three states.",
    )
    evaluations: int = Field(
        200, ge=2, le=1_000_000, description="variational: most evaluations of the mean cost for each start."
    )
    starts: int = Field(
        1,
        ge=1,
        le=1000,
        description="variational: optimisations, of which the lowest mean cost counts. All but the first "
        "start from a random ramp of angles.",
    )
    initial_angles: AngleSource = Field(
        None,
        description="variational: the table or the angles of the first start. random allows plain layers of "
        "any depth. Default: the best table for the link.",
    )
    expectation: Literal["exact", "shots"] | None = Field(
        None,
        description="variational: the mean cost from the native simulator, so that only the last circuit "
        "goes to the back end, or from that back end's shots. Default: exact on native without noise, else "
        "shots.",
    )

    def check_for(self, depth: int, where: BackendOptions) -> None:
        """Raise `ValueError` if the optimiser cannot work on such circuits."""
        if self.optimizer == "lbfgs" and (
            self.expectation == "shots" or not (where.has_built_in_backend and where.make_backend().is_exact)
        ):
            raise ValueError(
                'optimizer = "lbfgs" needs the exact gradients of backend = "native" without noise; '
                "with shots choose implicit-filtering, spsa or cobyla"
            )
        if self.evaluations < (least := fewest_evaluations(self.optimizer, depth)):
            raise ValueError(
                f"evaluations = {self.evaluations} is too few for one step of {self.optimizer} at depth "
                f"{depth}; allow at least {least}"
            )

    def search(self, backend: Backend, shots: int) -> AngleSearch:
        from_shots = self.expectation == "shots" or (self.expectation is None and not backend.is_exact)
        keep_first, judge = self.initial_angles != "random", backend if from_shots else None
        return AngleSearch(self.optimizer, self.evaluations, self.starts, keep_first, judge, shots)
