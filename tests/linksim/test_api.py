"""Results in a notebook."""

import sys

import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


@pytest.fixture
def results(scenario):
    document = scenario("sphere", {"type": "mmse", "label": "<b>mine"}, sweep={"snr_db": [-6, 4, 60]})
    return linksim.run(document | {"channel": {"model": "rayleigh", "coherence": [1, 2]}}, workers=1)


def test_results_display_as_a_table(results):
    page = results._repr_html_()
    points, needed, _ = page.split("</table>")
    assert (points.count("<tr>"), needed.count("<tr>")) == (13, 5)
    assert "gap to sphere" in needed
    assert f"<td>{results.thresholds[-1]['gap_db']:.2f}</td>" in needed
    assert "<th>coherence</th>" in page
    assert f"<td>{results.rows[0]['ber']:.2e}</td>" in page
    assert f"<td>&lt; {results.rows[2]['ber_high']:.1e}</td>" in page
    assert "<b>" not in page
    assert "only an upper bound" in page


@pytest.mark.needs("notebook")
def test_each_table_becomes_a_data_frame(results):
    assert results.to_pandas()["ber"].tolist() == [row["ber"] for row in results.rows]
    assert results.to_pandas("comparisons").to_dict("records") == results.comparisons
    assert results.to_pandas("thresholds")["gap_db"].isna().tolist() == [True, True, False, False]
    assert results.to_pandas("shots").empty
    with pytest.raises(linksim.InputError, match="comparisons"):
        results.to_pandas("comparisns")


def test_without_pandas_the_error_says_how_to_get_it(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(linksim.InputError, match=r"needs pandas.*install"):
        results.to_pandas()
