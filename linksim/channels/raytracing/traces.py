"""A site's traced paths: made once, and kept in the user's cache under all that decides them."""

import hashlib
import json
import logging
import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
import zlib
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array
from detectors.base.errors import DetectorWarning, InputError
from linksim.channels.raytracing import llvm
from linksim.channels.raytracing.scenes import Position, Scene, tracer_release

# Raise it whenever tracer.py would answer the same request differently.
_METHOD = 2
ON_ITS_SIDE = (
    "The scene seems to be saved with y up, and is traced on its side, because Sionna RT takes z as up. "
    "Export it again with z up (in Blender: forward Y, up Z)."
)
_TRACER = Path(__file__).with_name("tracer.py")


@dataclass(frozen=True, slots=True)
class Site:
    """All that decides the paths. The arrays' sizes and the OFDM grid do not, so they can be swept freely."""

    scene: Scene
    carrier_hz: float
    bs_position: Position
    bs_azimuth_deg: float
    bs_tilt_deg: float
    bs_pattern: str
    bs_polarization: str
    ut_polarization: str
    ut_height_m: float
    area: tuple[float, float, float, float] | None
    indoors: bool
    drops: int
    drop_seed: int
    max_depth: int
    rays: int
    refraction: bool
    diffraction: bool

    def request(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "scene": self.scene.content
        }


@dataclass(frozen=True, eq=False)
class Trace:
    """The users of a site, and their paths to one element of the base station. Missing paths have gain 0."""

    positions: Array  # [users, 3], in metres
    headings: Array  # [users], in radians from the x axis
    gains: Array  # [users, paths, user's ports, base station's ports], at baseband
    delays: Array  # [users, paths], in seconds after the first path
    bs_directions: Array  # [users, paths, 3], unit vectors that point away from the base station
    ut_directions: Array  # the same at the user
    direct: Array  # [users, paths], true for the line of sight
    area: Array  # x and y low, x and y high
    roof_above_bs: Array  # [1], in metres; negative in the open
    heights: Array  # [y, x], of the roofs above the ground
    extent: Array  # of `heights`: x low and high, y low and high
    y_is_up: Array | None = None  # a guess; None in the files that release 0.1 cached

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for values in (self.headings, self.gains, self.delays, self.bs_directions, self.ut_directions):
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()

    @cached_property
    def powers(self) -> Array:
        """The sum of each user's paths' powers, with the elements' gains, averaged over the ports."""
        powers: Array = (np.abs(self.gains).astype(np.float64) ** 2).sum(axis=1).mean(axis=(1, 2))
        return powers

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def cache_folder() -> Path:
    if chosen := os.environ.get("LINKSIM_CACHE"):
        return Path(chosen).expanduser() / "paths"
    caches = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    return Path(caches, "qaoa-linksim", "paths")


@lru_cache(maxsize=4)
def trace_of(site: Site) -> Trace:
    identity = json.dumps([_METHOD, tracer_release(), site.request()], sort_keys=True)
    kept = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.npz"
    try:
        trace = _read(kept)
        if site.scene.is_shipped or trace.y_is_up is not None:
            return trace
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        pass  # Not there, or damaged.
    logging.getLogger("linksim").info(
        "Tracing the paths of %d users in %s. This is done once.", site.drops, site.scene.name
    )
    with tempfile.TemporaryDirectory() as folder:
        answer = _run_tracer(site, Path(folder))
        _keep(answer.read_bytes(), kept)
        return _read(answer)


def _read(file: Path) -> Trace:
    with file.open("rb") as opened, np.load(opened) as arrays:
        return Trace(**arrays)


def _keep(content: bytes, file: Path) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, suffix=".part", delete=False) as part:
            part.write(content)
        os.replace(part.name, file)
    except OSError as error:
        warnings.warn(
            f"The traced paths cannot be kept in {file.parent} ({error.strerror}), so each run traces them "
            "again. Set the environment variable LINKSIM_CACHE to a folder that you can write to.",
            DetectorWarning,
            stacklevel=2,
        )


def _run_tracer(site: Site, folder: Path) -> Path:
    request, answer = folder / "request.json", folder / "answer.npz"
    extras = {
        "scene_file": str(site.scene.file),
        "is_shipped": site.scene.is_shipped,
        "threads": machine.threads(),
    }
    request.write_text(json.dumps(site.request() | extras), encoding="utf-8")
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    ended = subprocess.run(
        [sys.executable, "-P", _TRACER, request, answer],
        env={**os.environ, **llvm.environment(), "PYTHONPATH": search_path, "MPLBACKEND": "agg"},
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if ended.returncode == 0:
        return answer
    if fault := llvm.fault(ended.stdout):
        raise InputError(fault)
    last_words = ended.stderr.strip().rpartition("\n")[2][:500]
    if ended.returncode < 0:
        last_words = (
            f"signal {-ended.returncode} ended it; if memory ran out, lower rays. {last_words}".strip()
        )
    if "scene: y is up" in ended.stdout:
        last_words += f". {ON_ITS_SIDE}"
    raise InputError(f"{site.scene.name} could not be traced: {last_words}")
