"""The process behind one `linksim.Detector`. It answers on its standard output until its input ends.

All numbers are doubles in the machine's byte order, and text is one double for each byte of UTF-8. A request
is its length and then its numbers. The first is JSON text: the type, the modulation, and the options' names
and values in turn. Each later one is 1 if LLRs are wanted, then y, H, noiseVar and the prior. An array is its
three lengths, 1 if it is complex, its real parts column by column, and any imaginary parts.

A reply is 1 for an error, the lengths of a text and of the values, and then both. The text is the error or
the warnings. The values are at first the constellation's real and imaginary parts, later bits and any LLRs.
"""

import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import DetectorError, InputError
from detectors.base.options import find_name, read_number, shown
from detectors.constellations import constellation
from detectors.registry import create


class Session:
    """One detector, on one stream of frames."""

    def __init__(self, kind: str, modulation: str, *pairs: Any) -> None:
        names = pairs[::2]
        if len(pairs) % 2 or not all(isinstance(name, str) for name in names):
            raise InputError("options come after the type and the modulation, as in 'shots', 64")
        if len(set(names)) < len(names):
            raise InputError("an option is given twice; keep one")
        self._kind, self._options = kind, dict(zip(names, pairs[1::2], strict=True))
        self._seed = read_number(self._options.pop(find_name("seed", names), 0))
        if not isinstance(self._seed, int) or self._seed < 0:
            raise InputError(f"seed must be a whole number, at least 0, not {shown(self._seed)}")
        self.symbols = constellation(modulation)
        self._detector = self._soft = create(kind, **self._options)
        self._frames_seen = 0

    def detect(self, request: RealArray) -> Array:
        """The bits, followed by the LLRs if they are wanted."""
        wants_llr, (y, h, noise_var, prior) = request[0], _arrays(request[1:])
        if wants_llr and not self._soft.gives_llr:
            self._soft = self._with_llr()
        found = (self._soft if wants_llr else self._detector).detect(
            *_frames_first(y, h, noise_var),
            self.symbols.name,
            self._seed,
            first_frame=self._frames_seen,
            prior=self._prior(prior, h.shape[1], y.size // len(h)) if prior.size else None,
        )
        self._frames_seen += len(found.bits)
        return np.append(found.bits, found.llr) if wants_llr and found.llr is not None else found.bits

    def _with_llr(self) -> Any:
        """LLRs can cost far more than bits, so they are computed only for the calls that take them."""
        try:
            if (detector := create(self._kind, **{"soft": True, **self._options})).gives_llr:
                return detector
        except InputError:
            pass
        raise InputError(f"{self._kind} gives no LLRs with these options; ask for the bits alone")

    def _prior(self, prior: Array, tx: int, frames: int) -> Array:
        shape = (tx * self.symbols.bits_per_symbol, frames, 1)
        if prior.shape != shape:
            raise InputError(f"the prior is {_size(prior.shape)}, but must be {_size(shape)}, like the bits")
        return prior[..., 0].T


def _arrays(numbers: RealArray) -> Iterator[Array]:
    while len(numbers):
        *shape, is_complex = map(int, numbers[:4])
        size = math.prod(shape)
        values: Array = numbers[4 : 4 + size]
        if is_complex:
            values = values.astype(complex)
            values.imag = numbers[4 + size : 4 + 2 * size]
        yield values.reshape(shape, order="F")
        numbers = numbers[4 + size * (1 + is_complex) :]


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape[:2] if shape[2] == 1 else shape))


def _frames_first(y: Array, h: Array, noise_var: Array) -> tuple[Array, Array, Array]:
    """From MATLAB's pages. One H, variance or covariance may serve all frames."""
    (rx, tx, pages), frames = h.shape, y.shape[1] * y.shape[2]
    if not rx * tx or len(y) != rx or 1 not in y.shape[1:] or pages not in (1, frames):
        raise InputError(
            f"y is {_size(y.shape)} and H is {_size(h.shape)}, but y must be rx x frames, and H "
            "rx x tx x frames or one rx x tx matrix"
        )
    if noise_var.size == max(noise_var.shape) in (1, frames):
        noise = np.broadcast_to(noise_var.ravel(), frames)
    elif noise_var.shape in ((rx, rx, 1), (rx, rx, frames)):
        noise = noise_var[..., 0] if noise_var.shape[2] == 1 else noise_var.transpose(2, 0, 1)
    else:
        raise InputError(
            f"noiseVar is {_size(noise_var.shape)}, but must be one number, one for each frame "
            f"(1 x {frames}), or a covariance, {rx} x {rx} or {rx} x {rx} x {frames}"
        )
    return y.reshape(rx, frames).T, np.broadcast_to(h.transpose(2, 0, 1), (frames, rx, tx)), noise


def _requests(stream: IO[bytes]) -> Iterator[RealArray]:
    while len(header := stream.read(8)) == 8:
        size = 8 * int(np.frombuffer(header)[0])
        if len(body := stream.read(size)) < size:
            return
        yield np.frombuffer(body)


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    session: Session | None = None
    notes: list[str] = []
    warnings.showwarning = lambda message, *_, **__: notes.append(str(message))
    for request in _requests(requests):
        failed, values = False, np.empty(0)
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if session is None:
                session = Session(*json.loads(request.astype(np.uint8).tobytes(), strict=False))
                values = np.append(session.symbols.points.real, session.symbols.points.imag)
            else:
                values = session.detect(request)
        except (InputError, DetectorError) as error:
            failed, notes[:] = True, [str(error)]
        except (Exception, KeyboardInterrupt) as error:
            failed, notes[:] = True, [repr(error)]
        # Ctrl-C at Octave's prompt reaches this process too.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        text = np.frombuffer("\n".join(notes).encode(errors="replace"), np.uint8)
        notes.clear()
        replies.write(
            np.concatenate([[failed, len(text), values.size], text, values.ravel()], dtype=float).data
        )
        replies.flush()


if __name__ == "__main__":
    # Whatever a user's detector prints goes to standard error, and not into the replies.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_SETMASK, [])  # Octave passes on a mask that blocks Ctrl-C and kill.
    try:
        serve(sys.stdin.buffer, output)
    except BrokenPipeError:
        os._exit(0)  # Nobody is left to tell, and closing `output` would fail again.
