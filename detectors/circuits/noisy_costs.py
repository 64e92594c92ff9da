"""What noise did to the cost: its mean without readout errors, and its distance from the optimum."""

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.circuits.contract import Circuits
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.optimum import lowest_costs
from detectors.circuits.parities import Order, measured_from_spins
from detectors.ising import IsingBatch
from detectors.samplers.strings import sample_costs, unpack

# The optimum and the noiseless mean each take a pass over all 2ⁿ strings.
MAX_REFERENCE_QUBITS = 20


def mitigated_mean_cost(
    problems: IsingBatch, strings: WordArray, readout: RealArray, order: Order = None
) -> RealArray:
    """An unbiased estimate of ⟨C⟩ before independent errors `readout` of the measured bits, [(frames,) n, 2].

    A spin z is read as m with E[m] = a·z + b, so (m − b)/a stands in for z. C is linear in each spin,
    and becomes another Ising cost of m.
    """
    readout = np.broadcast_to(readout, (*problems.fields.shape, 2))
    gain, bias = 1 - readout.sum(axis=2), readout[..., 1] - readout[..., 0]
    if order is not None:
        return _mitigated_from_parities(problems, strings, gain, bias, order)
    scaled = IsingBatch(
        problems.couplings / (gain[:, :, None] * gain[:, None]), problems.fields / gain, problems.offset
    )
    fields = scaled.fields - (scaled.couplings @ bias[..., None])[..., 0]
    costs = sample_costs(IsingBatch(scaled.couplings, fields, problems.offset), strings)
    means: RealArray = costs.mean(axis=1) + scaled.cost(-bias)
    return means


def _mitigated_from_parities(
    problems: IsingBatch, strings: WordArray, gain: RealArray, bias: RealArray, order: tuple[int, ...]
) -> RealArray:
    """A term of C is the product of the parities between its two spins, and so linear in each."""
    n, means = problems.spins, np.empty(len(problems))
    terms, running = np.zeros((n + 1, n + 1)), np.ones((strings.shape[1], n + 1))
    for frame in range(len(problems)):
        terms[:n, :n] = problems.couplings[frame]
        terms[n, :n] = terms[:n, n] = problems.fields[frame]
        read = 1.0 - 2.0 * measured_from_spins(unpack(strings[frame], n), order)
        running[:, 1:] = ((read - bias[frame]) / gain[frame]).cumprod(axis=1)
        means[frame] = (np.triu(terms[np.ix_(order, order)]) * ((1 / running).T @ running)).sum()
    means /= strings.shape[1]
    return means


def noise_stats(circuits: Circuits, strings: WordArray, mitigated: RealArray | None) -> dict[str, Array]:
    """The stats of noisy samples. A `mitigated` mean cost replaces their own."""
    problems = circuits.problems
    costs = sample_costs(problems, strings)
    mean = costs.mean(axis=1) if mitigated is None else mitigated
    # The second moment moves with a mitigated mean, so that the two still give the measured variance.
    moments = {"mean_cost": mean, "mean_square_cost": costs.var(axis=1) + mean**2}
    if problems.spins > MAX_REFERENCE_QUBITS:
        return moments
    ground = lowest_costs(problems)
    noiseless = NativeBackend().run(circuits, 1, np.zeros(len(circuits), np.uint64)).stats["mean_cost"]
    # The optimum is zero only if every cost is. No absolute value is taken of the difference:
    # a mitigated mean can fall below the optimum, and folding it back would bias the average.
    size = np.where(ground < 0, -ground, np.inf)
    return {
        **moments,
        "relative_cost_error": (mean - ground) / size,
        "noiseless_relative_cost_error": (noiseless - ground) / size,
    }
