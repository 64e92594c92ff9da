"""What a detector says about its work on a link: facts for a reader, workload and traits for a simulator."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal


class Fact(StrEnum):
    """The keys of `describe()` that the built-in detectors and back ends use. A user's own may add any text.

    Stores and users' programs hold these values, so they never change. `heading` gives the text to show.
    """

    ANGLE_TABLE = "angle table"
    QUBITS = "qubits"
    SOLVER = "solver"
    SPLIT = "split"
    CUBES = "cubes a frame"
    MOST_CIRCUITS = "most circuits for a problem"
    TWO_QUBIT_GATES = "two-qubit gates"
    TWO_QUBIT_DEPTH = "two-qubit depth"
    PRUNING = "pruning"
    SIMULATION = "simulation"
    DEVICE_QUBITS = "device qubits"
    ERROR_FREE = "error-free probability"
    SAMPLER = "sampler"
    LAYOUT = "layout"
    RESUMING = "resuming"
    JOBS = "jobs"
    EXECUTIONS = "executions"
    DEVICE_SECONDS = "device time (s)"
    AFFORDABLE_CIRCUITS = "circuits within the budget"
    SHOT_SECONDS = "shot time (s)"
    FRAME_SECONDS = "device time a frame (s)"
    DEVICE_TIME_INCLUDES = "device time includes"
    VOTES = "votes"
    ROUNDS = "qubits in each round"

    __repr__ = str.__repr__


Facts = dict[str, str | int | float]
_TOTALS = (Fact.JOBS, Fact.EXECUTIONS, Fact.DEVICE_SECONDS)
GUESSING = (
    "shots is at least half of the 2ⁿ strings, so blind guessing would do about as well as the circuit; "
    'use fewer shots, and show "random" with as many'
)


def shots_cover_strings(shots: int, qubits: int) -> bool:
    """Whether `GUESSING` applies."""
    return 2 * shots >= 1 << qubits


def heading(fact: str) -> str:
    """The text above a fact in a table."""
    return fact[:1].upper() + fact[1:]


def facts_in_turn(facts: Facts, steps: int) -> Facts:
    """The facts of one step, for several that cannot share a job, such as rounds or points."""
    return {
        name: round(value * steps, 1) if name in _TOTALS and not isinstance(value, str) else value
        for name, value in facts.items()
    }


@dataclass(frozen=True, slots=True)
class Workload:
    """What a detector needs on one link. It must follow from the link and the options alone.

    >>> Workload(seconds_per_frame=0.05, memory_bytes=1 << 30).remote
    False
    """

    seconds_per_frame: float = 1e-4
    """A rough figure for one core, which sets how many frames a simulator hands over at once."""
    memory_bytes: int = 0
    """Working memory beyond the frames themselves, such as a state vector."""
    batch_frames: int | None = None
    """Frames to hand over at once, where each call has a price of its own."""
    remote: bool = False
    """The work runs on a metered service: call it from one process, and never to time it or ahead of need."""
    affordable_frames: int | None = None
    """Frames that a metered detector's whole budget covers, so that a simulator can ask for fewer at once."""


@dataclass(frozen=True, slots=True)
class Traits:
    """What kind of detector this is on a link. Stores keep it, so that nothing judges by its name."""

    timed: Literal["detection", "simulation", "jobs"] = "detection"
    """What its seconds measure: classical work, the simulation of circuits, or waiting for a device."""
    is_exact: bool = False
    """It finds the ML vector, unless its statistics say that a budget ran out."""
    is_control: bool = False
    """It leaves out the part of a method whose worth is in question, such as the two-qubit gates."""
    has_plain_layers: bool = False
    """Its circuits apply the cost itself, which gives an error floor."""

    @property
    def runs_circuits(self) -> bool:
        return self.timed != "detection"

    @staticmethod
    def of_older_store(kind: str, options: Mapping[str, Any]) -> "Traits":
        """Of a curve that was stored without traits, from its type and its options."""
        if kind != "qaoa":
            return Traits(is_exact=kind in ("ml", "sphere"), is_control=kind == "random")
        if options.get("inner", "qaoa") != "qaoa":
            return Traits(is_control=True)
        return Traits(
            "jobs" if options.get("backend") == "ibm" else "simulation",
            is_control=options.get("entangle") is False or options.get("depth") == 0,
            has_plain_layers=options.get("hamiltonian") != "whitened"
            and options.get("encoding") != "lattice",
        )
