"""A plain Sionna link, run with Sionna's LMMSE detector and then with QAOA. One line differs.

Works on Sionna 1.2 and Sionna 2: python examples/sionna_swap.py
"""

from typing import Any

import numpy as np
from sionna import phy

import detectors

ANTENNAS = 4
BITS_PER_SYMBOL = 2


def white_noise(noise_var: Any) -> Any:
    """The noise's covariance matrix, in the framework that Sionna runs on."""
    if hasattr(phy.config, "tf_rng"):
        import tensorflow as tf

        return tf.cast(noise_var * tf.eye(ANTENNAS), tf.complex64)
    import torch

    return noise_var * torch.eye(ANTENNAS, dtype=torch.complex64, device=phy.config.device)


class Link(phy.Block):  # type: ignore[misc]
    """QPSK over a flat Rayleigh channel. Nothing here knows which detector it holds."""

    def __init__(self, detector: Any) -> None:
        super().__init__()
        self.source = phy.mapping.BinarySource()
        self.mapper = phy.mapping.Mapper("qam", BITS_PER_SYMBOL)
        self.channel = phy.channel.FlatFadingChannel(ANTENNAS, ANTENNAS, return_channel=True)
        self.detector = detector

    def call(self, batch_size: int, ebno_db: Any) -> tuple[Any, Any]:
        bits = self.source([batch_size, ANTENNAS, BITS_PER_SYMBOL])
        noise_var = phy.utils.ebnodb2no(ebno_db, BITS_PER_SYMBOL, 1.0)
        y, h = self.channel(self.mapper(bits)[..., 0], noise_var)
        return bits, self.detector(y, h, white_noise(noise_var))


def simulate(name: str, detector: Any) -> None:
    print(f"\n{name}")
    phy.config.seed = 1  # Every detector gets the same frames.
    phy.utils.sim_ber(Link(detector), np.arange(0.0, 9.0, 4.0), batch_size=1000, max_mc_iter=4)


def main() -> None:
    detector = phy.mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", BITS_PER_SYMBOL, hard_out=True)
    simulate("Sionna's LMMSE", detector)

    detector = detectors.to_sionna("qaoa", "qpsk", hamiltonian="whitened", shots=16, hard_out=True)
    simulate("QAOA, 16 shots", detector)

    # The control: on 8 qubits, enough blind guesses find the best string too.
    detector = detectors.to_sionna("random", "qpsk", shots=16, hard_out=True)
    simulate("Best of 16 random guesses", detector)


if __name__ == "__main__":
    main()
