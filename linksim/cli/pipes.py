"""Standard output as the near end of a pipe."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from linksim.errors import OutputError


@contextmanager
def binary_output() -> Iterator[IO[bytes]]:
    """Standard output. If its reader leaves, as `head` does, the block ends quietly."""
    try:
        yield sys.stdout.buffer
    except OSError as error:
        # Python flushes standard output on its way out, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise OutputError(f"the frames cannot be passed on: {error.strerror or error}") from None
