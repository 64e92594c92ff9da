"""A worker that would give other counts gives none. The clusters listen on loopback only."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import linksim

pytestmark = [
    pytest.mark.needs("cluster"),
    pytest.mark.filterwarnings("ignore::detectors.DetectorWarning"),
    pytest.mark.usefixtures("without_plots"),
]
ROOT = Path(linksim.__file__).parent.parent
WORKER = """
import asyncio, sys, distributed
{prelude}
async def work():
    loopback = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0")
    async with distributed.Worker(sys.argv[1], nthreads=1, **loopback) as worker:
        await worker.finished()
asyncio.run(work())
"""


@pytest.fixture
def client():
    import distributed

    from linksim.execution.cluster import local_cluster

    with local_cluster(0, 1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@contextmanager
def worker(client, prelude="", code=ROOT):
    """It takes a second to start, so it joins a run that begins at once."""
    command = [sys.executable, "-P", "-c", WORKER.format(prelude=prelude), client.scheduler.address]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (code, ROOT)))}
    with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def assert_refused(document, out, client, message):
    with pytest.raises(linksim.DetectorError, match=message):
        linksim.run(document, out, cluster=client)
    assert {row["frames"] for row in linksim.load_results(out).rows} == {0}


def test_a_worker_that_joins_with_edited_code_of_the_same_version(scenario, client, tmp_path):
    copy = shutil.copytree(ROOT / "angle_tables", tmp_path / "edited/angle_tables")
    with (copy / "__init__.py").open("a") as file:
        file.write("EDITED = True\n")
    with worker(client, code=copy.parent):
        assert_refused(scenario(), tmp_path, client, r"a worker has qaoa-linksim's code \w{16} on Python")


def test_a_worker_that_cannot_load_our_code(scenario, client):
    with worker(client, "import linksim.execution.cluster as ours; del ours._Plugin"):
        client.wait_for_workers(1)
        with pytest.raises(linksim.InputError, match="a worker cannot load this qaoa-linksim"):
            linksim.run(scenario(), cluster=client)


def test_a_worker_that_joins_with_another_copy_of_an_installed_plug_in(
    scenario, client, tmp_path, monkeypatch
):
    for place, sign in (("here", "<"), ("there", ">")):
        (tmp_path / place).mkdir()
        source = f"class Mine:\n    def detect(self, y, *_, **__):\n        return y.real {sign} 0\n"
        (tmp_path / place / "copied_plug_in.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path / "here")
    with worker(client, code=tmp_path / "there"):
        document = scenario("copied_plug_in:Mine")
        assert_refused(document, tmp_path, client, "another version of the module copied_plug_in")


@pytest.mark.sionna
def test_a_worker_that_joins_with_the_other_sionna(scenario, client, tmp_path):
    prelude = (
        "from detectors.sionna_bridge import framework\n"
        "other = 3 - framework.release()\n"
        "framework.release = lambda *_: other"
    )
    with worker(client, prelude):
        document = scenario(channel={"model": "tdl"})
        assert_refused(document, tmp_path, client, r"there, channel.sionna is (2, not 1|1, not 2)")


@pytest.mark.parametrize(
    ("name", "theirs", "message"),
    [
        ("python", "3.2.1.final.0", "the scheduler has Python 3.2, and this process has 3.1"),
        ("qaoa-linksim", "0.0.9", "the scheduler has qaoa-linksim 0.0.9"),
        ("qaoa-linksim", None, "the scheduler lacks qaoa-linksim"),
    ],
)
def test_versions_are_compared_before_any_code_is_sent(scenario, client, monkeypatch, name, theirs, message):
    scheduler, sent = client.cluster.scheduler, []

    def versions(packages):
        found = scheduler.versions(packages)
        return found | {"packages": found["packages"] | {name: theirs}}

    def receive_code(**message):
        sent.append(message)
        raise OSError("crashed")

    monkeypatch.setitem(scheduler.handlers, "versions", versions)
    for operation in ("run_function", "register_worker_plugin"):
        monkeypatch.setitem(scheduler.handlers, operation, receive_code)
    with pytest.raises(linksim.InputError, match=message):
        linksim.run(scenario(), cluster=client)
    assert not sent
