from types import SimpleNamespace

import numpy as np
import pytest

import detectors
from benchmarks import iterative_peer as peer
from detectors.batch import LinkShape
from detectors.constellations import constellation
from detectors.sionna_bridge import framework
from linksim.channels.contract import gaussian_array
from linksim.coding.ldpc import LDPC
from linksim.link.transmission import Signal
from linksim.receiver.chain import Receiver

pytestmark = pytest.mark.sionna

WORDS = 48


def test_each_pass_fails_on_the_words_that_the_loop_of_sionnas_blocks_fails_on():
    rng, symbols = np.random.default_rng(0), constellation("16qam")
    code = LDPC(k=peer.K, n=peer.N, iterations=peer.ITERATIONS, passes=peer.PASSES)
    info, order = rng.integers(2, size=(WORDS, code.k), dtype=np.uint8), rng.permutation(code.n)
    bits, noise_var = code.encode(info)[:, order].reshape(WORDS * peer.FRAMES, -1), peer.TX * 10**-0.125
    h = gaussian_array(rng, (len(bits), peer.RX, peer.TX), real=False)
    y = (h @ symbols.modulate(bits)[..., None])[..., 0]
    y += np.sqrt(noise_var) * gaussian_array(rng, y.shape, real=False)

    link, places = LinkShape(peer.TX, peer.RX, symbols, False), np.argsort(order)
    point = SimpleNamespace(code=code, link=link, frames_per_group=peer.FRAMES)
    signal = Signal(
        point, 0, y, h, noise_var, (0,) * code.passes, places + code.n * np.arange(WORDS)[:, None]
    )
    ours = Receiver(detectors.create("mmse-pic", soft=True)).receive(signal).decoded

    tensor = peer.tensors().constant if framework.release() == 1 else peer.tensors().as_tensor
    given = (y.astype(np.complex64), h.astype(np.complex64), np.float32(noise_var), order, places)
    theirs = peer.make_receiver("boxplus", every_pass=True)(*map(tensor, given))

    wrong = (np.array([ours, [framework.to_numpy(one) for one in theirs]]) != info).any(axis=3)
    np.testing.assert_array_equal(wrong[0, 0], wrong[1, 0])
    assert wrong[0, 0].sum() > WORDS / 2 > wrong[0, 1].sum() > 0
    # Sionna's first iteration of a later pass still works on the old LLRs, so a close word can differ.
    assert ((wrong[0] != wrong[1]).sum(axis=1) <= WORDS // 16).all()
