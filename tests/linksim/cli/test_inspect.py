import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import detectors
from detectors import InputError
from linksim.channels.file import FileChannel
from linksim.cli.inspect import inspect


def rayleigh(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.fixture
def inspected(tmp_path, monkeypatch, capsys):
    """What the command prints, and the channel that its table gives."""
    monkeypatch.chdir(tmp_path)

    def run(arrays, *settings):
        if isinstance(arrays, dict):
            np.savez("a.npz", **arrays)
        inspect(Path("a.npz" if isinstance(arrays, dict) else arrays), list(settings))
        out = capsys.readouterr().out
        table = tomllib.loads(out[out.index("[channel]") :])["channel"]
        assert table.pop("model") == "file"
        return " ".join(out.replace("\n#  ", "").split()), FileChannel(**table)

    return run


def test_the_figures(inspected):
    h = np.zeros((10, 3, 2))
    h[:8, 0, 0], h[:8, 1, 1] = 6, 1.5
    out, channel = inspected({"H": h * 1j, "positions": np.ones((40, 3)), "site": "roof"})
    assert "H 10 × 3 × 2 complex 5.1 73.3% positions 40 × 3 real 1 0% site text" in out
    assert re.search(r"mean power 5.1 .* empty matrices 2 \(20%\) condition number median 4,", out)
    assert "# ? 2 of the 10 matrices (20%) in a.npz are all zeros" in out
    assert (channel.variable, channel.axes) == ("H", ("frame", "rx", "tx"))


@pytest.mark.parametrize(
    ("arrays", "axes", "antennas"),
    [
        ({"H": rayleigh(8, 8, 100)}, "rx tx frame", (8, 8)),
        ({"H": rayleigh(2, 3, 30)}, "tx rx frame", (2, 3)),
        ({"H": rayleigh(200, 8, 4, 2).real}, "frame rx tx complex", (4, 8)),
        ({"H": rayleigh(200, 8, 2).real}, "frame rx tx", (2, 8)),
        ({"H": rayleigh(200, 8, 1)}, "frame rx tx", (1, 8)),
        ({"H": rayleigh(1000, 8)}, "frame rx tx", (1, 8)),
        ({"H": rayleigh(1000)}, "frame rx tx", (1, 1)),
        ({"H_1": rayleigh(4, 2), "H_2": rayleigh(4, 2)}, "rx tx", (2, 4)),
        (
            {"a": rayleigh(5, 1, 8, 3, 2, 9, 1), "tau": np.zeros((5, 1, 3, 9))},
            "batch frame rx user tx path time",
            (6, 8),
        ),
        ({"a": rayleigh(5, 8, 1, 2, 9, 1), "tau": np.zeros((5, 1, 9))}, "frame rx user tx path time", (2, 8)),
        (
            {"a": rayleigh(2, 5, 8, 1, 3, 9, 1).real, "tau": np.zeros((5, 1, 9))},
            "complex frame rx user tx path time",
            (3, 8),
        ),
        ({"coeff": rayleigh(4, 2, 6, 9), "delay": np.zeros((6, 9))}, "rx tx path snapshot", (2, 4)),
        ({"g": rayleigh(50, 3, 8, 4), "delays": np.zeros(3)}, "frame path rx tx", (4, 8)),
    ],
)
def test_the_table_runs_and_states_its_guess(inspected, arrays, axes, antennas):
    out, channel = inspected(arrays)
    assert (channel.axes, channel.antennas()) == (tuple(axes.split()), antennas)
    assert "# ? " in out


def test_settings_settle_the_warnings(inspected):
    out, channel = inspected(
        {"H": rayleigh(9, 3, 3), "G": rayleigh(9, 3, 3)}, "variable=G", "axes=frame,tx,rx"
    )
    assert (channel.variable, channel.axes) == ("G", ("frame", "tx", "rx"))
    assert "?" not in out
    with pytest.raises(InputError, match="names 2 axes"):
        inspected({"H": rayleigh(9, 3, 3)}, "axes=rx,tx")


def test_guard_bands(inspected):
    h = rayleigh(200, 256) * np.where(np.isin(np.arange(256), [*range(10, 30), *range(31, 51)]), 1, 1e-3)
    out, _ = inspected({"csi": h})
    select = 'select = { subcarrier = "11:30, 32:51" }'
    assert select in out
    _, channel = inspected({"csi": h}, select)
    assert not channel.warnings(1, 1)


def test_cells_of_mixed_shapes(inspected):
    cells = np.empty(3, object)
    cells[:] = [rayleigh(1, 3, 30), rayleigh(2, 3, 30), rayleigh(2, 3, 30)]
    scipy.io.savemat("a.mat", {"csi": cells})
    out, _ = inspected("a.mat")
    assert "cells: 2 of 2 × 3 × 30, 1 of 1 × 3 × 30" in out
    assert "set tx = 2 and rx = 3 in [link], or for the others tx = 1 and rx = 3" in out


def test_a_capture_without_its_noise(inspected):
    h, bits = rayleigh(6, 3), np.random.default_rng(0).integers(0, 2, (3, 4), np.uint8)
    y = h @ detectors.constellation("16qam").modulate(bits) + 0.5j
    out, _ = inspected({"H": h, "y": y, "bits": bits, "num_bits_per_symbol": 4})
    assert "linksim detect a.npz --noise-var 0.25 " in out


def test_a_real_array_may_hide_its_parts(inspected):
    h = rayleigh(50, 8, 4)
    assert "The numbers are real" in inspected({"H": h.view(float)})[0]
    _, channel = inspected({"H": h.view(float)}, "shape=[-1,8,4,2]", "axes=frame,rx,tx,complex")
    np.testing.assert_array_equal(channel.all_matrices(4, 8).values, h)
