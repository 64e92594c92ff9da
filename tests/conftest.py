import json
import os
import subprocess
import sys
import tempfile

import pytest

pytest_plugins = ["tests.needs"]

# Tests run side by side; idle BLAS threads would spin on the other's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# On AVX-512 processors TensorFlow turns oneDNN on, whose softmax refuses the six axes of Sionna's MMSE-PIC.
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
# Traced channels go here, and not to the user's own cache.
_CACHE = tempfile.TemporaryDirectory(prefix="linksim-tests-")
os.environ["LINKSIM_CACHE"] = _CACHE.name


def _toml(document):
    def lines(table):
        return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]

    text = lines({key: value for key, value in document.items() if not isinstance(value, dict | list)})
    for key, value in document.items():
        if isinstance(value, dict):
            text += [f"[{key}]", *lines(value)]
        elif isinstance(value, list):
            text += [line for table in value for line in (f"[[{key}]]", *lines(table))]
    return "\n".join(text) + "\n"


@pytest.fixture
def scenario():
    """Makes a small scenario as a mapping. Keywords replace whole tables."""

    def make(*detectors, **tables):
        listed = [{"type": one} if isinstance(one, str) else one for one in detectors or ["mmse"]]
        base = {"seed": 1, "link": {"tx": 4}, "channel": {"model": "rayleigh"}, "sweep": {"snr_db": [0, 4]}}
        return {**base, "stop": {"max_frames": 500}, "detector": listed, **tables}

    return make


@pytest.fixture
def scenario_file(scenario, tmp_path):
    """The same, written to link.toml in the test's folder."""

    def write(*detectors, **tables):
        path = tmp_path / "link.toml"
        path.write_text(_toml(scenario(*detectors, **tables)), encoding="utf-8")
        return path

    return write


@pytest.fixture
def counts_of():
    """The part of results that must repeat exactly."""
    return lambda results: [{**row, "seconds_per_frame": None} for row in results.rows]


@pytest.fixture
def linksim_command(tmp_path):
    def run(*arguments, **options):
        command = [sys.executable, "-m", "linksim", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, **options)

    return run


@pytest.fixture
def without_plots(monkeypatch):
    """Drawing takes longer than most test runs. Tests of the outputs do not use this."""
    monkeypatch.setattr("linksim.report.write_plots", lambda *_: [])
    monkeypatch.setattr("linksim.report.write_report", lambda *_: None)
