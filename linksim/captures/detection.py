"""A detector at work on captured frames: answers go out as frames come in, and are counted and timed."""

import io
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np

from detectors.base import machine
from detectors.base.errors import DetectorWarning, InputError
from detectors.batch import LinkShape
from detectors.contract import Detection, Detector
from detectors.plugins.detector import PlugIn
from linksim.captures.array_format import CaptureOptions, read_frames
from linksim.captures.latency import LatencyHistogram
from linksim.captures.residual import ENOUGH_SAMPLES, Residual
from linksim.captures.sections import Received, Section, frames_text, sound_frames
from linksim.captures.stream_format import read_stream
from linksim.files.arrays import open_named_variables
from linksim.files.text import open_binary

# A batch is about this much work, which bounds what its first frame waits for its last.
_BATCH_SECONDS = 0.02


@contextmanager
def open_capture(path: Path | None, options: CaptureOptions) -> Iterator[tuple[str, Iterable[Section]]]:
    """The name and sections of a file in any frame format, or of standard input."""
    if (noise_var := options.noise_var) is not None and not 0 <= noise_var < np.inf:
        raise InputError(f"--noise-var is a power: it must be finite and at least 0, not {noise_var}")

    def from_stream(name: str, stream: IO[bytes]) -> tuple[str, Iterable[Section]]:
        if options != CaptureOptions():
            raise InputError(
                "a stream states its own modulation, noise and layout; "
                "drop --modulation, --noise-var, --variable and --complex-axis"
            )
        return name, read_stream(name, cast(io.BufferedIOBase, stream))

    if path is None:
        yield from_stream("standard input", sys.stdin.buffer)
        return
    with open_named_variables(path) as variables:
        if variables is not None:
            yield str(path), read_frames(str(path), variables, options)
        else:
            with open_binary(path) as stream:
                yield from_stream(str(path), stream)


def write_text(stream: IO[bytes], found: Detection) -> None:
    """One line for each frame: its LLRs if there are any, else its bits."""
    if found.llr is not None:
        line = ",".join(["%.9g"] * found.llr.shape[1]) + "\n"
        stream.write((line * len(found.llr) % tuple(found.llr.ravel().tolist())).encode())
    else:
        letters = np.full((len(found.bits), 2 * found.bits.shape[1]), ord(","), np.uint8)
        letters[:, ::2], letters[:, -1] = found.bits + ord("0"), ord("\n")
        stream.write(letters.tobytes())
    stream.flush()


def write_binary(stream: IO[bytes], found: Detection) -> None:
    """A little-endian double for each LLR if there are any, else a byte for each bit."""
    stream.write((found.bits if found.llr is None else found.llr.astype("<f8", copy=False)).tobytes())
    stream.flush()


class Meter:
    """What became of one section's frames."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self.frames = self.compared_bits = self.bit_errors = self.frame_errors = 0
        self._stat_sums: Counter[str] = Counter()
        self._latency = LatencyHistogram()
        self._start = self._end = time.perf_counter()

    def add(self, batch: Received, found: Detection, arrival: float) -> None:
        self._end = time.perf_counter()
        self._latency.add(self._end - arrival, len(batch.y))
        self.frames += len(batch.y)
        self._stat_sums.update({name: float(values.sum()) for name, values in found.stats.items()})
        if batch.bits is not None:
            wrong = found.bits != batch.bits
            self.compared_bits += wrong.size
            self.bit_errors += int(np.count_nonzero(wrong))
            self.frame_errors += int(np.count_nonzero(wrong.any(axis=1)))

    def summary(self) -> str:
        link, snr_db = self.section.link, self.section.snr_db
        title = f"{frames_text(self.frames)}, tx = {link.tx}, rx = {link.rx}, {link.constellation.name}"
        lines = [title + ("" if snr_db is None else f", SNR {snr_db:.4g} dB")]
        if self.compared_bits:
            lines += [
                f"bit errors    {self.bit_errors} of {self.compared_bits} "
                f"(BER {self.bit_errors / self.compared_bits:.3e})",
                f"frame errors  {self.frame_errors} of {self.frames}",
            ]
        rate = self.frames / (self._end - self._start)
        median, slow = (1e3 * self._latency.percentile(percent) for percent in (50, 99))
        lines += [
            f"throughput    {rate:.4g} frames/s, {rate * link.spins:.4g} bit/s",
            f"latency       median {median:.3g} ms, 99th percentile {slow:.3g} ms",
        ]
        if self._stat_sums:
            means = (f"{name} {total / self.frames:.4g}" for name, total in self._stat_sums.items())
            lines.append(f"mean of       {', '.join(means)}")
        return "\n  ".join(lines)


def detect_sections(
    source: str,
    sections: Iterable[Section],
    detector: Detector,
    seed: int | None,
    emit: Callable[[Detection], None],
    report: Callable[[Meter], None],
) -> None:
    """Detect every frame. A section with any frames done is reported, even if an error ends it."""
    for number, section in enumerate(sections, 1):
        link, place = section.link, source if number == 1 else f"{source}, point {number}"
        detector.check(link)
        _warm_up(detector, link)
        batches = sound_frames(place, _batches(section, detector))
        frames_seed = section.detector_seed if seed is None else seed
        if section.snr_db is None:  # Frames from `generate` state theirs, and need no check.
            batches = _checked_against_bits(place, link, batches)
        meter = Meter(section)
        try:
            for batch in batches:
                arrival = time.perf_counter()
                found = detector.detect(
                    *batch[:3], link.constellation.name, frames_seed, first_frame=meter.frames
                )
                emit(found)
                meter.add(batch, found, arrival)
        except BrokenPipeError:
            meter.frames = 0  # The reader has all it wants; end quietly.
            raise
        finally:
            if meter.frames:
                report(meter)


def _checked_against_bits(place: str, link: LinkShape, batches: Iterator[Received]) -> Iterator[Received]:
    """The same batches, with a warning if the first ones do not fit their true bits."""
    residual = Residual()
    for batch in batches:
        yield batch
        residual.add(batch.part(0, ENOUGH_SAMPLES), link.constellation)
        if batch.bits is None or residual.samples >= ENOUGH_SAMPLES:
            break
    if misfit := residual.misfit():
        warnings.warn(f"{place}: {misfit}", DetectorWarning, stacklevel=2)
    yield from batches


def _warm_up(detector: Detector, link: LinkShape) -> None:
    """Load compiled kernels before the clock starts. A user's detector sees only the user's frames."""
    workload = detector.workload(link)
    if not workload.remote and workload.seconds_per_frame < 1 and not isinstance(detector, PlugIn):
        h = np.eye(link.rx, link.tx, dtype=float if link.is_real else complex)[None]
        y = h @ link.constellation.points[np.zeros(link.tx, int)]
        detector.detect(y, h, 0.01, link.constellation.name)


def _batches(section: Section, detector: Detector) -> Iterator[Received]:
    workload = detector.workload(section.link)
    per_thread = max(1, int(_BATCH_SECONDS / workload.seconds_per_frame))
    size = workload.batch_frames or min(machine.threads() * per_thread, section.block_frames)
    return _filled(section.batches(size), size) if workload.remote else section.batches(size)


def _filled(batches: Iterator[Received], size: int) -> Iterator[Received]:
    """Batches of `size` frames, for a service that charges for each call."""
    waiting: list[Received] = []

    def joined() -> Received:
        y, h, noise_var, bits = zip(*waiting, strict=True)
        known = None if bits[0] is None else np.concatenate(bits)
        return Received(np.concatenate(y), np.concatenate(h), np.concatenate(noise_var), known)

    count, cut_off = 0, None
    try:
        for batch in batches:
            waiting.append(batch)
            if (count := count + len(batch.y)) >= size:
                whole, count = joined(), count - size
                waiting = [whole.part(size, size + count)]
                yield whole.part(0, size)
    except InputError as error:
        cut_off = error
    if count:
        yield joined()
    if cut_off:
        raise cut_off
