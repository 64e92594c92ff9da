"""The one error that a run adds to those of the detectors."""


class OutputError(OSError):
    """Results could not be written, as on a full disk. What was finished before is kept."""
