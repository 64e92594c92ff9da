"""Saying what was reused, and computing it again."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

import linksim
from detectors import MMSE, Workload
from linksim.channels.contract import Channel
from linksim.execution.chunks import ChunkCounter
from linksim.scenario.curves import Curve

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]


def run(document, out, **options):
    return linksim.run(document, out, workers=1, **options)


def chunks_in(folder):
    with closing(sqlite3.connect(folder / "results.sqlite")) as database:
        return set(database.execute("SELECT * FROM chunks"))


@pytest.fixture
def change_unseen(monkeypatch):
    """Makes MMSE answer otherwise, as an edit would that no identity covers."""
    decide = MMSE.decide

    def inverted(self, batch):
        found = decide(self, batch)
        return replace(found, bits=1 - found.bits)

    return lambda: monkeypatch.setattr(MMSE, "decide", inverted)


def test_every_run_says_what_it_reused(scenario, tmp_path):
    twins = scenario("mmse", {"type": "mmse", "label": "the same"})
    assert run(twins, tmp_path).notes == []
    larger = run(scenario("mmse", "zf"), tmp_path)
    assert larger.notes == ["Reused 2 of 4 points from the store. --fresh computes them again."]
    assert (larger.reused, linksim.load_results(tmp_path).reused) == (2, 2)
    assert "2 reused" in repr(larger)
    longer = run(scenario("mmse", {"type": "zf", "max_frames": 600}), tmp_path)
    assert longer.notes[0].startswith("Reused 2 of 4 points from the store, and part of 2 more.")


def test_an_extended_run_does_not_say_that_it_reused_nothing(scenario, tmp_path):
    run(scenario(), tmp_path)
    longer = run(scenario(stop={"max_frames": 600}), tmp_path)
    assert longer.notes[0].startswith("Reused part of 2 of 2 points from the store.")


def test_skipped_points_are_not_counted_as_computed(scenario, tmp_path):
    document = scenario(sweep={"snr_db": [0, 4, 8]}, stop={"max_frames": 500, "target_ber": 0.4})
    run(document, tmp_path)
    assert (
        run(document, tmp_path)
        .notes[0]
        .startswith("Reused 1 of 3 points from the store. target_ber skipped 2.")
    )


def test_a_fresh_run_computes_again_and_deletes_nothing(scenario, tmp_path, change_unseen, computed):
    old = run(scenario(), tmp_path).rows[0]["ber"]
    table, chunks = (tmp_path / "results.csv").read_text(), chunks_in(tmp_path)
    change_unseen()
    fresh = run(scenario("mmse", {"type": "mmse", "label": "the same"}), tmp_path, fresh=True)
    assert [fresh.rows[k]["ber"] for k in (0, 2)] == pytest.approx([1 - old] * 2)
    assert fresh.reused == 0
    assert chunks < chunks_in(tmp_path)
    assert (tmp_path / "earlier/run-1/results.csv").read_text() == table
    computed.clear()
    assert run(scenario(), tmp_path).rows[0]["ber"] == pytest.approx(1 - old)
    assert not computed
    run(scenario(), tmp_path, fresh=True)
    assert sum(computed) == 1000


def test_an_interrupted_fresh_run_carries_on_with_none_of_the_old_counts(
    scenario, tmp_path, change_unseen, monkeypatch, computed
):
    old = [row["ber"] for row in run(scenario(), tmp_path).rows]
    change_unseen()
    computed.clear()
    count = ChunkCounter.__call__

    def interrupted(self, chunk):
        if computed:
            raise KeyboardInterrupt
        return count(self, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(ChunkCounter, "__call__", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(scenario(), tmp_path, fresh=True)
    assert "the same command without --fresh carries on" in linksim.load_results(tmp_path).warnings[0]
    assert [1 - row["ber"] for row in run(scenario(), tmp_path).rows] == pytest.approx(old)
    assert sum(computed) == 1000


def test_a_fresh_run_pays_for_nothing_twice_and_says_so(scenario, tmp_path, monkeypatch, computed):
    monkeypatch.setattr(MMSE, "workload", lambda *_: Workload(batch_frames=250, remote=True))
    assert not run(scenario("mmse", "zf"), tmp_path, fresh=True).warnings
    computed.clear()
    again = run(scenario("mmse", "zf"), tmp_path, fresh=True)
    assert (again.reused, sum(computed)) == (2, 1000)
    (warning,) = again.warnings
    assert "no job to a device twice" in warning
    assert warning.endswith("mmse (2 points)")


def test_what_cannot_be_identified_is_a_warning_once_points_are_reused(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(Curve, "identity_warnings", property(lambda _: ["Its weights cannot be identified."]))
    assert not run(scenario(), tmp_path).warnings
    with pytest.warns(Warning, match="weights cannot be identified. Reused counts may be stale.*--fresh"):
        run(scenario(), tmp_path)
    assert not run(scenario(), tmp_path, fresh=True).warnings


def test_the_store_keeps_a_channels_warnings_and_its_map(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(Channel, "warnings", lambda *_: ["Half of the matrices are zero"])
    monkeypatch.setattr(Channel, "layout", lambda _, tx, rx: {"users": [[tx, 0.5]]})
    run(scenario(link={"tx": [2, 4]}, channel={"model": "rayleigh", "coherence": [1, 2]}), tmp_path)
    stored = linksim.load_results(tmp_path)
    assert stored.warnings == ["Half of the matrices are zero"]
    assert stored.stored.layouts == [{"users": [[tx, 0.5]], "settings": {"coherence": 1}} for tx in (2, 4)]
