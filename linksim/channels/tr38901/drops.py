"""The native engine's rays for UMi, UMa and RMa. Sionna draws them, for many drops in one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from detectors.base.arrays import Array, RealArray
from detectors.sionna_bridge import framework
from linksim.channels.tr38901.rays import RAYS, Rays

# Table 7.5-5: the two strongest clusters are split in three, which are delayed by these multiples of c_DS.
_PART_OF_RAY = np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)
_PART_DELAYS = np.array([0, 1.28, 2.56])
_ANGLES = ("aod", "zod", "aoa", "zoa")


@dataclass(frozen=True, slots=True)
class Drops:
    """What Sionna drew. The first axis of each array is that of the links: each user of each drop."""

    angles: tuple[RealArray, ...]  # four of [links, clusters, 20], in radians
    cross_polar_ratios: RealArray  # [links, clusters, 20]
    powers: RealArray  # [links, clusters]
    delays: RealArray  # [links, clusters], in seconds
    cluster_spread: RealArray  # c_DS, in seconds
    k_factor: RealArray  # 0 without a line of sight
    direct_angles: RealArray  # [links, 4], in degrees
    distance: RealArray  # in metres
    axes: RealArray  # [links, 2 ends, 3, 3]
    velocities: RealArray  # [links, 3], in metres a second

    def rays(self, links: slice, phases: RealArray, direct_phase: RealArray) -> tuple[Rays, RealArray]:
        """Some links' rays at rest, and their paths' delays, given phases [links, 4, clusters, 20].

        There is a path for each cluster, and then the second and third parts of the two strongest.
        """
        powers, k_factor = self.powers[links], self.k_factor[links, None]
        count, clusters = powers.shape
        link, strongest = np.arange(count)[:, None], np.argsort(-powers, axis=1)[:, :2]
        cluster = np.hstack([np.tile(np.arange(clusters), (count, 1)), strongest, strongest])
        part = np.r_[np.zeros(clusters, int), 1, 1, 2, 2]
        is_whole = (cluster != strongest[:, :1]) & (cluster != strongest[:, 1:])
        delays = self.delays[links][link, cluster] + _PART_DELAYS[part] * self.cluster_spread[links, None]

        def by_path(values: RealArray) -> RealArray:
            chosen: RealArray = values[link, cluster].swapaxes(1, 2)
            return chosen

        angles, turns = np.empty((2, count, 4, RAYS, len(part)))
        for kind in range(4):
            np.multiply(by_path(self.angles[kind][links]), 1 / (2 * np.pi), out=angles[:, kind, :-1])
            turns[:, kind, :-1] = by_path(phases[:, kind])
        angles[:, :, -1] = self.direct_angles[links, :, None] / 360
        turns[:, :, -1] = direct_phase[:, None, None] + [[0], [0], [0], [0.5]]
        amplitudes = np.zeros((count, 2, RAYS, len(part)))
        of_path = np.sqrt(powers[link, cluster] / len(_PART_OF_RAY) / (k_factor + 1))
        amplitudes[:, 0, :-1] = of_path[:, None] * (is_whole[:, None] | (_PART_OF_RAY[:, None] == part))
        amplitudes[:, 1, :-1] = amplitudes[:, 0, :-1] / np.sqrt(by_path(self.cross_polar_ratios[links]))
        amplitudes[link, 0, -1, delays.argmin(axis=1, keepdims=True)] = np.sqrt(k_factor / (k_factor + 1))
        axes = np.pad(self.axes[links], [(0, 0), (0, 0), (0, 1), (0, 0)])
        flat = angles.reshape(count, 2, 2, -1), axes, amplitudes.reshape(count, 2, -1)
        return Rays(*flat, turns.reshape(count, 4, -1)), delays


def draw_drops(scenario: Any, topology: tuple[Any, ...]) -> Drops:
    """Steps 1 to 9 of TR 38.901, 7.5, in one of Sionna's scenarios that has not had a topology."""
    models = framework.phy().channel.tr38901
    scenario.set_topology(*topology)
    large_scale, small_scale = models.LSPGenerator(scenario), models.RaysGenerator(scenario)
    large_scale.topology_updated_callback()
    small_scale.topology_updated_callback()
    parameters = large_scale()
    rays = small_scale(parameters)

    def by_link(tensor: Any) -> Array:
        """From [drops, one base station, users, …]."""
        values = framework.to_numpy(tensor)
        return values.reshape(-1, *values.shape[3:])

    _, _, of_users, of_stations, velocities, _ = map(framework.to_numpy, topology)
    orientations = np.stack(np.broadcast_arrays(of_stations, of_users), axis=2)
    rotations = Rotation.from_euler("ZYX", orientations.reshape(-1, 3)).as_matrix()
    return Drops(
        tuple(by_link(getattr(rays, name)) for name in _ANGLES),
        by_link(rays.xpr),
        by_link(rays.powers),
        by_link(rays.delays),
        by_link(scenario.get_param("cDS")) * 1e-9,
        by_link(parameters.k_factor) * by_link(scenario.los),
        np.stack([by_link(getattr(scenario, f"los_{name}")) for name in _ANGLES], axis=1),
        by_link(scenario.distance_3d),
        rotations.swapaxes(1, 2).reshape(-1, 2, 3, 3),
        velocities.reshape(-1, 3),
    )
