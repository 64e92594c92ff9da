"""The QAOA detector: its options, and the parts that `assembly` makes of them, behind one face."""

from typing import Any

from numpy.typing import ArrayLike
from pydantic import PrivateAttr

import angle_tables
from detectors.base.errors import InputError
from detectors.batch import Batch, LinkShape, make_batch
from detectors.contract import Detection, Detector, Facts, Workload
from detectors.ising import IsingBatch
from detectors.qaoa import assembly
from detectors.qaoa.angles.given import table_of
from detectors.qaoa.angles.lookup import TableChoice, table_errors_as_input_errors
from detectors.qaoa.circuit_sampler import CircuitSampler
from detectors.qaoa.options import NOT_A_TABLE, QAOAOptions
from detectors.reductions.cubes import CubeLink
from detectors.samplers.detector import SamplingDetector
from detectors.samplers.strings import Samples


class QAOA(QAOAOptions, SamplingDetector):
    """The lowest-cost of `shots` measurements of a QAOA circuit. With `max_qubits`, on links of any size.

    >>> import numpy as np
    >>> h = np.array([[[1.0, 0.9], [0.9, 1.0]]])
    >>> y = h @ [1.0, -1.0]
    >>> QAOA(hamiltonian="whitened", depth=2, shots=8).detect(y, h, 1e-4).bits
    array([[0, 1]], dtype=uint8)
    """

    _own_table: angle_tables.AngleTable | None = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        wanted = self.table_option
        if isinstance(wanted, angle_tables.AngleTable):
            self._own_table = wanted
        elif isinstance(wanted, str) and wanted not in ("random", *angle_tables.shipped()):
            with table_errors_as_input_errors():
                self._own_table = angle_tables.load(wanted)

    def decide(self, batch: Batch) -> Detection:
        return self._assembled(batch.link).decide(batch)

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        """Measure circuits whose layers apply `problems`. Statistics refer to the frames' own cost."""
        if self.encoding == "lattice" and not isinstance(batch.link, CubeLink):
            raise InputError('with encoding = "lattice" the circuits run on cubes; call detect instead')
        return self._sampler(batch.link).sample(batch, problems)

    @property
    def takes_prior(self) -> bool:
        return True

    def samples_per_frame(self) -> int:
        return self.shots

    def table(self, link: LinkShape) -> angle_tables.AngleTable:
        """The table that this detector uses on the link, if it uses one."""
        return self._table_choice.table(assembly.solved_link(self, link))

    def circuit(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_var: float,
        modulation: str = "bpsk",
        seed: int = 0,
        *,
        prior: ArrayLike | None = None,
    ) -> Any:
        """The measured Qiskit circuit of one frame, y [rx] and h [rx, tx]. `qiskit.qasm3.dumps` exports it.

        Variational angles are optimised first. Of a frame with several circuits it is the first.
        """
        from detectors.circuits.qiskit.logical import logical_circuit

        if self.inner != "qaoa":
            raise InputError(f'inner = "{self.inner}" runs no circuit; remove it to get one')
        priors: Any = None if prior is None else [prior]
        batch = make_batch([y], [h], noise_var, modulation, seed, prior=priors)  # type: ignore[arg-type]
        small, sampler = assembly.solved_link(self, batch.link), self._sampler(batch.link)
        if self.angles == "variational":
            self.check(batch.link)
        sampler.layers.check(small)
        batch = assembly.first_problem(self, batch)
        return logical_circuit(sampler.circuits(batch, sampler.layers.problems(batch))[0], 0)

    def label_tags(self, link: LinkShape) -> list[str]:
        applies = {
            f"{self.cubes} cubes": self.cubes > 1,
            "split": assembly.splits(self, link),
            f"inner {self.inner}": self.inner != "qaoa",
            "warm": self.warm_start != "none",
            "no layers": self.depth == 0,
            "variational": self.angles == "variational",
            "polished": self.polish,
        }
        return self.form.tags + [tag for tag, true in applies.items() if true]

    def identity(self) -> dict[str, Any]:
        # A table counts by its content, in `data_digests`.
        return {
            key: value for key, value in super().identity().items() if NOT_A_TABLE.get(key, value) == value
        }

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        return {"angles": self.table(link).digest} if self.uses_table else {}

    def check(self, link: LinkShape) -> None:
        self._assembled(link).check(link)

    def workload(self, link: LinkShape) -> Workload:
        return self._assembled(link).workload(link)

    def describe(self, link: LinkShape, frames: int) -> Facts:
        facts = self._assembled(link).describe(link, frames)
        if "split" in facts:
            return {**facts, "split": f"{facts['split']} by {self.inner}"}
        return facts if self.inner == "qaoa" else {"solver": self.inner, **facts}

    def _assembled(self, link: LinkShape) -> Detector:
        sampler = self._sampler(link) if self.inner == "qaoa" else None
        return assembly.assemble(self, link, sampler, self.sample, self.scoring)

    def _sampler(self, link: LinkShape) -> CircuitSampler:
        small = assembly.solved_link(self, link)
        table = self.table(small) if self.uses_table else None
        return assembly.circuit_sampler(self, small, self._table_choice, table)

    @property
    def _table_choice(self) -> TableChoice:
        wanted = self._own_table or self.table_option
        if isinstance(wanted, dict):
            wanted = table_of(wanted, self.form, "plus" if self.warm_start == "none" else self.warm_start)
        return TableChoice(wanted, self.depth, self.warm_start, self.angles == "variational", self.form)
