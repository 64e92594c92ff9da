"""The marker `needs`: a test that lacks a program or an extra is skipped, and the run names what is missing.

In CI a missing program is an error, so that nothing passes there by being skipped.
"""

import os
import re
import shutil
import subprocess
from collections import Counter
from functools import cache
from importlib.metadata import PackageNotFoundError, version

import pytest

PROGRAMS = {
    "chromium": ("Chromium", lambda: shutil.which("chromium") or shutil.which("chromium-browser")),
    "latex": ("LaTeX with pgfplots", lambda: shutil.which("pdflatex") and _has_pgfplots()),
    "llvm": ("LLVM 19", lambda: _has_llvm()),
    "octave": ("Octave", lambda: shutil.which("octave")),
}
EXTRAS = {
    "ibm": ["qiskit-ibm-runtime"],
    "sionna": ["sionna-no-rt", "sionna"],
    "raytracing": ["sionna-rt"],
    "cluster": ["distributed"],
    "notebook": ["pandas"],
    "touchstone": ["scikit-rf"],
    "hdf5plugin": ["hdf5plugin"],
    "dev": ["nbclient"],
}


def _has_pgfplots():
    found = shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "pgfplots.sty"], capture_output=True)
    return found and found.returncode == 0


def _has_llvm():
    from linksim.channels.raytracing import llvm

    library = os.environ.get(llvm.VARIABLE) or llvm.environment().get(llvm.VARIABLE, "")
    number = re.search(r"(?:LLVM-|\.so\.|llvm[^/]*/)(\d+)", os.path.realpath(library)) if library else None
    return int(number[1]) >= 19 if number else os.path.isfile(library)


def _is_installed(package):
    try:
        return bool(version(package))
    except PackageNotFoundError:
        return False


@cache
def missing(need):
    """What to call it if this machine lacks it."""
    if need in PROGRAMS:
        name, is_there = PROGRAMS[need]
        return None if is_there() else name
    return None if any(map(_is_installed, EXTRAS[need])) else f"the extra {need}"


def require(*needs):
    """For a test that learns only as it runs what it needs."""
    for need in needs:
        if name := missing(need):
            if need in PROGRAMS and os.environ.get("CI"):
                pytest.fail(f"{name} is missing, and in CI no test may skip for that", pytrace=False)
            pytest.skip(f"needs {name}")


def pytest_sessionstart():
    if missing("llvm"):  # A test that imports Sionna itself would load Sionna RT, which then fails.
        from detectors.sionna_bridge import framework

        framework._defer_ray_tracing()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    needs = [need for mark in item.iter_markers("needs") for need in mark.args]
    require(*needs, *["sionna"] * any(item.iter_markers("sionna")), *["llvm"] * ("raytracing" in needs))


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(report.longrepr[2] for report in terminalreporter.stats.get("skipped", []))
    for reason, count in sorted(reasons.items()):
        terminalreporter.write_line(f"{reason} ({count} test{'s' * (count > 1)})")
