import json
import tracemalloc
from pathlib import Path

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


def test_a_complex_system_in_parts(run):
    a, b = A * (1 + 2j), B * (1 + 2j)
    np.savez("parts.npz", A_re=a.real, A_im=a.imag, u=b.real, v=b.imag)
    np.savez("planes.npz", A=np.stack([a.real, a.imag]), b=np.stack([b.real, b.imag]))
    for line in ("parts.npz --b-variable u,v", "planes.npz --b-variable b --complex-axis first"):
        assert run(f"{line} --a-variable A --solver exact") == "x = 1 1 0\nresidual = 0\n"


@pytest.mark.parametrize("name", ["symmetric.npy", "q.qubo"])
def test_one_file_is_a_qubo(run, name):
    np.save("symmetric.npy", [[-12, 3, 6], [3, -12, 6], [6, 6, -13]])
    with open("q.qubo", "w") as file:
        file.write("p qubo 0 3 3 3\n0 0 -12\n1 1 -12\n2 2 -13\n0 1 6\n0 2 12\n1 2 12\n")
    assert run(f"{name} --solver exact") == "x = 1 1 0\nvalue = -18\n"
    assert json.loads(run(f"{name} --solver exact --json"))["value"] == -18


def test_json_has_a_line_for_each_right_hand_side(run):
    lines = [json.loads(line) for line in run("a.npy two.csv --json").splitlines()]
    assert [(line["x"], line["residual"]) for line in lines] == [([1, 0, 0], 0), ([0, 1, 0], 0)]
    assert lines[0]["stats"]["circuits"] > 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.npy short.npy", "short.npy m values"),
        ("two.npy", "read as a QUBO.*add b"),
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


def test_the_limit_is_applied_before_a_sparse_qubo_is_made_dense(run):
    size = 12_432
    Path("large.qubo").write_text(
        f"p qubo 0 {size} {size} 0\n" + "".join(f"{j} {j} 1\n" for j in range(size))
    )
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="12432 variables; the limit is 4096"):
            run("large.qubo")
        assert tracemalloc.get_traced_memory()[1] < size**2
    finally:
        tracemalloc.stop()
