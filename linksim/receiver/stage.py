"""What every stage of a receiver provides."""

from abc import abstractmethod

from detectors.base.options import Options
from linksim.link.points import Point
from linksim.link.transmission import Signal


class Stage(Options):
    """One step between the antennas and the detector. Its options are keys of `[receiver]`."""

    @property
    def is_idle(self) -> bool:
        """Whether it would leave every signal as it is, which its defaults must do. It is then left out."""
        fields, used = type(self).model_fields, self.model_fields_set - self.unused_options
        return all(getattr(self, key) == fields[key].default for key in used)

    @property
    def unused_options(self) -> set[str]:
        """Those that its other options leave without effect. They make no curve and have no column."""
        return set()

    @property
    def runs_user_code(self) -> bool:
        return False

    @property
    def blind_spots(self) -> list[str]:
        """What could change its results without changing `identity`."""
        return []

    def check(self, point: Point) -> None:
        """Raise `InputError` if the stage has no meaning at this point, whatever its SNR."""

    @abstractmethod
    def apply(self, signal: Signal) -> Signal:
        """The signal after this stage, which on an OFDM grid is given whole grids.

        A frame's result must not depend on the other frames that come with it, beyond those of its grid.
        """
