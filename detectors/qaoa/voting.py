"""A circuit's votes as a detector of a binary link, and the tables that are trained for votes."""

from dataclasses import dataclass, replace

import numpy as np

import angle_tables
from detectors.batch import Batch, LinkShape
from detectors.circuits.votes import Voter
from detectors.contract import Detection, Detector
from detectors.facts import Fact, Facts, Workload
from detectors.qaoa.form import LayerForm
from detectors.qaoa.layers import Layers

VOTE_DEPTH = 2
VOTE_FORMS = {
    "votes": LayerForm("whitened", first_layer="uncoupled"),
    "votes-unentangled": LayerForm("whitened", entangle=False),
}


def votes_table(form: LayerForm, depth: int, link: LinkShape) -> angle_tables.AngleTable | None:
    """The shipped table for such layers' votes on a link, if there is one."""
    names = [name for name, known in VOTE_FORMS.items() if (known, VOTE_DEPTH) == (form, depth)]
    return angle_tables.load(names[0] + "-16qam" * (link.constellation.bits_per_axis > 1)) if names else None


@dataclass(frozen=True)
class Voting(Detector):
    """Decides each bit by the majority of the shots. Its LLRs are the odds of the vote."""

    layers: Layers
    voter: Voter
    shots: int

    def runs_in_threads(self, link: LinkShape) -> bool:
        return self.voter.runs_in_threads(self.layers.shape(link, self.shots))

    def decide(self, batch: Batch) -> Detection:
        circuits, stats = self.layers.circuits(batch, self.layers.problems(batch))
        votes, of_shots = self.voter.votes(circuits, self.shots, batch.seeds)
        llr = -2 * np.arctanh(votes * self.shots / (self.shots + 1))  # with half a vote for each value
        stats |= of_shots | {"circuits": np.ones(len(batch), np.int64)}
        return Detection((llr > 0).view(np.uint8), llr, stats)

    def check(self, link: LinkShape) -> None:
        self.layers.check(link)
        self.voter.check(self.layers.shape(link, self.shots))

    def workload(self, link: LinkShape) -> Workload:
        circuit = self.voter.workload(self.layers.shape(link, self.shots))
        return replace(circuit, seconds_per_frame=circuit.seconds_per_frame + self.layers.seconds(link))

    def describe(self, link: LinkShape, frames: int) -> Facts:
        facts: Facts = {Fact.ANGLE_TABLE: self.layers.table.name} if self.layers.table else {}
        facts[Fact.QUBITS] = link.spins
        return facts | self.voter.describe(self.layers.shape(link, self.shots), frames)
