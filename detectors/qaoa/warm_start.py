"""Warm starts (Egger, Mareček and Woerner, 2021): each qubit begins at a classical detector's belief."""

import numpy as np

from detectors.base.arrays import RealArray
from detectors.batch import Batch
from detectors.classical.ep import ExpectationPropagation
from detectors.classical.linear import MMSE
from detectors.constellations import Constellation
from detectors.ising import spin_bits_from_levels
from detectors.priors import level_prior_costs

ESTIMATORS: dict[str, MMSE | ExpectationPropagation] = {"mmse": MMSE(), "ep": ExpectationPropagation()}

# The least probability of either value of a spin. A qubit at a pole is an eigenstate of its own mixer,
# and could never leave a wrong value. Shipped tables are trained for this figure.
_DOUBT = 0.1


def warm_table_name(estimator: str, symbols: Constellation) -> str:
    """The shipped table for a start and a modulation."""
    return f"warm-{estimator}" + "-16qam" * (symbols.bits_per_axis > 1)


def start_state(batch: Batch, estimator: str) -> RealArray:
    """⟨Z_j⟩ of each qubit, [frames, n]."""
    posterior = ESTIMATORS[estimator].posterior(batch)
    if batch.prior is not None and not ESTIMATORS[estimator].takes_prior:
        belief = np.log(np.maximum(posterior, 1e-300)) - level_prior_costs(batch)
        posterior = np.exp(belief - belief.max(axis=2, keepdims=True))
        posterior /= posterior.sum(axis=2, keepdims=True)
    levels = np.arange(posterior.shape[2])[:, None]
    spins = 1.0 - 2.0 * spin_bits_from_levels(levels, batch.link.constellation.bits_per_axis)
    limit = 1 - 2 * _DOUBT
    means: RealArray = (posterior @ spins).reshape(len(batch), -1).clip(-limit, limit)
    return means
