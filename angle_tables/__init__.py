"""QAOA angles that are computed once and looked up, and the theories of infinite size behind them."""

from importlib import import_module
from typing import TYPE_CHECKING

from angle_tables.catalogue import default_name, load, shipped
from angle_tables.errors import TableError, TableWarning
from angle_tables.schema import Entry
from angle_tables.table import Angles, AngleTable

if TYPE_CHECKING:
    from angle_tables.depth_one import depth_one_cost
    from angle_tables.mimo import MimoLimit, mimo_limit
    from angle_tables.sk import sk_energy

__all__ = [
    "AngleTable",
    "Angles",
    "Entry",
    "MimoLimit",
    "TableError",
    "TableWarning",
    "default_name",
    "depth_one_cost",
    "load",
    "mimo_limit",
    "shipped",
    "sk_energy",
]

# These need Numba, which a lookup should not wait for.
_THEORY = {"depth_one_cost": "depth_one", "sk_energy": "sk", "mimo_limit": "mimo", "MimoLimit": "mimo"}


def __getattr__(name: str) -> object:
    if name not in _THEORY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_THEORY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
