import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from detectors.base.jit import watch_compiling

ROOT = Path(__file__).parents[3]


@pytest.fixture
def read_only_python(tmp_path):
    """Runs a copy of the packages. A file stands where each cache folder would, which stops root too."""
    install, scratch, blocked = tmp_path / "install", tmp_path / "scratch", tmp_path / "file"
    for package in ("linksim", "detectors", "angle_tables", "scenarios"):
        shutil.copytree(ROOT / package, install / package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in install.rglob("*.py"):
        (module.parent / "__pycache__").touch()
    blocked.touch()
    scratch.mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": scratch, "PYTHONPATH": install}

    def run(*arguments, **more):
        command = [sys.executable, *arguments]
        finished = subprocess.run(
            command, env=environment | more, cwd=install, capture_output=True, text=True
        )
        assert finished.returncode == 0, finished.stderr
        assert not list(scratch.iterdir())
        return finished

    return run


def test_a_read_only_install_runs_and_says_once_how_to_get_a_cache(read_only_python):
    finished = read_only_python("-m", "linksim", "list")
    assert "sphere" in finished.stdout
    assert finished.stderr.count("NUMBA_CACHE_DIR") == 1


def test_kernels_run_there_and_workers_do_not_repeat_the_advice(read_only_python):
    worker = "from detectors.base.randomness import frame_seeds; print(len(frame_seeds(0, 0, 3)))"
    parent = "import detectors.base.randomness, subprocess, sys; subprocess.run(sys.argv[1:])"
    finished = read_only_python("-c", parent, sys.executable, "-c", worker)
    assert finished.stdout.split() == ["3"]
    assert finished.stderr.count("NUMBA_CACHE_DIR") == 1


def test_the_advice_works(read_only_python, tmp_path):
    finished = read_only_python("-c", "import detectors.base.randomness", NUMBA_CACHE_DIR=tmp_path / "cache")
    assert not finished.stderr
    assert list((tmp_path / "cache").iterdir())


def test_compiling_is_announced_once_however_many_helpers_it_takes():
    inner = numba.njit(lambda x: x + 1)
    outer, heard = numba.njit(lambda x: 2 * inner(x)), []
    with watch_compiling(heard.append):
        assert (outer(1), outer(2)) == (4, 6)
    assert heard == [True, False]


KERNEL = """
import pathlib, sys, time
from detectors.base.jit import kernel, watch_compiling
from helper import number

@kernel
def double():
    return 2 * number()

def wait_for_the_other(started):
    pathlib.Path(sys.argv[1]).touch()
    while started and not pathlib.Path(sys.argv[2]).exists():
        time.sleep(0.01)

with watch_compiling(wait_for_the_other):
    print(double(), len(double.stats.cache_misses))
"""


def test_processes_compile_once_between_them_and_again_when_a_helper_changes(tmp_path):
    def start(*flags):
        command, environment = [sys.executable, "-B", "main.py", *flags], os.environ | {"PYTHONPATH": ROOT}
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)

    helper = "from detectors.base.jit import inlined\n@inlined\ndef number():\n    return {}"
    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(helper.format(1))
    # Neither gets on until both have missed the cache.
    both = start("a", "b"), start("b", "a")
    assert sorted(process.communicate()[0] for process in both) == ["2 0\n", "2 1\n"]
    (tmp_path / "helper.py").write_text(helper.format(4))
    assert start("a", "b").communicate()[0] == "8 1\n"


@pytest.fixture
def program(tmp_path):
    """Runs a kernel that reads constants of another module. Gives its answer, its misses and its messages."""
    (tmp_path / "limits.py").write_text("import numpy\nLIMIT, TINY, TABLE = 1, 10, numpy.array([100])")
    (tmp_path / "main.py").write_text(
        "import resource, sys\n"
        "import limits\n"
        "from detectors.base.jit import kernel\n"
        "from limits import LIMIT, TABLE\n"
        "@kernel\n"
        "def total():\n"
        "    return 1000 + LIMIT + limits.TINY + sum([TABLE[k] for k in range(1)])\n"
        "if sys.argv[1:]:\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))\n"
        "print(total(), len(total.stats.cache_misses))"
    )

    def run(*flags, edit=None, **environment):
        if edit:
            file, old, new = edit
            (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
        finished = subprocess.run(
            [sys.executable, "-B", "main.py", *flags],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": ROOT, "NUMBA_CACHE_DIR": tmp_path / "cache"} | environment,
            capture_output=True,
            text=True,
        )
        assert finished.returncode == 0, finished.stderr
        return *map(int, finished.stdout.split()), finished.stderr

    assert run() == (1111, 1, "")
    return run


def test_an_imported_constant_is_part_of_a_kernel(program):
    assert program() == (1111, 0, "")
    assert program(edit=("limits.py", "1, ", "2, ")) == (1112, 1, "")
    assert program(edit=("limits.py", "10, ", "20, ")) == (1122, 1, "")
    assert program(edit=("limits.py", "[100]", "[200]")) == (1222, 1, "")


def test_a_failed_write_costs_time_and_nothing_else(program):
    answer, _, message = program("full disk", edit=("main.py", "1000", "5000"))
    assert answer == 5111
    assert message.count("NUMBA_CACHE_DIR") == 1
    assert program() == (5111, 1, "")


def test_a_cut_file_and_another_processors_are_compiled_again(program, tmp_path):
    def files():
        return {file for file in (tmp_path / "cache").rglob("main.*") if file.suffix != ".lock"}

    ours = files()
    for file in ours:
        file.write_bytes(file.read_bytes()[:100])
    assert program() == (1111, 1, "")
    assert program(NUMBA_CPU_NAME="generic") == (1111, 1, "")
    assert program() == (1111, 0, "")
    (theirs,), (own,) = files() - ours, ours
    own.write_bytes(theirs.read_bytes())
    assert program() == (1111, 1, "")
