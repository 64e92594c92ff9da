import csv
import os
import re
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from linksim import InputError, channels
from linksim.cli import app


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def test_help_loads_nothing_heavy():
    code = "import sys, linksim.cli; print({'numpy', 'numba', 'pydantic', 'qiskit'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_classical_run_loads_no_optional_package(scenario):
    code = f"import sys, linksim; linksim.run({scenario('mmse', 'qaoa')}, workers=1)\n"
    code += "print({'qiskit', 'sionna', 'tensorflow', 'distributed', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_init_check_and_run(linksim_command, tmp_path):
    invoke("init", tmp_path / "scenario")
    assert "is valid" in invoke("check", tmp_path / "scenario.toml")
    with pytest.raises(InputError, match="already exists"):
        invoke("init", tmp_path / "scenario.toml")
    label = "[red]$x_1$ <b>"
    finished = linksim_command(
        "run", "scenario.toml", "--set", "stop.max_frames=20", "--set", f"detector.1.label={label}"
    )
    assert finished.returncode == 0, finished.stderr
    assert label in finished.stdout
    assert "32/32 points" in finished.stderr
    assert "\x1b" not in finished.stdout + finished.stderr
    out = tmp_path / "results/scenario"
    assert {"results.csv", "results.sqlite", "ber.png", "ber.svg", "report.html"} <= set(os.listdir(out))
    with (out / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    promised = "detector type tx rx snr_db frames bits bit_errors ber ber_low ber_high frame_errors"
    assert set(promised.split()) <= set(rows[0])
    assert (len(rows), rows[0]["detector"], rows[23]["angle_table"]) == (32, label, "trained")


def test_a_mistake_gives_one_line_and_status_2_before_any_work(linksim_command, scenario_file, tmp_path):
    finished = linksim_command("run", scenario_file("mmse", {"type": "qaoa", "shot": 5}))
    assert finished.returncode == 2
    assert finished.stderr == 'error: link.toml: detector 2: unknown key "shot" (did you mean "shots"?)\n'
    assert not (tmp_path / "results").exists()


def test_list_shows_everything_and_explains_every_option():
    overview = invoke("list")
    assert all(name in overview for name in ("sphere", "max_qubits", "rayleigh", "quickstart"))
    for name in ("qaoa", "annealing", "stop", *channels.MODELS):
        assert not re.search(r"^  \S+$(?!\n   )", invoke("list", name), re.M), "an option without a text"
    assert "[[detector]]" in invoke("list", "quickstart")


@pytest.mark.parametrize("name", [(), ("qaoa",), ("cdl",)])
def test_a_piped_list_fits_80_columns(name, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.setattr(sys, "__stdout__", None)
    lines = invoke("list", *name).splitlines()
    assert 60 < max(map(len, lines)) <= 80
    assert all(line == line.rstrip() for line in lines)


def test_help_is_never_cut_and_shows_no_python():
    def pages(command, *path):
        yield invoke(*path, "--help")
        for name, inner in getattr(command, "commands", {}).items():
            yield from pages(inner, *path, name)

    found = list(pages(get_command(app)))
    assert len(found) > 15
    assert not [
        line for page in found for line in page.splitlines() if re.search(r"[a-z]\.\.\.$|<\w|<=|{\w+}", line)
    ]
    assert " run [OPTIONS] SCENARIO\n" in invoke("run", "--help")
    assert "--workers N" in invoke("run", "--help")
    assert "Default: mmse." in " ".join(invoke("detect", "--help").split())
    assert "plain|whitened" in invoke("angles", "train", "--help")
