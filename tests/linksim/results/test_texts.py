"""A bound, or a point of few errors, is never written as a measurement."""

import pytest

from linksim.metrics import Estimate
from linksim.results.texts import rate_and_interval, rate_text


@pytest.mark.parametrize(
    ("evidence", "figures", "alone", "beside"),
    [
        ("measured", (1.234e-3, 1e-3, 1.5e-3), "1.23e-03", ("1.23e-03", "1.0e-03 – 1.5e-03")),
        ("few_errors", (8e-5, 2.9e-6, 1.2e-3), "2e-6 – 2e-3", ("rough", "2.9e-06 – 1.2e-03")),
        ("few_errors", (0.5, 0.3, 1.0), "3e-1 – 1", ("rough", "3.0e-01 – 1.0e+00")),
        ("bound", (0.0, 0.0, 3.7e-3), "< 3.7e-03", ("< 3.7e-03", "")),
        (None, (None, None, None), "–", ("–", "")),
    ],
)
def test_how_a_rate_is_written(evidence, figures, alone, beside):
    rate = evidence and Estimate(*figures, evidence)
    assert (rate_text(rate), rate_and_interval(rate)) == (alone, beside)
