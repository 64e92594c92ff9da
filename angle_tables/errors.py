"""The error and the warning that callers are meant to catch."""


class TableError(ValueError):
    """A table, or a request for angles, cannot be used. The message names the cause and the remedy."""


class TableWarning(UserWarning):
    """Angles were taken from a table for a link that it does not cover."""
