"""What every simulator of a device has in common: the circuit that it runs, and the readout errors."""

from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import RealArray
from detectors.circuits.devices.chains import Chain, find_chain
from detectors.circuits.devices.noise_options import NoiseOptions
from detectors.circuits.plans import Plan
from detectors.circuits.qiskit.routing import device_facts, routed_template, time_facts
from detectors.circuits.qiskit.template import Template, two_qubit_size
from detectors.facts import Fact, Facts


@dataclass(frozen=True, slots=True)
class Simulated:
    """The circuits of one plan, as the options of a simulator describe them."""

    options: NoiseOptions
    plan: Plan

    @property
    def chain(self) -> Chain | None:
        device, all_to_all = self.options.device, self.options.coupling == "all-to-all"
        if device is None:
            return None
        return find_chain(device, self.plan.qubits, len(self.plan.coupled), all_to_all)

    @property
    def template(self) -> Template:
        return routed_template(self.chain, self.plan, self.options.routing)

    @property
    def readout(self) -> RealArray:
        """P(read 1 | 0) and P(read 0 | 1) of each measured bit, [n, 2]."""
        if (chain := self.chain) is None:
            return np.full((self.plan.qubits, 2), self.options.noise_scale * self.options.readout_error)
        return self.options.noise_scale * chain.readout[list(self.template.wires)]

    def facts(self, shots: int) -> Facts:
        if (chain := self.chain) is None:
            facts = two_qubit_size(self.template.circuit)
        else:
            facts = device_facts(chain, self.template, self.options.noise_scale)
            facts = facts | time_facts(chain, self.template, shots)
        return facts | ({Fact.PRUNING: "gate counts are before pruning"} if self.options.prune else {})
