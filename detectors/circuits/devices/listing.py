"""A device's name looked up among the client's snapshots, or in the user's account."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import match_name
from detectors.circuits.devices import service
from detectors.circuits.devices.options import OFFERED

_LOGGER = "qiskit_ibm_runtime.qiskit_runtime_service"
_FAILURES = ("Invalid instance", "Unable to create configuration")


def snapshot(name: str) -> Any:
    service.runtime()
    from qiskit_ibm_runtime import fake_provider

    known = {
        kind.backend_name: kind
        for kind in vars(fake_provider).values()
        if getattr(kind, "backend_name", None)
    }
    return known[match_name(name, sorted(known), "device")]()


def real_device(name: str) -> tuple[Any, str]:
    """The client's back end, and the instance through which it is reached."""
    # An account may show devices with other names, but nobody is asked to get one for them.
    not_offered = None if name.startswith("ibm") else InputError(f'"{name}" is not offered; {OFFERED}')
    if not_offered and not find_spec("qiskit_ibm_runtime"):
        raise not_offered
    try:
        found, instance = _listed(name)
    except service.NoAccountError as error:
        raise not_offered or error from None
    if found:
        return found[0], instance
    known = [backend.name for backend in _listed(None)[0]]
    if not known:
        raise InputError("the account shows no devices; check its instance and its plan")
    found, instance = _listed(match_name(name, known, "device"))
    if not found:
        raise InputError(f"{name} is listed but cannot be loaded; choose another device")
    return found[0], instance


def _listed(name: str | None) -> tuple[list[Any], str]:
    """The devices of that name, or all, from a listing in which nothing failed that may pass."""

    def ask() -> tuple[list[Any], str]:
        with _swallowed_errors() as errors:
            account = service.connect()
            found = account.backends(name)
        # Even a device that was found may have been found in a paid instance, because a free one failed.
        failures = [*filter(service.is_passing, errors)] or ([] if found else errors)
        if failures:
            service.connect.cache_clear()  # The client keeps an empty listing for good.
        if failures and (name is None or service.is_passing(failures[0])):
            raise failures[0]
        return found, account.active_instance()

    return service.with_retries(ask, "listing devices")


@contextmanager
def _swallowed_errors() -> Iterator[list[BaseException]]:
    """The errors that the client only logs while it lists devices, leaving those devices out."""
    errors: list[BaseException] = []
    logger = logging.getLogger(_LOGGER)
    own_level, shown_from = logger.level, logger.getEffectiveLevel()

    def note(record: logging.LogRecord) -> bool:
        if str(record.msg).startswith(_FAILURES) and (error := sys.exception()):
            errors.append(error)
        return record.levelno >= shown_from

    logger.setLevel(min(shown_from, logging.WARNING))
    logger.addFilter(note)
    try:
        yield errors
    finally:
        logger.removeFilter(note)
        logger.setLevel(own_level)
