"""`linksim detect` and `linksim generate`, and the formats between them."""

import re
import select
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import detectors
import linksim
from detectors import DetectorWarning, InputError
from linksim.captures import sections
from linksim.cli.detect import detect
from linksim.cli.generate import generate
from linksim.files import writing
from linksim.files.arrays import read_array

FIXTURES = Path(__file__).parent / "format_1"
LINKSIM = [sys.executable, "-m", "linksim"]
SCENARIO = """
seed = 3
[link]
tx = 2
rx = 3
modulation = "{}"
[channel]
model = "{}"
[sweep]
snr_db = [0, 6]
[stop]
max_frames = 300
[[detector]]
type = "random"
shots = 3
"""


@pytest.fixture(autouse=True)
def small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sections, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(writing, "_BLOCK_BYTES", 3000)
    Path("link.toml").write_text(SCENARIO.format("qpsk", "rayleigh"))


@pytest.fixture
def frames():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (50, 4), np.uint8)
    h = rng.normal(size=(50, 3, 2)) + 1j * rng.normal(size=(50, 3, 2))
    y = np.einsum("frt,ft->fr", h, detectors.constellation("qpsk").modulate(bits)) + rng.normal(size=(50, 3))
    return {"y": y, "h": h, "noise_var": rng.uniform(0.5, 2, 50), "bits": bits, "modulation": "qpsk"}


def expected(frames, **options):
    return detectors.create("mmse", **options).detect(frames["y"], frames["h"], frames["noise_var"], "qpsk")


def stream_of(frames, *, count=50, version=1, single=False):
    """The stream as docs/streaming.md describes it, written without the library."""
    sample, real = ("<c8", "<f4") if single else ("<c16", "<f8")
    data = struct.pack("<8sHHIIIQQd", b"LSFRAMES", version, 7 if single else 3, 2, 3, 2, count, 0, np.nan)
    for y, h, noise_var, bits in zip(
        *(frames[name] for name in ("y", "h", "noise_var", "bits")), strict=True
    ):
        data += b"".join(
            a.tobytes() for a in (y.astype(sample), h.astype(sample), noise_var.astype(real), bits)
        )
    return data


RECORD_BYTES = 16 * (3 + 6) + 8 + 4


def lines_of(text):
    return np.array([line.split(",") for line in text.splitlines()], float)


def counts_in(report):
    return [[int(n) for n in re.findall(rf"{kind} errors +(\d+)", report)] for kind in ("bit", "frame")]


@pytest.mark.parametrize("frames_last", [False, True])
@pytest.mark.parametrize("name", ["a.npz", "packed.npz", "a.mat", "v73.mat", "a.h5"])
def test_captures_saved_by_other_programs(frames, name, frames_last, save_mat73, capsys):
    saved = dict(frames)
    if frames_last:
        saved |= {key: np.moveaxis(frames[key], 0, -1) for key in ("y", "h", "bits")}
    saved["H"] = saved.pop("h")
    if name == "a.h5":
        with h5py.File(name, "w") as root:
            root.create_group("capture").update(saved)
    elif name.endswith(".npz"):
        (np.savez if name == "a.npz" else np.savez_compressed)(name, **saved)
    else:
        (scipy.io.savemat if name == "a.mat" else save_mat73)(name, saved)
    detect(Path(name))
    out, report = capsys.readouterr()
    np.testing.assert_array_equal(lines_of(out), expected(frames).bits)
    wrong = expected(frames).bits != frames["bits"]
    assert wrong.any()
    assert counts_in(report) == [[wrong.sum()], [wrong.any(axis=1).sum()]]
    assert re.search(r"frames/s.*median .* 99th percentile", report, re.S)


def test_one_matrix_for_all_frames_and_options_for_what_is_missing(frames, capsys):
    np.savez("a.npz", y=frames["y"], h=frames["h"][0])
    detect(Path("a.npz"), modulation="QPSK", noise_var=0.5, options=["soft=true"])
    out, report = capsys.readouterr()
    same = frames | {"h": frames["h"][[0] * 50], "noise_var": 0.5}
    np.testing.assert_allclose(lines_of(out), expected(same, soft=True).llr, rtol=1e-8)
    assert "errors" not in report


def test_one_stream_whose_last_axis_matlab_dropped(capsys):
    scipy.io.savemat("a.mat", {"y": [[1, 2], [3, -1], [-1, 0]], "h": [[1, 1], [-1, 0], [-2, 1]]})
    detect(Path("a.mat"), modulation="bpsk", noise_var=0.1)
    assert capsys.readouterr().out == "0\n1\n0\n"


@pytest.mark.parametrize(("y", "h", "order"), [((2, 2), (2, 2, 2), "first"), ((50, 3), (50, 2, 3), "last")])
def test_an_uncertain_order_gets_a_warning(y, h, order):
    np.savez("a.npz", y=np.ones(y), h=np.ones(h), noise_var=1, modulation="bpsk")
    with pytest.warns(DetectorWarning, match=f"frames were taken to come {order}"):
        detect(Path("a.npz"))


@pytest.mark.parametrize("suffix", [".csv", ".bin", ".npz", ".mat", ".h5"])
@pytest.mark.parametrize("single", [False, True])
def test_llrs_in_every_output_format(frames, suffix, single):
    Path("a.bin").write_bytes(stream_of(frames, single=single))
    out = Path("out").with_suffix(suffix)
    detect(Path("a.bin"), options=["soft = true"], out=out)
    if suffix == ".bin":
        llr = np.fromfile(out, "<f8").reshape(50, 4)
    else:
        llr = read_array(out, None if suffix == ".csv" else "llr")
    np.testing.assert_allclose(llr, expected(frames, soft=True).llr, rtol=1e-8, atol=1e-4 * single)


@pytest.mark.parametrize(("count", "extra"), [(0, 1), (50, 0), (50, RECORD_BYTES - 1)])
def test_a_cut_off_stream_keeps_its_whole_frames(frames, count, extra):
    Path("a.bin").write_bytes(stream_of(frames, count=count)[: 48 + 37 * RECORD_BYTES + extra])
    with pytest.raises(InputError, match="cut off after 37"):
        detect(Path("a.bin"), out=Path("out.npz"))
    np.testing.assert_array_equal(np.load("out.npz")["bits"], expected(frames).bits[:37])


@pytest.mark.parametrize(("name", "value"), [("y", np.nan), ("h", np.inf), ("noise_var", -1), ("bits", 2)])
def test_a_bad_frame_is_named_after_those_before_it(frames, name, value, capsys):
    frames[name][33] = value
    np.savez("a.npz", **frames)
    with pytest.raises(InputError, match=f"frame 33 .*{name} must be"):
        detect(Path("a.npz"))
    assert len(capsys.readouterr().out.splitlines()) == 33


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"linksim_format": 3}, "format 3.*upgrade"),
        ({"y": None}, 'no variable "y"'),
        ({"modulation": None}, "--modulation"),
        ({"noise_var": None}, "--noise-var"),
        ({"noise_var": np.ones((25, 2))}, "one for each of the 50 frames"),
        ({"h": np.ones((50, 2, 2))}, "y is 50 × 3 and h is 50 × 2 × 2"),
        ({"modulation": "16qam"}, "need 50 × 8"),
        ({"point_frames": [20, 20]}, "add up to the 50 frames"),
    ],
)
def test_a_wrong_capture_is_refused_and_leaves_no_file(frames, change, message):
    np.savez("a.npz", **{name: value for name, value in (frames | change).items() if value is not None})
    with pytest.raises(InputError, match=message):
        detect(Path("a.npz"), out=Path("out.npz"))
    assert sorted(path.name for path in Path().iterdir()) == ["a.npz", "link.toml"]


def test_a_wrong_stream_is_refused(frames):
    good = stream_of(frames)
    for data, message in [
        (stream_of(frames, version=3), "format 3.*upgrade"),
        (b"", "is empty"),
        (b"1,2,3\n", "does not start with LSFRAMES"),
        (good[:20], "inside its header"),
        (good[:16] + struct.pack("<II", 2**31, 2**31) + good[24:], "from 1 to 4096"),
        (stream_of(frames, count=49), "section 2.*frame count"),
    ]:
        Path("a.bin").write_bytes(data)
        with pytest.raises(InputError, match=message):
            detect(Path("a.bin"))


def test_a_metered_detector_gets_full_batches(frames):
    from linksim.captures.detection import detect_sections

    class Metered(detectors.Detector):
        def workload(self, link):
            return detectors.Workload(batch_frames=20, remote=True)

        def decide(self, batch):
            return detectors.create("mmse").decide(batch)

    whole = sections.Received(frames["y"], frames["h"], frames["noise_var"], None)
    link = detectors.LinkShape(2, 3, detectors.constellation("qpsk"), False)
    section = sections.Section(link, None, 0, None, lambda _: (whole.part(k, k + 7) for k in range(0, 50, 7)))
    answers = []
    detect_sections("pipe", [section], Metered(), None, answers.append, print)
    assert [len(found.bits) for found in answers] == [20, 20, 10]
    np.testing.assert_array_equal(detectors.Detection.join(answers).bits, expected(frames).bits)


def test_each_frame_is_answered_before_the_next_is_sent(frames):
    data, pipes = stream_of(frames), dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*LINKSIM, "detect", "--binary"], bufsize=0, **pipes) as process:
        process.stdin.write(data[:53])
        for frame, bits in enumerate(expected(frames).bits[:3]):
            process.stdin.write(data[53 + frame * RECORD_BYTES :][:RECORD_BYTES])
            assert select.select([process.stdout], [], [], 300)[0]
            assert process.stdout.read(4) == bits.tobytes()
        _, report = process.communicate()
    assert process.returncode == 2
    assert b"cut off after 3 of 50" in report
    assert b"Traceback" not in report


def test_stopping_a_live_stream_keeps_the_answers(frames):
    pipes = dict.fromkeys(("stdin", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*LINKSIM, "detect", "--out", "out.npz"], bufsize=0, **pipes) as process:
        process.stdin.write(stream_of(frames))
        assert process.stderr.readline().startswith(b"50 frames")
        # Far more than a pipe holds, so the write returns only once detect is inside the second section.
        endless = stream_of(frames, count=0)
        process.stdin.write(endless + 200 * endless[48:])
        process.terminate()
        assert process.wait() == 130
    bits = np.load("out.npz")["bits"]
    assert len(bits) > 50
    np.testing.assert_array_equal(bits, np.tile(expected(frames).bits, (202, 1))[: len(bits)])


def test_a_closed_pipe_ends_both_commands_quietly():
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with (
        subprocess.Popen([*LINKSIM, "generate", "link.toml", "--frames", "100000000"], **pipes) as producer,
        subprocess.Popen([*LINKSIM, "detect"], stdin=producer.stdout, **pipes) as consumer,
    ):
        producer.stdout.close()
        assert re.fullmatch(rb"[01](,[01]){3}\n", consumer.stdout.readline())
        consumer.stdout.close()
        for process in (consumer, producer):
            assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("link", [("qpsk", "rayleigh"), ("bpsk", "gaussian"), ("16qam", "gaussian")])
def test_generate_then_detect_gives_the_counts_of_a_run(link, capsys, monkeypatch):
    Path("link.toml").write_text(SCENARIO.format(*link))
    linksim.run("link.toml", out="run")
    rows = np.genfromtxt("run/results.csv", delimiter=",", names=True, encoding="utf-8-sig")
    for name in ("a.bin", "a.npz", "a.h5", "classic.mat", "large.mat"):
        if name == "large.mat":
            monkeypatch.setattr(writing, "MAX_CLASSIC_MAT_BYTES", 1000)
        generate("link.toml", out=Path(name))
        detect(Path(name), "random", ["shots=3"])
        assert counts_in(capsys.readouterr().err) == [
            rows["bit_errors"].tolist(),
            rows["frame_errors"].tolist(),
        ]
    assert h5py.is_hdf5("large.mat")
    with h5py.File("a.h5") as hdf5:
        for name in ("y", "h", "bits"):
            for other in (hdf5, scipy.io.loadmat("classic.mat")):
                np.testing.assert_array_equal(other[name], np.load("a.npz")[name])


def test_one_point_is_a_part_of_the_whole():
    generate("link.toml", out=Path("all.npz"))
    generate("link.toml", out=Path("one.npz"), point=2, frames=40)
    np.testing.assert_array_equal(np.load("one.npz")["y"], np.load("all.npz")["y"][300:340])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"point": 3}, "no point 3.*2: tx = 2, rx = 3, qpsk, SNR 6 dB"),
        ({"overrides": ["link.tx=[1, 2]"]}, "several links"),
        ({"overrides": ["channel.coherence=[1, 2]"]}, "1: [^;]*coherence = 1, SNR 0.*3: [^;]*coherence = 2"),
        ({"frames": 10**15}, "is free"),
        ({"out": Path("a.txt")}, "ending chooses the format"),
        ({"out": Path("link.toml/a.npz")}, "cannot be written"),
    ],
)
def test_generate_refuses_before_writing(options, message):
    with pytest.raises(InputError, match=message):
        generate("link.toml", **{"out": Path("a.npz")} | options)
    assert [path.name for path in Path().iterdir()] == ["link.toml"]


def test_a_file_is_replaced_only_on_request_and_only_when_whole(monkeypatch):
    Path("a.npz").write_bytes(b"precious")
    with pytest.raises(InputError, match="--force"):
        generate("link.toml", out=Path("a.npz"))
    with monkeypatch.context() as patch:
        patch.setattr(writing.ArrayWriter, "finish", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            generate("link.toml", out=Path("a.npz"), force=True)
    assert Path("a.npz").read_bytes() == b"precious"
    assert len(list(Path().iterdir())) == 2
    generate("link.toml", out=Path("a.npz"), force=True)
    assert np.load("a.npz")["h"].shape == (600, 3, 2)


@pytest.mark.parametrize("name", ["frames.bin", "frames.npz", "frames.h5", "frames.mat", "frames_7.3.mat"])
def test_files_of_format_1_still_open(name, capsys):
    """The fixtures hold the same two points, at so high an SNR that detection is exact. Never remake them."""
    detect(FIXTURES / name)
    out, report = capsys.readouterr()
    np.testing.assert_array_equal(lines_of(out), np.load(FIXTURES / "frames.npz")["bits"])
    assert counts_in(report) == [[0, 0], [0, 0]]
    assert re.findall(r"4 frames, tx = 2, rx = 3, qpsk, SNR (\d+) dB", report) == ["40", "50"]
