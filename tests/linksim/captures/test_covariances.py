"""Captures whose noise_var is a covariance give the answers of `detect` on the same arrays."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest

import detectors
import linksim
from detectors import DetectorWarning, InputError
from linksim.captures import sections
from linksim.cli.detect import detect
from linksim.cli.generate import generate

pytestmark = pytest.mark.filterwarnings("error::detectors.DetectorWarning", "ignore:Fewer than")
FIXTURES = Path(__file__).parent / "format_2"
_rng = np.random.default_rng(0)
BITS = _rng.integers(0, 2, (12, 4), np.uint8)
H, ROOT, WHITE = (_rng.normal(size=(12, 3, columns, 2)) @ [1, 1j] / np.sqrt(2) for columns in (2, 3, 1))
Y = (H @ detectors.constellation("qpsk").modulate(BITS)[..., None] + ROOT @ WHITE)[..., 0]
S = ROOT @ ROOT.conj().swapaxes(1, 2)


@pytest.fixture
def llr_of(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sections, "BLOCK_BYTES", 2000)

    def run(name="a.npz", **arrays):
        if arrays:
            np.savez(name, modulation="qpsk", **arrays)
        detect(Path(name), options=["soft=true"])
        return np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",", ndmin=2)

    return run


def expected(noise_var, frames=12):
    found = detectors.MMSE(soft=True).detect(Y[:frames], H[:frames], noise_var, "qpsk")
    return pytest.approx(found.llr, rel=1e-7)


def test_every_layout(llr_of):
    assert llr_of(y=Y, h=H, noise_var=S, bits=BITS) == expected(S)
    assert llr_of(y=Y, h=H, noise_var=S[0]) == expected(S[0])
    assert llr_of(y=Y[0], h=H[0], noise_var=S[0]) == expected(S[0], 1)
    alone = detectors.MMSE(soft=True).detect(Y[:, :1], H[:, :1], S[:, 0, 0].real, "qpsk")
    assert llr_of(y=Y[:, :1], h=H[:, :1], noise_var=S[:, :1, :1]) == pytest.approx(alone.llr, rel=1e-7)
    last = {"y": Y.T, "h": np.moveaxis(H, 0, -1)}
    assert llr_of(**last, noise_var=np.moveaxis(S, 0, -1)) == expected(S)
    assert llr_of(**last, noise_var=S[0]) == expected(S[0])
    grids = {"y": Y.reshape(2, 6, 3), "h": H.reshape(2, 6, 3, 2)}
    for shared in (S[:2], S[:2, None]):
        assert llr_of(**grids, noise_var=shared) == expected(S[:2].repeat(6, axis=0))


def test_variances_keep_their_meaning_where_a_covariance_would_fit(llr_of):
    variances = np.arange(1.0, 10).reshape(3, 3)
    with pytest.warns(DetectorWarning, match="read as the variances of frames"):
        found = llr_of(y=Y[:9].reshape(3, 3, 3), h=H[:9].reshape(3, 3, 3, 2), noise_var=variances)
    assert found == expected(variances.ravel(), 9)


def stream(version):
    records = (part.tobytes() for frame in zip(Y, H, S, strict=True) for part in frame)
    return struct.pack("<8sHHIIIQQd", b"LSFRAMES", version, 9, 2, 3, 2, 12, 0, np.nan) + b"".join(records)


def test_a_stream_as_the_manual_describes_it(llr_of):
    Path("a.bin").write_bytes(stream(2))
    assert llr_of("a.bin") == expected(S)
    Path("a.bin").write_bytes(stream(1))
    with pytest.raises(InputError, match="in format 1, flags must be from 0 to 7"):
        llr_of("a.bin")


@pytest.mark.parametrize(
    ("factor", "message"), [(-1, "not positive definite"), (1j, "not Hermitian"), (np.nan, "finite")]
)
def test_the_frames_before_a_bad_covariance_are_answered(llr_of, capsys, factor, message):
    spoilt = S.copy()
    spoilt[9] *= factor
    with pytest.raises(InputError, match=f"frame 9 .counting from 0.: noise_var .*{message}"):
        llr_of(y=Y, h=H, noise_var=spoilt)
    assert np.loadtxt(capsys.readouterr().out.splitlines(), delimiter=",") == expected(S[:9], 9)


def test_a_real_link_refuses_a_complex_covariance(llr_of):
    np.savez("a.npz", y=Y.real, h=H.real, noise_var=S, modulation="bpsk")
    with pytest.raises(InputError, match="y and h are real"):
        llr_of()


def test_one_frame_is_called_so_and_covering_shots_are_named_once(llr_of, capsys):
    llr_of(y=Y[0], h=H[0], noise_var=1.0)
    with pytest.warns(DetectorWarning, match="blind guessing") as caught:
        detect(Path("a.npz"), "qaoa", out=Path("b.csv"))
    assert sum("blind guessing" in str(warning.message) for warning in caught) == 1
    report = capsys.readouterr().err
    assert report.startswith("1 frame, tx = 2")
    assert "Wrote 1 frame to" in report


@pytest.mark.parametrize(
    ("link", "receiver"),
    [
        ({"modulation": "qpsk", "model": "rayleigh"}, {}),
        ({"modulation": "bpsk", "model": "gaussian"}, {}),
        ({"modulation": "qpsk", "model": "rayleigh"}, {"estimator": "lmmse", "covariance": "white"}),
        ({"modulation": "qpsk", "model": "rayleigh"}, {"estimator": "ls", "adc_bits": 3}),
    ],
    ids=str,
)
def test_generate_gives_what_a_curves_detector_gets(
    scenario_file, llr_of, capsys, without_plots, link, receiver
):
    path = scenario_file(
        {"type": "klein", "shots": 3},
        link={"tx": 2, "rx": 3, "modulation": link["modulation"]},
        channel={"model": link["model"], "coherence": 7},
        interference={"streams": 1, "inr_db": 10},
        stop={"max_frames": 70},
        **({"pilots": {"length": 4}, "receiver": receiver} if receiver else {}),
    )
    expected = [str(row["bit_errors"]) for row in linksim.run(path, workers=1).rows]
    for name in ("a.bin", "a.npz", "a.mat", "a.h5"):
        generate(str(path), out=Path(name))
        detect(Path(name), "klein", ["shots=3"])
        assert re.findall(r"bit errors +(\d+)", capsys.readouterr().err) == expected
    assert np.load("a.npz")["linksim_format"] == (1 if receiver.get("covariance") == "white" else 2)


def test_generate_asks_which_receiver(scenario_file, llr_of):
    path = str(scenario_file("mmse", "zf", pilots={"length": 4}, receiver={"estimator": ["perfect", "ls"]}))
    with pytest.raises(InputError, match=r'--curve from "mmse estimator=perfect", "mmse estimator=ls"$'):
        generate(path, out=Path("a.npz"))
    for name in ("perfect", "ls"):
        generate(path, out=Path(f"{name}.npz"), frames=5, curve=f"zf estimator={name}")
    perfect, estimated = np.load("perfect.npz"), np.load("ls.npz")
    assert np.array_equal(perfect["y"], estimated["y"])
    assert not np.allclose(perfect["h"], estimated["h"])


@pytest.mark.parametrize("name", ["frames.bin", "frames.npz", "frames.h5", "frames.mat", "frames_7.3.mat"])
def test_files_of_format_2_still_open(llr_of, name):
    """The fixtures hold the same two points, with an interferer that only its covariance can reject."""
    assert np.array_equal(llr_of(FIXTURES / name) > 0, np.load(FIXTURES / "frames.npz")["bits"])
