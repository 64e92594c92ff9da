"""QAOA in Sionna's 5G uplink receiver, which has transport blocks, CRC and DMRS. One argument differs.

Works on Sionna 1.2 and Sionna 2: python examples/sionna_pusch.py
"""

from typing import Any

import numpy as np
from sionna import phy

import detectors

LAYERS = 4  # Of QPSK, on as many antennas: 8 qubits, and so 256 strings.
SHOTS = 16


def make_transmitter() -> Any:
    config = phy.nr.PUSCHConfig()
    config.carrier.n_size_grid = 2
    config.num_antenna_ports = config.num_layers = LAYERS
    config.dmrs.dmrs_port_set = list(range(LAYERS))
    config.dmrs.additional_position = 1
    config.tb.mcs_index = 9
    return phy.nr.PUSCHTransmitter(config)


def block_error_rate(transmitter: Any, mimo_detector: Any, noise_var: float, slots: int = 200) -> float:
    """The share of transport blocks whose CRC fails, on Rayleigh block fading with LS channel estimates."""
    receiver = phy.nr.PUSCHReceiver(transmitter, mimo_detector=mimo_detector, return_tb_crc_status=True)
    fading = phy.channel.RayleighBlockFading(1, LAYERS, 1, LAYERS)
    channel = phy.channel.OFDMChannel(fading, transmitter.resource_grid)
    phy.config.seed = 1  # Every detector gets the same slots.
    sent, _ = transmitter(slots)
    _, passed = receiver(channel(sent, noise_var), noise_var)
    return 1 - float(np.mean((passed.cpu() if hasattr(passed, "detach") else passed).numpy()))


def main() -> None:
    transmitter = make_transmitter()
    soft: dict[str, Any] = {"shots": SHOTS, "check_rivals": True}
    mimo_detectors = {
        "Sionna's LMMSE": None,
        "QAOA": detectors.to_sionna("qaoa", pusch=transmitter, hamiltonian="whitened", **soft),
        "Random guesses": detectors.to_sionna("random", pusch=transmitter, **soft),
        "Exact max-log": detectors.to_sionna("sphere", pusch=transmitter),
    }
    for name, mimo_detector in mimo_detectors.items():
        print(f"{name}: BLER {block_error_rate(transmitter, mimo_detector, noise_var=0.5):.3f}")


if __name__ == "__main__":
    main()
