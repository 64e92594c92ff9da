"""A frame's layers: what each applies, and with which angles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from angle_tables import Angles, AngleTable
from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.batch import Batch, LinkShape
from detectors.circuits.contract import Circuits, CircuitShape, Hamiltonians
from detectors.ising import IsingBatch
from detectors.priors import posterior_ising
from detectors.qaoa.angles.lookup import TableChoice
from detectors.qaoa.angles.scaling import gamma_scale, snr_db
from detectors.qaoa.warm_start import ESTIMATORS, start_state
from detectors.qaoa.whitening import whitened_layers

# The most that one bit's prior counts in plain layers, in what a flip costs on an average clear channel.
_PRIOR_LIMIT = 2.0


@dataclass(frozen=True, slots=True)
class Layers(ABC):
    """Builds circuits with angles from a table."""

    choice: TableChoice
    table: AngleTable | None
    """None where no angles are needed, or a search finds them all. They are then zero."""
    channel_gain: float | None

    def check(self, link: LinkShape) -> None:
        if self.table is not None:
            self.choice.check(self.table, link)

    def shape(self, link: LinkShape, shots: int) -> CircuitShape:
        depth, table = self.choice.depth, self.table
        uncoupled = table.uncoupled(depth) if table and depth in table.depths else ()
        uncoupled = uncoupled or self.choice.form.uncoupled(depth)
        return CircuitShape(link.spins, depth, shots, self.choice.warm_start != "none", uncoupled)

    @abstractmethod
    def seconds(self, link: LinkShape) -> float:
        """The classical work on one frame before its circuit can run."""

    def problems(self, batch: Batch) -> IsingBatch:
        """What `circuits` is usually asked to apply."""
        return batch.ising

    def circuits(self, batch: Batch, applied: IsingBatch) -> tuple[Circuits, dict[str, Array]]:
        """Circuits whose layers apply `applied`, scored on the frames' own cost, and the lookup's stats."""
        link, depth = batch.link, self.choice.depth
        if self.table is None:
            gamma, beta, coupling = np.zeros((3, len(batch), depth))
            found = Angles(gamma, beta, False, coupling=None if self.choice.form.entangle else coupling)
            return self._with_angles(batch, applied, found), {}
        levels, command = snr_db(batch, self.channel_gain), self.choice.training_command(link)
        found = self.table.lookup(depth, levels, link.rows, link.spins, remedy=command)
        return self._with_angles(batch, applied, found), {"outside_table": np.asarray(found.outside)}

    @abstractmethod
    def _with_angles(self, batch: Batch, applied: IsingBatch, found: Angles) -> Circuits: ...


class PlainLayers(Layers):
    """Every layer applies the same cost."""

    def seconds(self, link: LinkShape) -> float:
        estimator = ESTIMATORS.get(self.choice.warm_start)
        return estimator.workload(link).seconds_per_frame if estimator else 0.0

    def problems(self, batch: Batch) -> IsingBatch:
        """The cost with the prior, scaled back to the size that the angles are for.

        Each LLR is limited, since a term far above the others would turn its phase right round.
        """
        if batch.prior is None:
            return batch.ising
        # A flip costs four times its spin's energy.
        unit = np.maximum(gamma_scale(batch, self.channel_gain) * batch.cost_per_nat / 4, 1e-9)[:, None]
        # Below 0 dB the noise in the fields exceeds that, and a certain prior must still outweigh it.
        limit = _PRIOR_LIMIT * np.maximum(1, np.sqrt(2 * unit)) / unit
        prior = batch.prior.clip(-limit, limit)
        whole = posterior_ising(replace(batch, prior=prior))
        growth = 1 + np.abs(prior * unit).mean(axis=1, keepdims=True)
        return replace(whole, couplings=whole.couplings / growth[..., None], fields=whole.fields / growth)

    def _with_angles(self, batch: Batch, applied: IsingBatch, found: Angles) -> Circuits:
        warm_start, hamiltonians = self.choice.warm_start, None
        if found.coupling is not None:
            hamiltonians = weighted(applied, found.coupling)
        elif applied is not batch.ising:
            hamiltonians = Hamiltonians.repeated(applied, self.choice.depth)
        start = None if warm_start == "none" else start_state(batch, warm_start)
        gamma = found.gamma * gamma_scale(batch, self.channel_gain)[:, None]
        return Circuits(batch.ising, gamma, found.beta, start, hamiltonians)


class WhitenedLayers(Layers):
    """Each layer applies the cost through a filter of its own."""

    def seconds(self, link: LinkShape) -> float:
        return 5e-10 * self.choice.depth * link.spins**3

    def _with_angles(self, batch: Batch, applied: IsingBatch, found: Angles) -> Circuits:
        if applied is not batch.ising:
            raise InputError(
                "whitened layers are made from the frames' channels, and cannot apply other Ising problems; "
                'pass a batch with the changed channels, or use hamiltonian = "plain"'
            )
        return Circuits(batch.ising, found.gamma, found.beta, None, whitened_layers(batch, found))


def weighted(problems: IsingBatch, coupling: RealArray) -> Hamiltonians:
    """The same fields in every layer, and the couplings times `coupling`, [frames, depth] or [depth]."""
    repeated = Hamiltonians.repeated(problems, coupling.shape[-1])
    return Hamiltonians(repeated.couplings * coupling[..., None, None], repeated.fields)
