"""All that decides what a user's class computes: its options, its code, and the files that they name."""

import hashlib
import inspect
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from detectors.base.errors import DetectorWarning
from detectors.plugins.data_files import digests_of_files
from detectors.plugins.fingerprint import Fingerprint, has_no_file
from detectors.plugins.sources import sources_of

_READS_OUTSIDE = re.compile(
    r"open|File|load\w*|read(_\w+)?|(gen)?from_?(file|txt|pretrained)|memmap|r?glob|listdir|environ|getenv"
    r"|import_module|__import__|connect|urlopen|InferenceSession"
)


def identify(
    factory: Any, options: dict[str, Any], beside: Sequence[ModuleType], instance: Any = None
) -> tuple[dict[str, Any], list[str], set[str]]:
    """The identity as JSON values, sentences on what it cannot cover, and the modules that it covers.

    Args:
        factory: The class or function.
        beside: The modules that were read from the scenario's folder to get it.
        instance: An object that the user made, whose state stands in for options.
    """
    given, code = Fingerprint(), Fingerprint()
    modules: list[Any] = [*beside] or [inspect.getmodule(factory)]
    own = sorted(Path(file).resolve() for module in modules if (file := getattr(module, "__file__", None)))
    own = [file for file in own if file.is_file()]
    identity = {"options": given.of(options), "source": _digest(file.read_bytes() for file in own)}
    # The keys below are left out where they say nothing, so that stored results keep their names.
    more: dict[str, Any] = {"state": instance is not None and given.digest(instance)}
    in_a_file = bool(beside) or not has_no_file(factory)
    if not in_a_file:
        more["definition"] = code.digest(factory)
    name = str(getattr(factory, "__module__", ""))
    # Of a script only what the class refers to is followed: the rest may well name the run's own outputs.
    imported = given.modules | code.modules | ({name} if in_a_file and not beside else set())
    sources = sources_of(own if beside else [], sorted(imported), name.partition(".")[0])
    read = sources.installed | sources.files
    if others := sorted(content for file, content in read.items() if file not in own):
        more["imports"] = _digest(others)
    for module, content in sources.outdated.items():
        more[f"{module} as imported"] = _digest([content])
        message = (
            f"{module} was edited after it was imported; reload it or restart Python to run the new code"
        )
        warnings.warn(message, DetectorWarning, stacklevel=2)
    more["files"] = digests_of_files(given.texts, [], whole_folders=True)
    blind_spots = [*given.blind_spots, *code.blind_spots]
    if any(map(_READS_OUTSIDE.fullmatch, sources.names | code.names)):
        named = {text for text in sources.texts | code.texts if not text.endswith(".py")}
        folders = {file.parent for file in (*own, *sources.files)}
        more["files in the code"] = digests_of_files(named, sorted(folders), whole_folders=False)
        if not _vouches(factory):
            blind_spots.append(
                "its code reads files or the environment, and only the files that its options or its source "
                "name in full are checked for changes"
            )
    identity |= {key: value for key, value in more.items() if value}
    return identity, list(dict.fromkeys(blind_spots)), sources.modules


def _vouches(factory: Any) -> bool:
    """Whether the class reports its data itself."""
    method = getattr(factory, "data_digests", None)
    return method is not None and not method.__module__.startswith("detectors.")


def _digest(contents: Any) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()
