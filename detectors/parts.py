"""A batch decided a part at a time, so that its memory is bounded."""

from collections.abc import Callable

from detectors.base import machine
from detectors.batch import Batch
from detectors.contract import Detection


def frames_in_cache(frame_bytes: int) -> int:
    """How many frames to take at once, if each needs `frame_bytes` that are read several times."""
    return 1 + (1 << 20) // frame_bytes


def decide_in_parts(
    batch: Batch, decide: Callable[[Batch], Detection], size: int, *, in_parallel: bool
) -> Detection:
    """Call `decide` on parts of `size` frames. `in_parallel` gives each thread its own frames."""
    parts: dict[int, Detection] = {}

    def decide_span(start: int, stop: int) -> None:
        for first in range(start, stop, size):
            parts[first] = decide(batch.part(first, min(first + size, stop)))

    if in_parallel:
        machine.parallel_for(decide_span, len(batch))
    else:
        decide_span(0, len(batch))
    return Detection.join([parts[first] for first in sorted(parts)])
