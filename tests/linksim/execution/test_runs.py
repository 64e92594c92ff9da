"""Stopping, resuming and extending."""

import csv
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import angle_tables
import linksim
from detectors import MMSE, Workload
from linksim.execution import pools
from linksim.execution.delivery import Delivery
from linksim.results import store

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
SAMPLER = {"type": "qaoa", "depth": 1, "shots": 4}


def run(document, out=None):
    return linksim.run(document, out, workers=1)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_counts_do_not_depend_on_what_else_is_listed(scenario, counts_of):
    alone = counts_of(run(scenario(SAMPLER, sweep={"snr_db": 4})))[0]
    among = counts_of(run(scenario("random", SAMPLER, link={"tx": [2, 4]})))[-1]
    assert alone.items() <= among.items()


@pytest.mark.parametrize(
    ("stop", "holds"),
    [
        ({"max_frames": 777}, lambda row: row["frames"] == 777),
        ({"frame_errors": 100}, lambda row: 100 <= row["frame_errors"] < 200),
        ({"relative_width": 0.2}, lambda row: 0.14 < (row["ber_high"] - row["ber_low"]) / row["ber"] <= 0.2),
        ({"max_seconds": 1e-9}, lambda row: row["frames"] == 16),
    ],
)
def test_each_stopping_rule(scenario, stop, holds):
    for row in run(scenario(stop={"max_frames": 1e6, **stop})).rows:
        assert row["status"] in stop
        assert holds(row)


def test_a_point_without_errors_has_a_bound_and_a_skipped_one_no_ber(scenario, tmp_path):
    results = run(
        scenario(sweep={"snr_db": [0, 300, 310]}, stop={"max_frames": 1000, "target_ber": 1e-3}), tmp_path
    )
    _, clean, skipped = read_csv(tmp_path / "results.csv")
    assert (clean["ber"], float(clean["ber_high"])) == ("0.0", pytest.approx(3.68e-3, rel=0.01))
    assert [skipped[key] for key in ("status", "frames", "ber", "ber_high")] == ["skipped", "0", "", ""]
    assert "upper bound" in results.warnings[0]


def test_an_exhausted_node_budget_is_reported(scenario):
    with pytest.warns(Warning, match="node budget ran out"):
        rows = run(scenario({"type": "sphere", "max_nodes": 12}, link={"tx": 12})).rows
    assert rows[0]["budget_exhausted"] > 0.5


def test_extending_computes_only_what_is_new(scenario, tmp_path, computed, counts_of):
    channel = {"channel": {"model": "rayleigh", "coherence": 7}}
    run(scenario(SAMPLER, stop={"max_frames": 300}, **channel), tmp_path)
    larger = scenario(SAMPLER, "mmse", stop={"max_frames": 1000}, sweep={"snr_db": [0, 2, 4]}, **channel)
    extended = run(larger, tmp_path)
    assert sum(computed) == 6 * 1000
    assert (
        counts_of(run(larger, tmp_path)) == counts_of(extended) == counts_of(linksim.load_results(tmp_path))
    )
    assert sum(computed) == 6 * 1000
    assert counts_of(extended) == [pytest.approx(row) for row in counts_of(run(larger))]
    assert not (tmp_path / "earlier").exists()


def test_changed_limits_give_the_counts_of_a_fresh_run(scenario, tmp_path, counts_of):
    for stop in (
        {"max_frames": 700},
        {"max_frames": 600},
        {"frame_errors": 30},
        {"frame_errors": 300},
        {"max_frames": 650},
    ):
        document = scenario(SAMPLER, stop=stop)
        assert counts_of(run(document, tmp_path)) == [pytest.approx(row) for row in counts_of(run(document))]


@pytest.mark.parametrize("change", ["seed", "link", "channel file", "angle table"])
def test_unlike_results_are_neither_mixed_nor_lost(scenario, tmp_path, computed, counts_of, change):
    def variant(changed):
        number = {
            name: int(changed and name == change) for name in ("seed", "link", "channel file", "angle table")
        }
        np.save(tmp_path / "h.npy", np.random.default_rng(number["channel file"]).normal(size=(50, 4, 4)))
        angle_tables.load(["sk", "trained"][number["angle table"]]).save(tmp_path / "angles.json")
        return scenario(
            {**SAMPLER, "angles": str(tmp_path / "angles.json")},
            seed=number["seed"],
            link={"modulation": ["bpsk", "qpsk"][number["link"]]},
            channel={"model": "file", "path": str(tmp_path / "h.npy"), "axes": ["frame", "rx", "tx"]},
        )

    out = tmp_path / "out"
    first = counts_of(run(variant(False), out))
    first_csv = (out / "results.csv").read_text()
    second = run(variant(True), out)
    assert counts_of(second) == counts_of(run(variant(True))) != first
    assert any("earlier/run-1" in note for note in second.notes)
    assert (out / "earlier/run-1/results.csv").read_text() == first_csv
    computed.clear()
    assert counts_of(run(variant(False), out)) == first
    assert not computed


def test_each_frames_figures_and_every_number_of_shots_are_exported(scenario, tmp_path):
    for frames in (70, 100):
        document = scenario(
            {**SAMPLER, "track_shots": True},
            metrics={"costs": True, "per_frame": True},
            stop={"max_frames": frames},
        )
        row = run(document, tmp_path).rows[1]
    exported = read_csv(tmp_path / "frames.csv")[100:]
    assert [int(frame["frame"]) for frame in exported] == list(range(100))
    assert sum(int(frame["bit_errors"]) for frame in exported) == row["bit_errors"]
    ratios = [float(frame["mean_cost"]) / float(frame["true_cost"]) for frame in exported]
    assert (np.mean(ratios), np.var(ratios, ddof=1)) == pytest.approx((row["r"], row["r_var"]))
    two_shots = read_csv(tmp_path / "shots.csv")[1]
    assert (
        int(two_shots["bit_errors"])
        == run(scenario({**SAMPLER, "shots": 2}, stop={"max_frames": 100})).rows[0]["bit_errors"]
    )


def test_a_label_stays_text_in_a_spreadsheet(scenario, tmp_path):
    run(scenario({"type": "mmse", "label": '=1+1,"x"'}, sweep={"snr_db": -3}), tmp_path)
    (row,) = read_csv(tmp_path / "results.csv")
    assert (row["detector"], row["snr_db"]) == ('\'=1+1,"x"', "-3.0")


def test_results_without_a_store_are_set_aside(scenario, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    assert "earlier/results-1.csv" in run(scenario(), tmp_path).notes[0]
    assert (tmp_path / "earlier/results-1.csv").read_text() == "mine"


def test_a_sweep_of_many_points_ends(scenario):
    rows = run(scenario(sweep={"snr_db": "0:0.1:40"}, stop={"max_frames": 20})).rows
    assert [row["frames"] for row in rows] == [20] * 401


def test_a_second_run_on_a_directory_is_refused(scenario, tmp_path):
    with store.writing(tmp_path), pytest.raises(linksim.InputError, match="another run"):
        run(scenario(), tmp_path)
    assert run(scenario(), tmp_path).rows[0]["frames"] == 500


def test_a_store_of_format_1_opens_whole_and_can_be_extended(tmp_path, computed):
    fixture = Path(__file__).with_name("format-1")
    shutil.copy(fixture / "results.sqlite", tmp_path)
    expected = read_csv(fixture / "results.csv")
    for row, stored in zip(expected, linksim.load_results(tmp_path).rows, strict=True):
        assert {key: "" if stored[key] is None else stored[key] for key in row} == pytest.approx(
            {
                key: text if isinstance(stored[key], str | None) else float(text.replace("True", "1"))
                for key, text in row.items()
            }
        )
    run(fixture / "scenario.toml", tmp_path)
    assert not computed
    assert read_csv(tmp_path / "frames.csv") == read_csv(fixture / "frames.csv")
    run(linksim.load_scenario(fixture / "scenario.toml", ["stop.max_frames=50"]), tmp_path)
    assert sum(computed) == 10 * len(expected)


def test_a_newer_or_damaged_store_is_refused_and_left_alone(scenario, tmp_path):
    run(scenario(), tmp_path)
    path = tmp_path / store.FILE_NAME
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 4")
    for content, message in ((path.read_bytes(), "format 4.*upgrade"), (b"not a database" * 100, "damaged")):
        path.write_bytes(content)
        for use in (lambda: run(scenario(), tmp_path), lambda: linksim.load_results(tmp_path)):
            with pytest.raises(linksim.InputError, match=message):
                use()
        assert path.read_bytes() == content


@pytest.mark.parametrize(("megabytes", "threads"), [(1, 1), (100, 1), (300, 4), (700, 8), (5000, 8)])
def test_large_states_get_threads_instead_of_company(scenario, monkeypatch, megabytes, threads):
    monkeypatch.setattr("detectors.base.machine.available_memory", lambda: 1000 << 20)
    with pools.processes(Delivery(linksim.load_scenario(scenario()), {}), 8) as pool:
        assert pool.threads_for(megabytes << 20) == threads


@pytest.mark.parametrize("remote", [False, True])
def test_a_detector_that_exits_is_a_fault_with_its_name(scenario, monkeypatch, remote):
    monkeypatch.setattr(MMSE, "workload", lambda *_: Workload(remote=remote))
    monkeypatch.setattr(MMSE, "decide", lambda *_: sys.exit(0))
    with pytest.raises(linksim.DetectorError, match=r'curve "mmse".*SystemExit: 0'):
        run(scenario())
