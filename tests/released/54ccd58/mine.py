import numpy as np
from qiskit_aer import AerSimulator

import detectors


class MatchedFilter(detectors.Detector):
    def __init__(self, gain=1):
        self.gain = gain

    def decide(self, batch):
        symbols, model = batch.link.constellation, batch.real
        matched = self.gain * np.einsum("fmd,fm->fd", model.h, model.y) / batch.link.rx
        levels = np.abs(matched[..., None] - symbols.amplitudes).argmin(axis=2)
        return detectors.Detection(symbols.bits_from_levels(levels))


class Coins(detectors.Backend):
    def __init__(self, bias=0.5):
        self.bias = bias

    def run(self, circuits, shots, seeds):
        tosses = [np.random.default_rng(seed).random((shots, circuits.qubits)) for seed in seeds]
        return detectors.Samples.from_bits(np.array(tosses) < self.bias)


def simulator():
    return AerSimulator(method="statevector")
