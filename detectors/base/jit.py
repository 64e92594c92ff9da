"""How kernels are compiled: cached on disk, and without the GIL so that threads can share the cores."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numba
import numpy as np
from numba.core import event

from angle_tables._infrastructure.kernel_cache import WAITING_EVENT, Function, cached_kernel

# Every fast-math freedom except assuming finite values: searches use infinity as a bound.
_REORDERING = {"contract", "reassoc", "nsz", "arcp"}

# Numba compiles a kernel again for each constant that another passes to it, unless it is wrapped in this.
as_variable = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile with floating-point operations in the order written."""
    return cached_kernel(function, nogil=True, error_model="numpy")


def fast_kernel(function: Function) -> Function:
    """Compile with sums reordered and fused, so that they vectorise."""
    return cached_kernel(function, nogil=True, error_model="numpy", fastmath=_REORDERING)


def inlined(function: Function) -> Function:
    """Compile a small helper into each kernel that calls it."""
    options = {"forceinline": True, "no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy"}
    return cast(Function, numba.njit(function, **options))


class _CompileListener(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[bool], object]) -> None:
        self._tell, self._depth = tell, 0  # Numba's lock lets one thread compile at a time.

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._tell(True)

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self._tell(False)
        self._depth = max(0, self._depth - 1)


@contextmanager
def watch_compiling(tell: Callable[[bool], object]) -> Iterator[None]:
    """Call `tell(True)` when this process starts to compile a kernel, and `tell(False)` when it is done.

    Waiting for another process to compile counts too, but loading from the cache does not. The calls come
    from the thread that compiles.
    """
    listener = _CompileListener(tell)
    with event.install_listener("numba:compile", listener), event.install_listener(WAITING_EVENT, listener):
        yield
