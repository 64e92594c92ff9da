"""Recursive QAOA with voting: rounds of circuits on ever fewer qubits."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, Literal

from pydantic import Field, TypeAdapter

import angle_tables
from detectors.base.errors import InputError
from detectors.base.options import find_name, read_number
from detectors.batch import Batch, LinkShape
from detectors.circuits.options import BackendOptions
from detectors.circuits.votes import Voter
from detectors.classical.ep import ExpectationPropagation
from detectors.classical.sphere import SphereDecoder
from detectors.contract import Detection, Detector
from detectors.facts import Fact, Facts, Traits, Workload, shots_cover_strings
from detectors.qaoa.circuit_detector import CircuitDetector
from detectors.qaoa.circuit_sampler import BestShot, CircuitSampler
from detectors.qaoa.layers import Layers
from detectors.qaoa.options import LayerOptions
from detectors.qaoa.voting import Voting, votes_table
from detectors.reductions.cancellation import MMSE, binary_link
from detectors.reductions.moves import sub_link
from detectors.reductions.recursion import Recursion, Round, round_sizes
from detectors.samplers.detector import MAX_SHOTS
from detectors.samplers.scoring import Scoring


class RecursiveQAOA(CircuitDetector):
    """Fixes the spins on which a circuit's shots agree most, cancels them, and runs a circuit on the rest.

    A qubit's vote is its mean spin over the shots. Unlike the chance of the ML string, that does not shrink
    with the link. Each round leaves the share `keep` of the spins open, and at `finish` spins or fewer the
    best shot decides. A circuit has one qubit for each real dimension, at any modulation. With one entangling
    layer, the `native` back end simulates it at any size.

    >>> import numpy as np
    >>> h = np.random.default_rng(0).normal(size=(1, 100, 100))
    >>> result = RecursiveQAOA().detect(h.sum(axis=2), h, 1.0)  # All symbols are +1.
    >>> int(result.bits.sum()), int(result.stats["circuits"][0])
    (0, 8)
    """

    own_defaults: ClassVar[dict[str, Any]] = {
        "depth": 2,
        "hamiltonian": "whitened",
        "first_layer": "uncoupled",
    }
    first_keys: ClassVar[tuple[str, ...]] = ("shots", "keep", "finish", *LayerOptions.model_fields)

    shots: int = Field(
        1024, ge=1, le=MAX_SHOTS, description="Votes in each round, and shots of the last circuit."
    )
    keep: float = Field(0.75, ge=0, lt=1, description="The share of the spins that a round leaves open.")
    finish: int = Field(
        16,
        ge=0,
        le=64,
        description="At this many spins or fewer, the best shot of one circuit decides. 0 votes to the end.",
    )
    inner: Literal["qaoa", "mmse", "ep"] = Field(
        "qaoa",
        description="What judges the spins in each round. mmse and ep are controls without any circuit, "
        "which go by their LLRs and finish with exact ML.",
    )
    real_shots: bool = Field(
        False, description="native: count votes in shots of a state vector, even where marginals would do."
    )
    soft: bool = Field(
        False, description="Also give LLRs, from the votes and from the decision's neighbours."
    )
    llr_clip: float = Field(8.0, gt=0, description="Largest |LLR|, or with a prior of its extrinsic part.")

    def decide(self, batch: Batch) -> Detection:
        return self._assembled(batch.link).decide(batch)

    def check(self, link: LinkShape) -> None:
        for step in self._assembled(link).rounds:
            try:
                step.judge.check(step.link)
            except InputError as error:
                if "max_qubits" not in str(error):  # The back ends' remedy is an option of `qaoa`.
                    raise
                cause = str(error).split("; ")[0]
                raise InputError(f"{cause}; {self._remedy(step, cause)}") from None

    def workload(self, link: LinkShape) -> Workload:
        return self._assembled(link).workload(link)

    def describe(self, link: LinkShape, frames: int) -> Facts:
        if self.inner != "qaoa":
            return {Fact.SOLVER: self.inner}
        recursion = self._assembled(link)
        sizes = " ".join(str(step.link.spins) for step in recursion.rounds)
        return recursion.describe(link, frames) | {Fact.ROUNDS: sizes}

    def table(self, link: LinkShape) -> angle_tables.AngleTable:
        """The table of the first circuit on the link."""
        if not (tables := self._tables(link)):
            raise InputError("with these options no circuit takes its angles from a table")
        return tables[0]

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        digests = dict.fromkeys(table.digest for table in self._tables(link))
        return {"angles": " ".join(digests)} if digests else {}

    def label_tags(self, link: LinkShape) -> list[str]:
        if self.inner != "qaoa":
            return [f"inner {self.inner}"]
        applies = {
            "plain": not self.form.is_whitened,
            "unentangled": not self.entangle,
            "warm": self.warm_start != "none",
            "no layers": self.depth == 0,
        }
        return [tag for tag, true in applies.items() if true]

    def traits(self, link: LinkShape) -> Traits:
        return super().traits(link) if self.inner == "qaoa" else Traits(is_control=True)

    def options_in_effect(self, link: LinkShape) -> dict[str, Any]:
        return super().options_in_effect(link) if self.inner == "qaoa" else {"depth": None, "shots": None}

    def guessing_would_do(self, link: LinkShape) -> bool:
        # Guesses make no votes, so only a link that the best shot decides alone is in question.
        is_one_circuit = self.inner == "qaoa" and link.dimensions <= self.finish
        return is_one_circuit and shots_cover_strings(self.shots, link.dimensions)

    def _assembled(self, link: LinkShape) -> Recursion:
        sizes = [size for size in round_sizes(link.dimensions, self.keep, self.finish) if size]
        rounds, in_parallel = [], True
        for size, left in pairwise([*sizes, 0]):
            small = binary_link(link, size)
            judge = self._judge(link, small, is_last=size <= self.finish)
            rounds.append(Round(judge, small, left))
            in_parallel &= not isinstance(judge, Voting | BestShot) or judge.runs_in_threads(small)
        return Recursion(rounds, self.soft, self.llr_clip, in_parallel)

    def _judge(self, link: LinkShape, small: LinkShape, *, is_last: bool) -> Detector:
        if self.inner != "qaoa":
            if is_last:
                return SphereDecoder(soft=self.soft)
            return MMSE if self.inner == "mmse" else ExpectationPropagation()
        layers = self.layers(small)
        if gain := layers.channel_gain:
            layers = replace(layers, channel_gain=sub_link(link, small.spins).channel_gain(gain))
        if is_last:
            sampler = CircuitSampler(layers, None, self.make_backend(), self.shots, polish=False)
            return BestShot(sampler, sampler.sample, Scoring(self.soft, self.llr_clip, track_shots=False))
        if self.angles is None:
            layers = replace(layers, table=votes_table(self.form, self.depth, link) or layers.table)
        shape = layers.shape(small, self.shots)
        voter = Voter(self.make_backend()) if self.real_shots else self.backend_options.make_voter(shape)
        return Voting(layers, voter, self.shots)

    def _tables(self, link: LinkShape) -> list[angle_tables.AngleTable]:
        judges = [step.judge for step in self._assembled(link).rounds]
        layers: list[Layers] = [judge.layers for judge in judges if isinstance(judge, Voting)]
        layers += [judge.sampler.layers for judge in judges if isinstance(judge, BestShot)]
        return [each.table for each in layers if each.table is not None]

    def _remedy(self, step: Round, cause: str) -> str:
        if cause.startswith("device"):
            return "choose a larger device or a smaller link"
        if not isinstance(step.judge, Voting):
            return "lower finish"
        if self.backend != "native" or self.real_shots:
            return 'only backend = "native" without real_shots simulates votes from marginals, at any size'
        shape = step.judge.layers.shape(step.link, self.shots)
        return (
            f"the circuit has {shape.depth - len(shape.uncoupled)} entangling layers, and marginals are "
            "exact only for one. Leave out depth and first_layer, or use a smaller link"
        )

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        """Other kinds of layers also default to one entangling layer, unless they are to have none."""
        if not find_name(options.get("inner", "qaoa"), ["qaoa"]):
            return {}
        is_plain, entangles = find_name(options.get("hamiltonian"), ["plain"]), True
        implied = {"depth": 1} if is_plain else {}
        implied |= super()._implied(options)
        with suppress(ValueError):  # The fields' own validators report it.
            entangles = TypeAdapter(bool).validate_python(options.get("entangle", True))
            entangles &= read_number((implied | options).get("depth")) != 1
        return implied | ({"first_layer": "coupled"} if is_plain or not entangles else {})

    def _check_together(self) -> None:
        if self.inner != "qaoa":
            unused = ("shots", "real_shots", *LayerOptions.model_fields, *BackendOptions.model_fields)
            self._refuse(unused, f'with inner = "{self.inner}"', "give that control a detector of its own")
        if self.angles == "variational":
            raise ValueError('rqaoa takes its angles from a table; remove angles, or use type = "qaoa"')
        if self.backend != "native":
            self._refuse(("real_shots",), "where all shots are real", 'set backend = "native"')
        self._refuse(("readout_mitigation",), "with votes, since it corrects only mean_cost", 'use "qaoa"')
        super()._check_together()
