"""The errors and the warning that callers are meant to catch."""


class InputError(ValueError):
    """A mistake in the user's input. The message names the place, the cause and the remedy."""


class DetectorError(RuntimeError):
    """A detector failed while it worked. The message names the detector."""


class BudgetExhaustedError(DetectorError):
    """A detector has spent what the user allowed it, such as time on a quantum device."""


class DetectorWarning(UserWarning):
    """A result is valid but may not be what the user meant."""
