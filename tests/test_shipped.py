"""The shipped scenarios and the manual's examples, at a small size."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import linksim
from linksim.scenario.source import shipped_scenarios

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pytestmark = pytest.mark.filterwarnings(
    "ignore::detectors.DetectorWarning", "ignore::angle_tables.TableWarning"
)


def blocks(page, language):
    return re.findall(
        rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    )


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_shipped_scenario_runs(name):
    document = linksim.load_scenario(name).resolved
    ((unit, values),) = document["sweep"].items()
    document["sweep"], document["stop"] = {unit: values[-1]}, {"max_frames": 2}
    document["detector"] = [{**table, "max_frames": 2} for table in document["detector"]]
    if name.startswith("paper"):
        document["link"]["tx"] = 10
    rows = linksim.run(document, workers=1).rows
    assert all(row["frames"] >= 2 and 0 <= row["ber"] < row["ber_high"] for row in rows)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for number, code in enumerate(blocks(page, "python"), 1):
        # A block that opens with a file's name is that file.
        if named := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        exec(compile(code, f"{page.name}, example {number}", "exec"), namespace)
    for text in blocks(page, "toml"):
        if "link" in tomllib.loads(text):
            assert linksim.load_scenario(tomllib.loads(text)).curves


def test_the_papers_page_shows_what_its_result_files_give(tmp_path):
    command = [
        sys.executable,
        ROOT / "examples/paper_study.py",
        "--frames",
        "2",
        "--plot",
        tmp_path / "sizes.png",
    ]
    from_files = subprocess.check_output(command, text=True).partition("The exact p = 1")[0]
    rows = [line for line in from_files.splitlines() if line.startswith("|")]
    assert len(rows) > 50
    assert set(rows) <= set((ROOT / "docs/paper.md").read_text(encoding="utf-8").splitlines())
