"""The shipped tables, and the choice among them."""

import os
import re
from functools import cache
from pathlib import Path

from angle_tables import schema
from angle_tables._infrastructure.slips import is_slip
from angle_tables.errors import TableError
from angle_tables.table import AngleTable

_DATA = Path(__file__).parent / "data"
# Best first.
_FOR_ONE_SPIN_AN_AXIS = ("trained", "sk", "published")
_FOR_QAM = ("trained-16qam", *_FOR_ONE_SPIN_AN_AXIS)
_QAM_ORDERS = (16, 64, 256, 1024)


def shipped() -> list[str]:
    """The names of the tables that come with the package."""
    return list(_shipped_names())


def load(name_or_path: str | os.PathLike[str]) -> AngleTable:
    """A shipped table by its name, or any table by its path.

    >>> load("published").depths
    (1, 2, 3, 4, 5)
    """
    if isinstance(name_or_path, str) and name_or_path in _shipped_names():
        return _load_shipped(name_or_path)
    path = Path(os.path.expanduser(name_or_path))
    if not os.path.exists(path):
        close = [name for name in shipped() if is_slip(str(name_or_path), name)]
        hint = f' (did you mean "{close[0]}"?)' if len(close) == 1 else ""
        raise TableError(
            f'no angle table "{name_or_path}"{hint}: give the path of a table\'s file, or one of '
            + ", ".join(shipped())
        )
    return AngleTable(**dict(schema.read(path)))


def default_name(depth: int, modulation: str, rows: int, spins: int) -> str:
    """The best shipped table for a link. If none has this depth, the best one, whose lookup says so."""
    ranking = _FOR_ONE_SPIN_AN_AXIS if _has_one_spin_an_axis(modulation) else _FOR_QAM
    names = [name for name in ranking if name in _shipped_names()]
    return next((name for name in names if depth in load(name).depths), names[0])


def _has_one_spin_an_axis(modulation: str) -> bool:
    """Reads the spellings that detectors read, such as "QPSK", "4-QAM" and "qam_16"."""
    bare = re.sub(r"[\s_\-\u2010-\u2015]+", "", str(modulation)).casefold()
    if bare in ("bpsk", "qpsk", "4qam", "qam4"):
        return True
    if any(bare in (f"{order}qam", f"qam{order}") for order in _QAM_ORDERS):
        return False
    offered = ", ".join(["bpsk", "qpsk", *(f"{order}qam" for order in _QAM_ORDERS)])
    raise TableError(f'unknown modulation "{modulation}"; choose from {offered}')


@cache
def _shipped_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _DATA.glob("*.json")))


@cache
def _load_shipped(name: str) -> AngleTable:
    return load(_DATA / f"{name}.json")
