import pytest

from linksim.report.page.comparisons import comparison_tables, threshold_tables


def test_the_gap_is_the_difference_on_each_link(simulate):
    results = simulate("mmse", "sphere", link={"tx": [2, 4]}, sweep={"snr_db": "0:4:20"})
    needed, gaps = threshold_tables([results], "snr_db")
    column = needed.headings.index("1e−1")
    assert len(needed.groups) == 2
    for link, (mmse, sphere) in needed.groups.items():
        (row,) = gaps.groups[f"{link}, against sphere"]
        difference = float(mmse[column].text) - float(sphere[column].text)
        assert float(row[column].text.replace("−", "-")) == pytest.approx(difference, abs=0.016)
        assert row[0].text == "mmse"


def test_a_sphere_decoder_that_ran_out_of_nodes_is_not_ml(simulate):
    results = simulate("mmse", {"type": "sphere", "max_nodes": 9}, link={"tx": 8}, sweep={"snr_db": [0, 20]})
    assert any(row["budget_exhausted"] for row in results.rows)
    assert [table.caption for table in threshold_tables([results], "snr_db")] == [
        "SNR (dB) needed for each bit error rate"
    ]


def test_another_runs_ml_is_no_reference(simulate):
    runs = [simulate("mmse"), simulate("sphere", channel={"model": "rayleigh"})]
    assert len(threshold_tables(runs, "snr_db")) == 1


def test_curves_with_the_same_errors_have_no_gap_and_no_finding(simulate):
    results = simulate("sphere", "ml", "zf", sweep={"snr_db": "0:4:12"})
    _, gaps = threshold_tables([results], "snr_db")
    same, _ = gaps.groups["4 tx × 4 rx, BPSK, against sphere"]
    cell = same[gaps.headings.index("1e−1")]
    assert cell.text == "0.00"
    assert float(cell.detail.partition(" to ")[2]) < 0.3

    (table,) = comparison_tables([results], "snr_db")
    rows = [[cell.text for cell in row] for row in table.groups["4 tx × 4 rx, BPSK, against sphere"]]
    counted = ("frames", "only_detector_wrong", "only_reference_wrong")
    assert [row[2:5] for row in rows] == [[str(row[key]) for key in counted] for row in results.comparisons]
    assert {(row[0], row[-1]) for row in rows} == {("ml", "same errors"), ("zf", "worse")}


def test_each_setting_has_rows_of_its_own(simulate):
    results = simulate("mmse", "sphere", channel={"model": "gaussian", "csi_error_var": [0, 0.02]})
    for table in threshold_tables([results], "snr_db"):
        assert [link.split(", ")[2] for link in table.groups] == [
            "csi_error_var = 0",
            "csi_error_var = 0.02",
        ]
