from pathlib import Path

import numpy as np
import pytest

from benchmarks import engine_agreement, mcs_agreement

PAGE = Path(__file__).parents[2] / "docs/studies/standard.md"
pytestmark = [pytest.mark.sionna, pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")]


@pytest.mark.parametrize("model", engine_agreement.MODELS)
def test_the_engines_agree_in_power_correlations_and_error_rates(model):
    theirs, their_errors = engine_agreement.statistics(model, "sionna", 170)
    ours, our_errors = engine_agreement.statistics(model, "native", 1000)
    assert (abs(ours - theirs) < 4 * np.hypot(our_errors, their_errors)).all()


def test_a_scheme_needs_the_snr_that_sionnas_chain_was_measured_to_need():
    row = next(line for line in PAGE.read_text(encoding="utf-8").splitlines() if line.startswith("| 13 |"))
    sionnas = float(row.split("|")[4].split()[0])
    above, below = (mcs_agreement.our_bler(13, "nr", 2000, sionnas + step) for step in (-0.1, 0.1))
    assert above > mcs_agreement.TARGET > below
