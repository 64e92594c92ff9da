import numpy as np
import pytest

import angle_tables
import linksim
from detectors import QAOA, InputError

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


@pytest.mark.parametrize(("name", "options"), [("published", {}), ("whitened", {"hamiltonian": "whitened"})])
def test_lists_and_table_objects_give_what_the_tables_name_gives(make_link, name, options):
    link, table = make_link(10, 6, snr_db=11.76), angle_tables.load(name)
    lists = {key: np.array(values) for key, values in table.at_depth(3)[0].numbers.items()}
    expected = link.detect(QAOA(angles=name, depth=3, shots=4, **options))
    for detector in (QAOA(angles=lists, shots=4, **options), QAOA(angles=table, depth=3, shots=4, **options)):
        assert detector.depth == 3
        np.testing.assert_equal(link.detect(detector).stats["p_ml"], expected.stats["p_ml"])


def test_a_scenario_takes_them_and_a_store_tells_them_apart(scenario, tmp_path, without_plots):
    def run(angles):
        return linksim.run(scenario({"type": "qaoa", "shots": 4, "angles": angles}), out=tmp_path, workers=1)

    first = run({"gamma": [0.1, 0.2], "beta": [2.3, 2.8]})
    assert [row["depth"] for row in first.rows] == [2, 2]
    assert run({"gamma": [0.1, 0.2], "beta": [2.3, 2.8]}).reused == 2
    assert run({"gamma": [0.1, 0.25], "beta": [2.3, 2.8]}).reused == 0
    assert run(angle_tables.load("sk")).reused == 0
    assert run(angle_tables.load("sk")).reused == 2


@pytest.mark.parametrize(
    ("angles", "options", "message"),
    [
        ({"gamma": [0.1]}, {}, "beta is missing"),
        ({"gama": [0.1], "beta": [2]}, {}, 'did you mean "gamma"'),
        ({"gamma": [0.1, 0.2], "beta": [2]}, {}, "gamma has 2, beta has 1"),
        ({"gamma": [], "beta": []}, {}, "one number for each layer"),
        ({"gamma": [np.nan], "beta": [2]}, {}, "finite real numbers"),
        ({"gamma": [0.1], "beta": [2]}, {"depth": 2}, "remove depth"),
        ({"gamma": [0.1], "beta": [2]}, {"hamiltonian": "whitened"}, "need whitening"),
        ({"gamma": [0.1], "beta": [2], "damping": [1]}, {}, 'set hamiltonian = "whitened"'),
        ({"gamma": [0.1], "beta": [2], "whitening": [0]}, {"hamiltonian": "whitened"}, "at least 1e-6"),
        ([0.1, 2], {}, "give a table's name or path"),
    ],
)
def test_bad_angles_are_explained(angles, options, message):
    with pytest.raises(InputError, match=message):
        QAOA(angles=angles, **options)
