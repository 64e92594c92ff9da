"""Advice before a run, and warnings about what a folder holds."""

import re
import shutil
from pathlib import Path

import pytest

import linksim
from linksim.cli.check import check
from linksim.execution import remarks

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
RELEASED = Path(__file__).parents[2] / "released/54ccd58"


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("tables", "advice"),
    [
        ({"channel": {"model": "cdl"}}, 'Set engine = "native" in [channel] to'),
        ({"code": {}, "stop": {"max_frames": 10**6}}, 'Set decoder = "native" in [code] to'),
        ({"channel": {"model": "cdl", "engine": "native"}}, None),
        ({"channel": {"model": "cdl", "engine": "sionna"}}, None),
        ({"channel": {"model": "cdl"}, "link": {"tx": 20}, "detector": ["qaoa"]}, None),
    ],
)
def test_a_faster_setting_is_advised_where_it_would_save_most(scenario, tables, advice):
    notes = remarks.speed_notes(linksim.load_scenario(scenario(stop={"max_frames": 20_000}) | tables))
    assert [advice in note for note in notes] == [True] * bool(advice)


def test_a_run_gives_that_advice_once_unless_it_has_nothing_to_do(scenario, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(remarks, "speed_notes", lambda _: ["Be quick."])
    for _ in range(2):
        linksim.run(scenario(), tmp_path, workers=1)
    assert caplog.messages == ["note: Be quick."]


@pytest.mark.needs("sionna")  # Not on Sionna 2: the stored series are those of Sionna 1.2.
def test_a_folder_with_the_old_interleaver_says_so(tmp_path):
    def run(*overrides):
        results = linksim.run(linksim.load_scenario(RELEASED / "mcs.toml", overrides), tmp_path, workers=1)
        return results.reused, sum("random interleaver" in warning for warning in results.warnings)

    assert run() == (0, 0)
    shutil.copy(RELEASED / "results.sqlite", tmp_path)
    assert run() == (0, 1)
    reused, warned = run("code.interleaver=random")
    assert reused > 0 == warned


def test_adding_a_receiver_computes_only_its_curve(scenario, tmp_path, computed):
    linksim.run(scenario(pilots={}, receiver={"estimator": "ls"}), tmp_path, workers=1)
    results = linksim.run(scenario(pilots={}, receiver={"estimator": ["ls", "lmmse"]}), tmp_path, workers=1)
    assert (results.reused, sum(computed)) == (2, 4 * 500)
    assert [one.about.receiver_options for one in results.series[1:3]] == [
        {"estimator": "ls"},
        {"estimator": "lmmse"},
    ]


@pytest.mark.parametrize(
    ("frames", "tables", "words"),
    [
        (2_499_999, {}, "target_ber = 1e-06: a point .* at least 2,500,000.* or add .rare_events"),
        (2_500_000, {}, None),
        (1000, {"rare_events": {}}, "target_ber = 1e-06 for kbest: .*bursts.$"),
    ],
)
def test_check_says_when_max_frames_cannot_show_the_target(scenario, capsys, frames, tables, words):
    check(scenario("mmse", "kbest", stop={"max_frames": frames, "target_ber": 1e-6}, **tables), timing=False)
    lines = [line for line in capsys.readouterr().out.splitlines() if "cannot show" in line]
    assert [bool(re.search(words, line)) for line in lines] == [True] * bool(words)
