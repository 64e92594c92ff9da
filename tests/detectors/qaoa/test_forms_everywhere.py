"""Whitened layers and the lattice encoding on the back ends other than the exact simulator."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler

from detectors import QAOA
from tests.needs import require

FORMS = [{"hamiltonian": "whitened"}, {"encoding": "lattice", "first_layer": "uncoupled"}]
BACK_ENDS = {
    "aer": {"backend": "aer"},
    "qiskit": {"backend": "qiskit", "sampler": StatevectorSampler(seed=1)},
    "ibm": {"backend": "ibm", "device": "fake_manila", "budget_seconds": 60},
    "noisy native": {"device": "fake_manila", "routing": "twine"},
}


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("name", BACK_ENDS)
def test_most_single_shots_are_the_bits_that_were_sent(make_link, name, form):
    if "device" in BACK_ENDS[name]:
        require("ibm")
    link = make_link(24, 2, "64qam" if "encoding" in form else "qpsk", 45, rx=4)
    one = {"depth": 2, "shots": 1, "soft": True, **form}
    found, exact = (link.detect(QAOA(**one, **options)) for options in (BACK_ENDS[name], {}))
    expected = exact.stats.get("p_ml", exact.stats.get("inner_p_ml")).mean()
    # A guess among the 16 strings would be right on one or two frames.
    assert (found.bits == link.bits).all(axis=1).mean() > expected / 2 > 0.2
    assert found.stats["best_cost"] == pytest.approx(link.cost(found.bits))
    assert np.isfinite(found.llr).all()
