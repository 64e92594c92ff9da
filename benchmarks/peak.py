"""The processor's peak rate of single-precision multiply-adds, with the vectors that the simulator uses."""

import numpy as np

from benchmarks.harness import seconds
from detectors.base import machine
from detectors.circuits.native.emitting.control import Variable, loop
from detectors.circuits.native.emitting.entry import compiled
from detectors.circuits.native.emitting.values import Buffer, Value, add_product
from detectors.circuits.native.processor import Registers, native_registers

_TURNS = 5_000_000


def _chains(registers: Registers) -> int:
    """Independent sums, in three quarters of the registers: enough to hide the instruction's latency."""
    return 3 * registers.rows


def _multiply_add(registers: Registers, values: Buffer, turns: Value) -> None:
    lanes = registers.lanes
    factor, *initial = (values.vector(lanes * index, lanes) for index in range(1 + _chains(registers)))
    sums = [Variable(vector) for vector in initial]
    for _ in loop(0, turns):
        for total in sums:
            total.value = add_product(factor, total.value, factor)
    for index, total in enumerate(sums):
        values[lanes * (1 + index)] = total.value


def multiply_adds_a_second() -> float:
    """On all threads together, at the best of several tries."""
    registers, threads = native_registers(), machine.threads()
    kernel = compiled(_multiply_add, registers)

    def work(*_: int) -> None:
        kernel(np.full(registers.lanes * (1 + _chains(registers)), 0.5, np.float32), _TURNS)

    fastest = min(seconds(lambda: machine.parallel_for(work, threads), budget=0.02) for _ in range(3))
    return threads * _TURNS * _chains(registers) * registers.lanes / fastest
