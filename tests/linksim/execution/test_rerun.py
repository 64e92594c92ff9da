"""Each folder's scenario.toml."""

import hashlib
import shutil
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import angle_tables
import detectors
import linksim
from linksim.execution import rerun
from linksim.scenario.source import shipped_scenarios

pytestmark = [
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
PLUG_IN = """
import numpy as np
from helper import SIGN

class Mine:
    def __init__(self, weights):
        self.weights = np.load(weights)

    def detect(self, y, h, noise_var, modulation, seed):
        return SIGN * (y[:, None] @ h.conj())[:, 0].real * self.weights < 0
"""
MATRICES = np.random.default_rng(0).normal(size=(60, 4, 4))
AXES = ["frame", "rx", "tx"]


def run(document, out=None):
    return linksim.run(document, out, workers=1)


def test_a_folders_scenario_gives_its_counts_from_anywhere(scenario_file, tmp_path, monkeypatch, counts_of):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    (tmp_path / "helper.py").write_text("SIGN = 1")
    np.save(tmp_path / "h.npy", MATRICES)
    np.save(tmp_path / "w.npy", np.ones(4))
    angle_tables.load("sk").save(tmp_path / "angles.json")
    scenario_file(
        {"type": "qaoa", "depth": [1, 2], "shots": 4, "angles": "angles.json", "label": 'a "Q" \\ é'},
        {"type": "mine:Mine", "weights": "w.npy"},
        channel={"model": "file", "path": "h.npy", "axes": AXES},
    )
    monkeypatch.chdir(tmp_path)
    first = run(
        linksim.load_scenario("link.toml", ["seed=7", "sweep.ebno_db=0:3:3", "detector.1.shots=2"]), "out"
    )
    assert first.stored.details.inputs == {
        name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()
        for name in ("h.npy", "angles.json", "mine.py", "w.npy")
    }
    (tmp_path / "link.toml").unlink()
    monkeypatch.chdir(shutil.move(tmp_path / "out", tmp_path / "far/away"))
    again = run("scenario.toml")
    assert (counts_of(again), again.stored.name) == (counts_of(first), "link")
    assert run("scenario.toml", ".").reused == 6
    assert [path.name for path in (tmp_path / "far/away").glob("*.toml")] == ["scenario.toml"]


def test_a_scenario_from_python_is_written_with_its_arrays_and_our_objects(scenario, tmp_path):
    listed = [detectors.create("kbest", k=2), {"type": detectors.MMSE, "max_frames": np.int64(99)}, "zf"]
    tables = {"channel": {"matrices": MATRICES, "axes": tuple(AXES)}, "sweep": {"snr_db": np.arange(2)}}
    first = run(scenario(**tables, detector=listed, link={"tx": 4, "rx": None}), tmp_path)
    again = run(tmp_path / "scenario.toml")
    keys = ("detector", "k", "snr_db", "frames", "bit_errors")
    assert [[row[key] for key in keys] for row in again.rows] == [
        [row[key] for key in keys] for row in first.rows
    ]
    correlated = {"model": "kronecker", "rx_correlation": np.array([[1, 0.5j], [-0.5j, 1]])}
    first = run(scenario(channel=correlated, link={"tx": range(1, 3), "rx": 2}), tmp_path)
    assert run(tmp_path / "scenario.toml", tmp_path).reused == len(first.rows)


def test_an_object_that_cannot_be_written_is_named_and_does_not_run(scenario, tmp_path):
    class Local(detectors.MMSE):
        pass

    run(scenario({"type": Local()}), tmp_path)
    assert "First replace" in (tmp_path / "scenario.toml").read_text(encoding="utf-8")
    with pytest.raises(linksim.InputError, match="Local, a Python object"):
        run(tmp_path / "scenario.toml")


def test_a_file_of_the_users_is_never_overwritten(scenario, tmp_path):
    out, other = tmp_path / "out", tmp_path / "other"
    run(scenario(), out)
    run(scenario(seed=2), out)
    assert [linksim.load_scenario(at / "scenario.toml").seed for at in (out, out / "earlier/run-1")] == [2, 1]
    other.mkdir()
    shutil.copy(out / "scenario.toml", other)
    with (out / "scenario.toml").open("a") as file:
        file.write("# mine\n")
    for folder in (out, other):
        mine = (folder / "scenario.toml").read_bytes()
        for seed in (3, 4):
            results = run(linksim.load_scenario(folder / "scenario.toml", [f"seed={seed}"]), folder)
            assert "this run's is scenario-2.toml" in results.notes[-1]
            assert linksim.load_scenario(folder / "scenario-2.toml").seed == seed
        assert (folder / "scenario.toml").read_bytes() == mine


def test_a_scenario_that_reads_no_file_names_no_folder():
    loaded = linksim.load_scenario(shipped_scenarios()["quickstart"])
    document = tomllib.loads(rerun.text_of(rerun.document_of(loaded, None)))
    assert "folder" not in document
    assert linksim.load_scenario(document).resolved == loaded.resolved


VALUES = st.recursive(
    st.text() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.dictionaries(st.text(), VALUES, max_size=3))
def test_any_table_is_read_back_as_it_was(table):
    document = {"name": "\x7f", "link": table, "detector": [table, {}]}
    assert tomllib.loads(rerun.text_of(document)) == document
