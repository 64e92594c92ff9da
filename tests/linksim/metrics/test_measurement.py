"""A new metric needs its class and a place in the list, and nothing else."""

import pytest

import linksim
from linksim import metrics

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


class FirstStream(metrics.ErrorRate):
    name, heading, label = "first_ber", "First BER", "Bit error rate of the first stream"
    description = "The share of frames whose first bit is wrong."
    tally, trials_column, errors_column, trials_name = "first", "firsts", "first_errors", "first bits"
    evidence_column = "first_evidence"

    def errors(self, seen):
        return seen.received.detection.bits[:, 0] != seen.sent.bits[:, 0]


def test_a_new_rate_reaches_the_store_the_table_and_the_plots(scenario, tmp_path):
    metrics.METRICS.append(FirstStream())
    try:
        linksim.run(scenario({"type": "zf"}, link={"tx": 1}, sweep={"snr_db": [0, 3]}), tmp_path, workers=1)
        results = linksim.load_results(tmp_path)
        for row in results.rows:
            assert (row["first_ber"], row["first_ber_high"]) == (row["ber"], row["ber_high"])
        assert results.plot(y="first_ber").axes[0].get_ylabel() == FirstStream.label
    finally:
        metrics.METRICS.pop()
    assert FirstStream().columns().keys() <= set(
        (tmp_path / "results.csv").read_text().split("\n")[0].split(",")
    )
