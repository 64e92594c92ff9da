import pytest

from detectors import InputError
from detectors.constellations import constellation
from detectors.sionna_bridge import framework
from linksim.coding.ldpc import LDPC
from linksim.coding.mcs import scheme

SIZES = {1: 29, 2: 28, 3: 29, 4: 27}


@pytest.mark.sionna
@pytest.mark.parametrize(("table", "size"), SIZES.items())
def test_the_tables_are_sionnas(table, size):
    for index in range(size):
        theirs = framework.phy().nr.utils.decode_mcs_index(index, table_index=table, is_pusch=False)
        ours = scheme(index, table)
        bits, rate = (framework.to_numpy(part).item() for part in theirs)
        assert (constellation(ours.modulation).bits_per_symbol, ours.rate) == (bits, rate)
    with pytest.raises(InputError, match=f"from 0 to {size - 1}"):
        scheme(size, table)


@pytest.mark.parametrize("symbols_per_draw", [1, 7, 4 * 48, 4 * 48 * 14, 100_003])
def test_every_scheme_has_a_code_of_its_rate_that_fills_whole_draws(symbols_per_draw):
    for table, size in SIZES.items():
        for index in range(size):
            one = scheme(index, table)
            per_draw = symbols_per_draw * constellation(one.modulation).bits_per_symbol
            code = one.code({}, per_draw)
            group = per_draw * -(-code.n // per_draw)
            assert code.n >= 1024
            assert 0 <= one.rate * code.n - code.k < 1
            assert group % code.n < group // code.n


def test_a_scheme_interleaves_as_nr_unless_told_to_keep_the_series_of_earlier_releases():
    assert scheme(20).code({"n": 906}, 6).as_read()["interleaver"] == "nr"
    assert scheme(20).code({"n": 906, "interleaver": "random"}, 6) == LDPC(k=501, n=906)


def test_the_code_table_may_set_all_but_k():
    code = scheme(14).code({"N": "2048", "passes": 2}, 16)
    assert (code.k, code.n, code.passes) == (2 * 553, 2048, 2)
    assert scheme(2).code({"n": 20_373}, 2).k == 3839
    with pytest.raises(InputError, match="remove k"):
        scheme(14).code({"k": 100}, 16)
    with pytest.raises(InputError, match="n from 103 to 25344"):
        scheme(0).code({"n": 100}, 16)
    with pytest.raises(InputError, match="mcs_table = 5"):
        scheme(0, 5)
