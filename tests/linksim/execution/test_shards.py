"""Shards, and merging folders into what one run would have given."""

import csv
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import linksim
from detectors import MMSE, Workload
from linksim.execution import provenance
from linksim.execution.chunks import ChunkCounter
from linksim.execution.merge import merge
from linksim.execution.runner import execute
from linksim.execution.shards import Shard

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
SAMPLER = {"type": "qaoa", "depth": 1, "shots": 4}
FADING = {"model": "rayleigh", "coherence": 7}
# Merges, and dies at the first statement that holds the given text.
KILLED = """
import os, sys
from pathlib import Path
from linksim.execution.merge import merge
from linksim.results import database

connect = database._connect

def watched(path):
    connection = connect(path)
    connection.execute("PRAGMA cache_size = 1")
    connection.set_trace_callback(lambda statement: text in statement and os.kill(os.getpid(), 9))
    return connection

database._connect = watched
out, *folders = map(Path, sys.argv[1:])
for text in ("INTO chunks VALUES (3", "INTO runs", "SET notes", "INTO pairs"):
    if os.fork() == 0:
        merge(folders, out)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def run(document, out=None, **options):
    return linksim.run(document, out, workers=1, **options)


def shards(document, folder, count, numbers=None):
    loaded, numbers = linksim.load_scenario(document), numbers or range(1, count + 1)
    for number in numbers:
        execute(loaded, folder / f"{number}-of-{count}", 1, shard=Shard(number, count))
    return [folder / f"{number}-of-{count}" for number in numbers]


def tables(folder):
    """Each CSV file's rows, without the times."""
    found = {}
    for path in folder.glob("*.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            found[path.name] = [row | {"seconds_per_frame": None} for row in csv.DictReader(file)]
    assert found["results.csv"]
    return found


def one_run(document, folder):
    run(document, folder / "whole")
    return tables(folder / "whole")


def files(folders):
    return {path: path.read_bytes() for folder in folders for path in folder.iterdir()}


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "results.sqlite")) as connection, connection:
        connection.execute(statement)


@pytest.mark.parametrize("count", [1, 2, 3, 8])
@pytest.mark.parametrize("code", [{}, pytest.param({"code": {"k": 32, "n": 64}}, marks=pytest.mark.sionna)])
def test_merged_shards_give_the_tables_of_one_run(scenario, tmp_path, computed, count, code):
    metrics = {"reference": "mmse", "costs": True, "per_frame": True}
    document = scenario("mmse", SAMPLER, channel=FADING, metrics=metrics, stop={"max_frames": 1111}, **code)
    expected, frames = one_run(document, tmp_path), sum(computed)
    folders = shards(document, tmp_path, count)
    before = files(folders)
    merge(folders, tmp_path / "all")
    assert tables(tmp_path / "all") == expected
    assert {"comparison.csv", "frames.csv"} < expected.keys()
    assert sum(computed) == 2 * frames
    assert files(folders) == before
    assert {path.name for path in before} == {".lock", "results.sqlite", "scenario.toml"}


@pytest.mark.parametrize("coherence", [1, 50])
@pytest.mark.parametrize(
    "rule",
    [
        {"frame_errors": 300},
        {"bit_errors": 20},
        {"relative_width": 0.3},
        {"frame_errors": 50, "target_ber": 0.02},
    ],
)
def test_stopping_rules_end_the_shards_and_the_merge_where_they_end_one_run(
    scenario, tmp_path, computed, monkeypatch, rule, coherence
):
    monkeypatch.setattr("linksim.execution.series._LARGEST_CHUNK", 128)
    channel, stop = {"model": "rayleigh", "coherence": coherence}, {"max_frames": 10**9, **rule}
    snrs = [0, 4, 8, 12] if "target_ber" in rule else [0, 4]
    document = scenario(channel=channel, sweep={"snr_db": snrs}, stop=stop)
    merged = merge(shards(document, tmp_path, 4), tmp_path / "all")
    assert tables(tmp_path / "all") == one_run(document, tmp_path)
    assert ("skipped" in {row["status"] for row in merged.rows}) == ("target_ber" in rule)


def test_a_shard_stops_long_before_it_has_all_the_errors_itself(scenario, tmp_path, computed, monkeypatch):
    monkeypatch.setattr("linksim.execution.series._LARGEST_CHUNK", 128)
    document = scenario(sweep={"snr_db": 4}, stop={"max_frames": 10**9, "frame_errors": 2000})
    frames = merge(shards(document, tmp_path, 8), tmp_path / "all").rows[0]["frames"]
    assert frames < sum(computed) < 1.5 * frames


def test_max_seconds_is_shared_out(scenario, tmp_path, computed, monkeypatch):
    count = ChunkCounter.__call__

    def one_second_a_chunk(self, chunk):
        outcome = count(self, chunk)
        return replace(outcome, counts=replace(outcome.counts, seconds=1.0))

    monkeypatch.setattr(ChunkCounter, "__call__", one_second_a_chunk)
    monkeypatch.setattr("linksim.execution.series._LARGEST_CHUNK", 16)
    document = scenario(sweep={"snr_db": 4}, stop={"max_frames": 10**9, "max_seconds": 40})
    (row,) = merge(shards(document, tmp_path, 4), tmp_path / "all").rows
    assert (row["status"], row["frames"]) == ("max_seconds", 40 * 16)
    assert len(computed) < 60


def test_a_missing_shard_is_named_and_a_plain_run_computes_only_that(scenario, tmp_path, computed):
    document, out = scenario("mmse", "sphere"), tmp_path / "all"
    merged = merge(shards(document, tmp_path, 4, [1, 2, 4]), out)
    assert "Shard 3/4 is missing" in merged.warnings[-1]
    assert {row["status"] for row in merged.rows} == {"unfinished"}
    run(out / "scenario.toml", out)
    assert sum(computed) == 4 * 500
    assert tables(out) == one_run(document, tmp_path)


def test_an_interrupted_shard_is_named_and_carries_on(scenario, tmp_path, computed, monkeypatch):
    document, out, count = scenario("mmse", "sphere"), tmp_path / "all", ChunkCounter.__call__

    def interrupted(self, chunk):
        if len(computed) == 5:
            raise KeyboardInterrupt
        return count(self, chunk)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(ChunkCounter, "__call__", interrupted)
        shards(document, tmp_path, 2, [1])
    first, second = tmp_path / "1-of-2", *shards(document, tmp_path, 2, [2])
    assert f"Shard 1/2 in {first} has not finished" in merge([first, second], out).warnings[-1]
    assert "only shard 2/2" in linksim.load_results(second).warnings[-1]
    # The other shard is in the output already.
    assert not merge(shards(document, tmp_path, 2, [1]), out).stored.details.warnings
    assert sum(computed) == 4 * 500
    assert tables(out) == one_run(document, tmp_path)


def test_overlaps_count_once(scenario, tmp_path):
    document = scenario("mmse", "sphere")
    run(scenario("mmse", "sphere", stop={"max_frames": 256}), tmp_path / "short")
    folders = [tmp_path / "short", *shards(document, tmp_path, 2), *shards(document, tmp_path, 3)]
    merged = merge([*folders, folders[1]], tmp_path / "all")
    assert tables(tmp_path / "all") == one_run(document, tmp_path)
    assert "differ in [stop]" in merged.notes[1]


def test_folders_with_other_curves_and_snrs_are_joined_and_paired(scenario, tmp_path, computed):
    parts = [scenario("mmse", sweep={"snr_db": 4}), scenario("sphere"), scenario("mmse", sweep={"snr_db": 0})]
    folders = [tmp_path / str(number) for number in range(3)]
    for document, folder in zip(parts, folders, strict=True):
        run(document, folder)
    merge(folders, tmp_path / "all")
    merged = tables(tmp_path / "all")
    assert run(tmp_path / "all/scenario.toml", tmp_path / "all").reused == 4
    assert merged == tables(tmp_path / "all") == one_run(scenario("mmse", "sphere"), tmp_path)


def test_merging_needs_no_file_of_the_scenario_wherever_each_folder_had_it(scenario, tmp_path):
    matrices, folders = np.random.default_rng(0).normal(size=(50, 4, 4)), []
    for kind in ("mmse", "sphere"):
        np.save(path := tmp_path / f"{kind}.npy", matrices)
        channel = {"model": "file", "path": str(path), "axes": ["frame", "rx", "tx"]}
        folders.append(run(scenario(kind, channel=channel), tmp_path / kind).directory)
        path.unlink()
    assert [row["frames"] for row in merge(folders, tmp_path / "all").comparisons] == [500, 500]


def test_a_link_that_a_sweep_lists_twice_keeps_both_rows(scenario, tmp_path):
    paths = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    for path in paths:
        np.save(path, np.random.default_rng(0).normal(size=(50, 4, 4)))
    document = scenario(channel={"model": "file", "path": paths, "axes": ["frame", "rx", "tx"]})
    assert len(merge(shards(document, tmp_path, 2), tmp_path / "all").rows) == 4
    assert tables(tmp_path / "all") == one_run(document, tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 2}, "seed is 2, not 1"),
        ({"channel": FADING}, "channel.coherence is 7, not unset"),
        ({"link": {"tx": [2, 4]}}, r"link is \[2, 2, 'bpsk'\]"),
        ({"sweep": {"ebno_db": 0}}, "another unit"),
        ({"detector": [{"type": "zf", "label": "mmse"}]}, 'for curve "mmse", detector is "zf", not "mmse"'),
    ],
)
def test_unlike_folders_are_refused_with_the_cause(scenario, tmp_path, change, cause):
    folders = [
        run(scenario() | extra, tmp_path / name).directory for name, extra in (("a", {}), ("b", change))
    ]
    with pytest.raises(linksim.InputError, match=f"b cannot be merged with .*a: .*{cause}"):
        merge(folders, tmp_path / "all")
    assert not (tmp_path / "all").exists()


def test_other_code_and_counts_that_disagree_are_warned_of(scenario, tmp_path, monkeypatch):
    sound, decide = run(scenario(), tmp_path / "a"), MMSE.decide
    monkeypatch.setattr(MMSE, "decide", lambda *given: replace(decide(*given), bits=0 * decide(*given).bits))
    monkeypatch.setitem(provenance.versions(), "code", "edited")
    merged = merge([sound.directory, run(scenario(), tmp_path / "b").directory], tmp_path / "all")
    assert merged.rows == sound.rows
    assert "disagree with another folder's counts" in merged.warnings[0]
    assert "different code" in merged.warnings[1]


def test_a_damaged_chunk_gives_way_to_a_sound_copy(scenario, tmp_path):
    folders = shards(scenario(), tmp_path, 2)
    copy = shutil.copytree(folders[0], tmp_path / "copy")
    sql(folders[0], "UPDATE patterns SET frames = x'00' WHERE rowid = 1")
    assert "1 of the chunks" in merge([*folders, copy], tmp_path / "all").warnings[0]
    assert tables(tmp_path / "all") == one_run(scenario(), tmp_path)
    sql(copy, "UPDATE details SET value = '[' WHERE name = 'recipe'")
    with pytest.raises(linksim.InputError, match="copy is damaged"):
        merge([copy], tmp_path / "all")


@pytest.mark.parametrize("old", ["format-1", "format-2"])
def test_a_folder_of_an_older_format_is_merged_as_it_is(tmp_path, old):
    folder = shutil.copytree(Path(__file__).with_name(old), tmp_path / "old")
    before, stored, merged = files([folder]), linksim.load_results(folder), merge([folder], tmp_path / "all")
    assert (merged.rows, merged.comparisons) == (stored.rows, stored.comparisons)
    assert files([folder]) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_killed_merge_loses_nothing(scenario, tmp_path, computed):
    document, out = scenario("mmse", "sphere"), tmp_path / "all"
    folders = shards(document, tmp_path, 2)
    before, earlier = files(folders), run(scenario("zf"), out).rows
    ends = subprocess.run(
        [sys.executable, "-c", KILLED, out, *folders], capture_output=True, check=True
    ).stdout
    assert list(map(int, ends.split())) == [-signal.SIGKILL] * 4
    merge(folders, out)
    assert files(folders) == before
    assert tables(out) == one_run(document, tmp_path)
    assert run(out / "earlier/run-1/scenario.toml", out).rows == earlier


def test_a_metered_device_is_not_sharded(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(MMSE, "workload", lambda *_: Workload(remote=True))
    with pytest.raises(linksim.InputError, match='"mmse" runs on a metered device'):
        shards(scenario("zf", "mmse"), tmp_path, 2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [("0/4", "from 1 to 4"), ("5/4", "from 1 to 4"), ("1/0", "1 to 10,000"), ("2", "i/N"), ("/8", "i/N")],
)
def test_a_mistaken_shard(text, message):
    with pytest.raises(linksim.InputError, match=message):
        Shard.parse(text)


def test_the_output_is_no_input(scenario, tmp_path):
    run(scenario(), tmp_path)
    with pytest.raises(linksim.InputError, match="also the output"):
        merge([tmp_path], tmp_path)
