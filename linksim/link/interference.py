"""Other transmitters on the link's frequency."""

from pydantic import Field

from detectors.base.errors import InputError
from detectors.base.options import Options
from detectors.batch import LinkShape
from linksim.channels.contract import Channel


class Interference(Options):
    """A scenario's `[interference]` table: y = H s + G u + w, with Gaussian symbols u, also during pilots.

    G is drawn from the link's own channel model, anew whenever H is. The SNR leaves G u out.

    >>> Interference(inr_db=10).streams
    1
    """

    streams: int = Field(1, ge=1, le=64, description="Interfering streams, of equal mean power.")
    inr_db: float = Field(
        ge=-100, le=80, description="Their total mean power over that of the noise, at one antenna, in dB."
    )

    def check(self, link: LinkShape, channel: Channel) -> None:
        if channel.pilots:
            raise InputError("[channel] pilots would not hear the interference; use a table [pilots] instead")
        channel.check_interference(link.tx, link.rx, self.streams)
