import pickle
import sys

import numpy as np
import pytest

import detectors
import linksim
from detectors.base.options import relative_to

SOURCE = """
import numpy as np
import detectors
from neighbour import decide

class Matched(detectors.Detector):
    def __init__(self, invert=False):
        self.invert = invert

    def decide(self, batch):
        return detectors.Detection(decide(batch.y, batch.h) ^ self.invert, stats={"seed": batch.seeds % 97})

class Plain:
    def detect(self, y, h, noise_var, modulation="bpsk", seed=0):
        bits = decide(y, h)
        y[:] = 0
        return bits

class Faulty:
    def __init__(self, answer):
        self.answer = answer

    def detect(self, y, h, noise_var, modulation, seed):
        return self.answer(y)
"""
Y, H = np.array([[1.0, -2.0], [-1.0, 3.0]]), np.array([np.eye(2)] * 2)
SENT = [[0, 1], [1, 0]]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "neighbour.py").write_text(
        "def decide(y, h):\n    return (y[:, None] @ h.conj())[:, 0].real < 0\n"
    )
    with relative_to(tmp_path):
        yield tmp_path


@pytest.mark.parametrize("name", ["mine:Matched", "mine.py:Matched", "mine:Plain"])
def test_a_class_in_a_file_is_a_detector_and_travels_without_the_file(folder, name):
    detector, y = detectors.create(name), Y.copy()
    assert detector.detect(y, H, 0.1).bits.tolist() == SENT
    assert np.array_equal(y, Y)
    packed = pickle.dumps(detector)
    for file in folder.glob("*.py"):
        file.unlink()
    assert "neighbour" not in sys.modules
    assert pickle.loads(packed).detect(Y, H, 0.1).bits.tolist() == SENT


def test_a_subclass_gets_each_frames_own_seed(folder):
    detector = detectors.create("mine:Matched")
    whole, second = (
        detector.detect(Y, H, 0.1, seed=3),
        detector.detect(Y[1:], H[1:], 0.1, seed=3, first_frame=1),
    )
    assert whole.stats["seed"][1] == second.stats["seed"][0] != whole.stats["seed"][0]


@pytest.mark.parametrize("file", ["mine.py", "neighbour.py"])
def test_editing_the_source_changes_its_identity(folder, file):
    before = detectors.create("mine:Matched").identity()
    assert detectors.create("mine:Matched").identity() == before
    (folder / file).write_text((folder / file).read_text() + "\nCHANGED = 1\n")
    assert detectors.create("mine:Matched").identity() != before


def test_redefining_a_class_without_a_file_changes_its_identity(monkeypatch):
    monkeypatch.delattr(sys.modules["__main__"], "__file__", raising=False)
    identities = []
    for threshold in (0, 1):
        namespace = {"__name__": "__main__"}
        exec(f"class Sign:\n    def detect(self, y, *_, **__):\n        return y < {threshold}", namespace)
        monkeypatch.setattr(sys.modules["__main__"], "Sign", namespace["Sign"], raising=False)
        identities.append(detectors.create("__main__:Sign").identity())
    assert identities[0] != identities[1]


def test_an_entry_point_names_a_detector(folder, monkeypatch):
    installed = folder / "site"
    (installed / "extra-1.0.dist-info").mkdir(parents=True)
    (installed / "extra-1.0.dist-info/METADATA").write_text("Name: extra\nVersion: 1.0\n")
    (installed / "extra-1.0.dist-info/entry_points.txt").write_text(
        "[linksim.detectors]\nsign = extra_signs:Sign\n"
    )
    (installed / "extra_signs.py").write_text(
        "class Sign:\n    def detect(self, y, *_, **__):\n        return y < 0\n"
    )
    monkeypatch.syspath_prepend(installed)
    assert detectors.create("Sign").detect(Y, H, 0.1).bits.tolist() == SENT


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda y: 1 / 0, "ZeroDivisionError"),
        (lambda y: sys.exit(0), "SystemExit"),
        (lambda y: np.sign(y), "0 or 1"),
        (lambda y: y[0] < 0, "shape"),
        (lambda y: detectors.Detection(y < 0, y * np.inf), "finite"),
        (lambda y: detectors.Detection(y < 0, stats={"nodes": [1]}), "each frame"),
    ],
)
def test_a_fault_reaches_the_user_with_the_detectors_name(folder, answer, message):
    with pytest.raises(detectors.DetectorError, match=f'"mine:Faulty" failed.*{message}'):
        detectors.create("mine:Faulty", answer=answer).detect(Y, H, 0.1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("absent:Thing", {}, "cannot find"),
        ("mine:Machted", {}, "Matched"),
        ("mine:Matched", {"invrt": True}, 'did you mean "invert"'),
        ("mine:Faulty", {}, "answer"),
        ("fractions:Fraction", {}, "no detect method"),
        ("spere", {}, 'did you mean "sphere"'),
    ],
)
def test_a_mistake_in_naming_one_is_explained(folder, name, options, message):
    with pytest.raises(detectors.InputError, match=message):
        detectors.create(name, **options)


def test_a_plug_in_that_subclasses_qaoa_keeps_its_tags_and_may_add_to_its_identity(scenario_file):
    path = scenario_file({"type": "tuned:Tuned", "warm_start": "ep", "max_qubits": 2})
    path.with_name("tuned.py").write_text(
        "import detectors\nclass Tuned(detectors.QAOA):\n    def identity(self):\n        return {'v': 2}\n"
    )
    scenario = linksim.load_scenario(path)
    (curve,) = scenario.curves
    assert curve.label_on(scenario.points[0].link) == "tuned:Tuned (split, warm)"
    assert curve.detector.identity()["own"] == {"v": 2}
