"""Keeping compiled kernels: once for all processes, never stale, and also in a read-only install."""

import atexit
import hashlib
import logging
import os
import pickle
import shutil
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from angle_tables._infrastructure.kernel_digest import file_digest, kernel_digest

Function = TypeVar("Function", bound=Callable[..., Any])

WAITING_EVENT = "linksim:waiting_for_compiler"
_SEAL_BYTES = 32
_LONGEST_WAIT = 120  # seconds. The process that holds a lock may have been suspended.


def cached_kernel(function: Function, **options: Any) -> Function:
    """`numba.njit`, with a cache on disk wherever one can be had."""
    compiled = numba.njit(function, no_cfunc_wrapper=True, **options)
    if compiled is not function:  # as it is with NUMBA_DISABLE_JIT
        file_digest(function.__code__.co_filename)
        try:
            _SharedCache(function).attach(compiled)
        except RuntimeError:  # Numba found no folder that it may write to.
            _use_temporary_cache()
            with suppress(RuntimeError):
                _SharedCache(function).attach(compiled)
    return cast(Function, compiled)


class _SharedCache(FunctionCache):  # type: ignore[misc]
    """A process that misses a kernel locks it until it is saved. The others wait, and then load it.

    Each signature and processor has one file, which is replaced whole and proves what it holds. Numba's own
    index and data files can be torn apart by a failed write or by two writers, and then give other code.
    """

    _until_saved: ExitStack | None = None

    def attach(self, dispatcher: Any) -> None:
        compile_or_load = dispatcher.compile

        def compile_once(signature: Any) -> Any:
            with global_compiler_lock, ExitStack() as stack:
                # A kernel that calls itself comes here again, and must not wait for its own lock.
                self._until_saved = None if dispatcher.is_compiling else stack
                return compile_or_load(signature)

        self._dispatcher = dispatcher
        dispatcher._cache, dispatcher.compile = self, compile_once

    @cached_property
    def _digest(self) -> bytes:
        return kernel_digest(self._dispatcher).encode()

    def _file(self, signature: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:20]
        return Path(self.cache_path, f"{self._impl.filename_base}.{variant}.kernel")

    def _seal(self, file: Path, payload: bytes) -> bytes:
        return hashlib.sha256(self._digest + file.name.encode() + payload).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        file = self._file(signature, context.codegen())
        found = self._read(file, signature, context)
        if found is not None or self._until_saved is None:
            return found
        self._until_saved.enter_context(_locked(Path(self.cache_path, f"{self._impl.filename_base}.lock")))
        return self._read(file, signature, context)

    def _read(self, file: Path, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # Whatever is wrong with the file, compiling again mends it.
            content = file.read_bytes()
            seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
            if seal == self._seal(file, payload):
                saved_for, compiled = pickle.loads(payload)
                return self._impl.rebuild(context, compiled) if saved_for == signature else None
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        file, payload = (
            self._file(signature, compiled.codegen),
            dumps((signature, self._impl.reduce(compiled))),
        )
        partial = file.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._seal(file, payload) + payload)
            partial.replace(file)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            _say_once_that_saving_fails(error.strerror)


@cache
def _say_once_that_saving_fails(reason: str | None) -> None:
    logging.getLogger("linksim").warning(
        "Compiled code cannot be kept (%s), so the next start compiles it again. Results are not affected. "
        "The environment variable NUMBA_CACHE_DIR chooses another folder.",
        reason,
    )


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
