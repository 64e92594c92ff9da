"""The way to IBM's service: the account, passing faults, and messages that hold no credentials."""

import os
import re
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from detectors.errors import DetectorError, InputError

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
            'device: IBM devices, fake ones too, need an extra: pip install "qaoa-linksim[ibm]"'
        ) from None
    return qiskit_ibm_runtime


@cache
def connect() -> Any:
    """The service, for Qiskit's saved account or the one in its environment variables."""
    client = runtime()
    from qiskit_ibm_runtime.accounts import AccountManager, AccountNotFoundError

    try:
        account = AccountManager.get()
        _secrets.update(filter(None, (account.token, account.instance)))
        return client.QiskitRuntimeService()
    except AccountNotFoundError:
        raise InputError(
            "device: a real device needs an IBM Quantum account, and none was found; save one with "
            "QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, "
            'or use a fake device such as "fake_fez"'
        ) from None
    except Exception as error:
        raise InputError(
            f"device: signing in to IBM Quantum failed ({without_secrets(error)}); "
            "check the saved account, the QISKIT_IBM_ variables and the network"
        ) from None


def without_secrets(message: object) -> str:
    """The client's words, fit for a log or a report."""
    text = str(message)
    for secret in filter(None, (*_secrets, os.environ.get("QISKIT_IBM_TOKEN"))):
        text = text.replace(secret, "***")
    # Instance names, bearer tokens and a proxy's password.
    return re.sub(r"(?i)crn(:|%3A)v1[^\s'\"]*|(?<=bearer )[^\s'\"]+|(?<=://)[^/\s@]+(?=@)", "***", text)[:500]


class RefusedError(DetectorError):
    """The service, or its client, answered no. Asking again would not help."""


def _is_passing(error: BaseException | None) -> bool:
    """Whether the network or an overloaded server is to blame."""
    from qiskit_ibm_runtime.api.exceptions import RequestsApiError

    # The client rewraps HTTP errors with `from None`, which leaves the original as the context.
    while error is not None:
        if isinstance(error, RequestsApiError):
            return bool(error.status_code in (-1, 408, 429) or error.status_code >= 500)
        if isinstance(error, OSError) and getattr(error, "response", None) is None:
            return True
        error = error.__context__
    return False


def with_retries(request: Callable[[], Answer], doing: str) -> Answer:
    """Make a request, and again after each passing fault, with growing pauses."""
    delays = iter(RETRY_DELAYS)
    while True:
        try:
            return request()
        except DetectorError:
            raise
        except Exception as error:
            passing, reason = _is_passing(error), without_secrets(error)
        # Raised out here, so that no traceback carries the client's own message.
        if not passing:
            raise RefusedError(f"{doing} failed: {reason}")
        if (delay := next(delays, None)) is None:
            raise DetectorError(
                f"{doing} failed {len(RETRY_DELAYS) + 1} times: {reason}; "
                "run again when the service can be reached, and submitted jobs will be collected"
            )
        time.sleep(delay)
