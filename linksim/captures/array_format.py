"""Frames as named arrays in .npz, .mat and HDF5 files. See docs/streaming.md."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.batch import LinkShape
from detectors.constellations import CONSTELLATIONS, Constellation, constellation
from linksim.captures.layout import find_layout
from linksim.captures.sections import (
    FORMAT_VARIABLE,
    Received,
    Section,
    check_antennas,
    check_format,
    frames_text,
)
from linksim.files.complex_parts import with_complex_axis
from linksim.files.lookup import choose_variable, find_variable, listing, unfolded
from linksim.files.variable import Held, Variable, read_numbers, require_numbers
from linksim.files.writing import ArrayWriter

QUANTITIES = ("y", "h", "noise_var", "bits", "modulation")


def write_frames(writer: ArrayWriter, sections: Sequence[Section]) -> str:
    """Write sections of one link, and return the name of the format."""
    for section in sections:
        for batch in section.batches(section.block_frames):
            writer.append(batch._asdict())
    return writer.finish(
        {
            FORMAT_VARIABLE: np.array(sections[0].format),
            "modulation": np.array(sections[0].link.constellation.name),
            "point_frames": np.array([section.frames for section in sections]),
            "point_snr_db": np.array([section.snr_db for section in sections], float),
            "detector_seed": np.array([section.detector_seed for section in sections], np.uint64),
        }
    )


@dataclass(frozen=True)
class CaptureOptions:
    """What stands in for, or explains, the content of a capture."""

    modulation: str | None = None
    noise_var: float | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    """The file's own name for any of `QUANTITIES`."""
    complex_axis: str | None = None
    """Which axis of y and h holds real and imaginary parts: "first", "last" or "none"."""


def _quantity(file: str, variables: list[Variable], options: CaptureOptions, name: str) -> Variable | None:
    own_name = options.names.get(name)
    found = choose_variable(file, variables, own_name) if own_name else find_variable(variables, name)
    if found is not None:
        found.warn()
    return found


def read_frames(file: str, variables: list[Variable], options: CaptureOptions) -> list[Section]:
    """The sections of a capture."""
    quantity = partial(_quantity, file, variables, options)

    def required(name: str, remedy: str) -> Variable:
        if (found := quantity(name)) is None:
            raise InputError(
                f'{file} has no variable "{name}" (it holds {listing(unfolded(variables))}); '
                f"say which it is with --variable {name}=NAME, or {remedy}"
            )
        require_numbers(found)
        return found

    if version := find_variable(variables, FORMAT_VARIABLE):
        check_format(file, float(read_numbers(version).real.max()))
    y, h = (required(name, "save y [frames, rx] and h [frames, rx, tx]") for name in "yh")
    if options.complex_axis in ("first", "last"):
        y, h = (with_complex_axis(variable, options.complex_axis) for variable in (y, h))
    layout = find_layout(y, h, is_stated=version is not None, ask_of_planes=options.complex_axis is None)
    frames, (rx, tx) = layout.frames, layout.h.shape
    check_antennas(file, tx, rx)
    symbols = _modulation(file, variables, options.modulation or quantity("modulation"))
    link = LinkShape(tx, rx, symbols, symbols.axes == 1 and y.is_real and h.is_real)
    if options.noise_var is None:
        noise = layout.noise(required("noise_var", "give --noise-var"))
    else:
        noise = layout.noise(Held(file, "noise_var", np.array(options.noise_var)))
    if link.is_real and not noise.source.is_real:
        raise InputError(f"{file}: y and h are real, so noise_var must be too; or save y as complex numbers")
    bits = layout.bits(true_bits, link) if (true_bits := quantity("bits")) else None

    def batches(first: int, end: int, most: int) -> Iterator[Received]:
        # Reading is done in blocks, because a slow detector takes very few frames at once.
        block = most * max(1, sections[0].block_frames // most)
        for start in range(first, end, block):
            span = (start, min(start + block, end))
            samples = (_floats(column.take(*span)) for column in (layout.y, layout.h, noise))
            held = Received(*samples, bits=bits.take(*span).reshape(-1, link.spins) if bits else None)  # type: ignore[misc]
            yield from (held.part(k, k + most) for k in range(0, len(held.y), most))

    counts = _whole_numbers(variables, "point_frames") or [frames]
    seeds = _whole_numbers(variables, "detector_seed") or [0] * len(counts)
    stated_snr = find_variable(variables, "point_snr_db")
    snrs = read_numbers(stated_snr).real.ravel().tolist() if stated_snr else [None] * len(counts)
    if sum(counts) != frames or not len(counts) == len(seeds) == len(snrs):
        raise InputError(
            f"{file}: point_frames must add up to the {frames_text(frames)}, and detector_seed and "
            "point_snr_db must have one value for each point; correct or remove them"
        )
    sections = [
        Section(link, count, seed, snr_db, partial(batches, end - count, end), bool(noise.shape))
        for count, end, seed, snr_db in zip(counts, accumulate(counts), seeds, snrs, strict=True)
    ]
    return sections


def _floats(values: Array) -> Array:
    return np.ascontiguousarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


def _modulation(file: str, variables: list[Variable], stated: Variable | str | None) -> Constellation:
    if isinstance(stated, str):
        return constellation(stated)
    if stated is None and (size := _whole_numbers(variables, "num_bits_per_symbol")):  # Sionna's name
        by_size = {symbols.bits_per_symbol: symbols for symbols in CONSTELLATIONS.values()}
        if len(size) == 1 and size[0] in by_size:
            return by_size[size[0]]
    if stated is None:
        raise InputError(f"{file} does not say its modulation; add an option such as --modulation qpsk")
    names = stated.read().ravel().tolist() or [""]
    name = names[0]
    try:
        if len(set(names)) > 1:
            raise InputError("a capture has one modulation; save one file for each")
        return constellation(name.decode("ascii", "replace") if isinstance(name, bytes) else str(name))
    except InputError as error:
        raise InputError(f"{stated.place}: {error}") from None


def _whole_numbers(variables: list[Variable], name: str) -> list[int]:
    if (variable := find_variable(variables, name)) is None:
        return []
    values = read_numbers(variable).real.ravel().tolist()
    if not all(value >= 0 and value % 1 == 0 for value in values):
        raise InputError(f"{variable.place} must hold whole numbers, at least 0; correct or remove it")
    return [int(value) for value in values]
