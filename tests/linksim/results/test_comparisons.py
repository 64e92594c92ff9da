"""comparison.csv, and the columns that runs add."""

import csv
from collections import defaultdict

import numpy as np
import pytest
from scipy import stats

import linksim
from linksim.execution.chunks import ChunkCounter

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
PAIRED = ("frames", "only_detector_wrong", "only_reference_wrong")


def run(document, out=None):
    return linksim.run(document, out, workers=1)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_paired_counts_equal_those_from_each_frame(scenario, tmp_path):
    tables = {
        "channel": {"model": "rayleigh", "coherence": [1, 7]},
        "stop": {"max_frames": 900, "frame_errors": 60},
    }
    detectors = ("zf", "sphere", {"type": "kbest", "k": 1})
    results = run(scenario(*detectors, **tables, metrics={"per_frame": True}), tmp_path)
    wrong = defaultdict(list)
    for frame in read_csv(tmp_path / "frames.csv"):
        wrong[frame["detector"], frame["coherence"], frame["snr_db"]].append(frame["bit_errors"] != "0")
    rows = read_csv(tmp_path / "comparison.csv")
    assert len(rows) == 8
    for row in rows:
        ours, theirs = (wrong[row[key], row["coherence"], row["snr_db"]] for key in ("detector", "reference"))
        both = list(zip(ours, theirs, strict=False))
        counts = [len(both), both.count((True, False)), both.count((False, True))]
        assert [int(row[key]) for key in PAIRED] == counts
        if row["coherence"] == "1":
            assert float(row["p_value"]) == pytest.approx(stats.binomtest(counts[1], sum(counts[1:])).pvalue)
    assert len({len(frames) for frames in wrong.values()}) > 2
    assert run(scenario(*detectors, **tables)).comparisons == results.comparisons


def test_the_reference_may_come_later_and_the_run_may_be_cut_short(scenario, tmp_path, monkeypatch):
    whole = scenario("mmse", "sphere", channel={"model": "rayleigh", "coherence": 5})
    assert (
        run(whole | {"detector": {"type": "mmse"}, "stop": {"max_frames": 333}}, tmp_path).comparisons == []
    )
    assert not (tmp_path / "comparison.csv").exists()
    count, calls = ChunkCounter.__call__, iter(range(9))
    with monkeypatch.context() as patch, pytest.raises(StopIteration):  # noqa: PT012
        patch.setattr(ChunkCounter, "__call__", lambda *arguments: (next(calls), count(*arguments))[1])
        run(whole, tmp_path)
    assert 0 < linksim.load_results(tmp_path).comparisons[0]["frames"] < 333
    assert run(whole, tmp_path).comparisons == run(whole).comparisons
    assert linksim.load_results(tmp_path).comparisons == run(whole).comparisons


def test_which_curve_is_the_reference(scenario, tmp_path):
    def references(*detectors, **tables):
        rows = run(scenario(*detectors, sweep={"snr_db": 0}, **tables), tmp_path).comparisons
        assert (tmp_path / "comparison.csv").exists() == bool(rows)
        return {row["detector"]: row["reference"] for row in rows}

    assert references({"type": "ml", "max_frames": 50}, "sphere") == {"ml": "sphere"}
    assert references("mmse", "zf", "sphere", metrics={"reference": "zf"}) == {"mmse": "zf", "sphere": "zf"}
    assert references("mmse", "zf", "sphere") == {"mmse": "sphere", "zf": "sphere"}
    assert linksim.load_results(tmp_path).reused == 3
    assert references("mmse", "zf") == {}
    assert references("mmse", {"type": "sphere", "max_nodes": 9}, link={"tx": 8}) == {}
    assert "no curve is compared with it" in linksim.load_results(tmp_path).notes[-1]


def test_a_comparison_of_the_users_own_is_set_aside(scenario, tmp_path):
    run(scenario(), tmp_path)
    (tmp_path / "comparison.csv").write_text("mine")
    assert "earlier/comparison-1.csv" in " ".join(run(scenario("mmse", "sphere"), tmp_path).notes)
    assert (tmp_path / "earlier/comparison-1.csv").read_text() == "mine"


@pytest.mark.needs("sionna")
def test_a_coded_link_compares_codewords_and_counts_each_pass(scenario):
    tables = {"link": {"tx": 4, "modulation": "qpsk"}, "sweep": {"snr_db": 3}, "stop": {"max_frames": 1600}}
    results = run(scenario({"type": "kbest", "k": 4}, "ml", **tables, code={"k": 32, "n": 64, "passes": 2}))
    (ours, theirs), (compared,) = results.rows, results.comparisons
    difference = compared["only_detector_block_wrong"] - compared["only_reference_block_wrong"]
    assert (compared["blocks"], difference) == (200, ours["block_errors"] - theirs["block_errors"])
    assert compared["block_p_value"] == pytest.approx(
        stats.binomtest(
            compared["only_detector_block_wrong"],
            compared["only_detector_block_wrong"] + compared["only_reference_block_wrong"],
        ).pvalue
    )
    assert ours["bler_pass_1"] > ours["bler_pass_2"] == ours["bler"] > 0
    assert ours["throughput_low"] < ours["throughput"] == pytest.approx(4 * (1 - ours["bler"]))
    assert ours["mutual_information"] < theirs["mutual_information"] < 1


@pytest.mark.parametrize(("order", "snr_db"), [(2, 2), (4, 6), (16, 13), (64, 19), (256, 25), (1024, 31)])
def test_the_symbol_error_rate_on_awgn_has_its_closed_form(scenario, order, snr_db):
    link = {"tx": 3, "modulation": {2: "bpsk", 4: "qpsk"}.get(order, f"{order}qam")}
    tables = {"channel": {"model": "awgn"}, "sweep": {"snr_db": snr_db}, "stop": {"max_frames": 100_000}}
    (row,) = run(scenario("zf", link=link, **tables)).rows
    snr = 10 ** (snr_db / 10)
    on_one_axis = 2 * (1 - order**-0.5) * stats.norm.sf(np.sqrt(3 * snr / (order - 1)))
    truth = stats.norm.sf(np.sqrt(2 * snr)) if order == 2 else 1 - (1 - on_one_axis) ** 2
    assert row["symbols"] == 300_000
    assert row["ser"] == pytest.approx(truth, abs=3.5 * np.sqrt(truth / row["symbols"]))
    assert row["ser_low"] < row["ser"] == row["symbol_errors"] / row["symbols"] < row["ser_high"]


def test_settings_are_columns_and_tell_curves_apart(scenario, tmp_path):
    channel = {"model": "rayleigh", "csi_error_var": [0, 1], "coherence": 1}
    sampler = {"type": "random", "shots": 64, "track_shots": True}
    tables = {"sweep": {"snr_db": [0, 20, 30]}, "stop": {"max_frames": 1000, "target_ber": 0.02}}
    results = run(scenario("sphere", sampler, channel=channel, **tables), tmp_path)
    assert [(row["csi_error_var"], row["status"] == "skipped") for row in results.rows[:6]] == [
        *((0, False), (0, False), (0, True)),
        *[(1, False)] * 3,
    ]
    for name in ("results", "shots", "comparison"):
        rows = read_csv(tmp_path / f"{name}.csv")
        assert {(float(row["csi_error_var"]), row["coherence"]) for row in rows} == {(0, "1"), (1, "1")}


def test_a_statistic_keeps_its_column_from_a_setting(scenario, tmp_path):
    source = """
import detectors
class Mine(detectors.Detector):
    def decide(self, batch):
        bits = detectors.MMSE().decide(batch).bits
        return detectors.Detection(bits, stats={"coherence": 9.0 + 0 * bits[:, 0]})
"""
    (tmp_path / "mine.py").write_text(source)
    row = run(scenario(f"{tmp_path}/mine.py:Mine", channel={"model": "rayleigh", "coherence": 2})).rows[0]
    assert (row["coherence"], row["link_coherence"]) == (9, 2)


@pytest.mark.parametrize(
    ("detectors", "references"),
    [
        (["mmse", "sphere"], {"mmse 0": "sphere 0", "mmse 1": "sphere 1", "sphere 1": "sphere 0"}),
        (["mmse", "zf"], {"mmse 1": "mmse 0", "zf 1": "zf 0"}),
    ],
)
def test_a_curve_is_compared_behind_its_own_receiver_or_else_with_the_first(scenario, detectors, references):
    tables = {"pilots": {"length": 8}, "receiver": {"estimator": ["perfect", "ls"]}, "sweep": {"snr_db": 10}}
    results = linksim.run(scenario(*detectors, **tables), workers=1)

    def short(label):
        return label.replace("estimator=perfect", "0").replace("estimator=ls", "1")

    assert {short(row["detector"]): short(row["reference"]) for row in results.comparisons} == references
    perfect, ls = results.rows[:2]
    assert (perfect["channel_mse"], ls["channel_mse"]) == (0, pytest.approx(0.4 / 8, rel=0.05))


@pytest.mark.parametrize(("delay_spread_ns", "is_warned"), [(1, False), (600, True)])
@pytest.mark.needs("sionna")
def test_ls_is_warned_of_where_interpolation_makes_its_error(scenario, delay_spread_ns, is_warned):
    channel = {"model": "tdl", "engine": "native", "delay_spread_ns": delay_spread_ns, "ofdm_symbols": 2}
    document = scenario(
        channel=channel, pilots={"symbols": [0]}, sweep={"snr_db": 35}, receiver={"estimator": "ls"}
    )
    assert any("Interpolation" in one for one in linksim.run(document, workers=1).warnings) == is_warned
