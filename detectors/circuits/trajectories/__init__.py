"""Noise on our own simulator, by Pauli trajectories of the circuit that a device would get.

That circuit is Clifford gates and rotations about Pauli operators. A Pauli error, carried to the end, only
turns the signs of later rotations and flips measured bits. So a noisy shot is one noiseless run with other
signs. `channels` gives the errors, `faults` what each does, `drawing` each shot's errors,
and `backend` runs them. `votes` needs no state vector.
"""
