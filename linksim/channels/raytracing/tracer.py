"""Drops users in a scene and traces their paths: `python tracer.py REQUEST.json ANSWER.npz`.

This is a process of its own, because Dr.Jit aborts on an LLVM that cannot compile its code. It imports
nothing from this project, so that Numba's LLVM stays out of it. `Site` describes the request, and `Trace` the
answer.
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_PATTERNS = {"omni": "iso", "sector": "tr38901"}
_POLARIZATIONS = {"single": "V", "dual": "cross"}
_DEFAULT_SIDE_M = 200.0
_MAP_CELLS, _MAP_MARGIN = 200, 0.15
_ATTEMPTS = 100
_HIGHEST_CEILING_M = 5.0
# The repeatable solver keeps some 30 bytes for each ray, bounce and user of a call.
_TERMS_PER_CALL, _USERS_PER_CALL = 1 << 25, 32
# It drops a path whose hash collides with another's. Its own table of 10⁶ loses strong paths when many users
# share a call.
_HASH_TABLE_SIZE = 20_000_003


def start_llvm(threads: int) -> None:
    """Compile what LLVM 15 cannot. The lines that are printed tell the parent how far this got."""
    import drjit as dr
    import mitsuba as mi

    print("llvm: loading", flush=True)
    # On the processor even where there is a GPU, so that the paths do not depend on it.
    mi.set_variant("llvm_ad_mono_polarized")
    print(f"llvm: version {dr.detail.llvm_version()[0]}", flush=True)
    dr.set_thread_count(threads)
    numbers = dr.opaque(mi.Float, 1.0, 8)
    dr.eval(dr.minimum(numbers, 2 * numbers))
    print("llvm: works", flush=True)


def load_scene(site: SimpleNamespace) -> Any:
    from sionna import rt
    from sionna.rt.radio_materials.itu import ITU_MATERIALS_PROPERTIES

    # Loading would evaluate the materials at 3.5 GHz, where some of them are not defined.
    with mock.patch.object(rt.RadioMaterial, "frequency_update"):
        scene = rt.load_scene(site.scene_file)
    kinds = {one.itu_type for one in scene.radio_materials.values() if isinstance(one, rt.ITURadioMaterial)}
    bands = {kind: min(ITU_MATERIALS_PROPERTIES[kind]) for kind in sorted(kinds)}
    if fault := carrier_fault(site.carrier_hz / 1e9, bands):
        sys.exit(fault)
    try:
        scene.frequency = site.carrier_hz
    except ValueError:  # Single precision rounds 60 GHz up, and so out of marble's band.
        scene.frequency = site.carrier_hz * (1 - 1e-7)
    return scene


def carrier_fault(carrier_ghz: float, bands: dict[str, tuple[float, float]]) -> str | None:
    """`bands` has each material's lowest band, in GHz. Any others begin at 100, where our carriers end."""
    if all(low <= carrier_ghz <= high for low, high in bands.values()):
        return None
    lows, highs = zip(*bands.values(), strict=True)
    culprits = ", ".join(
        f"{kind} from {low:g} to {high:g} GHz"
        for kind, (low, high) in bands.items()
        if not low <= carrier_ghz <= high
    )
    remedy = (
        f"Choose a carrier from {max(lows):g} to {min(highs):g} GHz, which all its materials allow"
        if max(lows) <= min(highs)
        else "No carrier suits all its materials, so replace some"
    )
    return f"carrier_frequency_ghz = {carrier_ghz:g}, but ITU-R P.2040 defines {culprits}. {remedy}"


def has_y_up(scene: Any) -> bool:
    """Whether the scene seems to lie on its side, as many 3D programs save one.

    Seen from above the ground hides all, and from the side there is sky between the buildings. A closed room
    hides all from every side, but it is low.
    """
    import mitsuba as mi

    box = scene.mi_scene.bbox()
    low, size = np.array(box.min), np.array(box.max - box.min)

    def hidden(axis: int) -> float:
        starts = low + size * np.random.default_rng(0).random((4096, 3))
        starts[:, axis] = low[axis] - 1
        rays = mi.Ray3f(mi.Point3f(*starts.T.copy()), mi.Vector3f(*np.eye(3)[axis].tolist()))
        return float(np.isfinite(scene.mi_scene.ray_intersect(rays).t.numpy()).mean())

    if not (box.valid() and size[1] < size[2]):
        return False
    along_y, along_z = hidden(1), hidden(2)
    return bool(along_y > along_z + 0.05 or (along_y > 0.95 and size[1] <= _HIGHEST_CEILING_M < size[2]))


def ground_and_top(scene: Any, x: Array, y: Array) -> tuple[Array, Array]:
    """The heights of the lowest and the highest surface at each place, or 0 where there is none."""
    import mitsuba as mi

    box, heights = scene.mi_scene.bbox(), []
    for start, direction in ((box.min.z - 1, 1), (box.max.z + 1, -1)):
        rays = mi.Ray3f(mi.Point3f(x, y, start), mi.Vector3f(0, 0, direction))
        distance = scene.mi_scene.ray_intersect(rays).t.numpy()
        heights.append(np.where(np.isfinite(distance), start + direction * distance, 0.0))
    return heights[0], heights[1]


def area_of(scene: Any, site: SimpleNamespace) -> Array:
    """[[x, y] low, [x, y] high]. By default a square in front of the array, as far as the scene reaches."""
    if site.area:
        return np.reshape(site.area, (2, 2))
    box, azimuth = scene.mi_scene.bbox(), np.radians(site.bs_azimuth_deg)
    centre = site.bs_position[:2] + _DEFAULT_SIDE_M / 2 * np.array([np.cos(azimuth), np.sin(azimuth)])
    corners = centre + _DEFAULT_SIDE_M / 2 * np.array([[-1], [1]])
    area: Array = corners.clip([box.min.x, box.min.y], [box.max.x, box.max.y])
    if (area[0] >= area[1]).any():
        sys.exit(
            "none of the scene lies in front of the base station; set area, or turn it with bs_azimuth_deg"
        )
    return area


def drop_users(scene: Any, site: SimpleNamespace, area: Array) -> tuple[Array, Array]:
    """Positions [drops, 3], uniform over the open part of the area, and headings in radians."""
    rng, found = np.random.default_rng(site.drop_seed), np.empty((0, 4))
    for _ in range(_ATTEMPTS):
        x, y, heading = rng.uniform([*area[0], 0], [*area[1], 2 * np.pi], (site.drops, 3)).T.copy()
        ground, top = ground_and_top(scene, x, y)
        z = ground + site.ut_height_m
        found = np.concatenate([found, np.stack([x, y, z, heading], axis=1)[(top < z) | site.indoors]])
        if len(found) >= site.drops:
            return found[: site.drops, :3], found[: site.drops, 3]
    sys.exit("nearly all of the area is under a roof; choose another area, or set indoors = true")


def map_of(scene: Any, site: SimpleNamespace, area: Array) -> dict[str, Array]:
    low, high = np.minimum(area[0], site.bs_position[:2]), np.maximum(area[1], site.bs_position[:2])
    margin = _MAP_MARGIN * (high - low).max()
    low, high = low - margin, high + margin
    cells = np.ceil(_MAP_CELLS * (high - low) / (high - low).max()).astype(int)
    x, y = np.meshgrid(
        *(a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, cells, strict=True))
    )
    ground, top = ground_and_top(scene, x.ravel(), y.ravel())
    heights = np.round(top - ground).astype(np.int32).reshape(x.shape)
    return {"heights": heights, "extent": np.stack([low, high], axis=1).ravel()}


def trace(scene: Any, site: SimpleNamespace, positions: Array, headings: Array) -> dict[str, Array]:
    """Rays start at the base station, which serves all users at once. The uplink has the same paths."""
    from sionna import rt
    from sionna.rt.path_solvers.sb_candidate_generator import SBCandidateGenerator

    SBCandidateGenerator.MIN_SPEC_COUNT_SIZE = _HASH_TABLE_SIZE

    def element(pattern: str, polarization: str) -> Any:
        return rt.PlanarArray(
            num_rows=1, num_cols=1, pattern=_PATTERNS[pattern], polarization=_POLARIZATIONS[polarization]
        )

    scene.tx_array = element(site.bs_pattern, site.bs_polarization)
    scene.rx_array = element("omni", site.ut_polarization)
    facing = np.radians([site.bs_azimuth_deg, site.bs_tilt_deg, 0]).tolist()
    scene.add(rt.Transmitter("base-station", position=site.bs_position, orientation=facing))
    solver, users = rt.PathSolver(deterministic=True), []
    step = max(1, min(_USERS_PER_CALL, _TERMS_PER_CALL // (site.rays * max(1, site.max_depth))))
    for start in range(0, len(positions), step):
        names = {f"user-{user}": user for user in range(len(positions))[start : start + step]}
        for name, user in names.items():
            turned = [float(headings[user]), 0.0, 0.0]
            scene.add(rt.Receiver(name, position=positions[user].tolist(), orientation=turned))
        paths = solver(
            scene,
            max_depth=site.max_depth,
            samples_per_src=site.rays,
            refraction=site.refraction,
            diffraction=site.diffraction,
        )
        users += paths_by_user(paths, len(names))
        for name in names:
            scene.remove(name)
    most = max(1, *(len(user["delays"]) for user in users))

    def padded(values: Array) -> Array:
        return np.pad(values, [(0, most - len(values)), *[(0, 0)] * (values.ndim - 1)])

    return {name: np.stack([padded(user[name]) for user in users]) for name in users[0]}


def paths_by_user(paths: Any, count: int) -> list[dict[str, Array]]:
    """Each user's paths in the order in which they arrive, with the first at delay 0."""
    gains, delays = paths.cir(normalize_delays=True, out_type="numpy")
    gains, delays = gains[:, :, 0, :, :, 0].transpose(0, 3, 1, 2), delays[:, 0]

    def directions(zenith: Any, azimuth: Any) -> Array:
        theta, phi = (angle.numpy().reshape(delays.shape) for angle in (zenith, azimuth))
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)

    at_bs, at_ut = directions(paths.theta_t, paths.phi_t), directions(paths.theta_r, paths.phi_r)
    touches = paths.interactions.numpy()
    direct = (touches == 0).all(axis=0).reshape(delays.shape)
    fields = {
        "gains": gains,
        "delays": delays,
        "bs_directions": at_bs,
        "ut_directions": at_ut,
        "direct": direct,
    }
    users = []
    for user in range(count):
        order = np.lexsort((*at_ut[user].T, *at_bs[user].T, delays[user]))
        order = order[delays[user, order] >= 0]
        users.append({name: values[user, order] for name, values in fields.items()})
    return users


def main(request: str, answer: str) -> None:
    site = SimpleNamespace(**json.loads(Path(request).read_text(encoding="utf-8")))
    start_llvm(site.threads)
    scene = load_scene(site)
    if y_is_up := not site.is_shipped and has_y_up(scene):
        print("scene: y is up", flush=True)
    area = area_of(scene, site)
    positions, headings = drop_users(scene, site, area)
    x, y, z = site.bs_position
    arrays: dict[str, Any] = {
        "y_is_up": y_is_up,
        "area": area.ravel(),
        "positions": positions,
        "headings": headings,
        "roof_above_bs": ground_and_top(scene, np.array([x]), np.array([y]))[1] - z,
        **map_of(scene, site, area),
        **trace(scene, site, positions, headings),
    }
    np.savez_compressed(answer, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
