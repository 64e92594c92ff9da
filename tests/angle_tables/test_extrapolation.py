import numpy as np
import pytest

from angle_tables import AngleTable, TableError, load, sk_energy
from angle_tables.extrapolation import extrapolate, extrapolated_entries
from angle_tables.optimiser import optimised_entries
from angle_tables.schedule import Schedule


def test_curves_of_the_fitted_forms_are_continued_exactly():
    def first(depth, layer):
        return 0.1 * layer * np.exp(-0.6 * depth) + 0.05 * layer * np.exp(-0.04 * depth)

    def last(depth):
        return 0.1 + 0.13 / (1 + np.exp(-(depth - 1.5) / 0.9))

    def row(depth):
        if depth <= 3:
            # A shallow row's last angle is on both curves.
            return np.array([*(fitted(depth, layer) for layer in range(1, depth)), last(depth)])
        return np.r_[
            fitted(depth, 1), fitted(depth, 2), np.linspace(fitted(depth, 3), last(depth), depth - 2)
        ]

    def fitted(depth, layer):
        return first(depth, layer) * last(layer) / first(layer, layer)

    found = extrapolate([Schedule(row(depth), 10 * row(depth)) for depth in range(1, 8)])
    assert found.gamma == pytest.approx(row(8), abs=1e-6)
    assert found.beta == pytest.approx(10 * row(8), abs=1e-5)


def test_one_more_layer_lowers_the_energy():
    table = AngleTable("seven", optimised_entries(11.76, 1, 7))
    model = table.entries[-1].details
    (entry,) = extrapolated_entries(table, 8)
    assert (entry.method, entry.depth, entry.snr_db) == ("extrapolated", 8, 11.76)
    assert sk_energy(entry.gamma, entry.beta, model["coupling_var"], model["field_var"]) < model["energy"]


def test_too_few_depths_are_refused():
    with pytest.raises(TableError, match="every depth from 1 to at least 6"):
        list(extrapolated_entries(load("published"), 8))
