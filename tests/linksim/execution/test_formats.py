"""Stores of each format, and damaged ones."""

import csv
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

import linksim
from linksim.execution.merge import merge
from linksim.report import write_report
from linksim.results import database

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
HERE = Path(__file__).parent
OLD = HERE / "format-1"
# Migrates, and dies before the statement with the given number. A tiny cache makes it write on the way.
KILLED = """
import os, sqlite3, sys
from pathlib import Path
from linksim.results import database

connect, statements = database._connect, iter(range(100))

def watched(path):
    connection = connect(path)
    connection.execute("PRAGMA cache_size = 1")
    connection.set_trace_callback(lambda _: next(statements) == step and os.kill(os.getpid(), 9))
    return connection

database._connect = watched
for step, folder in enumerate(sys.argv[1:]):
    if os.fork() == 0:
        with database.for_writing(Path(folder)):
            os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def run(document, out=None, **options):
    return linksim.run(document, out, workers=1, **options)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def sql(folder, statement, *values):
    with closing(sqlite3.connect(folder / database.FILE_NAME)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def assert_as_written(rows, written):
    for row, expected in zip(rows, written, strict=True):
        texts = {key: text for key, text in expected.items() if isinstance(row[key], str | None)}
        assert {key: row[key] or "" for key in texts} == texts
        numbers = {key: float(text) for key, text in expected.items() if key not in texts}
        assert {key: float(row[key]) for key in numbers} == pytest.approx(numbers)


def content(folder):
    return [sql(folder, f"SELECT * FROM {table}") for table in ("series", "chunks", "runs", "entries")]


def test_reading_format_1_writes_nothing(tmp_path, monkeypatch):
    path = Path(shutil.copy(OLD / database.FILE_NAME, tmp_path))
    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda path, **_: connect(f"{path.as_uri()}?mode=ro", uri=True))
    results = linksim.load_results(tmp_path)
    assert [(row["frames"], row["symbol_errors"], row["ser"]) for row in results.rows] == [
        (40, None, None)
    ] * 2
    assert results.reused is None
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == (OLD / database.FILE_NAME).read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.parametrize(("old", "statements"), [(1, 12), (2, 8)])
def test_the_migration_survives_being_killed_at_each_step(tmp_path, old, statements):
    folders = [tmp_path / str(step) for step in range(statements + 2)]
    for folder in folders:
        folder.mkdir()
        shutil.copy(HERE / f"format-{old}" / database.FILE_NAME, folder)
    before, rows = content(folders[0]), linksim.load_results(folders[0]).rows
    ends = subprocess.run([sys.executable, "-c", KILLED, *folders], capture_output=True, check=True).stdout
    assert list(map(int, ends.split())) == [-signal.SIGKILL] * statements + [0] * 2
    assert (folders[statements - 1] / f"{database.FILE_NAME}-journal").exists()
    for step, folder in enumerate(folders):
        assert linksim.load_results(folder).rows == rows
        assert sql(folder, "PRAGMA user_version") == [(old if step < statements else database.FORMAT,)]
        with database.for_writing(folder):
            pass
        assert sql(folder, "PRAGMA user_version") == [(database.FORMAT,)]
        assert content(folder) == before


def test_an_old_series_that_is_extended_has_no_symbol_errors(tmp_path):
    shutil.copy(OLD / database.FILE_NAME, tmp_path)
    longer = linksim.load_scenario(OLD / "scenario.toml", ["stop.max_frames=90", "metrics.reference=mmse"])
    extended, whole = run(longer, tmp_path), run(longer)
    assert [row["bit_errors"] for row in extended.rows] == [row["bit_errors"] for row in whole.rows]
    assert {row[key] for row in read_csv(tmp_path / "results.csv") for key in ("symbols", "ser")} == {""}
    assert "older release have no symbol errors." in extended.notes[-1]
    # This store has each frame's figures, which are enough for pairs.
    assert extended.comparisons == whole.comparisons
    assert run(longer, tmp_path, fresh=True).rows[0]["ser"] == whole.rows[0]["ser"] > 0


def test_an_old_series_has_no_pairs_and_an_unpaired_gap(tmp_path):
    released = HERE.parents[1] / "released/89e0e29"
    shutil.copy(released / database.FILE_NAME, tmp_path)
    changes = ["metrics.reference=mmse", "stop.max_frames=4000", "stop.frame_errors=150"]
    results = run(linksim.load_scenario(released / "stopping.toml", changes), tmp_path)
    compared = [row for row in results.comparisons if row["frames"]]
    assert {row[key] for row in compared for key in ("only_detector_wrong", "p_value")} == {None}
    assert {row["paired"] for row in results.thresholds if row["gap_db"] is not None} == {False}
    assert "paired comparisons" in results.notes[-1]


def test_a_store_of_format_2_opens_whole_and_can_be_extended(tmp_path, computed):
    fixture = HERE / "format-2"
    shutil.copy(fixture / database.FILE_NAME, tmp_path)
    for _ in ("from the pairs that it kept", "from its patterns"):
        stored = linksim.load_results(tmp_path)
        tables = {"results": stored.rows, "comparison": stored.comparisons, "thresholds": stored.thresholds}
        for name, rows in tables.items():
            written = read_csv(fixture / f"{name}.csv")
            if name == "thresholds":
                # That end was extrapolated: this curve may cross beyond the sweep.
                written[0]["gap_db_high"] = ""
            assert_as_written(rows, written)
        sql(tmp_path, "DELETE FROM pairs")
    longer = linksim.load_scenario(fixture / "scenario.toml", ["stop.max_frames=130"])
    extended = run(longer, tmp_path)
    assert sum(computed) == 8 * 10
    assert extended.comparisons == run(longer).comparisons


def test_a_store_of_format_3_opens_whole_and_its_shards_merge(tmp_path):
    folder = shutil.copytree(HERE / "format-3", tmp_path / "stored")
    for results in (
        linksim.load_results(folder),
        merge([folder / "shard-1", folder / "shard-2"], tmp_path / "all"),
    ):
        assert_as_written(results.rows, read_csv(folder / "results.csv"))
        assert_as_written(results.comparisons, read_csv(folder / "comparison.csv"))
        assert results.rows[1]["evidence"] == "estimated"
        assert results.stored.entries[2].counts.histograms


@pytest.mark.needs("ibm")
def test_a_folder_of_format_3_runs_again_and_computes_nothing(tmp_path, computed):
    folder = shutil.copytree(HERE / "format-3", tmp_path / "stored")
    assert run(folder / "scenario.toml", folder).reused == 4
    assert (computed, [path.name for path in folder.glob("*.toml")]) == ([], ["scenario.toml"])


@pytest.fixture
def stored(scenario, tmp_path):
    document = scenario("mmse", "sphere", metrics={"per_frame": True}, stop={"max_frames": 100})
    return document, run(document, tmp_path)


RUBBISH = ["'{\"frames\": 1'", "'{}'", "'[1]'", "NULL", "CAST(x'7bff' AS TEXT)", "x'00ff'", "7.5"]


@pytest.mark.parametrize(
    ("table", "column", "named", "rows"),
    [
        ("entries", "counts", 'total for curve "mmse" at tx = 4, rx = 4, bpsk, SNR 0 dB', 3),
        ("entries", "description", "description of row 1", 3),
        ("runs", "scenario", "the run's scenario", 4),
        ("runs", "notes", "the run's notes", 4),
        ("details", "value", "the run's fresh", 4),
    ],
)
def test_a_damaged_row_of_a_run_is_named_and_the_rest_is_usable(
    stored, tmp_path, computed, table, column, named, rows
):
    document, sound = stored
    for rubbish in RUBBISH:
        sql(tmp_path, f"UPDATE {table} SET {column} = {rubbish} WHERE rowid = 1")
        results = linksim.load_results(tmp_path)
        assert named in results.warnings[0]
        assert [row for row in results.rows if row["frames"]] == sound.rows[-rows:]
        assert results.comparisons[-1] == sound.comparisons[-1]
    if column in ("counts", "scenario"):
        write_report([results], tmp_path / "damaged.html")
        assert "is damaged" in (tmp_path / "damaged.html").read_text(encoding="utf-8")
    computed.clear()
    repaired = run(document, tmp_path)
    assert (repaired.rows, repaired.warnings, computed) == (sound.rows, sound.warnings, [])


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        *(("chunks", "counts", rubbish) for rubbish in RUBBISH[:4]),
        ("chunks", "counts", "replace(counts, '\"group_errors\":', '\"group_errors\":1')"),
        ("chunks", "per_frame", "substr(per_frame, 1, 150)"),
        ("chunks", "per_frame", "'text'"),
        ("patterns", "frames", "substr(frames, 1, length(frames) - 1)"),
    ],
)
def test_a_damaged_chunk_is_set_aside_and_computed_again(
    stored, tmp_path, computed, counts_of, table, column, value
):
    document, sound = stored
    frames = (tmp_path / "frames.csv").read_text()
    sql(tmp_path, f"UPDATE {table} SET {column} = {value} WHERE series = 1 AND start = 16")
    computed.clear()
    repaired = run(document, tmp_path)
    assert 'frames 16 to 31 of curve "mmse"' in repaired.warnings[-1]
    assert (counts_of(repaired), repaired.comparisons, computed) == (
        counts_of(sound),
        sound.comparisons,
        [16],
    )
    assert (tmp_path / "frames.csv").read_text() == frames
    assert sql(tmp_path, "SELECT series, start, stop FROM damaged") == [(1, 16, 32)]


def test_damaged_blobs_stop_neither_reading_nor_another_scenario(stored, tmp_path):
    document, sound = stored
    sql(tmp_path, "UPDATE pairs SET counts = '{'")
    sql(tmp_path, "UPDATE patterns SET frames = x'00' WHERE rowid = 1")
    sql(tmp_path, "UPDATE chunks SET per_frame = x'00' WHERE rowid = 1")
    results = linksim.load_results(tmp_path)
    assert "their comparison is empty" in results.warnings[0]
    assert (results.comparisons[0]["p_value"], results.comparisons[1]) == (None, sound.comparisons[1])
    assert "frames.csv lacks them" in run(document | {"seed": 2}, tmp_path).warnings[-1]


@pytest.mark.parametrize("table", ["patterns", "chunks"])
def test_an_interruption_within_storing_a_chunk_loses_no_pair(scenario, tmp_path, monkeypatch, table):
    class Interrupted(sqlite3.Connection):
        def execute(self, statement, *values):
            if f"INTO {table}" in statement and values[0][1] == 16:
                raise KeyboardInterrupt
            return super().execute(statement, *values)

    document = scenario("mmse", "sphere", stop={"max_frames": 100})
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Interrupted))
        with pytest.raises(KeyboardInterrupt):
            run(document, tmp_path)
    assert run(document, tmp_path).comparisons == run(document).comparisons


def test_a_store_that_was_killed_while_being_made_has_no_results_yet(scenario, tmp_path):
    (tmp_path / database.FILE_NAME).touch()
    with pytest.raises(linksim.InputError, match="no results yet"):
        linksim.load_results(tmp_path)
    assert run(scenario(), tmp_path).rows[0]["frames"] == 500


@pytest.mark.parametrize(
    ("column", "sound", "damaged"),
    [
        ("description", '"settings"', '"se1tings"'),
        ("description", '"swept_settings"', '"sw1pt_settings"'),
        ("description", '["coherence"]', '["coh1rence"]'),
        ("counts", '"symbols"', '"bits@x"'),
    ],
)
def test_damage_that_leaves_valid_json_is_named_too(tmp_path, column, sound, damaged):
    shutil.copy(HERE / "format-2" / database.FILE_NAME, tmp_path)
    sql(tmp_path, f"UPDATE entries SET {column} = replace({column}, ?, ?) WHERE rowid = 1", sound, damaged)
    results = linksim.load_results(tmp_path)
    assert "is damaged" in results.warnings[0]
    assert sum(row["frames"] for row in results.rows) == 7 * 120
    assert results.swept_settings == ["coherence"]
    assert not results.rows_by_shots
