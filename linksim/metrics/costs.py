"""Ising costs and approximation ratios, which `[metrics] costs` and `ml` ask for."""

from abc import abstractmethod

import numpy as np

from detectors.base.arrays import Array, RealArray
from linksim.metrics.contract import Mean, Metric, Observation, Role
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import Estimate

# Costs this close, relative to the frame's energy, differ by rounding alone.
_TIED = 1e-12


class CostFigure(Mean):
    role: Role = "working"
    needs_ml = False
    needs: tuple[str, ...] = ()
    """Statistics that only some detectors report."""

    @abstractmethod
    def formula(self, seen: Observation) -> Array: ...

    def measure(self, seen: Observation) -> Array | None:
        is_wanted = seen.wanted.ml or (seen.wanted.costs and not self.needs_ml)
        return self.formula(seen) if is_wanted and all(name in seen.stats for name in self.needs) else None


class TrueCost(CostFigure):
    name, description = "true_cost", "The Ising cost of the vector that was sent."

    def formula(self, seen: Observation) -> Array:
        return seen.cost_of(seen.sent.bits)


class BestCost(CostFigure):
    name, label, role = "best_cost", "Cost of the decision", "diagnostic"
    description = "The Ising cost of the decision."

    def formula(self, seen: Observation) -> Array:
        return seen.cost_of(seen.received.detection.bits)


class CostRatio(CostFigure):
    def __init__(self, name: str, cost: str, symbol: str = "", in_maths: str = "") -> None:
        self.name, self.description, self.needs = name, f"`{cost}` over `true_cost`.", (cost,)
        self.needs_ml = cost == MLCost.name
        if symbol:
            self.label, self.maths = f"Approximation ratio {symbol}", f"Approximation ratio ${in_maths}$"
            self.role = "cost"

    def formula(self, seen: Observation) -> RealArray:
        costs, true_cost = seen.stats[self.needs[0]], seen.stats["true_cost"]
        return np.divide(costs, true_cost, out=np.ones(len(costs)), where=true_cost != 0)


class CostGap(CostFigure):
    name, description, needs = "cost_gap", "`mean_cost` less `best_cost`.", ("mean_cost",)

    def formula(self, seen: Observation) -> Array:
        return np.asarray(seen.stats["mean_cost"] - seen.stats["best_cost"])


class ShotVariance(CostFigure):
    name, description = "shot_variance", "The variance of the cost from shot to shot."
    needs = ("mean_cost", "mean_square_cost")

    def formula(self, seen: Observation) -> Array:
        return np.asarray(seen.stats["mean_square_cost"] - seen.stats["mean_cost"] ** 2)


class MLCost(CostFigure):
    name, description, needs_ml = "ml_cost", "The Ising cost of the ML vector.", True

    def formula(self, seen: Observation) -> Array:
        return seen.cost_of(seen.ml.bits)


class MatchesML(CostFigure):
    name, label, role = "matches_ml", "Share of frames at ML's cost", "cost"
    description = "The share of frames whose decision has the ML vector's cost."
    needs_ml = is_share = True

    def formula(self, seen: Observation) -> Array:
        return seen.stats["best_cost"] <= seen.stats["ml_cost"] + _TIED * seen.mean_residual


class MLBudgetExhausted(CostFigure):
    name = "ml_budget_exhausted"
    description = "The share of frames on which the search for the ML vector ran out of nodes."
    needs_ml = is_share = True

    def formula(self, seen: Observation) -> Array:
        return seen.ml.stats["budget_exhausted"]


class RelativeToML(Metric):
    role = "cost"

    def __init__(self, ratio: CostRatio) -> None:
        self._ratio, self.name = ratio, f"{ratio.name}_ml"
        self.label, self.maths = (f"{text.split()[-1]} relative to ML" for text in (ratio.label, ratio.maths))
        self.description = f"`{ratio.name}` over `ml_cost_ratio`."

    def estimate(self, counts: Counts) -> Estimate | None:
        ours, ml = self._ratio.estimate(counts), _ML_RATIO.estimate(counts)
        return Estimate.exactly(ours.value / ml.value) if ours and ml and ml.value else None


_R, _R_STAR = CostRatio("r", "mean_cost", "r", "r"), CostRatio("r_star", "best_cost", "r*", "r^*")
_ML_RATIO = CostRatio("ml_cost_ratio", "ml_cost")
METRICS = (
    *(TrueCost(), BestCost(), _R_STAR, _R, CostGap(), ShotVariance()),
    *(MLCost(), _ML_RATIO, RelativeToML(_R), RelativeToML(_R_STAR), MatchesML(), MLBudgetExhausted()),
)
