"""Devices by name: the account, calibrations, and the chain of qubits that a circuit runs on."""
