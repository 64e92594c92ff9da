import csv
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run_example(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, "--quick", *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run_example


def test_the_study_finds_every_method_ahead_of_guessing(run, tmp_path):
    assert "paper a" in run("binary_least_squares_study.py", "--out", str(tmp_path))
    rows = list(csv.DictReader((tmp_path / "least-squares.csv").read_text().splitlines()))
    assert len({row["method"] for row in rows}) == 8
    assert all(float(row["probability"]) > 2 ** -int(row["n"]) for row in rows if row["method"] != "random")
    assert (tmp_path / "least-squares.png").read_bytes().startswith(b"\x89PNG")


def test_the_factorisation_explains_most_of_its_data(run):
    errors = dict(line.rsplit(maxsplit=1) for line in run("binary_matrix_factorisation.py").splitlines()[1:])
    assert float(errors["exact"]) < 0.4
    assert float(errors["qaoa"]) < 0.4
