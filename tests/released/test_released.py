"""Every later version is held to what each release stored and gave. `record.py` recorded that."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import linksim
from linksim.execution.chunks import ChunkCounter
from tests.released.record import TABLES, series_identities

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning", "ignore::angle_tables.TableWarning"),
    pytest.mark.usefixtures("without_plots"),
]
RELEASES = {
    file.parent: json.loads(file.read_bytes())
    for file in sorted(Path(__file__).parent.glob("*/expected.json"))
}
each_scenario = pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in RELEASES[release]
    ],
)
# An optimiser's path turns on the last digit of each value, which differs between processors.
CHAOTIC = ("optimised", "from shots")
PLACE = ("detector", "type", "channel", "modulation", "tx", "rx", "snr_db", "ebno_db", "frames", "status")
# 89e0e29 mitigated twirled measurements as if they were not. test_ibm.py has the right value.
CORRECTED, BIASED = "ibm warm", ("mean_cost", "mean_square_cost", "relative_cost_error")


@pytest.fixture
def run(release, name, tmp_path, monkeypatch):
    """Traced paths differ between processors, so the release's own come from its cache."""
    if (release / "cache").exists():
        monkeypatch.setenv("LINKSIM_CACHE", str(shutil.copytree(release / "cache", tmp_path / "cache")))
    # With mcs the default interleaver is the standard's. The release's series are those of the other.
    overrides = ["code.interleaver=random"] * ((release.name, name) == ("54ccd58", "mcs"))
    scenario = linksim.load_scenario(release / f"{name}.toml", overrides)
    return lambda: linksim.run(scenario, tmp_path, workers=1)


def assert_rows_hold(rows, expected, **tolerance):
    """Later versions may add columns."""
    for row, old in zip(rows, expected, strict=True):
        near = {key: pytest.approx(value, **tolerance) for key, value in old.items() if type(value) is float}
        assert {key: row[key] for key in old} == old | near


def repeatable(row):
    keys = [key for key in PLACE if key in row] if row["detector"].startswith(CHAOTIC) else row
    # A soft search meets its first rivals again, and the last digit decides whether it visits them.
    loose = ("seconds_per_frame", "nodes") if row.get("bler") is not None else ("seconds_per_frame",)
    return {key: row[key] for key in keys if key not in loose}


def unused_options(row):
    """The releases wrote these although they did not apply."""
    if row.get("sweeps") or row.get("inner") == "exact":
        yield "shots"
    if row.get("inner") not in (None, "qaoa"):
        yield "depth"
    if row.get("max_qubits") and row["bits"] <= row["frames"] * row["max_qubits"]:
        yield "rounds"


def corrected(row, *others):
    left_out = (*BIASED, *others) if row["detector"].startswith(CORRECTED) else ()
    kept = {key: value for key, value in row.items() if key not in left_out}
    return kept | {key: None for key in unused_options(row) if key in row}


def jobs(folder):
    with closing(sqlite3.connect(folder / "jobs.sqlite")) as journal:
        return journal.execute("SELECT tag, content, state, seconds FROM jobs ORDER BY tag").fetchall()


def assert_tables_hold(results, expected):
    for table in TABLES[1:]:
        if table in expected:
            assert_rows_hold(getattr(results, table), expected[table], rel=1e-9)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_store_opens_whole(release, tmp_path):
    shutil.copy(release / "results.sqlite", tmp_path)
    results, last = linksim.load_results(tmp_path), [*RELEASES[release].values()][-1]
    assert_rows_hold(results.rows, last["rows"], rel=1e-9)
    assert_tables_hold(results, last)


@each_scenario
def test_running_a_stored_scenario_again_computes_nothing(release, name, run, tmp_path, monkeypatch):
    for file in ("results.sqlite", "jobs.sqlite"):
        shutil.copy(release / file, tmp_path)
    before, count = jobs(tmp_path), ChunkCounter.__call__

    def count_only_the_corrected(counter, chunk):
        assert counter.scenario.curves[chunk.curve].label == CORRECTED, f"computed {chunk}"
        return count(counter, chunk)

    monkeypatch.setattr(ChunkCounter, "__call__", count_only_the_corrected)
    results = run()
    assert jobs(tmp_path) == before
    # The next test compares what is simulated again, in single precision.
    again = ("seconds_per_frame", "noiseless_relative_cost_error")
    expected = RELEASES[release][name]
    rows = [corrected(row, *again) for row in expected["rows"]]
    for row, identity in zip(rows, expected["identities"], strict=True):
        if expected["identities"].count(identity) > 1:  # Each row timed it, and the store kept one time.
            del row["seconds_per_frame"]
    assert_rows_hold(results.rows, rows, rel=1e-9)
    assert_tables_hold(results, expected)


@each_scenario
def test_a_fresh_run_gives_the_labels_identities_and_figures_and_submits_no_stored_job(
    release, name, run, tmp_path
):
    shutil.copy(release / "jobs.sqlite", tmp_path)
    before, expected = jobs(tmp_path), RELEASES[release][name]
    results = run()
    identities = series_identities(tmp_path)
    for row, old, identity in zip(results.rows, expected["rows"], identities, strict=True):
        if old["detector"].startswith(CORRECTED):
            assert identity["detector"][1].pop("mitigation")
            assert row["mean_cost"] != pytest.approx(old["mean_cost"], rel=1e-4)
    assert identities == expected["identities"]
    # The state vector is single precision. Counts are compared exactly.
    rows = [corrected(repeatable(row)) for row in expected["rows"]]
    assert_rows_hold(results.rows, rows, rel=5e-5, abs=5e-5)
    assert jobs(tmp_path) == before
