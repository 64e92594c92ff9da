"""The way to IBM's service: the account, passing faults, and messages that hold no credentials."""

import logging
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from detectors.base.errors import DetectorError, InputError, install_advice

Answer = TypeVar("Answer")

# Seconds between tries. Together they outlast a network outage of ten minutes.
RETRY_DELAYS: tuple[float, ...] = (2, 4, 8, 15, 30, 60, 120, 180, 180)
_secrets: set[str] = set()


def runtime() -> Any:
    """The module qiskit_ibm_runtime."""
    try:
        import qiskit_ibm_runtime
    except ImportError:
        raise InputError(
            f"device: IBM devices, fake ones too, need the extra ibm: {install_advice('ibm')}"
        ) from None
    return qiskit_ibm_runtime


class NoAccountError(InputError):
    """Neither a saved account nor the environment names one."""


@cache
def connect() -> Any:
    """The service, for Qiskit's saved account or the one in its environment variables."""
    client = runtime()
    from qiskit_ibm_runtime.accounts import AccountManager, AccountNotFoundError

    for name in [*logging.root.manager.loggerDict]:
        if name.partition(".")[0] == client.__name__:
            logging.getLogger(name).addFilter(_hide_secrets)
    try:
        account = AccountManager.get()
        _secrets.update(filter(None, (account.token, account.instance)))
        return client.QiskitRuntimeService()
    except AccountNotFoundError:
        raise NoAccountError(
            "device: a real device needs an IBM Quantum account, and none was found; save one with "
            "QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, "
            'or use a fake device such as "fake_fez"'
        ) from None
    except Exception as error:
        raise InputError(
            f"device: signing in to IBM Quantum failed ({without_secrets(error)}); "
            "check the saved account, the QISKIT_IBM_ variables and the network"
        ) from None


def without_secrets(message: object, limit: int | None = 500) -> str:
    """The client's words, fit for a log or a report."""
    text = str(message)
    for secret in filter(None, (*_secrets, os.environ.get("QISKIT_IBM_TOKEN"))):
        text = text.replace(secret, "***")
    # Instance names, bearer tokens and a proxy's password.
    return re.sub(r"(?i)crn(:|%3A)v1[^\s'\"]*|(?<=bearer )[^\s'\"]+|(?<=://)[^/\s@]+(?=@)", "***", text)[
        :limit
    ]


def _hide_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = without_secrets(record.getMessage(), None), None
    return True


@contextmanager
def warnings_without_secrets() -> Iterator[None]:
    """The client's warning of a spent plan has the instance's whole name in it."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        for warning in caught:
            text = without_secrets(warning.message, None)
            warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)


class RefusedError(DetectorError):
    """The service, or its client, answered no. Asking again would not help."""


class GoneError(RefusedError):
    """The service does not have what was asked for."""


def _http_status(error: BaseException | None) -> int | None:
    """The status of the answer behind an error: −1 if no answer came, None if the fault is not HTTP's."""
    # The client rewraps HTTP errors with `from None`, which leaves the original as the context.
    while error is not None:
        for holder in (error, getattr(error, "response", None)):
            if isinstance(status := getattr(holder, "status_code", None), int):
                return status
        if isinstance(error, OSError):
            return -1
        error = error.__context__
    return None


def is_passing(error: BaseException) -> bool:
    """Whether asking again may help."""
    status = _http_status(error)
    return status is not None and not (0 < status < 500 and status not in (408, 429))


def with_retries(request: Callable[[], Answer], doing: str) -> Answer:
    """Make a request, and again after each passing fault, with growing pauses."""
    delays = iter(RETRY_DELAYS)
    while True:
        try:
            return request()
        except (DetectorError, InputError):
            raise
        except Exception as error:
            status, reason, passes = _http_status(error), without_secrets(error), is_passing(error)
        # Raised out here, so that no traceback carries the client's own message.
        if not passes:
            raise (GoneError if status in (404, 410) else RefusedError)(f"{doing} failed: {reason}")
        if (delay := next(delays, None)) is None:
            raise DetectorError(
                f"{doing} failed {len(RETRY_DELAYS) + 1} times: {reason}; "
                "run again when the service can be reached, and submitted jobs will be collected"
            )
        time.sleep(delay)
