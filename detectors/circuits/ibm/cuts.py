"""Which frames share a job.

The options alone cut a call into blocks. The service's limits may cut a block further, at places that move
with the calibration and between releases. So the jobs that a journal has are found first, and only the frames
between them are cut anew.
"""

from collections.abc import Callable, Collection, Iterator, Sequence


def in_steps(frames: range, size: int) -> list[range]:
    return [frames[first : first + size] for first in range(0, len(frames), size)]


def jobs_of(
    block: range,
    sizes: Collection[int],
    is_paid: Callable[[range], bool | None],
    cut: Callable[[range], Sequence[range]],
) -> Iterator[range]:
    """The jobs that cover a block, in order.

    Args:
        sizes: The numbers of frames that stored jobs have.
        is_paid: Whether a job of just those frames can be collected. None if there never was one.
        cut: New jobs for frames that no job covers.
    """
    paid: dict[int, range] = {}
    # Jobs are submitted in order, so each begins where another ended, even if that one was lost.
    starts = {block.start}
    for first in block:
        for size in sorted(sizes) if first in starts else ():
            frames = range(first, first + size)
            if frames.stop <= block.stop and (found := is_paid(frames)) is not None:
                starts.add(frames.stop)
                paid |= {first: frames} if found else {}
    done = block.start
    for frames in paid.values():
        if frames.start >= done:
            yield from cut(range(done, frames.start))
            yield frames
            done = frames.stop
    yield from cut(range(done, block.stop))
