import runpy

import numpy as np
import pytest

import detectors
from detectors import InputError, to_sionna
from detectors.sionna_bridge.framework import release, to_numpy

pytestmark = pytest.mark.sionna


@pytest.fixture
def coloured(frames):
    """(y, h, s) with leading dimensions [2, 5]."""
    y, h, _ = frames("16qam", 10, 2, 3, 0.2)
    interference = np.roll(h, 1, axis=0)
    s = 0.1 * (np.eye(3) + interference @ interference.conj().mT)
    return y.reshape(2, 5, 3), h.reshape(2, 5, 3, 2), s.reshape(2, 5, 3, 3)


def in_graph(function):
    if release() == 2:
        import torch

        return torch.compile(function, backend="aot_eager")
    import tensorflow as tf

    return tf.function(function)


@pytest.mark.parametrize(("output", "hard_out"), [("bit", False), ("bit", True), ("symbol", True)])
@pytest.mark.parametrize(("kind", "bits"), [("pam", 1), ("qam", 2), ("qam", 4)])
def test_ml_equals_sionnas_in_coloured_noise(phy, coloured, output, hard_out, kind, bits):
    common = {"num_bits_per_symbol": bits, "hard_out": hard_out, "precision": "double"}
    expected = phy.mimo.MaximumLikelihoodDetector(output, "maxlog", 2, kind, **common)(*coloured)
    block = to_sionna("ml", output=output, **common)
    answer = block(*coloured)
    assert isinstance(block, phy.Block)
    assert (answer.shape, answer.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(to_numpy(answer), to_numpy(expected), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("output", "hard_out"), [("bit", False), ("bit", True), ("symbol", True)])
def test_priors_are_taken_and_returned_as_by_sionnas_blocks(phy, coloured, output, hard_out):
    common = {"num_bits_per_symbol": 4, "hard_out": hard_out, "precision": "double"}
    prior = 3 * np.random.default_rng(2).normal(size=(2, 5, 2, 4))
    if output == "symbol":
        prior = to_numpy(phy.mapping.LLRs2SymbolLogits(4, precision="double")(prior))
    for name, theirs in [
        ("sphere", phy.mimo.MaximumLikelihoodDetector(output, "maxlog", 2, "qam", **common)),
        ("mmse-pic", phy.mimo.MMSEPICDetector(output, "maxlog", 1, "qam", **common)),
    ]:
        answer = to_sionna(name, output=output, **common)(*coloured, prior)
        np.testing.assert_allclose(to_numpy(answer), to_numpy(theirs(*coloured, prior)), rtol=1e-5, atol=1e-5)


def test_a_prior_broadcasts_passes_through_a_graph_and_can_be_taken_out(phy, coloured):
    prior = np.random.default_rng(2).normal(size=(2, 4))
    block, extrinsic = to_sionna("ep", "16qam"), to_sionna("ep", "16qam", extrinsic=True)
    answer = to_numpy(in_graph(lambda: block(*coloured, prior=prior))())
    np.testing.assert_allclose(answer - prior, to_numpy(extrinsic(*coloured, prior)), atol=1e-4)
    with pytest.raises(InputError, match="prior must broadcast"):
        block(*coloured, prior.ravel())
    with pytest.raises(InputError, match="cannot use a prior"):
        to_sionna("mmse", "16qam")(*coloured, prior)


def test_an_instance_in_single_precision_equals_sionnas_lmmse(phy, coloured):
    expected = phy.mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 4)(*coloured)
    answer = to_sionna(detectors.create("mmse", soft=True), "16qam")(*coloured)
    assert answer.dtype == expected.dtype
    np.testing.assert_allclose(to_numpy(answer), to_numpy(expected), rtol=1e-3, atol=1e-3)


def test_symbol_logits_are_sionnas_for_the_same_llrs(phy, coloured):
    expected = phy.mapping.LLRs2SymbolLogits(4)(to_sionna("mmse", "16qam")(*coloured))
    answer = to_sionna("mmse", "16qam", output="symbol")(*coloured)
    np.testing.assert_allclose(to_numpy(answer), to_numpy(expected), rtol=1e-4, atol=1e-4)


def test_leading_dimensions_broadcast_or_are_absent(coloured):
    block, (y, h, s) = to_sionna("mmse", "16qam"), coloured
    answer = to_numpy(block(y, h[:, :1], s[0, 0]))
    assert answer.shape == (2, 5, 2, 4)
    np.testing.assert_allclose(answer[1, 3], to_numpy(block(y[1, 3], h[1, 0], s[0, 0])), rtol=1e-5)
    assert tuple(block(y[:0], h[:0], s[:0]).shape) == (0, 5, 2, 4)


def test_no_noise_beside_coloured_noise(frames, coloured):
    y, h, bits = frames("16qam", 2, 2, 3, 0)
    s = np.stack([np.zeros((3, 3)), coloured[2][0, 0]])
    np.testing.assert_array_equal(to_numpy(to_sionna("ml", "16qam")(y, h, s)).reshape(2, -1) > 0, bits)


@pytest.mark.parametrize("wrap", [lambda function: function, in_graph], ids=["eager", "graph"])
def test_samples_are_fresh_and_follow_the_seed(phy, coloured, wrap):
    def two_calls(global_seed, seed):
        block = to_sionna("random", "16qam", shots=1, hard_out=True, seed=seed)
        model = wrap(lambda y, h, s: 2 * block(y, h, s))
        phy.config.seed = global_seed
        return np.stack([to_numpy(model(*coloured)) for _ in range(2)])

    following, own = two_calls(1, None), two_calls(1, 7)
    assert not np.array_equal(*following)
    assert not np.array_equal(*own)
    np.testing.assert_array_equal(two_calls(1, None), following)
    assert not np.array_equal(two_calls(2, None), following)
    np.testing.assert_array_equal(two_calls(2, 7), own)


def test_ofdm_wrapper_eager_and_in_a_graph(phy):
    grid = phy.ofdm.ResourceGrid(
        3, 4, 30e3, num_tx=2, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1]
    )
    # Two receivers, each with the other's stream as interference.
    streams = phy.mimo.StreamManagement(np.eye(2, dtype=int), 1)
    rng = np.random.default_rng(0)
    y, h = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((5, 2, 3, 3, 4), (5, 2, 3, 2, 1, 3, 4)))
    inputs = y, h, np.array(0.01), np.array(0.5)
    reference = phy.ofdm.MaximumLikelihoodDetector("bit", "maxlog", grid, streams, "qam", 4)
    wrapped = phy.ofdm.OFDMDetector(to_sionna("ml", "16qam"), "bit", grid, streams)
    for model in (wrapped, in_graph(wrapped)):
        np.testing.assert_allclose(
            to_numpy(model(*inputs)), to_numpy(reference(*inputs)), rtol=1e-3, atol=1e-3
        )
    # Sionna hands every receiver the priors of all streams, so there can be only one.
    streams = phy.mimo.StreamManagement(np.ones((1, 2), int), 1)
    inputs = (
        y[:, :1],
        h[:, :1],
        2 * rng.standard_normal((5, 2, 1, 4 * int(grid.num_data_symbols))),
        *inputs[2:],
    )
    reference = phy.ofdm.MMSEPICDetector("bit", "maxlog", grid, streams, 1, "qam", 4)
    wrapped = phy.ofdm.OFDMDetectorWithPrior(to_sionna("mmse-pic", "16qam"), "bit", grid, streams, "qam", 4)
    np.testing.assert_allclose(to_numpy(wrapped(*inputs)), to_numpy(reference(*inputs)), rtol=1e-3, atol=1e-3)


def test_the_example_in_sim_ber(phy, pytestconfig):
    link = runpy.run_path(str(pytestconfig.rootpath / "examples" / "sionna_swap.py"))["Link"]

    def ber(detector, **mode):
        phy.config.seed = 1
        return to_numpy(
            phy.utils.sim_ber(link(detector), np.array([0.0, 4.0]), 64, 2, verbose=False, **mode)[0]
        )

    expected = ber(phy.mimo.MaximumLikelihoodDetector("bit", "maxlog", 4, "qam", 2, hard_out=True))
    assert (expected > 0).all()
    # 4096 shots on 8 qubits find the ML solution, and sampling must not disturb Sionna's bits and noise.
    qaoa = to_sionna("qaoa", "qpsk", depth=2, hard_out=True)
    np.testing.assert_array_equal(ber(qaoa), expected)
    if release() == 1:
        np.testing.assert_array_equal(ber(qaoa, graph_mode="graph"), expected)
        # TensorFlow wraps errors raised while it traces.
        with pytest.raises(Exception, match="InputError: XLA cannot compile"):
            ber(qaoa, graph_mode="xla")


def test_unknown_batch_size_keeps_the_other_dimensions(coloured):
    if release() == 2:
        pytest.skip("only TensorFlow has static shapes")
    import tensorflow as tf

    signature = [tf.TensorSpec([None, *array.shape[1:]], tf.complex128) for array in coloured]
    traced = tf.function(to_sionna("mmse", "16qam"), input_signature=signature).get_concrete_function()
    assert traced.output_shapes.as_list() == [None, 5, 2, 4]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: to_sionna("mmse"), "either modulation"),
        (lambda: to_sionna("mmse", "qpsk", num_bits_per_symbol=2), "either modulation"),
        (lambda: to_sionna("mmse", num_bits_per_symbol=3), "1, 2, 4, 6, 8 or 10"),
        (lambda: to_sionna("random", "qpsk", shot=5), 'did you mean "shots"'),
        (lambda: to_sionna("random", "qpsk", seed=-1), "seed"),
        (lambda: to_sionna(detectors.create("mmse"), "qpsk"), "soft=True"),
        (lambda: to_sionna(detectors.create("random"), "qpsk", shots=5), "when you create it"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("s", "message"),
    [
        (np.eye(2), "their shapes are"),
        (np.array(0.1), "their shapes are"),
        (np.ones((7, 3, 3)), "their shapes are"),
        (np.ones((3, 3)), "not positive definite"),
        (np.triu(np.ones((3, 3))), "Hermitian"),
        (-np.eye(3), "not positive definite"),
        (np.eye(3) * np.nan, "finite"),
    ],
)
def test_bad_covariance(coloured, s, message):
    with pytest.raises(InputError, match=message):
        to_sionna("mmse", "qpsk")(*coloured[:2], s)
