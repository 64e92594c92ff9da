"""The QAOA detector: frame → reduction → layers with their angles → back end → samples → scoring."""

from dataclasses import replace
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from pydantic import Field

from detectors.base.errors import InputError
from detectors.base.options import find_name
from detectors.batch import Batch, LinkShape, make_batch
from detectors.circuits.options import BackendOptions
from detectors.contract import Detection, Detector, Misses
from detectors.facts import Fact, Facts, Traits, Workload, shots_cover_strings
from detectors.ising import IsingBatch
from detectors.qaoa.circuit_detector import CircuitDetector
from detectors.qaoa.circuit_sampler import CircuitSampler
from detectors.qaoa.composed import Group
from detectors.qaoa.form import LayerForm
from detectors.qaoa.misses import CircuitMisses
from detectors.qaoa.options import AngleSource, LayerOptions, SearchOptions
from detectors.qaoa.reduction import ReductionOptions
from detectors.reductions.cubes import CubeLink
from detectors.samplers.detector import MAX_SHOTS, SamplingDetector
from detectors.samplers.strings import Samples

_OF_CIRCUITS = (
    *LayerOptions.model_fields,
    "polish",
    *BackendOptions.model_fields,
    *SearchOptions.model_fields,
)


class QAOA(CircuitDetector, SamplingDetector):
    """The lowest-cost of `shots` measurements of a QAOA circuit. With `max_qubits`, on links of any size.

    A frame's ‖y − Hx‖² is the Ising cost C(z) = Σ_{j<k} J_jk z_j z_k + Σ_j h_j z_j, one qubit to a bit.
    The circuit starts from |+⟩ and applies `depth` layers exp(−iβΣX) exp(−iγC), with angles from a table.
    Whitened layers apply the cost through an MMSE filter instead, and suit correlated channels. The lattice
    encoding takes one qubit for each real dimension, and suits 16-QAM and above.

    >>> import numpy as np
    >>> h = np.random.default_rng(0).normal(size=(1, 8, 8))
    >>> y = h @ [1, -1, 1, 1, -1, -1, 1, 1]
    >>> QAOA(hamiltonian="whitened", depth=2, shots=8).detect(y, h, 1e-4).bits
    array([[0, 1, 0, 0, 1, 1, 0, 0]], dtype=uint8)
    """

    # A label names the options of a detector that was made in Python in this order.
    first_keys: ClassVar[tuple[str, ...]] = (
        *SamplingDetector.model_fields,
        *BackendOptions.model_fields,
        *("depth", "shots", "hamiltonian", "encoding", "cubes", *LayerOptions.model_fields, "polish"),
    )

    shots: int = Field(4096, ge=1, le=MAX_SHOTS, description="Measurements of each circuit.")
    polish: bool = Field(
        False,
        description="Descend classically from the eight best distinct samples to local minima, which join "
        "the samples. mean_cost and p_ml stay those of the circuit.",
    )
    reduction_options: ClassVar[Group[ReductionOptions]] = Group(ReductionOptions)
    search_options: ClassVar[Group[SearchOptions]] = Group(SearchOptions)

    def decide(self, batch: Batch) -> Detection:
        return self._assembled(batch.link).decide(batch)

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        """Measure circuits whose layers apply `problems`. Statistics refer to the frames' own cost."""
        if self.encoding == "lattice" and not isinstance(batch.link, CubeLink):
            raise InputError('with encoding = "lattice" the circuits run on cubes; call detect instead')
        return self._sampler(batch.link).sample(batch, problems)

    def samples_per_frame(self) -> int:
        return self.shots

    def circuit_link(self, link: LinkShape) -> LinkShape:
        return self.reduction_options.solved_link(link)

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
        small, sampler = self.circuit_link(batch.link), self._sampler(batch.link)
        if self.angles == "variational":
            self.check(batch.link)
        sampler.layers.check(small)
        batch = self.reduction_options.first_problem(batch)
        return logical_circuit(sampler.circuits(batch, sampler.layers.problems(batch))[0], 0)

    def label_tags(self, link: LinkShape) -> list[str]:
        applies = {
            f"{self.cubes} cubes": self.cubes > 1,
            "split": self.reduction_options.splits(link),
            f"inner {self.inner}": self.inner != "qaoa",
            "warm": self.warm_start != "none",
            "no layers": self.depth == 0,
            "variational": self.angles == "variational",
            "polished": self.polish,
        }
        return self.form.tags + [tag for tag, true in applies.items() if true]

    def traits(self, link: LinkShape) -> Traits:
        return super().traits(link) if self.inner == "qaoa" else Traits(is_control=True)

    def options_in_effect(self, link: LinkShape) -> dict[str, Any]:
        unused = ["depth"] * (self.inner != "qaoa") + ["shots"] * (self.inner == "exact")
        if "rounds" in self.model_fields_set and not self.reduction_options.splits(link):
            unused.append("rounds")
        return super().options_in_effect(link) | dict.fromkeys(unused)

    def guessing_would_do(self, link: LinkShape) -> bool:
        return self.inner == "qaoa" and shots_cover_strings(self.shots, self.circuit_link(link).spins)

    def misses(self, link: LinkShape) -> Misses | None:
        is_one_circuit = self.inner == "qaoa" and self.circuit_link(link) is link
        is_best_shot = is_one_circuit and self.angles != "variational" and not self.polish
        if not is_best_shot or self.runs_user_code or not self.make_backend().is_exact:
            return None
        return CircuitMisses(self._sampler(link), replace(self.scoring, soft=False, track_shots=False))

    def check(self, link: LinkShape) -> None:
        self._assembled(link).check(link)

    def workload(self, link: LinkShape) -> Workload:
        return self._assembled(link).workload(link)

    def describe(self, link: LinkShape, frames: int) -> Facts:
        facts = self._assembled(link).describe(link, frames)
        if Fact.SPLIT in facts:
            return {**facts, Fact.SPLIT: f"{facts[Fact.SPLIT]} by {self.inner}"}
        return facts if self.inner == "qaoa" else {Fact.SOLVER: self.inner, **facts}

    @property
    def form(self) -> LayerForm:
        return LayerForm(self.hamiltonian, self.encoding, self.entangle, self.first_layer)

    @property
    def table_option(self) -> AngleSource:
        return self.search_options.initial_angles if self.angles == "variational" else super().table_option

    @property
    def uses_table(self) -> bool:
        return self.reduction_options.inner == "qaoa" and super().uses_table

    def _assembled(self, link: LinkShape) -> Detector:
        sampler = self._sampler(link) if self.inner == "qaoa" else None
        return self.reduction_options.assemble(link, sampler, self.sample, self.scoring, self.shots)

    def _sampler(self, link: LinkShape) -> CircuitSampler:
        backend = self.make_backend()
        search = self.search_options.search(backend, self.shots) if self.angles == "variational" else None
        return CircuitSampler(self.layers(link), search, backend, self.shots, self.polish)

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        encoding, inner = find_name(options.get("encoding"), ["lattice"]), options.get("inner", "qaoa")
        whitened = {"hamiltonian": "whitened"} if encoding and find_name(inner, ["qaoa"]) else {}
        return super()._implied(options) | whitened

    def _check_together(self) -> None:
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
            unused = (*_OF_CIRCUITS, *["shots", "track_shots"] * (self.inner == "exact"))
            self._refuse(unused, f'with inner = "{self.inner}"', "give that solver a detector of its own")
        else:
            super()._check_together()
        if self.polish:
            self._refuse(("track_shots",), "with polish", "sweep shots")
        if self.angles != "variational":
            self._refuse(SearchOptions.model_fields, "with a table's angles", 'set angles = "variational"')
            return
        if self.initial_angles == "random":
            self._refuse(("channel_gain",), 'with initial_angles = "random"', "start from a table")
            if self.form.is_whitened:
                raise ValueError(
                    'initial_angles = "random" cannot be used with whitened layers, which take their '
                    "whitening from a table; remove it. Every start but the first is random"
                )
        self.search_options.check_for(self.depth, self.backend_options)
