"""A user's class, found by its name and built with its options, in a form that can travel to workers."""

import importlib
import importlib.metadata
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import DetectorError, InputError
from detectors.base.options import match_keys, match_name, resolve_path
from detectors.plugins.data_files import with_paths_found
from detectors.plugins.identity import identify
from detectors.plugins.sources import OUR_PACKAGES, versions_of


def entry_points(group: str) -> dict[str, str]:
    """Installed classes, name → "module:Class"."""
    return {
        entry.name: f"{entry.module}:{entry.attr}" for entry in importlib.metadata.entry_points(group=group)
    }


class UserObject:
    """An instance of a user's class.

    `source` is "module:Class", the name of an entry point of `group`, the class, or the instance itself.
    Without `call`, a function is not called to make the instance: it is the instance, and its options wait.
    """

    def __init__(
        self, role: str, group: str, source: Any, options: dict[str, Any], *, call: bool = True
    ) -> None:
        is_made = not isinstance(source, str | type | FunctionType)
        factory = type(source) if is_made else source
        self.name: str = source if isinstance(source, str) else factory.__name__
        self.title = f'{role} "{self.name}"'
        self._local_modules: list[ModuleType] = []
        with self.blame():
            if isinstance(source, str):
                factory, self._local_modules = _load(source if ":" in source else entry_points(group)[source])
            if is_made and options:
                raise InputError(f"{self.title} is already made, so it takes no options; pass its class")
            is_ready = is_made or not (call or isinstance(factory, type))
            self.options = options if is_ready else _accepted_options(factory, options)
            # Before the constructor, which may change what it is given.
            self._identity, self.blind_spots, modules = identify(
                factory, self.options, self._local_modules, source if is_made else None
            )
            by_value = {module.__name__ for module in self._local_modules}
            self._versions = {name: found for name in modules - by_value if (found := versions_of(name))}
            ready = source if is_made else factory
            self.instance = ready if is_ready else factory(**with_paths_found(self.options))

    def __getstate__(self) -> dict[str, Any]:
        """Files beside a scenario travel by value, because a worker may not see that folder."""
        with _importable(self._local_modules):
            try:
                instance = cloudpickle.dumps(self.instance)
            except Exception as error:
                raise InputError(
                    f"{self.title} cannot be sent to a worker ({error}); "
                    "open files and locks when they are first used, or run with --workers 1"
                ) from error
        return {**vars(self), "instance": instance, "_local_modules": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Importable modules travel by name, so those found here must be the ones that were identified."""
        for name, versions in sorted(state["_versions"].items()):
            if (here := versions_of(name)) and here[0] not in versions:
                raise DetectorError(
                    f"{state['title']}: a worker has another version of the module {name}; install the same "
                    "one there, and restart the worker"
                )
        vars(self).update(state, instance=cloudpickle.loads(state["instance"]))

    def identity(self) -> dict[str, Any]:
        """The options, the code and the files that they name. `blind_spots` says what that may miss."""
        return dict(self._identity)

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Name the user's class in whatever the block raises."""
        try:
            yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise DetectorError(f"{self.title} failed: {type(error).__name__}: {error}") from error


def checked_stats(given: dict[str, Any], frames: int) -> dict[str, Array]:
    """A user's statistics as arrays, [frames]."""
    stats = {name: np.asarray(values) for name, values in given.items()}
    for name, values in stats.items():
        if values.shape != (frames,) or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise ValueError(f'its stat "{name}" must hold one finite real number for each frame')
    return stats


def _accepted_options(factory: Any, options: dict[str, Any]) -> dict[str, Any]:
    signature = inspect.signature(factory)
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        return options
    exact = all(key in signature.parameters for key in options)
    matched = options if exact else match_keys(options, signature.parameters)
    try:
        signature.bind(**matched)
    except TypeError as error:
        raise InputError(f"{error}; add it to the options") from None
    return matched


def _load(target: str) -> tuple[Any, list[ModuleType]]:
    """The class that "module:Class" names, and the modules read from the scenario's folder to get it."""
    module_name, _, class_name = (part.strip() for part in target.rpartition(":"))
    is_path = module_name.endswith(".py")
    file = resolve_path(module_name if is_path else module_name.replace(".", "/") + ".py")
    imported = getattr(sys.modules.get(module_name), "__file__", None)
    local: list[ModuleType] = []
    if file.is_file() and not (imported and Path(imported).resolve() == file):
        module, local = _load_file(file)
    else:
        missing = f'cannot find "{module_name}": it is not an installed module, and there is no file {file}'
        if is_path or not all(part.isidentifier() for part in module_name.split(".")):
            raise InputError(missing)
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if error.name and (module_name + ".").startswith(error.name + "."):
                raise InputError(missing) from None
            raise
    if not hasattr(module, class_name):
        classes = [
            name
            for name, value in vars(module).items()
            if inspect.isclass(value) or inspect.isfunction(value)
        ]
        class_name = match_name(class_name, classes, f"class in {module_name}:")
    return getattr(module, class_name), local


def _load_file(file: Path) -> tuple[ModuleType, list[ModuleType]]:
    """Run a file, and the neighbours it imports, without leaving their names to shadow other modules."""
    spec = importlib.util.spec_from_file_location(f"linksim_plugin_{file.stem}", file)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    before = set(sys.modules)
    sys.modules[spec.name] = module
    sys.path.insert(0, str(file.parent))
    importlib.invalidate_caches()
    try:
        # Compiled from source: cached bytecode misses an edit made within the same second.
        exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    finally:
        sys.path.remove(str(file.parent))
        names = sorted(name for name in set(sys.modules) - before if _is_beside(name, file))
        local = [sys.modules.pop(name) for name in names]
    return module, local


def _is_beside(name: str, file: Path) -> bool:
    top = name.partition(".")[0]
    if top in OUR_PACKAGES:
        return False
    origin = Path(getattr(sys.modules[name], "__file__", None) or "/")
    return origin in (file, file.parent / f"{top}.py") or origin.is_relative_to(file.parent / top)


@contextmanager
def _importable(modules: list[ModuleType]) -> Iterator[None]:
    for module in modules:
        sys.modules[module.__name__] = module
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
            del sys.modules[module.__name__]
