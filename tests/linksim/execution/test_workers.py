"""The same counts on any workers, through any interruption. Clusters listen on loopback only."""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numpy as np
import psutil
import pytest

import angle_tables
import linksim

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")
# Slow enough to be caught at work, and as random as a sampler.
PLUG_IN = """
import os, time
import numpy as np

class Slow:
    def detect(self, y, h, noise_var, modulation, seed):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        noise = np.random.default_rng(seed).normal(size=(len(y), h.shape[2]))
        return (y[:, None] @ h.conj())[:, 0].real + noise < 0

class Broken:
    def detect(self, y, h, noise_var, modulation, seed):
        raise KeyError("oops")

class Stuck:
    def detect(self, y, h, noise_var, modulation, seed):
        time.sleep(600 * (len(y) < 16))
        return y.real > 0

class Fatal:
    def detect(self, y, h, noise_var, modulation, seed):
        os._exit(1)
"""


@pytest.fixture
def path(scenario_file, tmp_path):
    """A scenario that reads a channel file, an angle table and a plug-in from beside it."""
    (tmp_path / "mine.py").write_text(PLUG_IN)
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(300, 6, 6)))
    angle_tables.load("sk").save(tmp_path / "angles.json")
    return scenario_file(
        "mmse",
        {"type": "qaoa", "depth": 2, "shots": 16, "angles": "angles.json"},
        "mine:Slow",
        link={"tx": 6},
        channel={"model": "file", "path": "h.npy", "axes": ["frame", "rx", "tx"]},
        sweep={"snr_db": "0:3:15"},
        stop={"frame_errors": 1500, "max_frames": 9000},
        metrics={"reference": "mmse"},
    )


@pytest.fixture
def counts_of(counts_of):
    """With the paired counts."""
    return lambda results: (counts_of(results), results.comparisons)


@pytest.fixture
def expected(path, counts_of):
    rows, comparisons = counts_of(linksim.run(path, workers=1))
    assert any(row["only_detector_wrong"] for row in comparisons)
    return rows, comparisons


def frames_in(folder):
    try:
        return sum(row["frames"] for row in linksim.load_results(folder).rows)
    except linksim.InputError:
        return 0


def start(path, *arguments, **options):
    command = [sys.executable, "-m", "linksim", "run", path, "--out", path.parent / "out", *arguments]
    environment = {**os.environ, "PAUSE": "0.25"}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_two_workers(path, expected, counts_of):
    assert counts_of(linksim.run(path, workers=2)) == expected


@pytest.mark.needs("cluster")
def test_a_cluster_that_shares_no_files_and_loses_a_worker(path, expected, counts_of, without_plots):
    import distributed

    from linksim.execution.cluster import local_cluster

    loaded, out = linksim.load_scenario(path), path.parent / "out"
    for name in ("mine.py", "h.npy", "angles.json"):
        (path.parent / name).unlink()
    with local_cluster(2, 1) as cluster, distributed.Client(cluster) as client:
        client.run(lambda: os.environ.update(PAUSE="0.1"))
        victim, killed_at = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_until(lambda: frames_in(out) > 200)
            os.kill(victim, signal.SIGKILL)
            killed_at.append(frames_in(out))

        killer = threading.Thread(target=kill)
        killer.start()
        results = linksim.run(loaded, out, cluster=client)
        killer.join()
        assert killed_at[0] < frames_in(out)
        assert counts_of(results) == expected
        assert counts_of(linksim.run(loaded, cluster=cluster.scheduler_address)) == expected


@pytest.mark.needs("cluster")
def test_a_local_cluster_listens_on_loopback_only(path, expected, counts_of):
    process, addresses = start(path, "--cluster", "local", "--workers", "2"), set()
    wait_until(lambda: frames_in(path.parent / "out"))
    parent = psutil.Process(process.pid)
    for member in (parent, *parent.children(recursive=True)):
        addresses |= {link.laddr.ip for link in member.net_connections() if link.status == "LISTEN"}
    process.terminate()
    process.communicate()
    assert addresses == {"127.0.0.1"}
    assert counts_of(linksim.run(path, path.parent / "out", workers=1)) == expected


@pytest.mark.needs("cluster")
def test_a_local_cluster_closes_while_a_chunk_that_is_not_needed_still_runs(path, scenario):
    document = scenario(
        f"{path.parent / 'mine.py'}:Stuck", sweep={"snr_db": 0}, stop={"max_frames": 20, "frame_errors": 1}
    )
    assert linksim.run(document, cluster="local", workers=2).rows[0]["frames"] == 16


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_an_interrupted_run_leaves_its_outputs_and_carries_on(path, expected, counts_of, stop, workers):
    out = path.parent / "out"
    # A shell's background job, as these tests may be, hands on an ignored Ctrl-C.
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = start(path, "--workers", str(workers), start_new_session=True, preexec_fn=as_in_a_terminal)
    wait_until(lambda: frames_in(out))
    os.killpg(process.pid, stop)
    _, errors = process.communicate()
    assert process.returncode == 130
    assert "carries on" in errors
    assert "Traceback" not in errors
    assert "unfinished" in (out / "results.csv").read_text()
    assert (out / "ber.png").exists()
    assert counts_of(linksim.run(path, out, workers=1)) == expected


def test_a_run_killed_at_random_moments(path, expected, counts_of, without_plots):
    """LINKSIM_KILLS sets how often."""
    out, rng = path.parent / "out", np.random.default_rng(0)
    for kill in range(int(os.environ.get("LINKSIM_KILLS", 4))):
        before, process = frames_in(out), start(path, "--workers", str(1 + kill % 2))
        if kill % 4:
            wait_until(lambda before=before: frames_in(out) > before)
        time.sleep(rng.uniform(0, 0.5 if kill % 4 else 2))
        assert process.poll() is None
        process.kill()
        process.communicate(timeout=60)  # The pipes close only when the workers have gone too.
    assert 0 < frames_in(out) < sum(row["frames"] for row in expected[0])
    assert counts_of(linksim.run(path, out, workers=1)) == expected


def test_a_full_disk(path, expected, counts_of, without_plots):
    out, process = path.parent / "out", start(path, "--workers", "1")
    wait_until(lambda: frames_in(out))
    saved, size = frames_in(out), (out / "results.sqlite").stat().st_size
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, size))
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "Finished work is kept" in errors
    assert "Traceback" not in errors
    assert saved <= frames_in(out) < sum(row["frames"] for row in expected[0])
    assert counts_of(linksim.run(path, out, workers=1)) == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [("Broken", r"mine:Broken.*KeyError: 'oops' \(in detect, line \d+\)"), ("Fatal", "worker was lost")],
)
def test_a_failing_plug_in_is_named(path, name, message):
    with pytest.raises(linksim.DetectorError, match=message):
        linksim.run(linksim.load_scenario(path, [f"detector.3.type=mine:{name}"]), workers=2)
