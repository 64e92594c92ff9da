import math

import numpy as np
import pytest

from angle_tables import TableError, default_name, load, shipped, sk_energy
from angle_tables.optimiser import climb, optimised_entries
from angle_tables.sk import sk_variances

MADE_HERE = ["sk", "mimo", "trained", "trained-cost", "trained-16qam"]


def test_every_shipped_table_loads_under_its_own_name():
    assert {"published", *MADE_HERE} <= set(shipped())
    assert [load(name).name for name in shipped()] == shipped()


@pytest.mark.parametrize("name", MADE_HERE)
def test_each_link_has_every_depth_on_the_one_branch(name):
    table = load(name)
    assert table.command.startswith("linksim angles ")
    assert table.depths == tuple(range(1, 15))
    assert len({len(table.at_depth(depth)) for depth in table.depths}) == 1
    for entry in table.entries:
        assert 0 < min(entry.gamma) <= max(entry.gamma) < 1
        assert math.pi / 2 < min(entry.beta) <= max(entry.beta) < math.pi + 0.1


@pytest.mark.parametrize("name", ["sk", "mimo", "trained", "trained-cost"])
@pytest.mark.parametrize("rows", [25, 50, 100])
def test_the_promised_range_is_covered(name, rows):
    assert not load(name).lookup(14, np.linspace(0, 30, 7), rows, 25).outside.any()


def test_the_sk_table_is_what_the_optimiser_gives():
    stored = [entry for entry in load("sk").entries if (entry.snr_db, entry.rows_per_spin) == (6.99, 2)]
    assert [entry.method for entry in stored] == ["optimised"] * 9 + ["extrapolated"] * 5
    for entry, again in zip(stored, optimised_entries(6.99, 2, 6), strict=False):
        assert entry.gamma + entry.beta == pytest.approx(again.gamma + again.beta, abs=1e-4)


@pytest.mark.parametrize(("snr_db", "rows"), [(-7.5, 17), (-2.5, 70), (1.7, 35), (16, 17), (25, 70)])
def test_interpolated_sk_angles_lose_under_a_thousandth_of_the_energy(snr_db, rows):
    model = sk_variances(snr_db, rows / 25, 25)
    for best, lowest in climb(*model, 6):
        found = load("sk").lookup(best.depth, snr_db, rows, 25)
        assert sk_energy(found.gamma, found.beta, *model) == pytest.approx(lowest, rel=1e-3)


def test_the_default_suits_the_modulation():
    assert default_name(4, "bpsk", 25, 25) == default_name(14, "qpsk", 8, 8) == "trained"
    assert default_name(4, "16qam", 8, 16) == default_name(4, "64qam", 4, 12) == "trained-16qam"
    assert default_name(99, "bpsk", 25, 25) == "trained"


@pytest.mark.parametrize("spelling", ["QPSK", " Qpsk ", "4-QAM", "BPSK"])
def test_the_default_does_not_depend_on_how_a_modulation_is_spelled(spelling):
    assert default_name(4, spelling, 8, 8) == "trained"
    assert default_name(4, "16-QAM", 8, 16) == default_name(4, "QAM_1024", 4, 20) == "trained-16qam"


def test_a_modulation_that_is_not_offered_gets_no_table():
    with pytest.raises(TableError, match="choose from bpsk, qpsk"):
        default_name(4, "8psk", 8, 8)


@pytest.mark.parametrize("name", ["untrained", "trained-64qam", "warm-zf"])
def test_another_name_is_not_taken_for_a_slip(name):
    with pytest.raises(TableError, match="or one of") as caught:
        load(name)
    assert "did you mean" not in str(caught.value)
