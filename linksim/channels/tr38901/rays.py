"""The native engine's kernel: from rays to the gains of paths, and on to the grid (TR 38.901, 7.5, step 11).

A link is one terminal in one draw. Each of its paths has `RAYS` rays: the standard's twenty, and a line of
sight. A ray that a path lacks has amplitude 0. Ray m of path p is at m · paths + p, so vectors run along all
rays of a link, and along its paths when their rays are summed.

Angles and phases are in turns. Sines and the antenna pattern are polynomials, right to 1e-9, because a call
into the C library would keep a loop from being vectorised.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.jit import fast_kernel, inlined

RAYS = 21
_SINE = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(8))
_COSINE = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(9))
_ARCTANGENT = tuple((-1) ** n / (2 * n + 1) for n in range(12))
_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(12))
_TINY = 1e-150
_SUBCARRIERS_AT_ONCE = 1024
# What `_meet` finds for each ray: a vertical element's field along θ and φ, and the ray's direction times
# the panel's three axes and its velocity.
_THETA, _PHI, _AHEAD, _ACROSS, _UP, _DOPPLER = range(6)


class Panel(NamedTuple):
    """Antennas are numbered as in Sionna: down each column, column by column, one port after the other."""

    rows: int
    columns: int
    ports: int  # one vertical element, or two at ∓45°
    spacing: float  # in wavelengths
    is_sector: bool


class Rays(NamedTuple):
    """Where there is an axis of two ends, the base station comes first."""

    angles: RealArray  # [links, 2 ends, azimuth and zenith, rays]
    axes: RealArray  # [links, 2 ends, 4, 3]: the panel's x, y and z, and wavelengths moved in a symbol
    amplitudes: RealArray  # [links or 1, 2, rays]: within a polarisation, and from one to the other
    phases: RealArray  # [links, 4, rays]: θθ, θφ, φθ and φφ, with the base station's side first


def path_gains(rays: Rays, bs: Panel, ut: Panel, symbols: int, *, uplink: bool = True) -> Array:
    """[links, symbols, paths, rx · tx]"""
    links, _, size = rays.phases.shape
    at_bs, at_ut = bs.rows * bs.columns * bs.ports, ut.columns * ut.ports
    gains = np.empty((links, symbols, size // RAYS, at_bs * at_ut), np.complex128)
    _sum_rays(rays, bs, ut, *((at_ut, 1) if uplink else (1, at_bs)), gains)
    return gains


def own_grids(gains: Array, delays: RealArray, subcarriers: int, spacing_hz: float) -> Array:
    """[links, symbols, subcarriers, rx · tx], for links that each have their own delays."""
    grids = np.empty((*gains.shape[:2], subcarriers, gains.shape[3]), np.complex128)
    step = max(1, _SUBCARRIERS_AT_ONCE // subcarriers)
    for start in range(0, len(gains), step):
        links = slice(start, start + step)
        np.matmul(subcarrier_phasors(delays[links], subcarriers, spacing_hz), gains[links], out=grids[links])
    return grids


@fast_kernel
def subcarrier_phasors(delays: RealArray, subcarriers: int, spacing_hz: float) -> Array:
    """[links, 1, subcarriers, paths] for delays [links, paths]. Times the paths' gains, it is the grid."""
    phasors = np.empty((len(delays), 1, subcarriers, delays.shape[1]), np.complex128)
    for link in range(len(delays)):
        for subcarrier in range(subcarriers):
            offset_hz = (subcarrier - subcarriers // 2) * spacing_hz
            for path in range(delays.shape[1]):
                phasors[link, 0, subcarrier, path] = _phasor(-offset_hz * delays[link, path])
    return phasors


def sector_gain_db(azimuth: Any, elevation: Any) -> Any:
    """The element of TR 38.901, table 7.3-1, at these angles from its boresight."""
    return 8 - np.minimum(12 * (360 / 65) ** 2 * (azimuth * azimuth + elevation * elevation), 30.0)


_sector_gain_db = inlined(sector_gain_db)


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for power in range(len(coefficients) - 1, -1, -1):
        total = total * x + coefficients[power]
    return total


@inlined
def _phasor(turns: float) -> complex:
    """exp(2πi · turns), as the square of that of half the angle."""
    rest = turns - np.rint(turns)
    cos, sin = _polynomial(_COSINE, rest * rest), rest * _polynomial(_SINE, rest * rest)
    return complex(cos * cos - sin * sin, 2 * cos * sin)


@inlined
def _angle(x: float, y: float, length: float) -> float:
    """± the angle of (x, y) in turns. Halving it twice brings its tangent below 0.42."""
    tangent = abs(y) / (length + abs(x) + _TINY)
    tangent /= 1 + math.sqrt(1 + tangent * tangent)
    acute = 2 / math.pi * tangent * _polynomial(_ARCTANGENT, tangent * tangent)
    return acute if x >= 0 else 0.5 - acute


@fast_kernel
def _meet(angles: RealArray, axes: RealArray, is_sector: bool, found: RealArray) -> None:
    """How rays meet one panel (7.1.3)."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz), (vx, vy, vz) = axes
    for ray in range(angles.shape[1]):
        azimuth, zenith = _phasor(angles[0, ray]), _phasor(angles[1, ray])
        x, y, z = zenith.imag * azimuth.real, zenith.imag * azimuth.imag, zenith.real
        # A vertical element's field lies along the part of its axis that is normal to the ray.
        along_theta = zz * zenith.imag - zenith.real * (zx * azimuth.real + zy * azimuth.imag)
        along_phi = zx * azimuth.imag - zy * azimuth.real
        scale = 1 / math.sqrt(along_theta * along_theta + along_phi * along_phi + _TINY)
        found[_THETA, ray], found[_PHI, ray] = scale * along_theta, scale * along_phi
        found[_AHEAD, ray], found[_ACROSS, ray] = x * xx + y * xy + z * xz, x * yx + y * yy + z * yz
        found[_UP, ray], found[_DOPPLER, ray] = x * zx + y * zy + z * zz, x * vx + y * vy + z * vz
    # A loop of its own, because a vectorised loop computes both sides of a branch.
    for ray in range(angles.shape[1] if is_sector else 0):
        ahead, across = found[_AHEAD, ray], found[_ACROSS, ray]
        level = math.sqrt(ahead * ahead + across * across)
        gain_db = _sector_gain_db(_angle(ahead, across, level), _angle(level, found[_UP, ray], 1.0))
        root = _polynomial(_EXPONENTIAL, math.log(10) / 80 * gain_db)
        found[_THETA, ray] *= root * root * (root * root)
        found[_PHI, ray] *= root * root * (root * root)


@inlined
def _slant(panel: Panel, port: int) -> complex:
    return _phasor((2 * port - 1) / 8) if panel.ports == 2 else 1 + 0j


@fast_kernel
def _weigh(
    mixing: RealArray, bs: RealArray, bs_slant: complex, ut: RealArray, ut_slant: complex, weights: RealArray
) -> None:
    """Each ray's gain between two ports. A field is θ + iφ, so that a slant turns it."""
    for part in range(2):
        for ray in range(weights.shape[1]):
            b = complex(bs[_THETA, ray], bs[_PHI, ray]) * bs_slant
            u = complex(ut[_THETA, ray], ut[_PHI, ray]) * ut_slant
            to_theta = mixing[0, part, ray] * u.real + mixing[1, part, ray] * u.imag
            to_phi = mixing[2, part, ray] * u.real + mixing[3, part, ray] * u.imag
            weights[part, ray] = b.real * to_theta + b.imag * to_phi


@fast_kernel
def _sum_rays(rays: Rays, bs: Panel, ut: Panel, bs_stride: int, ut_stride: int, gains: Array) -> None:
    """Along a row of the base station each ray's phase grows by a fixed step, so that needs no sine."""
    links, symbols, paths, _ = gains.shape
    size = RAYS * paths
    # With 24 paths every row then starts a cache line.
    memory = np.empty(26 * size + 8)
    start = -np.int64(memory.ctypes.data // 8) % 8
    work = memory[start : start + 26 * size].reshape(26, size)
    at_bs, at_ut, mixing = work[:6], work[6:12], work[12:20].reshape(4, 2, size)
    weights, steps, terms = work[20:22], work[22:24], work[24:]
    sums = np.empty((2, paths))
    for link in range(links):
        _meet(rays.angles[link, 0], rays.axes[link, 0], bs.is_sector, at_bs)
        _meet(rays.angles[link, 1], rays.axes[link, 1], ut.is_sector, at_ut)
        for pair in range(4):
            amplitudes = rays.amplitudes[link % len(rays.amplitudes), 1 if 0 < pair < 3 else 0]
            for ray in range(size):
                phasor = _phasor(rays.phases[link, pair, ray])
                mixing[pair, 0, ray] = amplitudes[ray] * phasor.real
                mixing[pair, 1, ray] = amplitudes[ray] * phasor.imag
        for ray in range(size):
            step = _phasor(bs.spacing * at_bs[_ACROSS, ray])
            steps[0, ray], steps[1, ray] = step.real, step.imag
        for bs_port, ut_port in np.ndindex(bs.ports, ut.ports):
            _weigh(mixing, at_bs, _slant(bs, bs_port), at_ut, _slant(ut, ut_port), weights)
            for symbol, element, row in np.ndindex(symbols, ut.columns, bs.rows):
                across, up = (1 - bs.columns) / 2 * bs.spacing, ((bs.rows - 1) / 2 - row) * bs.spacing
                along = (element - (ut.columns - 1) / 2) * ut.spacing
                for ray in range(size):
                    turns = across * at_bs[_ACROSS, ray] + up * at_bs[_UP, ray] + along * at_ut[_ACROSS, ray]
                    turns += symbol * (at_bs[_DOPPLER, ray] + at_ut[_DOPPLER, ray])
                    term = complex(weights[0, ray], weights[1, ray]) * _phasor(turns)
                    terms[0, ray], terms[1, ray] = term.real, term.imag
                for column in range(bs.columns):
                    antenna = (bs_port * bs.columns + column) * bs.rows + row
                    entry = antenna * bs_stride + (ut_port * ut.columns + element) * ut_stride
                    _sum_and_step(terms, steps, sums)
                    for path in range(paths):
                        gains[link, symbol, path, entry] = complex(sums[0, path], sums[1, path])


@inlined
def _sum_and_step(terms: RealArray, steps: RealArray, sums: RealArray) -> None:
    paths = np.uint64(sums.shape[1])
    for part in range(2):
        for path in range(paths):
            total = 0.0
            for ray in range(RAYS):
                total += terms[part, np.uint64(ray) * paths + path]
            sums[part, path] = total
    for ray in range(terms.shape[1]):
        term = complex(terms[0, ray], terms[1, ray]) * complex(steps[0, ray], steps[1, ray])
        terms[0, ray], terms[1, ray] = term.real, term.imag
