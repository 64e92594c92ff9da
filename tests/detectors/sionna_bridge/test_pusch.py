"""Our blocks in Sionna's PUSCHReceiver."""

import runpy

import numpy as np
import pytest

from detectors import InputError, to_sionna
from detectors.sionna_bridge.framework import to_numpy

pytestmark = pytest.mark.sionna


@pytest.fixture
def example(phy, pytestconfig):
    return runpy.run_path(str(pytestconfig.rootpath / "examples" / "sionna_pusch.py"))


def test_the_example_decodes_with_qaoa_and_not_with_guesses(example):
    transmitter, rate = example["make_transmitter"](), example["block_error_rate"]
    qaoa = to_sionna("qaoa", pusch=transmitter, hamiltonian="whitened", shots=8)
    assert rate(transmitter, qaoa, 0.01, slots=4) == 0
    assert rate(transmitter, to_sionna("random", pusch=transmitter, shots=8), 0.01, slots=4) == 1


def test_two_users_get_the_llrs_of_sionnas_default_detector(phy):
    configs = [phy.nr.PUSCHConfig() for _ in range(2)]
    for port, config in enumerate(configs):
        config.carrier.n_size_grid, config.dmrs.dmrs_port_set = 1, [port]
    transmitter = phy.nr.PUSCHTransmitter(configs)
    default = phy.nr.PUSCHReceiver(transmitter)
    y = phy.channel.OFDMChannel(phy.channel.RayleighBlockFading(1, 3, 2, 1), transmitter.resource_grid)(
        transmitter(2)[0], 0.1
    )
    noise_var = abs(y[0, 0, 0, 0, 0]) * 0 + 0.1  # As a tensor of either framework.
    inputs = y, *default._channel_estimator(y, noise_var), noise_var
    ours = to_sionna("mmse", pusch=transmitter)(*inputs)
    np.testing.assert_allclose(
        to_numpy(ours), to_numpy(default._mimo_detector(*inputs)), rtol=2e-3, atol=2e-3
    )


def test_mistakes_name_the_remedy(example):
    transmitter = example["make_transmitter"]()
    with pytest.raises(InputError, match="pusch=transmitter"):
        example["block_error_rate"](transmitter, to_sionna("mmse", "qpsk"), 0.1, slots=1)
    for arguments, message in [
        ({"pusch": transmitter.resource_grid}, "PUSCHTransmitter"),
        ({"pusch": transmitter, "modulation": "16qam"}, "sends qpsk"),
        ({"pusch": transmitter, "hard_out": True}, "LLRs"),
        ({"modulation": "qpsk", "stream_management": object()}, "needs pusch"),
    ]:
        with pytest.raises(InputError, match=message):
            to_sionna("mmse", **arguments)
