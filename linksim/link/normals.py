"""A frame as a function of standard normal numbers, which a search for rare errors can move about."""

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from linksim.channels.contract import as_gaussian
from linksim.link.frames import add_signal
from linksim.link.points import Point
from linksim.link.transmission import Signal, Transmission


def normals_per_frame(point: Point) -> int | None:
    """Those of the channel, of the noise, and of the error in H. None if a frame is no such function."""
    link = point.link
    channel = point.channel.normals_per_matrix(link.tx, link.rx)
    if channel is None or point.code or point.pilots or point.interference:
        return None
    return channel + link.rows * (1 + link.tx * bool(point.csi_error_var))


def transmission_from_normals(
    point: Point, normals: RealArray, bits: BitArray, seed: int = 0, first_frame: int = 0
) -> Transmission:
    """Frames that are distributed as a run's if `normals`, [frames, normals_per_frame], are independent."""
    link = point.link
    own = point.channel.normals_per_matrix(link.tx, link.rx) or 0
    drawn = point.channel.from_normals(normals[:, :own], link.tx, link.rx)
    h: Array = np.require(drawn, np.float64 if link.is_real else np.complex128, ["C", "W"])
    y, known = as_gaussian(normals[:, own : own + link.rows], real=link.is_real), h
    if point.csi_error_var:
        errors = as_gaussian(normals[:, own + link.rows :], real=link.is_real)
        known = h + np.sqrt(point.csi_error_var) * errors.reshape(h.shape)
    add_signal(y, point.noise_var, h, link.constellation.modulate(bits))
    noise_var = point.noise_var + link.tx * point.csi_error_var
    return Transmission(Signal(point, first_frame, y, known, noise_var, (seed,)), bits, h)
