import json

import numpy as np
import pytest
import scipy.io
import typer
from typer.testing import CliRunner

from detectors import InputError
from linksim.cli.solve import solve

A, B = np.array([[2, 1, 1], [-1, 1, -1], [1, 2, 3]]), np.array([3, 0, 3])


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in {"a": A, "b": B, "row": B[None], "two": A[:, :2], "short": B[:2]}.items():
        np.save(name, values)
        np.savetxt(f"{name}.csv", values, delimiter=",")
    scipy.io.savemat("both.mat", {"A": A, "b": B})
    app = typer.Typer()
    app.command()(solve)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


@pytest.mark.parametrize(
    "line",
    [
        "a.npy b.npy",
        "a.csv b.csv --solver exact",
        "a.csv row.csv --set depth=1 --set polish=true",
        "both.mat both.mat --a-variable A --b-variable b --solver annealing --set sweeps=20 --set reads=20",
    ],
)
def test_each_format_gives_the_solution(run, line):
    assert run(line) == "x = 1 1 0\nresidual = 0\n"


def test_json_has_a_line_for_each_right_hand_side(run):
    lines = [json.loads(line) for line in run("a.npy two.csv --json").splitlines()]
    assert [(line["x"], line["residual"]) for line in lines] == [([1, 0, 0], 0), ([0, 1, 0], 0)]
    assert lines[0]["stats"]["circuits"] > 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.npy short.npy", "short.npy m values"),
        ("b.npy a.npy", "order of the files"),
        ("a.npy none.npy", "none.npy"),
        ("both.mat both.mat", "several arrays"),
        ("a.npy b.npy --set depth", "KEY=VALUE"),
        ("a.npy b.npy --set seed=1", "not an option"),
        ("a.npy b.npy --set dept=1", 'did you mean "depth"'),
    ],
)
def test_bad_input(run, line, message):
    with pytest.raises(InputError, match=message):
        run(line)
