"""The binary stream of frames: sections, each a header and records of one size. See docs/streaming.md."""

import io
import math
import struct
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import count
from typing import IO, Any

import numpy as np

from detectors.base.errors import InputError
from detectors.batch import LinkShape
from detectors.constellations import CONSTELLATIONS
from linksim.captures.sections import (
    PLAIN_FORMAT,
    Received,
    Section,
    check_antennas,
    check_format,
)

MAGIC = b"LSFRAMES"
# Magic, format, flags, bits per symbol, rx, tx, frames, detector seed, SNR in dB.
_HEADER = struct.Struct("<8sHHIIIQQd")
_COMPLEX, _HAS_BITS, _SINGLE, _COVARIANCE = 1, 2, 4, 8


def _record(link: LinkShape, flags: int) -> np.dtype[Any]:
    width = 4 if flags & _SINGLE else 8
    sample = f"<c{2 * width}" if flags & _COMPLEX else f"<f{width}"
    noise = (sample, (link.rx, link.rx)) if flags & _COVARIANCE else (f"<f{width}", ())
    fields = [("y", sample, (link.rx,)), ("h", sample, (link.rx, link.tx)), ("noise_var", *noise)]
    return np.dtype([*fields, ("bits", "u1", (link.spins,))] if flags & _HAS_BITS else fields)


def write_stream(stream: IO[bytes], sections: Iterable[Section]) -> None:
    """Write sections whose frames carry their true bits."""
    for section in sections:
        link = section.link
        flags = _HAS_BITS | _COMPLEX * (not link.is_real) | _COVARIANCE * section.has_covariance
        shape = (link.constellation.bits_per_symbol, link.rx, link.tx, section.frames or 0)
        snr_db = math.nan if section.snr_db is None else section.snr_db
        stream.write(_HEADER.pack(MAGIC, section.format, flags, *shape, section.detector_seed, snr_db))
        for batch in section.batches(section.block_frames):
            records = np.empty(len(batch.y), _record(link, flags))
            for name, values in batch._asdict().items():
                records[name] = values
            stream.write(records.view(np.uint8).data)
            stream.flush()


def read_stream(source: str, stream: io.BufferedIOBase) -> Iterator[Section]:
    """The sections of a stream. Their batches hold whatever whole frames have arrived."""
    for number in count(1):
        header = stream.read(_HEADER.size)
        if not header and number > 1:
            return
        place = source if number == 1 else f"{source}, section {number},"
        if not header:
            raise InputError(f"{source} is empty; name a capture, or pipe in the output of linksim generate")
        if not MAGIC.startswith(header[: len(MAGIC)]):
            cause = "give other formats as a file" if number == 1 else "check the frame count before it"
            raise InputError(
                f"{place} does not start with {MAGIC.decode()}, as a stream of frames does; {cause}"
            )
        if len(header) < _HEADER.size:
            raise InputError(f"{place} is cut off inside its header; check the program that writes it")
        _, version, flags, bits_per_symbol, rx, tx, frames, seed, snr_db = _HEADER.unpack(header)
        check_format(place, version)
        check_antennas(place, tx, rx)
        by_size = {symbols.bits_per_symbol: symbols for symbols in CONSTELLATIONS.values()}
        most = _COMPLEX | _HAS_BITS | _SINGLE | _COVARIANCE * (version > PLAIN_FORMAT)
        if flags > most or bits_per_symbol not in by_size:
            raise InputError(
                f"{place} has flags {flags} and {bits_per_symbol} bits per symbol; "
                f"in format {version}, flags must be from 0 to {most}, and bits per symbol 1, 2, 4, 6, 8 "
                "or 10"
            )
        link = LinkShape(tx, rx, by_size[bits_per_symbol], bits_per_symbol == 1 and not flags & _COMPLEX)
        batches = partial(_batches, place, stream, _record(link, flags), frames)
        stated = None if math.isnan(snr_db) else snr_db
        yield Section(link, frames or None, seed, stated, batches, bool(flags & _COVARIANCE))


def _batches(
    place: str, stream: io.BufferedIOBase, record: np.dtype[Any], frames: int, most: int
) -> Iterator[Received]:
    done, pending = 0, bytearray()
    while not frames or done < frames:
        wanted = min(most, frames - done) if frames else most
        # read1 returns what is there, where read would wait for a slow producer to fill the batch.
        if not (data := stream.read1(wanted * record.itemsize - len(pending))):
            break
        pending += data
        if whole := len(pending) // record.itemsize:
            records = np.frombuffer(pending[: whole * record.itemsize], record)
            del pending[: whole * record.itemsize]
            done += whole
            bits = records["bits"] if "bits" in (record.names or ()) else None
            yield Received(records["y"].copy(), records["h"].copy(), records["noise_var"].copy(), bits)
    if pending or done < frames:
        whole_frames = f"{done} of {frames}" if frames else str(done)
        whole_frames += " whole frame" if (frames or done) == 1 else " whole frames"
        rest = f" and {len(pending)} of the next one's {record.itemsize} bytes" if pending else ""
        raise InputError(f"{place} is cut off after {whole_frames}{rest}; check the program that writes it")
