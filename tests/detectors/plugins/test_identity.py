"""Whatever can change a plug-in's results is in its identity, or is named as a blind spot."""

import importlib
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import detectors
import linksim
from detectors.base.options import relative_to
from detectors.plugins.fingerprint import Fingerprint
from detectors.plugins.sources import sources_of

pytestmark = [
    pytest.mark.usefixtures("without_plots"),
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
]
SOURCE = """
import numpy as np
import helper

class D:
    def __init__(self, weights=None, table=(1,), mode="exact"):
        self.weights, self.table, self.mode = weights, table, mode

    def detect(self, y, h, noise_var, modulation, seed):
        from late import FACTOR
        sign = helper.SIGN * FACTOR * self.table[len(self.table) // 2]
        if self.weights:
            sign *= np.loadtxt(self.weights)
        return sign * (y[:, None] @ h.conj())[:, 0].real < 0
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in {
        "mine.py": SOURCE,
        "helper.py": "SIGN = 1",
        "late.py": "FACTOR = 1",
        "w.pt": "1",
    }.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    forget()


def forget():
    for name in ("mine", "helper", "late"):
        sys.modules.pop(name, None)


@pytest.fixture
def ber(scenario, folder):
    def run(**options):
        document = scenario({"type": "mine:D", **options}, sweep={"snr_db": 10})
        return linksim.run(document, folder / "out", workers=1).rows[0]["ber"]

    return run


def test_an_overwritten_file_that_an_option_names(ber):
    before = ber(weights="w.pt")
    Path("w.pt").write_text("-1")
    assert ber(weights="w.pt") == pytest.approx(1 - before)


def test_one_element_in_the_middle_of_a_long_array(ber):
    table = np.ones(2000)
    before = ber(table=[table])
    table[1000] = -1
    assert ber(table=[table]) == pytest.approx(1 - before)


@pytest.mark.parametrize("imported", [False, True])
@pytest.mark.parametrize(("file", "text"), [("helper.py", "SIGN = -1"), ("late.py", "FACTOR = -1")])
def test_an_edited_neighbour_also_of_a_module_that_the_script_imported(ber, imported, file, text):
    def as_a_new_script():
        forget()
        if imported:
            importlib.import_module("mine")
        return ber()

    before = as_a_new_script()
    Path(file).write_text(text)
    assert as_a_new_script() == pytest.approx(1 - before)


def test_old_code_that_is_still_loaded_does_not_store_results_for_the_new(ber):
    importlib.import_module("mine")
    before = ber()
    Path("helper.py").write_text("SIGN = -1")
    with pytest.warns(detectors.DetectorWarning, match="helper was edited after it was imported"):
        assert ber() == before
    importlib.reload(sys.modules["helper"])
    assert ber() == pytest.approx(1 - before)


def test_a_file_that_only_the_code_names_counts_and_the_rest_is_a_blind_spot():
    Path("mine.py").write_text(SOURCE.replace("weights=None", "weights='w.pt'"))
    before = detectors.create("mine:D")
    Path("w.pt").write_text("-1")
    assert detectors.create("mine:D").identity() != before.identity()
    assert "reads files" in before.identity_doubts()[0]
    Path("mine.py").write_text(SOURCE.replace("np.loadtxt", "float"))
    assert detectors.create("mine:D").identity_doubts() == []
    assert "lock" in detectors.create("mine:D", table=threading.Lock()).identity_doubts()[0]


def test_paths_start_at_the_scenarios_folder_and_else_at_the_working_directory(folder, monkeypatch):
    for name in ("elsewhere", "exact"):
        (folder / name).mkdir()
    monkeypatch.chdir("elsewhere")
    Path("here.txt").write_text("1")
    with relative_to(folder):
        found = detectors.create("mine:D", weights="w.pt", mode="exact")
        assert (found.inner.weights, found.inner.mode) == (str(folder / "w.pt"), "exact")
        assert found.options["weights"] == found.identity()["options"]["weights"] == "w.pt"
        before = detectors.create("mine:D", weights="here.txt")
        assert before.inner.weights == "here.txt"
        Path("here.txt").write_text("2")
        assert detectors.create("mine:D", weights="here.txt").identity() != before.identity()
        Path("w.pt").write_text("3")
        with pytest.warns(detectors.DetectorWarning, match="both"):
            assert detectors.create("mine:D", weights="w.pt", mode="exact").identity() == found.identity()


SCRIPT = """
import dataclasses, functools, sys, numpy as np, detectors, helper
THRESHOLD = float(sys.argv[1])

@dataclasses.dataclass
class Settings:
    names: frozenset = frozenset("abcdef")

class D(detectors.Detector):
    settings, random = Settings(), np.random.default_rng(0)

    @functools.cached_property
    def sign(self):
        return helper.SIGN

    def decide(self, batch):
        return detectors.Detection([self.sign * y < THRESHOLD for y in batch.y])

made = detectors.create("__main__:D")
print(made.identity(), made.identity_doubts())
"""


def test_a_class_in_a_script_or_notebook_counts_with_what_it_uses_and_alike_in_every_process():
    def identity(threshold, hash_seed="1"):
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed, "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", SCRIPT, threshold], env=environment, text=True)

    first = identity("0")
    assert first.endswith("[]\n")
    assert first == identity("0", hash_seed="2") != identity("0.1")
    Path("helper.py").write_text("SIGN = -1")
    assert identity("0") != first


def test_unlike_values_have_unlike_fingerprints_and_copies_the_same():
    def values():
        loop = []
        loop.append(loop)
        scaled = [lambda x, factor=factor: factor * x for factor in (1, 2)]
        arrays = [
            np.zeros(2),
            np.zeros((2, 1)),
            np.zeros(2, np.int64),
            np.array([0, 1e-12]),
            np.array([{1}, 2]),
        ]
        return [*arrays, *scaled, loop, {1: 2}, {"1": 2}, {1, 2}, 1j, 2j, b"a", range(3), np.sin, np.cos]

    fingerprint = Fingerprint()
    digests = list(map(fingerprint.digest, values()))
    assert len(set(digests)) == len(digests)
    assert digests == list(map(fingerprint.digest, values()))
    assert not fingerprint.blind_spots


def test_an_installed_package_counts_whole_without_its_imports_being_followed(tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "vendor_kit"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("")
    (package / "far.py").write_text("GAIN = 1\n")
    (package / "near.py").write_text(
        "class D:\n    def detect(self, y, h, noise_var, modulation, seed):\n        from . import far\n"
    )
    monkeypatch.syspath_prepend(package.parent)
    before = detectors.create("vendor_kit.near:D").identity()
    assert package / "far.py" not in sources_of([], ["vendor_kit.near"], "vendor_kit").files
    assert detectors.create("vendor_kit.near:D").identity() == before
    (package / "far.py").write_text("GAIN = 2\n")
    assert detectors.create("vendor_kit.near:D").identity() != before


def test_a_worker_with_another_copy_of_a_module_refuses_the_plug_in(tmp_path, monkeypatch):
    for folder, level in (("client", 0), ("same", 0), ("other", 1)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "travels.py").write_text(
            "import travels_too\nclass D:\n    def detect(self, y):\n        return y < travels_too.LEVEL\n"
        )
        (tmp_path / folder / "travels_too.py").write_text(f"LEVEL = {level}\n")
    monkeypatch.syspath_prepend(tmp_path / "client")
    sent = pickle.dumps(detectors.create("travels:D"))
    worker = [
        sys.executable,
        "-c",
        "import pickle, sys; sys.path.insert(0, sys.argv[1]); pickle.load(sys.stdin.buffer)",
    ]
    same, other = (
        subprocess.run(
            [*worker, tmp_path / name],
            input=sent,
            capture_output=True,
            cwd=Path(detectors.__file__).parents[1],
        )
        for name in ("same", "other")
    )
    assert same.returncode == 0
    assert b"a worker has another version of the module travels_too" in other.stderr
