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


TAPS = 0.5 ** np.arange(8) * np.exp(1j * np.arange(8) ** 2)


@pytest.mark.parametrize(
    ("arrays", "antennas"),
    [
        ({"h": TAPS[:, None]}, (1, 1)),
        ({"h": TAPS[None]}, (1, 1)),
        ({"h": np.concatenate([[0, 0.01], TAPS, np.zeros(54)])}, (1, 1)),
        ({"h": np.array([1, 0.4, 0.1])}, (1, 1)),
        ({"taps": rayleigh(5)}, (1, 1)),
        ({"cir": rayleigh(100, 8) * TAPS}, (1, 1)),
        ({"h_taps": rayleigh(100, 12, 10, 3) * TAPS[:3]}, (10, 12)),
    ],
)
def test_taps_are_not_proposed_as_antennas(inspected, arrays, antennas):
    out, channel = inspected(arrays)
    assert "looks like the taps of an impulse response" in out
    assert ("path" in channel.axes, channel.antennas()) == (True, antennas)


def test_the_proposal_for_taps_gives_their_spectrum(inspected):
    _, channel = inspected({"h": TAPS[:, None]})
    gains = channel.all_matrices(1, 1).values.ravel()
    np.testing.assert_allclose(gains, np.fft.fftshift(np.fft.fft(TAPS, channel.subcarriers)), atol=1e-12)


@pytest.mark.parametrize("shape", [(100, 8), (1000, 8), (100, 16, 8), (50, 16, 9, 8)])
def test_antennas_whose_power_falls_like_taps_get_a_warning(inspected, shape):
    assert "If it holds taps" in inspected({"H": rayleigh(*shape) * TAPS})[0]
    assert "taps" not in inspected({"H": rayleigh(*shape)})[0]


def test_a_run_warns_of_taps_until_axes_confirms_the_antennas():
    assert "If it holds taps" in FileChannel(matrices=TAPS[:, None]).warnings(1, 8)[0]
    assert not FileChannel(matrices=TAPS[:, None], axes=["rx", "tx"]).warnings(1, 8)


@pytest.mark.parametrize(
    ("text", "command"),
    [
        ("p qubo 0 3 3 1\n0 0 -1\n1 1 2\n2 2 -1\n0 2 3\n", "solve"),
        ("p qubo 0 200000 1 0\n0 0 -1\n", "solve"),
        ("snr_db,ber\n0,0.1\n5,0.01\n", "plot"),
        ("# Eb/N0 | FRA | BE | FE | BER | FER\n1.0 | 9 | 5 | 2 | 0.1 | 0.2\n", "plot"),
        ("[link]\ntx = 2\n", "check"),
        ('{\n  "format": "qaoa-linksim angle table"}', "angles show"),
    ],
)
def test_a_file_for_another_command_is_no_channel(tmp_path, capsys, text, command):
    (path := tmp_path / "a").write_text(text)
    inspect(path)
    out = capsys.readouterr().out
    assert f"linksim {command} {path}" in out
    assert "[channel]" not in out


def test_a_qubo_in_another_format_or_in_a_scenario_gets_a_warning(inspected):
    assert "`linksim solve`" in inspected({"Q": np.triu(rayleigh(3, 3).real)})[0]
    Path("a.qubo").write_text("p qubo 0 2 2 1\n0 0 -1\n1 1 2\n0 1 3\n")
    assert "`linksim solve`" in FileChannel(path="a.qubo").warnings(2, 2)[0]


@pytest.mark.parametrize(
    "content",
    [
        b"CSI_DATA,AP,-70,8,[3 -4 5 2 7 1 6 -2 ]\nCSI_DATA,AP,-71,8,[2 -5 4 3 8 0 5 -1 ]\n",
        b'mac,rssi,len,data\n1a:00,-40,8,"[3,-4,5,2,7,1,6,-2]"\n',
        bytes.fromhex("d4c3b2a102000400") + bytes(64),  # pcap, as Nexmon writes it
        bytes.fromhex("00d5bb")
        + bytes(range(213)),  # A length and a code, as the Intel 5300's tool writes them
    ],
)
def test_a_raw_csi_capture_gets_advice_that_helps(tmp_path, content):
    (path := tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(InputError, match=r"raw CSI captures are not read.*\.npy"):
        inspect(path)
