"""The tables of TDL and CDL, and the native engine's rays from them (TR 38.901, 7.7.1 and 7.7.2).

The tables are Sionna's. They are read as files, because importing Sionna takes longer than many runs.
"""

import json
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from detectors.base.arrays import RealArray
from detectors.base.jit import kernel
from detectors.sionna_bridge import framework
from linksim.channels.tr38901.rays import RAYS, Rays, sector_gain_db

# Table 7.5-3: the rays' offsets from their cluster's angle, in units of its spread.
_OFFSETS = np.outer([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1])
# The standard describes the downlink, so departures are at the base station.
_ANGLES = (("aod", "cASD"), ("zod", "cZSD"), ("aoa", "cASA"), ("zoa", "cZSA"))
# The two panels face each other along x.
_AXES = np.array([np.eye(4, 3), np.eye(4, 3) * [-1, -1, 1]])


@dataclass(frozen=True, slots=True)
class Profile:
    """The powers, that of the line of sight included, add up to 1. It arrives with the first path."""

    delays: RealArray  # [paths], in units of the delay spread
    powers: RealArray  # [paths]
    direct_power: float
    table: dict[str, Any]


@cache
def profile_of(model: str, letter: str) -> Profile:
    release, folder = (
        framework.release(f'the channel model "{model.lower()}"'),
        framework.package_folder("phy"),
    )
    assert folder is not None
    name, folder = f"{model}-{letter}.json", folder / "channel" / "tr38901" / "models"
    # Sionna 2.2 has a folder for each version of the standard. These tables are the same in both.
    file = folder / name if release == 1 or (folder / name).exists() else folder / "v19_2" / name
    table = json.loads(file.read_bytes())
    powers, first = 10 ** (np.array(table["powers"]) / 10), int(table["los"])
    powers /= powers.sum()
    return Profile(np.array(table["delays"][first:]), powers[first:], first * powers[0], table)


@cache
def _clusters(letter: str) -> tuple[RealArray, RealArray]:
    """Angles [4, RAYS, paths] before they are coupled, and amplitudes [2, RAYS, paths]."""
    profile = profile_of("CDL", letter)
    table, paths = profile.table, len(profile.delays)
    angles, amplitudes = np.empty((4, RAYS, paths)), np.zeros((2, RAYS, paths))
    for row, (centre, spread) in zip(angles, _ANGLES, strict=True):
        row[:-1], row[-1] = table[spread] * _OFFSETS.reshape(-1, 1) + table[centre][-paths:], table[centre][0]
    amplitudes[0, :-1] = np.sqrt(profile.powers / _OFFSETS.size)
    amplitudes[1] = amplitudes[0] * 10 ** (-table["xpr"] / 20)
    amplitudes[0, -1, 0] = np.sqrt(profile.direct_power)
    return angles / 360, amplitudes


def uniforms_per_draw(letter: str) -> int:
    """Four phases and three couplings for each ray."""
    return 7 * RAYS * len(profile_of("CDL", letter).delays)


def clustered_rays(letter: str, uniforms: RealArray, power: float) -> Rays:
    """CDL between panels at rest, over √power, from numbers [draws, `uniforms_per_draw`] between 0 and 1."""
    table, amplitudes = _clusters(letter)
    draws, uniforms = len(uniforms), uniforms.reshape(len(uniforms), 7, *table.shape[1:])
    phases = uniforms[:, :4].copy()
    phases[:, :, -1, 0] = 0, 0, 0, 0.5
    angles = _coupled(table, uniforms).reshape(draws, 2, 2, -1)
    axes = np.tile(_AXES, (draws, 1, 1, 1))
    return Rays(angles, axes, amplitudes.reshape(1, 2, -1) / np.sqrt(power), phases.reshape(draws, 4, -1))


@kernel
def _coupled(table: RealArray, uniforms: RealArray) -> RealArray:
    """Pair each cluster's four sets of angles at random, by Fisher and Yates's shuffle of three of them."""
    _, rays, paths = table.shape
    angles = np.empty((len(uniforms), 4, rays, paths))
    for draw, kind, ray in np.ndindex(len(uniforms), 4, rays):
        for path in range(paths):
            place = np.uint64(ray)
            if kind and ray < rays - 1:
                place = min(place, np.uint64(uniforms[draw, 3 + kind, ray, path] * (ray + 1)))
                angles[draw, kind, ray, path] = angles[draw, kind, place, path]
            angles[draw, kind, place, path] = table[kind, ray, path]
    return angles


@cache
def clustered_power(letter: str, is_sector: bool, is_crossed: bool) -> float:
    """E|h|² of CDL before it is scaled. `is_crossed` says whether either end has ±45° elements."""
    angles, amplitudes = _clusters(letter)
    powers = (amplitudes**2).sum(axis=0) / 2 if is_crossed else amplitudes[0] ** 2
    if is_sector:
        azimuths, elevations = angles[0] - np.rint(angles[0]), angles[1] - 0.25
        gains = 10 ** (sector_gain_db(azimuths[:, None], elevations) / 10)
        # Any of a cluster's azimuths may be coupled with any of its elevations.
        powers = powers * np.vstack([gains[:-1, :-1].mean(axis=1), gains[-1, -1]])
    return float(powers.sum())
