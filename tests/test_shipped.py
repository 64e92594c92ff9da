"""The shipped scenarios, at a small size."""

import pytest

import linksim
from linksim.scenario.source import shipped_scenarios
from tests.needs import require

pytestmark = pytest.mark.filterwarnings(
    "ignore::detectors.DetectorWarning", "ignore::angle_tables.TableWarning"
)

# Loading this scenario traces its rays.
SMALLER = {"munich": ["channel.drops=24", "channel.rays=1e4"]}


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_runs(name):
    require(*["llvm"] * (name in SMALLER))
    document = linksim.load_scenario(name, SMALLER.get(name, ())).resolved
    ((unit, values),) = document["sweep"].items()
    document["sweep"], document["stop"] = {unit: values[-1]}, {"max_frames": 2}
    document["detector"] = [{**table, "max_frames": 2} for table in document["detector"]]
    if name.startswith("paper"):
        document["link"]["tx"] = 10
    rows = linksim.run(document, workers=1).rows
    assert all(row["frames"] >= 2 and 0 <= row["ber"] < row["ber_high"] for row in rows)
