"""The base of a built-in back end's options. They load no Qiskit, so that scenarios are checked quickly."""

from detectors.base.options import Options


class BackendSettings(Options):
    """The options of one back end."""

    def check_together(self) -> None:
        """Raise `ValueError` for options that would be ignored, or that contradict each other."""

    def given(self) -> list[str]:
        """The options that differ from their defaults."""
        return [key for key, field in type(self).model_fields.items() if getattr(self, key) != field.default]
