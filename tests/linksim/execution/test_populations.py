"""Populations of rare events as units of work."""

import re
import sqlite3
from contextlib import closing

import pytest

import linksim
from linksim import rare_events
from linksim.cli.check import check
from linksim.execution.estimate import estimate
from linksim.execution.merge import merge
from linksim.execution.runner import execute
from linksim.execution.shards import Shard

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
DOCUMENT = {
    "link": {"tx": 1, "rx": 4},
    "channel": {"model": "rayleigh"},
    "sweep": {"snr_db": [-5, 10]},
    "stop": {"max_frames": 1000},
    "rare_events": {"relative_width": 0.1},
    "detector": [{"type": "zf"}, {"type": "kbest"}],
}


def run(out=None, workers=1, **tables):
    return linksim.run(DOCUMENT | tables, out, workers=workers)


@pytest.fixture(scope="module")
def whole():
    results = run()
    assert [row["evidence"] for row in results.rows] == ["measured", "estimated", "measured", "bound"]
    return results


@pytest.fixture
def made(monkeypatch):
    """The numbers of the populations that have been computed."""
    numbers, population = [], rare_events.population
    monkeypatch.setattr(
        rare_events, "population", lambda *given: numbers.append(given[-1]) or population(*given)
    )
    return numbers


def populations(results):
    return len(results.stored.entries[1].counts.populations)


def test_a_refused_curve_keeps_its_bound_with_one_note(whole):
    (note,) = [note for note in whole.notes if "kbest" in note]
    assert "kbest, because a list detector" in note


def test_an_interrupted_run_carries_on_with_the_next_population(
    whole, tmp_path, made, monkeypatch, counts_of
):
    population = rare_events.population

    def interrupted(*given):
        if len(made) == 5:
            raise KeyboardInterrupt
        return population(*given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(rare_events, "population", interrupted)
        run(tmp_path)
    assert linksim.load_results(tmp_path).rows[1]["status"] == "unfinished"
    resumed = run(tmp_path)
    assert (counts_of(resumed), resumed.reused) == (counts_of(whole), 3)
    assert run(tmp_path).reused == 4
    assert made == list(range(populations(whole)))


def test_other_limits_reuse_the_populations(whole, tmp_path, made, counts_of):
    assert populations(run(tmp_path, rare_events={"max_evaluations": 1000})) == 1
    assert populations(run(tmp_path, rare_events={"relative_width": 5})) == 12 < populations(whole)
    assert counts_of(run(tmp_path)) == counts_of(whole)
    assert made == list(range(populations(whole)))


def test_a_damaged_population_is_computed_again(whole, tmp_path, made, counts_of):
    run(tmp_path)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as connection, connection:
        connection.execute("UPDATE populations SET found = '{}' WHERE number = 3")
    repaired = run(tmp_path)
    assert 'population 3 of curve "zf"' in repaired.warnings[-1]
    assert (counts_of(repaired), made[populations(whole) :]) == (counts_of(whole), [3])


def test_workers_give_the_same_figures(whole, counts_of, monkeypatch):
    monkeypatch.setattr("linksim.execution.runner._SMALL_RUN_SECONDS", 0)
    assert counts_of(run(workers=2)) == counts_of(whole)


@pytest.mark.needs("cluster")
def test_a_cluster_gives_the_same_figures(whole, counts_of):
    assert counts_of(linksim.run(DOCUMENT, cluster="local", workers=2)) == counts_of(whole)


@pytest.mark.parametrize("count", [2, 3])
def test_shards_give_the_same_figures(whole, tmp_path, made, counts_of, count):
    folders = [tmp_path / str(number) for number in range(count)]
    for number, folder in enumerate(folders, 1):
        execute(
            linksim.load_scenario(DOCUMENT | {"sweep": {"snr_db": 10}}), folder, 1, shard=Shard(number, count)
        )
    merged = merge(folders, tmp_path / "all")
    assert counts_of(merged) == counts_of(whole)[1::2]
    assert [note for note in merged.notes if "kbest" in note] == [
        note for note in whole.notes if "kbest" in note
    ]
    assert len(set(made)) == len(made)


def test_check_gives_the_time_of_an_estimated_point(whole, capsys):
    (served, refused), counts = estimate(linksim.load_scenario(DOCUMENT), timing=True), whole.series[1].counts
    assert refused.rare is None
    assert served.rare.measured
    # The same machine timed both ends, so their ratio is that of the work.
    evaluations = served.rare.least / served.rare.most * 10**7
    assert evaluations == pytest.approx(12 * counts.populations[1].evaluations)
    check(DOCUMENT, timing=False)
    shown = capsys.readouterr().out
    assert re.search(r"zf .* ~[\d.]+ \w+ to [\d.]+ \w+ *\n", shown)
    assert "[rare_events] adds at most" in shown
    assert "kbest, because a list detector" in shown


def test_an_estimate_below_the_target_skips_the_rest():
    tables = {"sweep": {"snr_db": [10, 16, 20]}, "stop": {"max_frames": 100, "target_ber": 1e-6}}
    rows = run(**tables, rare_events={}, detector=["zf"]).rows
    assert [row["status"] for row in rows] == ["max_frames", "max_frames", "skipped"]
    assert rows[0]["ber"] > 1e-6 > rows[1]["ber"]
