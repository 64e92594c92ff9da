"""The QAOA detector: look the angles up, sample the circuit, decide for the sample of lowest cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr, field_validator

import angle_tables
from detectors import machine
from detectors.arrays import Array
from detectors.batch import Batch, LinkShape, make_batch
from detectors.contract import Detection, Workload
from detectors.errors import InputError
from detectors.ising import IsingBatch, ising_from_batch
from detectors.options import find_name, match_name, resolve_path
from detectors.qaoa.angles import gamma_scale, snr_db
from detectors.qaoa.backends.contract import Circuits, CircuitShape
from detectors.qaoa.backends.native.layout import LARGEST_STATE_PER_THREAD
from detectors.qaoa.backends.options import BackendOptions
from detectors.sampling import MAX_SHOTS, Samples, SamplingDetector

MAX_DEPTH = 1000


@contextmanager
def _table_errors_as_input_errors() -> Iterator[None]:
    try:
        yield
    except angle_tables.TableError as error:
        raise InputError(str(error)) from None


class QAOA(BackendOptions, SamplingDetector):
    """The lowest-cost of `shots` measurements of a QAOA circuit whose angles come from a table."""

    depth: int = Field(4, ge=1, le=MAX_DEPTH, description="Layers, p.")
    shots: int = Field(4096, ge=1, le=MAX_SHOTS, description="Measurements for each frame.")
    angles: str | None = Field(
        None, description="A shipped table's name or a table's path. Default: the best for the link."
    )
    channel_gain: float | None = Field(
        None, ge=1e-100, le=1e100, description="E|h|² by which γ is scaled. Default: measured on each frame."
    )

    _own_table: angle_tables.AngleTable | None = PrivateAttr(None)

    @field_validator("angles", mode="before")
    @classmethod
    def _name_or_path(cls, angles: object) -> object:
        if not isinstance(angles, str | Path):
            return angles
        if name := find_name(angles, angle_tables.shipped()):
            return name
        path = resolve_path(angles)
        if not path.is_file() and not any(mark in str(angles) for mark in "./\\"):
            match_name(angles, angle_tables.shipped(), "angle table")
        return str(path)

    def model_post_init(self, context: Any) -> None:
        if self.angles is not None and self.angles not in angle_tables.shipped():
            with _table_errors_as_input_errors():
                self._own_table = angle_tables.load(self.angles)

    def table(self, link: LinkShape) -> angle_tables.AngleTable:
        """The table that this detector uses on the link."""
        if self._own_table is not None:
            return self._own_table
        is_qam = link.constellation.bits_per_axis > 1
        name = "trained-16qam" if self.angles == "trained" and is_qam else self.angles
        default = angle_tables.default_name(self.depth, link.constellation.name, link.rows, link.spins)
        return angle_tables.load(name or default)

    def circuit(self, y: ArrayLike, h: ArrayLike, noise_var: float, modulation: str = "bpsk") -> Any:
        """The measured Qiskit circuit of one frame, y [rx] and h [rx, tx]. `qiskit.qasm3.dumps` exports it."""
        from detectors.qaoa.backends.circuit import logical_circuit

        batch = make_batch([y], [h], noise_var, modulation)  # type: ignore[arg-type]
        with _table_errors_as_input_errors():
            return logical_circuit(self._circuits(batch, ising_from_batch(batch))[0], 0)

    def identity(self) -> dict[str, Any]:
        # A table counts by its content, in `data_digests`.
        return {key: value for key, value in super().identity().items() if key != "angles"}

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        return {"angles": self.table(link).digest}

    def check(self, link: LinkShape) -> None:
        with _table_errors_as_input_errors():
            self.table(link).at_depth(self.depth)
        self.make_backend().check(self._shape(link))

    def workload(self, link: LinkShape) -> Workload:
        return self.make_backend().workload(self._shape(link))

    def describe(self, link: LinkShape, frames: int) -> dict[str, str | int | float]:
        facts = self.make_backend().describe(self._shape(link), frames)
        return {"angle table": self.table(link).name, "qubits": link.spins, **facts}

    def samples_per_frame(self) -> int:
        return self.shots

    def decide(self, batch: Batch) -> Detection:
        small = batch.link.spins <= LARGEST_STATE_PER_THREAD and len(batch) >= machine.threads()
        return self.decide_in_parts(batch, in_parallel=self.backend == "native" and small)

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        circuits, outside = self._circuits(batch, problems)
        drawn = self.make_backend().run(circuits, self.shots, batch.seeds)
        return replace(drawn, stats={**drawn.stats, "outside_table": outside})

    def _shape(self, link: LinkShape) -> CircuitShape:
        return CircuitShape(link.spins, self.depth, self.shots)

    def _circuits(self, batch: Batch, problems: IsingBatch) -> tuple[Circuits, Array]:
        """The frames' circuits, and whether each lies outside the table."""
        link = batch.link
        found = self.table(link).lookup(self.depth, snr_db(batch, self.channel_gain), link.rows, link.spins)
        gamma = found.gamma * gamma_scale(batch, self.channel_gain)[:, None]
        return Circuits(problems, gamma, found.beta), found.outside  # type: ignore[return-value]
