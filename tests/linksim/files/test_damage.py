"""Damaged copies of valid files give an array or an `InputError`: no other error, hang or large allocation.

HDF5 and MAT 7.3 files are not covered, since the HDF5 library parses them.
For a long run, set LINKSIM_DAMAGE_ROUNDS to the number of copies of each file.
"""

import io
import os
import random
import re
import signal
import struct
import tracemalloc
import warnings
import zipfile
import zlib
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from detectors import DetectorWarning, InputError
from linksim.captures.array_format import CaptureOptions
from linksim.captures.detection import open_capture
from linksim.files.arrays import open_variables, read_array
from linksim.files.cells import Cells
from linksim.files.lookup import unfolded
from tests.needs import require

ROUNDS = int(os.environ.get("LINKSIM_DAMAGE_ROUNDS", "60"))
LARGE_ALLOCATION = 64 << 20
H = np.arange(12).reshape(2, 3, 2) * (1 - 0.5j) + 1.25
SPARSE = scipy.sparse.csc_array(np.triu(H[0]))
NESTED = {"c": [H, "x", [H[0].real], {"H": H}], "s": ({"re": 1.5, "im": 2.5},) * 2, "m": SPARSE, "H": H}
WORDS = [
    b"0",
    b"-1",
    b"999999999",
    b"40000",
    b"1e999",
    b"nan",
    b"",
    b"\n",
    b",",
    b"#",
    b'"',
    b"(",
    b"\xff",
    b"\0",
]


def damaged(data, rng):
    """One to three of: a changed byte, word or token, a cut, and a stretch lost or repeated."""
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 3))):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(8)
        if kind < 2:
            data[at : at + 1] = [rng.choice((rng.randrange(256), 0, 1, 255))]
        elif kind < 4:
            word = rng.choice((0, 1, 2, 5, 14, 40_000, 2**31 - 1, 2**32 - 1, rng.getrandbits(32)))
            data[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", word)
        elif kind < 6 and (tokens := list(re.finditer(rb"[\w.]+", bytes(data)))):
            token = rng.choice(tokens)
            data[token.start() : token.end()] = rng.choice([*WORDS, rng.choice(tokens)[0]])
        elif kind == 6:
            del data[at : rng.choice((len(data), at + rng.randrange(1, 40)))]
        else:
            data[at:at] = data[at : at + rng.randrange(1, 200)]
    return bytes(data)


def behind_checksums(name, data, rng):
    """Damage that the compression's checksum does not catch, as from a faulty writer."""
    if name.endswith(".npz"):
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
            victim = rng.choice(old.namelist())
            for member in old.namelist():
                new.writestr(member, damaged(old.read(member), rng) if member == victim else old.read(member))
        return copy.getvalue()
    (size,) = struct.unpack_from("<I", data, 132)
    packed = zlib.compress(damaged(zlib.decompress(data[136 : 136 + size]), rng))
    return data[:128] + struct.pack("<II", 15, len(packed)) + packed + data[136 + size :]


@pytest.fixture
def writers(save_mat, save_octave, touchstone_text):
    def text(content):
        return lambda path: path.write_text(content)

    network = touchstone_text(np.arange(18).reshape(2, 3, 3) * (0.1 + 0.2j))
    version_2 = "[Version] 2.0\n# Hz S MA R 50\n[Number of Ports] 2\n[Number of Frequencies] 2\n"
    version_2 += "[Reference] 50 50\n[Matrix Format] Lower\n[Network Data]\n"
    version_2 += "1 .1 0 .2 9 .3 9\n2 .1 0 .2 9 .3 9\n[End]\n"
    return {
        "a.npy": lambda path: np.save(path, H),
        "records.npy": lambda path: np.save(path, np.ones(3, [("re", "f4", (2,)), ("im", "f4", (2,))])),
        "a.npz": lambda path: np.savez_compressed(path, H_re=H.real, H_im=H.imag, site="roof"),
        "sparse.npz": lambda path: scipy.sparse.save_npz(path, SPARSE),
        "classic.mat": lambda path: save_mat(path, NESTED),
        "compressed.mat": lambda path: save_mat(path, NESTED, do_compression=True),
        "v4.mat": lambda path: scipy.io.savemat(path, {"H": H[0], "m": SPARSE, "t": "x"}, format="4"),
        "octave.txt": lambda path: save_octave(path, NESTED),
        "range.txt": text("# name: r\n# type: double_range\n# base, limit, increment\n0 1 0.25\n"),
        "pandas.csv": text("Room 2\n,h1_re,h1_im\n0,1.5,-2\n1,0.25,1e3\n2,3,4\n"),
        "semicolons.csv": text('sep=;\na;b\n"1,5";2+3i\n% note\n0,25;(1-2j)\n'),
        "spaces.txt": text("# h_re h_im\n0 1\n1.5 -2\n0.25 1000\n"),
        "sparse.mtx": lambda path: scipy.io.mmwrite(path, SPARSE),
        "symmetric.mtx": lambda path: scipy.io.mmwrite(path, np.eye(3) + 0.5),
        "a.qubo": text("c two nodes\np qubo 0 3 2 1\n0 0 -1.5\n2 2 3\n0 2 4e-1\n"),
        "a.s3p": text(network),
        "a.ts": text(version_2),
        "frames.bin": lambda path: path.write_bytes(
            (Path(__file__).parents[1] / "captures/format_1/frames.bin").read_bytes()
        ),
        "frames.npz": lambda path: path.write_bytes(
            (Path(__file__).parents[1] / "captures/format_1/frames.npz").read_bytes()
        ),
    }


def read_everything(path):
    if path.stem == "frames":
        with open_capture(path, CaptureOptions()) as (_, sections):
            for section in sections:
                assert all(len(batch.y) == len(batch.h) for batch in section.batches(3))
        return
    with open_variables(path) as variables:
        for entry in unfolded(variables):
            for member in entry.members if isinstance(entry, Cells) else [entry]:
                with suppress(InputError):
                    assert isinstance(member.read(), np.ndarray)
        name = "H" if len(unfolded(variables)) > 2 else None
    assert np.isfinite(read_array(path, name)).all()


@contextmanager
def bounded():
    """A hang is ten seconds of this process's own CPU time, on a file that takes a millisecond."""
    previous = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("the reader hangs"))
    signal.setitimer(signal.ITIMER_VIRTUAL, 10)
    tracemalloc.start()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DetectorWarning)
            yield
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert peak < LARGE_ALLOCATION


@pytest.mark.parametrize(
    "name",
    "a.npy records.npy a.npz sparse.npz classic.mat compressed.mat v4.mat octave.txt range.txt pandas.csv "  # noqa: SIM905
    "semicolons.csv spaces.txt sparse.mtx symmetric.mtx a.qubo a.s3p a.ts frames.bin frames.npz".split(),
)
@pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
def test_a_damaged_file_is_read_or_refused(tmp_path, writers, name):
    if name in ("a.s3p", "a.ts"):
        require("touchstone")
    writers[name](path := tmp_path / name)
    read_everything(path)
    whole, outcomes = path.read_bytes(), Counter()
    has_checksums = name.endswith(".npz") or name == "compressed.mat"
    for seed in range(ROUNDS):
        rng = random.Random(f"{name} {seed}")
        path.write_bytes(
            behind_checksums(name, whole, rng) if has_checksums and seed % 2 else damaged(whole, rng)
        )
        with bounded():  # After a failure, the file that caused it is still in the test's folder.
            try:
                read_everything(path)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
    print(name, dict(outcomes))
    assert outcomes["refused"]
