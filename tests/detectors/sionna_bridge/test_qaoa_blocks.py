import numpy as np
import pytest

from detectors import DetectorWarning, to_sionna
from detectors.sionna_bridge.framework import to_numpy

pytestmark = pytest.mark.sionna


@pytest.mark.parametrize("form", [{"hamiltonian": "whitened"}, {"encoding": "lattice", "cubes": 2}], ids=str)
@pytest.mark.parametrize("has_prior", [False, True])
def test_the_signs_of_the_llrs_are_the_decisions_of_sionnas_ml(phy, frames, form, has_prior):
    y, h, _ = frames("16qam", 20, 2, 3, 0.05)
    inputs = [y, h, np.tile(0.05 * np.eye(3, dtype=complex), (20, 1, 1))]
    inputs += [np.random.default_rng(0).normal(size=(20, 2, 4))] * has_prior
    common = {"num_bits_per_symbol": 4, "precision": "double"}
    expected = phy.mimo.MaximumLikelihoodDetector("bit", "maxlog", 2, "qam", **common)(*inputs)
    answer = to_sionna("qaoa", shots=256, **form, **common)(*inputs)
    np.testing.assert_array_equal(to_numpy(answer) > 0, to_numpy(expected) > 0)


def test_recursive_qaoa_is_a_block_with_llrs(phy, frames):
    y, h, bits = frames("qpsk", 4, 20, 24, 0.5)
    llr = to_sionna("rqaoa", "qpsk")(y, h, 0.5 * np.eye(24, dtype=complex))
    np.testing.assert_array_equal(to_numpy(llr) > 0, bits.reshape(4, 20, 2))


def test_a_block_whose_shots_cover_the_strings_warns_once(phy, frames):
    y, h, _ = frames("qpsk", 2, 4, 4, 0.1)
    block = to_sionna("qaoa", "qpsk")
    with pytest.warns(DetectorWarning, match="blind guessing") as caught:
        _ = [block(y, h, 0.1 * np.eye(4, dtype=complex)) for _ in range(2)]
    assert sum("blind guessing" in str(warning.message) for warning in caught) == 1
