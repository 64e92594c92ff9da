"""Detection of frames that arrive one after another."""

from collections.abc import Iterable, Iterator
from typing import Any

from detectors.base.errors import InputError
from detectors.batch import finite_array
from detectors.constellations import constellation
from detectors.contract import Detection, Detector


def detect_stream(
    detector: Detector,
    frames: Iterable[Any],
    modulation: str = "bpsk",
    seed: int = 0,
    *,
    first_frame: int = 0,
) -> Iterator[Detection]:
    """Yield one `Detection` for each item of `frames`, before taking the next item.

    The answers are those of one `detector.detect` on all the frames, however they are cut into items.

    Args:
        frames: Items `(y, h, noise_var)`, or `(y, h, noise_var, prior)`, or objects with those attributes.
            Each is one frame (y [rx], h [rx, tx], prior [bits]) or a batch (y [frames, rx],
            h [frames, rx, tx], prior [frames, bits]). One frame gives a batch of one. `noise_var` may be a
            covariance, as in `Detector.detect`.
        first_frame: Where to take up a stream that was stopped.

    >>> import detectors
    >>> frames = [([0.9], [[1.0]], 0.1), ([-1.2], [[1.0]], 0.1)]
    >>> [found.bits.tolist() for found in detect_stream(detectors.create("mmse"), frames)]
    [[[0]], [[1]]]
    """
    constellation(modulation)
    if not isinstance(detector, Detector):
        raise InputError(f"detect_stream takes a detector made by detectors.create, not {detector!r}")
    return _detections(detector, iter(frames), modulation, seed, first_frame)


def _detections(
    detector: Detector, items: Iterator[Any], modulation: str, seed: int, position: int
) -> Iterator[Detection]:
    for item in items:
        try:
            y, h, noise_var, prior = _parts(item)
            y, h = finite_array(y, "y"), finite_array(h, "h")
            # Passed only when there is one: a user's own `detect` need not know the keyword.
            more = {} if prior is None else {"prior": finite_array(prior, "prior")}
            if y.ndim == 1 and h.ndim == 2:
                y, h, more = y[None], h[None], {name: value[None] for name, value in more.items()}
            found = detector.detect(y, h, noise_var, modulation, seed, first_frame=position, **more)
        except InputError as error:
            raise InputError(f"the item that starts at frame {position}: {error}") from None
        position += len(y)
        yield found


def _parts(item: Any) -> tuple[Any, ...]:
    if all(hasattr(item, name) for name in ("y", "h", "noise_var")):
        return item.y, item.h, item.noise_var, getattr(item, "prior", None)
    if isinstance(item, tuple | list) and len(item) in (3, 4):
        return (*item, None)[:4]
    raise InputError(
        "each item must be (y, h, noise_var), or an object with those attributes; a prior may follow"
    )
