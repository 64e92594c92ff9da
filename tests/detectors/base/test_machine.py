import subprocess
import sys

import numpy as np
import pytest

from detectors.base import machine


@pytest.mark.parametrize(
    ("membership", "folder", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/job",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_containers_limit_bounds_the_memory(tmp_path, monkeypatch, membership, folder, names):
    group = tmp_path / folder
    group.mkdir(parents=True)
    (group / names[0]).write_text("1000000\n")
    (group / names[1]).write_text("400000\n")
    (group / "memory.stat").write_text(f"anon 5\n{names[2]} 100000\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "cgroup")
    assert machine.available_memory() == 700_000
    (group / names[0]).write_text("max\n")
    assert machine.available_memory() > 10**7


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_shared_work_covers_every_item_once_and_passes_errors_on(threads):
    visits = np.zeros(11, int)

    def visit(start, stop):
        visits[start:stop] += 1
        if stop == 11:
            raise KeyError("last")

    with machine.limit_threads(threads), pytest.raises(KeyError):
        machine.parallel_for(visit, 11)
    assert (visits == 1).all()


def test_the_memory_check_respects_ulimit():
    code = """
import resource, psutil, detectors
detector = detectors.QAOA(depth=1)
limit = psutil.Process().memory_info().vms + (1 << 30)
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
detector.check(detectors.LinkShape(28, 28, detectors.constellation("bpsk"), True))
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "InputError: a state vector of 28 qubits needs" in finished.stderr
