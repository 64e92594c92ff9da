"""The errors and the warning that callers are meant to catch."""


class InputError(ValueError):
    """A mistake in the user's input. The message names the place, the cause and the remedy."""


class DetectorError(RuntimeError):
    """A detector failed while it worked. The message names the detector."""


class BudgetExhaustedError(DetectorError):
    """A detector has spent what the user allowed it, such as time on a quantum device."""


class DetectorWarning(UserWarning):
    """A result is valid but may not be what the user meant."""


class GuessingWarning(DetectorWarning):
    """A circuit's shots cover its strings. A run hides it, and says so with its results."""


def install_advice(extra: str) -> str:
    """The command that installs an extra. It names the packages, so it needs no clone of the project."""
    from importlib.metadata import PackageNotFoundError, requires

    try:
        listed = [line.partition(";") for line in requires("qaoa-linksim") or ()]
    except PackageNotFoundError:
        listed = []
    packages = [f'"{name.strip()}"' for name, _, marker in listed if marker.split()[-1:] in _quoted(extra)]
    return (
        f"pip install {' '.join(packages)}" if packages else f'install qaoa-linksim with its extra "{extra}"'
    )


def _quoted(word: str) -> list[list[str]]:
    return [[f"'{word}'"], [f'"{word}"']]
