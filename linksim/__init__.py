"""A link-level MIMO simulator: scenarios in, error rates out. Start with `run`.

The names in `__all__` are the public interface. Modules below this one may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

import linksim.shadowing  # noqa: F401  (First: it names a user's detectors.py that hides ours.)

# isort: split
from detectors.base.errors import DetectorError, InputError
from linksim.errors import OutputError

if TYPE_CHECKING:
    from linksim.api import Results, load_results, run
    from linksim.channels.contract import Channel
    from linksim.scenario import load_scenario

__all__ = [
    "Channel",
    "DetectorError",
    "InputError",
    "OutputError",
    "Results",
    "load_results",
    "load_scenario",
    "run",
]

# Imported on first use: the command line answers --help without loading NumPy or Numba.
_HOMES = {
    "Channel": "channels.contract",
    "Results": "api",
    "load_results": "api",
    "load_scenario": "scenario",
    "run": "api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
