"""Make the shipped tables for the votes of `rqaoa`.

They are trained on the links that its own rounds leave. The loss of a qubit is √(P(wrong)/P(right)). Like
the log loss it is least for votes that are true probabilities, but it weighs more the sure and wrong ones,
which are those that a round would fix.
"""

from functools import lru_cache

import numpy as np

import angle_tables
from angle_tables import AngleTable
from angle_tables.schedule import Schedule
from detectors.base.arrays import RealArray
from detectors.batch import Batch
from detectors.circuits.contract import Circuits
from detectors.circuits.marginals import exact_means
from detectors.qaoa.form import LayerForm
from detectors.qaoa.training.mixture import mixed_frames
from detectors.qaoa.training.optimise import Variables
from detectors.qaoa.voting import VOTE_DEPTH, VOTE_FORMS
from detectors.qaoa.whitening import NormalEquations, Whitened
from detectors.reductions.cancellation import Cancellation
from detectors.reductions.recursion import round_sizes

FRAMES = 600
TABLES = {
    name + suffix: (form, modulation)
    for name, form in VOTE_FORMS.items()
    for suffix, modulation in (("", "qpsk"), ("-16qam", "16qam"))
}
_STREAMS, _KEEP, _FINISH, _SHOTS = 24, 0.75, 16, 1024
_SPARE_BITS = 0.0, 0.8  # Large links stop making errors nearer to their capacity than small ones.
_PASSES, _STEPS = 2, 15


class _Problems:
    """One round's choices, and the side of each on which the sent amplitude lies."""

    def __init__(self, batch: Batch, sent: RealArray) -> None:
        self._ising, self._sent, equations = batch.ising, sent, NormalEquations.of(batch)
        self._traits = equations.traits
        # Most steps of a gradient leave the whitening as it is.
        self._filtered = lru_cache(2)(lambda *whitening: equations.filtered(np.array(whitening)))

    def log_odds(self, angles: Schedule) -> RealArray:
        assert angles.whitening is not None
        layers = Whitened(self._filtered(*angles.whitening), self._traits, angles).hamiltonians
        gamma, beta = (np.tile(each, (len(self._sent), 1)) for each in (angles.gamma, angles.beta))
        means = exact_means(Circuits(self._ising, gamma, beta, None, layers))
        odds: RealArray = 2 * np.arctanh(means * _SHOTS / (_SHOTS + 1))
        return odds

    def loss(self, angles: Schedule) -> float:
        return float(np.exp(-0.5 * self._sent * self.log_odds(angles)).mean())


def make_table(name: str, random: np.random.Generator, frames: int, command: str) -> AngleTable:
    form, modulation = TABLES[name]
    batch, symbols = mixed_frames(random, frames, _STREAMS, modulation, _SPARE_BITS)
    angles = Schedule.from_table(angle_tables.load(form.table_name).at_depth(VOTE_DEPTH)[-1])
    for _ in range(_PASSES):
        angles = _improved(form, _rounds(batch, symbols.view(np.float64), angles), angles)
    description = (
        f"For the votes of rqaoa. Trained on its rounds from {batch.link.dimensions} qubits down, on a "
        f"mixture of channels and SNRs with {modulation}."
    )
    entries = [angles.entry("trained", 0, 1, objective="votes")]
    return AngleTable(name, entries, description=description, command=command, any_link=True)


def _rounds(batch: Batch, sent: RealArray, angles: Schedule) -> list[_Problems]:
    search, symbols, found = Cancellation(batch), batch.link.constellation, []
    for left in round_sizes(batch.link.dimensions, _KEEP, _FINISH)[1:]:
        choices = search.choices()
        middle = symbols.amplitudes[choices.first] - symbols.step
        found.append(
            _Problems(choices.batch, np.sign(np.take_along_axis(sent, search.open, axis=1) - middle))
        )
        search.fix(choices.belief(found[-1].log_odds(angles)), left)
    return found


def _improved(form: LayerForm, rounds: list[_Problems], first: Schedule) -> Schedule:
    from scipy.optimize import minimize

    variables = Variables(form, first)

    def loss(position: RealArray) -> float:
        angles = variables.schedule(variables.origin + 0.1 * position)
        return float(np.log(sum(problems.loss(angles) for problems in rounds)))

    found = minimize(loss, 0 * variables.origin, method="L-BFGS-B", options={"maxiter": _STEPS, "eps": 1e-5})
    return variables.schedule(variables.origin + 0.1 * found.x)
