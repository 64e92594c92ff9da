"""The name under which a journal knows a job. Stored journals depend on every byte that is hashed here."""

import hashlib

import numpy as np

from detectors.base.arrays import WordArray
from detectors.circuits.contract import Circuits
from detectors.circuits.ibm.options import IBMOptions
from detectors.circuits.plans import all_pairs
from detectors.circuits.rotations import coupling_angles, field_angles, start_angles


class Contents:
    """Names what a stretch of frames computes. The chain is left out: it changes with the calibration."""

    def __init__(self, options: IBMOptions, circuits: Circuits, shots: int, seeds: WordArray) -> None:
        settings = (options.device, options.prune, options.dynamical_decoupling, options.twirling)
        self._settings = settings if options.routing == "swap" else (*settings, options.routing)
        self._sizes = (circuits.qubits, circuits.depth, int(shots))
        columns = []
        if circuits.start is not None:
            columns += [start_angles(circuits)] + [-start_angles(circuits)] * (circuits.depth > 0)
        couplings = coupling_angles(circuits, all_pairs(circuits.qubits))
        layers = np.concatenate([couplings, field_angles(circuits), 2 * circuits.beta[:, :, None]], axis=2)
        # Single precision, because another machine's linear algebra may differ in the last digits.
        self._angles = np.concatenate([*columns, layers.reshape(len(circuits), -1)], axis=1).astype("<f4")
        self._seeds = seeds.astype("<u8")

    def of(self, frames: range) -> str:
        digest = hashlib.sha256(repr((self._settings, (len(frames), *self._sizes))).encode())
        for rows in (self._seeds, self._angles):
            digest.update(rows[frames.start : frames.stop].tobytes())
        return digest.hexdigest()
