"""Time qsim on one circuit at each fusion size, for `benchmarks.simulator`. Prints a line of JSON."""

import json
import math
import sys
from functools import partial

import cirq
import qsimcirq

from benchmarks.harness import seconds

GATES = {
    "h": lambda: cirq.H,
    "rx": cirq.rx,
    "rz": cirq.rz,
    "rzz": lambda angle: cirq.ZZPowGate(exponent=angle / math.pi),
}


def main() -> None:
    task = json.loads(sys.argv[1])
    gates = [gate for gate in task["gates"] if gate[0] not in ("barrier", "measure")]
    circuit = cirq.Circuit(
        GATES[name](*angles).on(*map(cirq.LineQubit, qubits)) for name, qubits, angles in gates
    )
    circuit.append(cirq.measure(*sorted(circuit.all_qubits())))
    times = []
    for size in task["fusion"]:
        simulator = qsimcirq.QSimSimulator(
            qsimcirq.QSimOptions(max_fused_gate_size=size, cpu_threads=task["threads"])
        )
        times.append(
            [seconds(partial(simulator.run, circuit, repetitions=task["shots"]), warm_up=False), size]
        )
    print(json.dumps(times))


if __name__ == "__main__":
    main()
