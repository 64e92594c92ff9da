"""Options that are flat outside, and groups with checks and methods of their own inside."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast

from pydantic import PrivateAttr

from detectors.base.errors import InputError
from detectors.base.options import Options, match_keys

Kind = TypeVar("Kind", bound=Options)


class Group(Generic[Kind]):
    """Declares a part of a `Composed`, and gives it to each instance as an attribute."""

    def __init__(self, kind: type[Kind]) -> None:
        self.kind = kind

    def __set_name__(self, owner: type["Composed"], name: str) -> None:
        self._name, owner._kinds = name, {**owner._kinds, name: self.kind}

    def __get__(self, composed: "Composed | None", owner: type) -> Kind:
        return cast(Kind, self if composed is None else composed._groups[self._name])


class Composed(Options):
    """Takes the keys of all its groups side by side, and shows them as fields of its own."""

    first_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that stand first, in this order, wherever options are listed."""
    own_defaults: ClassVar[dict[str, Any]] = {}
    """Defaults that replace those of the groups."""
    _kinds: ClassVar[dict[str, type[Options]]] = {}
    _groups: dict[str, Options] = PrivateAttr()
    _unlisted: Mapping[str, Any] = PrivateAttr()

    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        fields = cls.model_fields
        lent = {key: field for kind in cls._kinds.values() for key, field in kind.model_fields.items()}
        for key, default in cls.own_defaults.items():
            lent[key] = copy.copy(lent[key])
            lent[key].default = default
        whole = lent | fields
        fields.clear()
        fields.update({key: whole[key] for key in (*cls.first_keys, *whole) if key in whole})

    def __init__(self, /, **options: Any) -> None:
        fields, groups = type(self).model_fields, {}
        passed_on = self._passed_on(options)
        unlisted = {key: value for each in passed_on.values() for key, value in each.items()}
        flat = match_keys({key: options[key] for key in options if key not in unlisted}, fields)
        flat = self._implied(flat) | flat
        for name, kind in self._kinds.items():
            own = kind.model_fields
            defaults = {key: fields[key].default for key in own if fields[key].default != own[key].default}
            given = {key: flat[key] for key in own if key in flat}
            groups[name] = group = kind(**defaults | given, **passed_on.get(kind, {}))
            flat |= {key: getattr(group, key) for key in given}
        super().__init__(**flat)
        self._groups, self._unlisted = groups, unlisted
        try:
            self._check_together()
        except ValueError as error:
            raise InputError(str(error)) from None

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if not update:
            return super().model_copy(deep=deep)
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**{**given, **self._unlisted, **update})

    def _passed_on(self, options: dict[str, Any]) -> dict[type[Options], dict[str, Any]]:
        """Options that go to a group unread, and become no field."""
        return {}

    def _implied(self, options: dict[str, Any]) -> dict[str, Any]:
        """Defaults that depend on other options."""
        return {}

    def _check_together(self) -> None:
        """Raise `ValueError` for options of different groups that contradict each other."""

    def _refuse(self, keys: Iterable[str], when: str, remedy: str) -> None:
        for key in keys:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} cannot be used {when}; remove it, or {remedy}")
