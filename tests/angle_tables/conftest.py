import numpy as np
import pytest


@pytest.fixture
def simulated_cost():
    """⟨C⟩ of one circuit, from its whole state vector."""

    def simulate(couplings, fields, gamma, beta):
        spins = len(fields)
        z = 1.0 - 2 * ((np.arange(2**spins)[:, None] >> np.arange(spins)) & 1)
        costs = ((z @ couplings / 2 + fields) * z).sum(axis=1)
        state = np.full(2**spins, 2 ** (-spins / 2), complex)
        for phase, turn in zip(gamma, beta, strict=True):
            state = state * np.exp(-1j * phase * costs)
            for qubit in range(spins):
                pairs = state.reshape(-1, 2, 2**qubit)
                state = (np.cos(turn) * pairs - 1j * np.sin(turn) * pairs[:, ::-1]).ravel()
        return abs(state) ** 2 @ costs

    return simulate


@pytest.fixture
def sk_instance():
    """Couplings and fields with the variances that `sk_energy` assumes."""

    def draw(rng, spins, coupling_var, field_var):
        upper = np.triu(rng.normal(0, np.sqrt(spins * coupling_var), (spins, spins)), 1)
        return upper + upper.T, rng.normal(0, spins * np.sqrt(field_var), spins)

    return draw
