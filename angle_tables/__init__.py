"""QAOA angles that are computed once and looked up, and the Sherrington–Kirkpatrick theory behind them."""

from angle_tables.catalogue import default_name, load, shipped
from angle_tables.errors import TableError, TableWarning
from angle_tables.schema import Entry
from angle_tables.table import Angles, AngleTable

__all__ = [
    "AngleTable",
    "Angles",
    "Entry",
    "TableError",
    "TableWarning",
    "default_name",
    "load",
    "shipped",
]
