"""Refusing a simulation that will not fit."""

from detectors.base import machine
from detectors.base.errors import InputError

MAX_QUBITS = 40


def require_memory(qubits: int, needed: int) -> None:
    """Refuse a state vector that will not fit."""
    # Asking the system takes longer than simulating a small state.
    if needed > 64 << 20 and needed > (available := machine.available_memory()):
        size = machine.format_bytes(needed) if qubits <= MAX_QUBITS else "more than any computer has"
        raise InputError(
            f"a state vector of {qubits} qubits needs {size}, and {machine.format_bytes(available)} of "
            "memory is available; set max_qubits (such as 16) to split the problem, or use a smaller link"
        )
