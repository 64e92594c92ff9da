"""Where QAOA circuits run: our own simulator, Qiskit Aer or an IBM device."""
