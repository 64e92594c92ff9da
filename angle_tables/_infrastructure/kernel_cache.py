"""Keeping compiled kernels: once for all processes, never stale, and also in a read-only install.

It serves `detectors` too, and stands here because imports go one way.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

WAITING_EVENT = "linksim:waiting_for_compiler"
_LONGEST_WAIT = 120  # seconds. The process that holds a lock may have been suspended.


def cached_kernel(function: Function, **options: Any) -> Function:
    """`numba.njit`, with a cache on disk wherever one can be had."""
    compiled = numba.njit(function, no_cfunc_wrapper=True, **options)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        try:
            _SharedCache(function).attach(compiled)
        except RuntimeError:  # Numba found no folder that it may write to.
            _use_temporary_cache()
            with suppress(RuntimeError):
                _SharedCache(function).attach(compiled)
    return cast(Function, compiled)


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """A process that misses a kernel locks it until it is saved. The others wait, and then load it."""

    _until_saved: ExitStack | None = None

    def attach(self, dispatcher: Any) -> None:
        compile_or_load = dispatcher.compile

        def compile_once(signature: Any) -> Any:
            with global_compiler_lock, ExitStack() as stack:
                # A kernel that calls itself comes here again, and must not wait for its own lock.
                self._until_saved = None if dispatcher.is_compiling else stack
                return compile_or_load(signature)

        dispatcher._cache, dispatcher.compile = self, compile_once

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is not None or self._until_saved is None:
            return found
        self._until_saved.enter_context(_locked(Path(self.cache_path, f"{self._impl.filename_base}.lock")))
        return super().load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba notices edits to a kernel's own file. This adds the files of its helpers."""
        digests = sorted(map(_digest, _source_files(self._py_func, set())))
        return super()._index_key(signature, codegen), *digests


def _source_files(function: Any, seen: set[Any]) -> set[str]:
    seen.add(function)
    files = {function.__code__.co_filename}
    for used in map(function.__globals__.get, function.__code__.co_names):
        helper = getattr(used, "py_func", None) or getattr(used, "_defn", None)  # a kernel, or an intrinsic
        if helper is not None and helper not in seen:
            files |= _source_files(helper, seen)
    return files


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16] if os.path.isfile(path) else ""


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where files cannot be locked, each process compiles for itself."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            def try_to_lock() -> bool:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # A forked child would keep it.
                    return True
                return False

            with suppress(OSError):
                file, deadline = stack.enter_context(path.open("a")), time.monotonic() + _LONGEST_WAIT
                if not try_to_lock():
                    with event.trigger_event(WAITING_EVENT):
                        while not try_to_lock() and time.monotonic() < deadline:
                            time.sleep(0.05)
        yield


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child leaves it to its parent.
        shutil.rmtree(folder, ignore_errors=True)


@cache
def _use_temporary_cache() -> None:
    """Workers inherit the folder, so they neither compile again nor repeat the warning."""
    chosen = numba.config.CACHE_DIR
    with suppress(OSError):
        folder = tempfile.mkdtemp(prefix="linksim-kernels-")
        atexit.register(_remove, folder, os.getpid())
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
    places = f"{chosen}, the install" if chosen else "the install"
    warnings.warn(
        f"compiled code cannot be kept, because {places} and the home folder are read-only, so every start "
        "compiles it again. Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to.",
        RuntimeWarning,
        stacklevel=1,
    )
