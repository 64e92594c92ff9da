import pytest

import linksim
from linksim.execution import provenance

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


def test_each_run_records_the_digest_of_its_code(scenario, tmp_path, without_plots):
    linksim.run(scenario(), tmp_path, workers=1)
    assert linksim.load_results(tmp_path).stored.versions["code"] == provenance.CODE


def test_the_digest_follows_modules_and_tables_alone(tmp_path):
    def digest(number, files):
        for name, content in {"a.py": b"x = 1\n", "data/t.json": b"[1]", **files}.items():
            path = tmp_path / str(number) / "package" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        return provenance.digest_of_code(tmp_path / str(number) / "package")

    alike = [{}, {"a.py": b"x = 1\r\n"}, {"__pycache__/a.pyc": b"0"}, {".ipynb_checkpoints/a.py": b""}]
    unlike = [{"a.py": b"x = 2\n"}, {"data/t.json": b"[2]"}, {"b.py": b""}]
    digests = [digest(*case) for case in enumerate(alike + unlike)]
    assert len(set(digests[: len(alike)])) == 1
    assert len(set(digests)) == 1 + len(unlike)


def test_local_workers_refuse_code_that_changed_under_a_running_python(scenario, monkeypatch):
    monkeypatch.setattr(provenance, "CODE", "0" * 16)
    with pytest.raises(linksim.DetectorError, match=r"this process code 0{16}.*restart"):
        linksim.run(scenario(stop={"max_frames": 10**6}), workers=2)


def test_an_option_that_did_not_apply_is_empty(scenario):
    annealing = {"type": "annealing", "sweeps": 5}
    assert linksim.run(scenario(annealing), workers=1).rows[0]["shots"] is None
