"""What computed a result: the code, the packages, and all that a series' identity names."""

import hashlib
import json
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import angle_tables
import detectors
from detectors.base.options import shown
from linksim.link.points import Point
from linksim.scenario import Scenario
from linksim.scenario.curves import Curve

DISTRIBUTION = "qaoa-linksim"
_PACKAGES = (
    *(DISTRIBUTION, "numpy", "scipy", "numba", "qiskit", "qiskit-aer", "qiskit-ibm-runtime"),
    *("sionna", "sionna-no-rt", "tensorflow", "torch", "sionna-rt", "mitsuba", "distributed"),
)


def digest_of_code(*packages: Path) -> str:
    """Of their modules and angle tables. It is the same in a checkout and a wheel, and on every system."""
    whole = hashlib.sha256()
    for package in packages:
        names = (file.relative_to(package.parent) for file in package.rglob("*"))
        # Jupyter and editors keep their copies under names that begin with a dot.
        for name in sorted(name.as_posix() for name in names if name.suffix in (".py", ".json")):
            if "/." not in name:
                content = (package.parent / name).read_bytes().replace(b"\r\n", b"\n")
                whole.update(f"{name} {len(content)}\n".encode() + content)
    return whole.hexdigest()[:16]


CODE = digest_of_code(Path(angle_tables.__path__[0]), Path(detectors.__path__[0]), Path(__file__).parents[1])
"""Taken on import, because a process keeps running the code that it loaded when the files change."""


@cache
def versions() -> dict[str, str]:
    """Reading them takes longer than a small run."""
    found = {"python": platform.python_version(), "code": CODE}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def series_identity(scenario: Scenario, curve: Curve, point: Point) -> dict[str, Any]:
    """All that decides a series' counts."""
    metrics = scenario.metrics.identity()
    return {"seed": scenario.seed, **point.identity, **curve.identity(point), "metrics": metrics}


def difference(one: Any, other: Any, place: str = "") -> str | None:
    """The first thing in which two identities differ, such as "channel.sionna is 2, not 1"."""
    if json.dumps(one, sort_keys=True) == json.dumps(other, sort_keys=True):
        return None
    parts = []
    if isinstance(one, dict) and isinstance(other, dict):
        parts = [(one.get(key), other.get(key), f"{place}.{key}".lstrip(".")) for key in one | other]
    elif isinstance(one, list) and isinstance(other, list) and dict in map(type, one):
        parts = [(*pair, place) for pair in zip(one, other, strict=False)]
    ours, theirs = ("unset" if value is None else shown(value) for value in (one, other))
    return next(filter(None, (difference(*part) for part in parts)), f"{place} is {ours}, not {theirs}")
