"""Validated options, read as people type them: any letter case, stray spaces, quoted numbers, 1e5."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from angle_tables._infrastructure.slips import is_slip
from detectors.base.errors import InputError

_base_folder: ContextVar[Path] = ContextVar("base_folder", default=Path())


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Take relative paths in options from `folder` inside the block."""
    token = _base_folder.set(folder)
    try:
        yield
    finally:
        _base_folder.reset(token)


def resolve_path(path: str | Path) -> Path:
    """The absolute path that an option means. Call it while the options are being built."""
    typed = Path(str(path).strip()).expanduser()
    literal = _base_folder.get() / typed
    # A scenario written on Windows separates folders with backslashes.
    portable = _base_folder.get() / str(typed).replace("\\", "/")
    try:
        return (portable if portable.exists() and not literal.exists() else literal).resolve()
    except (OSError, ValueError) as error:
        raise InputError(f"{shown(str(path))} is not a usable path: {error}") from None


def shown(value: object) -> str:
    """A value as it appears in a message."""
    text = f'"{value}"' if isinstance(value, str) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _bare(name: object) -> str:
    return re.sub(r"[\s_\-\u2010-\u2015]+", "", str(name)).casefold()


def find_name(name: object, known: Iterable[str]) -> str | None:
    """The known name that differs from `name` only in case, spaces, hyphens and underscores."""
    return next((candidate for candidate in known if _bare(candidate) == _bare(name)), None)


def match_name(name: object, known: Iterable[str], kind: str) -> str:
    """Like `find_name`, but an unknown name is an error that names the slip, or lists what is offered."""
    known = list(known)
    if (found := find_name(name, known)) is not None:
        return found
    meant = [candidate for candidate in known if is_slip(str(name), candidate)]
    choices = f"it is not offered; choose from {', '.join(known)}" if known else "none is accepted here"
    hint = f'did you mean "{meant[0]}"?' if len(meant) == 1 else choices
    raise InputError(f"unknown {kind} {shown(name)} ({hint})")


def match_keys(table: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """`table` with its keys spelled as in `known`."""
    known = list(known)
    matched: dict[str, Any] = {}
    for key, value in table.items():
        name = match_name(key, known, "key")
        if name in matched:
            raise InputError(f'the key "{name}" is given twice; keep one')
        matched[name] = value
    return matched


def read_number(value: Any) -> Any:
    """The number that a string spells. Anything else is returned unchanged, for the validator to judge."""
    if isinstance(value, bool):
        raise InputError(f"expected a number, not {str(value).lower()}")
    if isinstance(value, str):
        text = value.strip().replace("\u2212", "-")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
            as_whole, as_decimal = text.replace(",", ""), text.replace(",", ".")
            raise InputError(f"{shown(value)} is ambiguous: write {as_whole} or {as_decimal}")
        for parse in (int, float):
            try:
                return parse(text.replace(",", "."))
            except ValueError:
                continue
    return value.item() if getattr(value, "shape", None) == () else value


def _alternatives(annotation: Any) -> list[Any]:
    """The members of a union, or the annotation itself."""
    if get_origin(annotation) in (Literal, list, tuple, dict, None):
        return [annotation]
    return [member for part in get_args(annotation) for member in _alternatives(part)]


def _literals(kinds: list[Any]) -> list[Any]:
    return [name for kind in kinds if get_origin(kind) is Literal for name in get_args(kind)]


def _tidy(value: Any, annotation: Any, key: str) -> Any:
    kinds = _alternatives(annotation)
    names = _literals(kinds)
    if isinstance(value, str):
        if str in kinds:
            return value.strip()
        if names and all(isinstance(name, str) for name in names):
            if int not in kinds and float not in kinds:
                return match_name(value, names, key)
            value = find_name(value, names) or value
        value = value.strip()
    if (int in kinds or float in kinds) and bool not in kinds:
        try:
            return read_number(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return value


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    key = str(first["loc"][0]) if first["loc"] else ""
    if first["type"] == "missing":
        return f'the key "{key}" is required; add it'
    if isinstance(cause := first.get("ctx", {}).get("error"), ValueError):
        return f"{key}: {cause}" if key else str(cause)
    return f"{key} = {shown(first['input'])}: {first['msg'].replace('Input', 'it', 1)}"


def option_rows(kind: type[BaseModel]) -> list[tuple[str, str, str, str]]:
    """Each option's name, its default as TOML, the values that it allows, and its description."""
    return [
        (name, _default(field), _allowed(field), field.description or "")
        for name, field in kind.model_fields.items()
    ]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return (
        "unset"
        if value is None
        else _number(value)
        if isinstance(value, float)
        else json.dumps(value, default=str)
    )


def _number(value: float) -> str:
    return f"{value:.12g}".replace("e+", "e")


def _allowed(field: FieldInfo) -> str:
    kinds = _alternatives(field.annotation)
    names = [json.dumps(name) for name in _literals(kinds)]
    low, above, high, below = (
        next((getattr(rule, key) for rule in field.metadata if hasattr(rule, key)), None)
        for key in ("ge", "gt", "le", "lt")
    )
    if low is not None and high is not None:
        return ", ".join([*names, f"{_number(low)} to {_number(high)}"])
    limits = {"at least": low, "above": above, "at most": high, "below": below}
    numbers = [f"{word} {_number(at)}" for word, at in limits.items() if at is not None]
    if names and not numbers and (int in kinds or float in kinds):
        numbers = ["a number"]
    return ", ".join([*names, *numbers])


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _Documented(ModelMetaclass):
    """Makes `help()` show a class's options, and not the hundreds of lines that it inherits from pydantic."""

    def __init__(cls, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        # A user's subclass is left as it is, since its docstring can be part of its identity.
        is_ours = cls.__module__.partition(".")[0] in ("detectors", "linksim")
        if is_ours and cls.__doc__ and (rows := option_rows(cls)):  # type: ignore[arg-type]
            lines = [inspect.cleandoc(cls.__doc__), "", "Options:"]
            for name, default, allowed, description in rows:
                lines.append(f"    {name} = {default}" + f"  ({allowed})" * bool(allowed))
                lines += textwrap.wrap(description, 96, initial_indent=" " * 8, subsequent_indent=" " * 8)
            cls.__doc__ = "\n".join(lines)

    def __dir__(cls) -> list[str]:
        bases = [Options, *(base for base in cls.__mro__ if "_for_users" in vars(base))]
        hooks = {name for base in bases for name in type.__dir__(base)} - {*getattr(cls, "_for_users", ())}
        return [name for name in super().__dir__() if name[0] != "_" and name not in hooks]


class Options(BaseModel, metaclass=_Documented):
    """An immutable object made from named options. Bad options raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    operational: ClassVar[frozenset[str]] = frozenset()
    """Options that cannot change a result, such as a spending limit."""
    revision: ClassVar[int] = 1
    """Raise it when the same options give other results, so that stores keep old and new apart."""

    def __init__(self, /, **options: Any) -> None:
        fields = type(self).model_fields
        matched = match_keys(options, fields)
        tidy = {key: _tidy(value, fields[key].annotation, key) for key, value in matched.items()}
        try:
            super().__init__(**tidy)
        except ValidationError as error:
            raise InputError(_explain(error)) from None

    def as_read(self) -> dict[str, Any]:
        """Every option as it was understood, as JSON values."""
        return self.model_dump(mode="json")

    def identity(self) -> dict[str, Any]:
        """All that decides this object's results, as JSON values. Stores are keyed by it.

        Defaults are left out, so that a release which adds an option still finds old results.
        Subclasses that read a file replace its path with a digest of its content.
        """
        given = self.model_dump(mode="json", exclude_defaults=True, exclude=set(self.operational))
        return given | self.revision_identity()

    @classmethod
    def revision_identity(cls) -> dict[str, Any]:
        """The revision's part of `identity`. The first is left out, like a default."""
        return {} if cls.revision == 1 else {"revision": cls.revision}
