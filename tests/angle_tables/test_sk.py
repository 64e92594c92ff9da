import itertools

import numpy as np
import pytest

import angle_tables
from angle_tables import TableError, depth_one_cost, sk_energy
from angle_tables.optimiser import climb
from angle_tables.sk import sk_variances
from angle_tables.sk_plain import sk_energy_plain

PAPER_MODEL = (4, 8.096)
# Computed by an independent program, for the paper's model.
ENERGY_OF_TABLE_III = [-1.551536, -2.004155, -2.243864, -2.371924, -2.454752]
LOWEST_ENERGY_FOUND = [-1.551537, -2.004157, -2.243866, -2.37314, -2.456711, -2.515118, -2.557442]
# Basso et al., arXiv:2110.14206, without a field. They maximise.
NO_FIELD_ANGLES = [
    ([0.5], [0.3927]),
    ([0.3817, 0.6655], [0.496, 0.269]),
    ([0.3297, 0.5688, 0.6406], [0.55, 0.3675, 0.2109]),
    ([0.295, 0.5144, 0.5586, 0.6429], [0.571, 0.4176, 0.3028, 0.1729]),
    ([0.2705, 0.4804, 0.5074, 0.5646, 0.6397], [0.5899, 0.4492, 0.3559, 0.2643, 0.1486]),
]
NO_FIELD_ENERGY = [
    0.3033,
    0.4075,
    0.4726,
    0.5157,
    0.5476,
    0.5721,
    0.5915,
    0.6073,
    0.6203,
    0.6314,
]


def iterated_energy(gamma, beta, coupling_var, field_var):
    """The O(p²·4^p) iteration, with every path written out."""
    depth = len(gamma)
    paths = np.array(list(itertools.product((1, -1), repeat=2 * depth + 1)))
    phases, turns = np.r_[gamma, 0, -gamma[::-1]], np.r_[beta, -beta[::-1]]
    f = np.where(paths[:, 1:] == paths[:, :-1], np.cos(turns), 1j * np.sin(turns)).prod(axis=1) / 2
    weighted = paths * phases
    f *= np.exp(-field_var / 2 * weighted.sum(axis=1) ** 2)
    g = np.zeros((2 * depth + 1,) * 2)
    for _ in range(depth + 1):
        g = paths.T * (f * np.exp(-coupling_var / 2 * (weighted @ g * weighted).sum(axis=1))) @ paths
    return (1j * phases @ (coupling_var / 2 * g[depth] ** 2 + field_var * g[depth])).real


@pytest.mark.parametrize("depth", range(1, 6))
def test_energy_of_the_published_angles(depth):
    (entry,) = angle_tables.load("published").at_depth(depth)
    energy = sk_energy(entry.gamma, entry.beta, *PAPER_MODEL)
    assert energy == pytest.approx(ENERGY_OF_TABLE_III[depth - 1], abs=2e-6)


@pytest.mark.parametrize(("gamma", "beta"), NO_FIELD_ANGLES)
def test_energy_without_a_field(gamma, beta):
    assert sk_energy(gamma, beta, 1, 0) == pytest.approx(NO_FIELD_ENERGY[len(gamma) - 1], abs=2e-4)


@pytest.mark.parametrize(
    ("twin", "depth"),
    [*((sk_energy_plain, p) for p in range(1, 5)), *((iterated_energy, p) for p in (1, 3, 6))],
)
def test_energy_equals_its_slow_twins_on_random_angles(twin, depth):
    rng = np.random.default_rng(depth)
    for largest_gamma in (0.1, 0.3, 0.6, 2.0):
        model = (rng.uniform(-1, 1, depth) * largest_gamma, rng.uniform(-4, 4, depth), *rng.uniform(0, 9, 2))
        assert sk_energy(*model) == pytest.approx(twin(*model), abs=1e-9)


def test_huge_angles_scramble_the_state_without_overflow():
    assert sk_energy([60.0, -70.0, 80.0], [1, 2, 3], *PAPER_MODEL) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("depth", [2, 3])
def test_energy_agrees_with_simulated_instances(depth, simulated_cost, sk_instance):
    spins, rng = 10, np.random.default_rng(depth)
    (entry,) = angle_tables.load("published").at_depth(depth)
    gamma = np.array(entry.gamma) / spins
    costs = [simulated_cost(*sk_instance(rng, spins, *PAPER_MODEL), gamma, entry.beta) for _ in range(600)]
    energies = np.array(costs) / spins**2
    # A spin has n − 1 neighbours, not n: the couplings' part of the energy, about 0.6, is short by 1/n.
    allowed = 3 * energies.std() / np.sqrt(len(energies)) + 0.6 / spins
    assert energies.mean() == pytest.approx(ENERGY_OF_TABLE_III[depth - 1], abs=allowed)


def test_energy_agrees_with_large_instances_at_depth_one(sk_instance):
    spins, rng = 200, np.random.default_rng(0)
    costs = [
        depth_one_cost(*sk_instance(rng, spins, *PAPER_MODEL), 0.1438 / spins, 2.5422) for _ in range(150)
    ]
    energies = np.array(costs) / spins**2
    allowed = 3 * energies.std() / np.sqrt(len(energies)) + 0.6 / spins
    assert energies.mean() == pytest.approx(ENERGY_OF_TABLE_III[0], abs=allowed)


def test_variances_are_those_of_a_real_link():
    assert sk_variances(10 * np.log10(15), 1, 25) == pytest.approx(PAPER_MODEL)
    rng, rows, spins, snr = np.random.default_rng(0), 80, 40, 2.0
    h = rng.normal(size=(500, rows, spins))
    y = h.sum(axis=2) + rng.normal(0, np.sqrt(spins / snr), (500, rows))
    couplings = 2 * np.einsum("fm,fmk->fk", h[..., 0], h[..., 1:]) / rows
    fields = 2 * np.einsum("fm,fmk->fk", y, h) / rows
    measured = spins * np.mean(couplings**2), np.mean(fields**2)
    assert sk_variances(10 * np.log10(snr), 2, spins) == pytest.approx(measured, rel=0.04)


def test_a_cold_start_finds_table_iii_and_the_lowest_known_energies():
    found = list(climb(*PAPER_MODEL, 7))
    for (angles, energy), lowest in zip(found, LOWEST_ENERGY_FOUND, strict=True):
        assert energy == pytest.approx(sk_energy(angles.gamma, angles.beta, *PAPER_MODEL))
        assert energy <= lowest + 1e-5
    for (angles, _), entry in zip(found[:3], angle_tables.load("published").entries, strict=False):
        assert angles.gamma == pytest.approx(entry.gamma, abs=1e-3)
        assert angles.beta == pytest.approx(entry.beta, abs=1e-3)


def test_a_cold_start_finds_the_known_energies_without_a_field():
    assert [-energy for _, energy in climb(1, 0, 10)] == pytest.approx(NO_FIELD_ENERGY, abs=2e-4)


@pytest.mark.parametrize("function", [sk_energy, sk_energy_plain])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1, 0.2], [1], 1, 1), "one angle for each layer"),
        (([np.nan], [1], 1, 1), "finite"),
        (([0.1], ["a"], 1, 1), "finite"),
        (([0.1], [1], -1, 1), "at least 0"),
        (([0.1] * 21, [1] * 21, 1, 1), "the limit is"),
    ],
)
def test_unusable_models_are_refused(function, arguments, message):
    with pytest.raises(TableError, match=message):
        function(*arguments)
