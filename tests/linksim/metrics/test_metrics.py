import numpy as np
import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


def test_mutual_information_is_the_capacity_of_bpsk_on_awgn_and_needs_llrs(scenario):
    tables = {"link": {"tx": 64}, "channel": {"model": "awgn"}, "sweep": {"snr_db": [-6, 0, 60]}}
    soft, hard = {"type": "zf", "soft": True}, {"type": "mmse"}
    rows = linksim.run(scenario(soft, hard, stop={"max_frames": 2000}, **tables), workers=1).rows
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    for row in rows[:3]:
        mean = 4 * row["snr_linear"]
        lost = weights @ np.logaddexp(0, -mean - np.sqrt(2 * mean) * nodes) / weights.sum() / np.log(2)
        assert row["mutual_information"] == pytest.approx(1 - lost, abs=0.008)  # Four standard errors.
    assert all(row["mutual_information"] is None for row in rows[3:])
