"""What can go wrong before a run has begun."""

import subprocess
import sys
from pathlib import Path

import pytest

from detectors.base.errors import install_advice


def python(folder, *arguments):
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=300
    )


@pytest.mark.parametrize("path", ["detectors.py", "detectors/__init__.py", "angle_tables.py"])
def test_a_users_module_that_hides_one_of_ours_is_named(tmp_path, path):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("")
    last_line = python(tmp_path, "-c", "import linksim").stderr.splitlines()[-1]
    assert f"{tmp_path / path.partition('/')[0]} hides the package" in last_line


def test_the_advice_for_an_extra_needs_no_clone():
    assert install_advice("cluster").startswith('pip install "cloudpickle>=3" "dask[distributed]>=')


def test_typers_bound_excludes_the_releases_that_crash_with_todays_click():
    script = Path(__file__).parents[2] / ".ci/lower_bounds.py"
    oldest = dict(line.split("==") for line in python(".", script).stdout.split())
    assert tuple(map(int, oldest["typer"].split("."))) >= (0, 18)


RUN = """
import linksim
print("script runs")
scenario = {"link": {"tx": 2}, "channel": {"model": "awgn"}, "sweep": {"snr_db": 0}, "detector": "mmse"}
"""


@pytest.mark.needs("cluster")
def test_a_local_cluster_starts_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(RUN + "print(linksim.run(scenario, workers=1, cluster='local').rows)")
    finished = python(tmp_path, "script.py")
    assert "Traceback" not in finished.stderr
    assert finished.stdout.count("script runs") == 1
    assert "'frames': 10000" in finished.stdout


SCHEDULER = """
import asyncio, sys
from distributed import Scheduler
sys.modules["linksim"] = None  # As if it were not installed.
versions = Scheduler.versions
Scheduler.versions = lambda *_, **__: {"packages": versions(None)["packages"] | {"qaoa-linksim": None}}

async def serve():
    loopback = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(dashboard=False, **loopback) as scheduler:
        print(scheduler.address, flush=True)
        await asyncio.sleep(300)

asyncio.run(serve())
"""


@pytest.mark.needs("cluster")
def test_a_scheduler_without_the_package_gives_one_line(scenario_file, linksim_command):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], **pipes) as scheduler:
        try:
            finished = linksim_command(
                "run", scenario_file(), "--cluster", scheduler.stdout.readline().strip()
            )
        finally:
            scheduler.kill()
    assert finished.returncode == 2
    (line,) = finished.stderr.splitlines()[1:]
    assert line.startswith("error: the scheduler lacks qaoa-linksim")
