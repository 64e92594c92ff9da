"""What every stage of a receiver provides."""

from abc import abstractmethod

from detectors.base.options import Options
from linksim.link.points import Point
from linksim.link.transmission import Signal


class Stage(Options):
    """One step between the antennas and the detector. Its options are keys of `[receiver]`.

    Its defaults must leave the signal as it is, because a receiver leaves out a stage that has only those.
    """

    def check(self, point: Point) -> None:
        """Raise `InputError` if the stage has no meaning at this point."""

    @abstractmethod
    def apply(self, signal: Signal) -> Signal:
        """The signal after this stage. A frame's result must not depend on how the stream was cut."""
