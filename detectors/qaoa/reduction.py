"""The option group that says which smaller problems a frame becomes, and what solves them."""

from dataclasses import replace
from functools import partial
from typing import Literal

from pydantic import Field

from angle_tables.schema import Encoding
from detectors.base.errors import InputError
from detectors.base.options import Options
from detectors.batch import LLR_LIMIT, Batch, LinkShape
from detectors.classical import exhaustive
from detectors.contract import Detector
from detectors.qaoa.circuit_sampler import BestShot, CircuitSampler
from detectors.reductions.cubes import CubeSearch, cube_link
from detectors.reductions.lattice_encoding import LatticeEncoding
from detectors.reductions.moves import Search, sub_link
from detectors.reductions.splitting import Split
from detectors.samplers.annealing import Annealing
from detectors.samplers.detector import SamplingDetector
from detectors.samplers.guessing import RandomGuessing
from detectors.samplers.scoring import Draw, Scoring
from detectors.samplers.strings import Samples


class ReductionOptions(Options):
    """The encoding of a frame in qubits, and its splitting."""

    encoding: Encoding = Field(
        "binary", description="One qubit for each bit, or for each real dimension. lattice is whitened."
    )
    cubes: int = Field(1, ge=1, le=1000, description="lattice: cubes for each frame, each with a circuit.")
    max_qubits: int | None = Field(
        None,
        ge=1,
        le=65_536,
        description="A link that needs more qubits is split into problems of this size, starting from EP's "
        "decision. Default: never.",
    )
    rounds: int = Field(
        8,
        ge=1,
        le=10_000,
        description="max_qubits: small problems for each frame. Each takes one circuit, or one for each "
        "cube.",
    )
    inner: Literal["qaoa", "exact", "annealing", "random"] = Field(
        "qaoa",
        description="max_qubits or lattice: what solves the small problems. The controls are exact, up to "
        "26 spins, and annealing and random, which evaluate as many strings as there are shots.",
    )

    def splits(self, link: LinkShape) -> bool:
        qubits = link.dimensions if self.encoding == "lattice" else link.spins
        return self.max_qubits is not None and qubits > self.max_qubits

    def solved_link(self, link: LinkShape) -> LinkShape:
        """What the reduction makes of a link, and so what the circuits run on."""
        if self.encoding == "lattice":
            return cube_link(link, self.max_qubits)
        return sub_link(link, self.max_qubits) if self.max_qubits and self.splits(link) else link

    def assemble(
        self, link: LinkShape, sampler: CircuitSampler | None, draw: Draw, scoring: Scoring, shots: int
    ) -> Detector:
        """The whole detector for a link. Without a `sampler`, the control `inner` takes its place."""
        small, is_split = self.solved_link(link), self.splits(link)
        # Splitting reads costs from the inner LLRs, and clips its own.
        inner_scoring = replace(scoring, llr_clip=LLR_LIMIT, check_rivals=False) if is_split else scoring
        inner: Detector
        if sampler is None:
            inner, in_parallel = self._control(small, inner_scoring, shots), True
        else:
            inner = circuits = BestShot(sampler, draw, inner_scoring)
            in_parallel = circuits.runs_in_threads(small)
        if self.encoding == "lattice":
            return LatticeEncoding(
                inner,
                partial(_corners, draw if sampler else inner),
                scoring,
                shots=1 if self.inner == "exact" else shots,
                cubes=self.cubes,
                max_qubits=self.max_qubits,
                rounds=self.rounds,
                in_parallel=in_parallel,
            )
        if not is_split:
            return inner
        return Split(
            inner,
            small.spins,
            rounds=self.rounds,
            llr_clip=scoring.llr_clip,
            check_rivals=scoring.check_rivals,
            in_parallel=in_parallel,
        )

    def first_problem(self, batch: Batch) -> Batch:
        """What the first circuit of each frame runs on."""
        link, small = batch.link, self.solved_link(batch.link)
        if self.encoding == "lattice":
            return CubeSearch(batch, small.spins).cube(link.dimensions - small.spins).batch
        return Search(batch, small.spins).sub_problems(0).batch if self.splits(link) else batch

    def _control(self, link: LinkShape, scoring: Scoring, shots: int) -> Detector:
        if self.inner != "exact":
            sampler = Annealing if self.inner == "annealing" else RandomGuessing
            return sampler(
                shots=shots,
                soft=scoring.soft,
                llr_clip=scoring.llr_clip,
                check_rivals=scoring.check_rivals,
            )
        if link.spins > exhaustive.MAX_BITS:
            raise InputError(
                f'inner = "exact" would try 2^{link.spins} strings; '
                f"set max_qubits to {exhaustive.MAX_BITS} or less"
            )
        return exhaustive.ExhaustiveML(soft=scoring.soft)


def _corners(solver: Draw | Detector, cubes: Batch) -> Samples:
    if isinstance(solver, SamplingDetector):
        return solver.sample(cubes, cubes.ising)
    if isinstance(solver, Detector):
        return Samples.from_bits(solver.decide(cubes).bits[:, None])
    return solver(cubes, cubes.ising)
