"""`mimo_limit` against depth, and its sum over a spin's paths beside the plain one."""

from functools import partial

import numpy as np

import angle_tables
from angle_tables.mimo import LargeLink
from angle_tables.paths import ComplexArray, on_one_thread, path_sum
from angle_tables.schedule import Schedule
from benchmarks import harness
from detectors.base.arrays import RealArray

SNR_DB = 11.7609
PLAIN_DEPTH = 12


def plain_sum(memory: ComplexArray, beta: RealArray) -> ComplexArray:
    """Σw·eeᵀ between ket and bra, with an exponential for each of the 4^p paths."""
    depth = len(beta)
    e = 2.0 * (np.arange(1 << depth)[:, None] >> np.arange(depth) & 1)
    mixers = np.where(np.diff(e, append=0) != 0, -1j * np.sin(beta), np.cos(beta)).prod(axis=1)
    ket = mixers * np.exp(-((e @ memory[:depth, :depth]) * e).sum(axis=1))
    moments: ComplexArray = e.T * ket @ np.exp(-2 * e @ memory[:depth, depth:] @ e.T) * ket.conj() @ e / 2
    return moments


def row(depth: int) -> list[object]:
    angles = Schedule.from_table(angle_tables.load("mimo").lookup(depth, SNR_DB, rows=1, spins=1))
    link = LargeLink(SNR_DB, 1)
    overlap = link.overlap(Schedule(angles.gamma[:-1], angles.beta[:-1]))
    memory = link.memory(angles.gamma, overlap)
    ours, plain = (
        partial(path_sum, memory, angles.beta, is_right=True),
        partial(plain_sum, memory, angles.beta),
    )
    fast = harness.seconds(ours, budget=0.5)
    whole = harness.seconds(
        partial(angle_tables.mimo_limit, angles.gamma, angles.beta, SNR_DB), budget=0.5, warm_up=False
    )
    figures = [depth, harness.duration(whole), harness.duration(fast)]
    if depth > PLAIN_DEPTH:
        return [*figures, "", "", ""]
    difference = np.abs(plain() - ours()[1][:depth, depth:]).max()
    slow = harness.seconds(plain, budget=0.5, warm_up=False)
    return [*figures, harness.duration(slow), f"{slow / fast:.1f}×", f"{difference:.0e}"]


def main() -> None:
    header = ["p", "mimo_limit", "one sum", "the plain sum in NumPy", "ratio", "difference"]
    with on_one_thread():
        harness.table("The theory of the real link, on one core", header, map(row, (8, 12, 14)))


if __name__ == "__main__":
    main()
