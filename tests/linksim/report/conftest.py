import dataclasses
import subprocess

import pytest

from linksim.execution.runner import execute
from linksim.metrics.counts import Counts
from linksim.results.data import RunData
from linksim.scenario import load_scenario


@pytest.fixture(scope="session")
def simulate():
    """Runs a small scenario, with the given tables in place of the defaults."""

    def run(*detectors, out=None, **tables):
        scenario = {
            "name": "A test",
            "link": {"tx": 4},
            "channel": {"model": "gaussian"},
            "sweep": {"snr_db": [0, 6, 12]},
            "stop": {"max_frames": 300},
            "detector": [{"type": one} if isinstance(one, str) else one for one in detectors],
        }
        return execute(load_scenario(scenario | tables), out, workers=1)

    return run


@pytest.fixture(scope="session")
def not_run():
    """The same results, as they were before the chosen points began."""

    def forget(results, chosen=lambda about: True):
        entries = [
            dataclasses.replace(entry, status="unfinished", counts=Counts()) if chosen(entry.about) else entry
            for entry in results.stored.entries
        ]
        return RunData(dataclasses.replace(results.stored, entries=entries), None)

    return forget


@pytest.fixture(scope="session")
def study(simulate):
    """Classical curves beside a sweep of depth, with tracked shots and the paper's metrics."""
    qaoa = {"type": "qaoa", "depth": [1, 2], "shots": 8, "track_shots": True, "angles": "published"}
    return simulate("mmse", "sphere", {"type": "random", "shots": 4}, qaoa, metrics={"ml": True})


@pytest.fixture(scope="session")
def odd_labels():
    return [
        "_first",
        r"$\nonsense$ and $5",
        "<script>document.title='x'</script>",
        "Детектор 最大似然",
        "W" * 200,
    ]


@pytest.fixture(scope="session")
def oddly_labelled(simulate, odd_labels):
    return simulate(*({"type": "zf", "label": label} for label in odd_labels), name="</title><b>$x^$ & y")


@pytest.fixture(scope="session")
def pdflatex():
    def compiled(path):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", path.name]
        done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-2000:]
        return done.stdout.replace("\n", "")

    return compiled
