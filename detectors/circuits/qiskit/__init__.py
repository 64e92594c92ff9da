"""Circuits as Qiskit gates, their routing on a device, and Aer."""
