"""A point: one link at one noise level."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from detectors.base.errors import InputError
from detectors.batch import LinkShape
from linksim.channels.contract import Channel
from linksim.coding.ldpc import LDPC
from linksim.link.interference import Interference
from linksim.link.pilots import Pilots

_MAX_ENTRIES = 1 << 26


def digest_of(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def snr_over_ebno_db(link: LinkShape, channel: Channel, code: LDPC | None) -> float:
    bits = link.constellation.bits_per_symbol * (code.rate if code else 1)
    gain = channel.mean_power(link.tx, link.rx) / channel.path_gain(link.tx, link.rx)
    return 10 * math.log10(link.tx * gain * bits * (2 if link.is_real else 1))


@dataclass(frozen=True)
class Point:
    """All that is on the air. What a receiver does with it belongs to the curve."""

    link: LinkShape
    model: str
    channel: Channel
    code: LDPC | None
    snr_db: float
    settings: dict[str, Any] = field(default_factory=dict, compare=False)
    """Those of its options that the scenario sets, by the name of their column."""
    swept: tuple[str, ...] = field(default=(), compare=False)
    """Those of them that have several values."""
    pilots: Pilots | None = None
    interference: Interference | None = None

    @property
    def noise_var(self) -> float:
        return self.link.tx * self.channel.mean_power(self.link.tx, self.link.rx) * 10 ** (-self.snr_db / 10)

    @property
    def csi_error_var(self) -> float:
        """Of each entry of the H that `csi_error_var` or `pilots` of `[channel]` give the receiver."""
        if self.channel.pilots:
            return self.noise_var / self.channel.pilots
        return self.channel.csi_error_var * self.channel.mean_power(self.link.tx, self.link.rx)

    @property
    def ebno_db(self) -> float:
        return self.snr_db - snr_over_ebno_db(self.link, self.channel, self.code)

    @property
    def frames_per_draw(self) -> int:
        """Consecutive frames whose channels depend on each other."""
        taken = self.pilots_per_slot if self.channel.grid else 0
        return (self.channel.matrices_per_draw - taken) * self.channel.coherence

    @property
    def frames_per_slot(self) -> int:
        """Consecutive frames that share their pilots and their gain control: a grid, or a coherence block."""
        return self.frames_per_draw if self.channel.grid else self.channel.coherence

    @cached_property
    def pilots_per_slot(self) -> int:
        """In channel uses."""
        return self.pilots.sent(self.link, self.channel).size // self.link.tx if self.pilots else 0

    @property
    def data_share(self) -> float:
        """The share of channel uses that carry frames."""
        return self.frames_per_slot / (self.frames_per_slot + self.pilots_per_slot)

    @property
    def data_symbols(self) -> list[int]:
        """Of an OFDM grid, the symbols that carry frames."""
        taken = (self.pilots and self.pilots.symbols) or ()
        return [symbol for symbol in range((self.channel.grid or [0])[0]) if symbol not in taken]

    @property
    def frames_per_group(self) -> int:
        """The unit in which frames are counted: one, or on a coded link whole draws that hold a codeword."""
        if self.code is None:
            return 1
        return self.frames_per_draw * -(-self.code.n // (self.link.spins * self.frames_per_draw))

    def entries_per_frame(self, *, with_covariances: bool) -> int:
        """What pilots and covariances add to the numbers that a frame holds."""
        rx = self.link.rx
        return rx * (rx * with_covariances + self.pilots_per_slot // self.frames_per_slot)

    def check_memory(self, *, with_covariances: bool) -> None:
        frames = max(self.frames_per_group, self.frames_per_slot if self.channel.grid else 1)
        if (entries := frames * self.entries_per_frame(with_covariances=with_covariances)) > _MAX_ENTRIES:
            raise InputError(
                f"{frames} frames are received at once, and their pilots and covariances have {entries:,} "
                f"entries; the limit is {_MAX_ENTRIES:,}, so use fewer antennas or a smaller grid"
            )

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that decides this point's frames, but for the seed."""
        identity: dict[str, Any] = {
            "link": [self.link.tx, self.link.rx, self.link.constellation.name],
            "channel": {"model": self.model, **self.channel.link_identity(self.link.tx, self.link.rx)},
            "code": self.code and self.code.identity(),
            "snr_db": self.snr_db,
        }
        if self.pilots:
            length = {} if self.pilots.symbols else {"length": self.pilots.length_on(self.link)}
            identity["pilots"] = self.pilots.identity() | length
        if self.interference:
            identity["interference"] = self.interference.identity()
        return identity

    def __str__(self) -> str:
        link = self.link
        swept = "".join(f"{name} = {self.settings[name]}, " for name in self.swept)
        return f"tx = {link.tx}, rx = {link.rx}, {link.constellation.name}, {swept}SNR {self.snr_db:.4g} dB"
