"""A point: one link at one noise level."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from detectors.batch import LinkShape
from linksim.channels.contract import Channel
from linksim.coding.ldpc import LDPC


def digest_of(identity: Any) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def snr_over_ebno_db(link: LinkShape, channel: Channel, code: LDPC | None) -> float:
    bits = link.constellation.bits_per_symbol * (code.rate if code else 1)
    gain = channel.mean_power(link.tx, link.rx) / channel.path_gain(link.tx, link.rx)
    return 10 * math.log10(link.tx * gain * bits * (2 if link.is_real else 1))


@dataclass(frozen=True)
class Point:
    link: LinkShape
    model: str
    channel: Channel
    code: LDPC | None
    snr_db: float
    settings: dict[str, Any] = field(default_factory=dict, compare=False)
    """The channel and code options that the scenario sets, by the name of their column."""
    swept: tuple[str, ...] = field(default=(), compare=False)
    """Those of them that have several values."""

    @property
    def noise_var(self) -> float:
        return self.link.tx * self.channel.mean_power(self.link.tx, self.link.rx) * 10 ** (-self.snr_db / 10)

    @property
    def ebno_db(self) -> float:
        return self.snr_db - snr_over_ebno_db(self.link, self.channel, self.code)

    @property
    def frames_per_draw(self) -> int:
        """Consecutive frames whose channels depend on each other."""
        return self.channel.matrices_per_draw * self.channel.coherence

    @property
    def frames_per_group(self) -> int:
        """The unit in which frames are counted: one, or on a coded link whole draws that hold a codeword."""
        if self.code is None:
            return 1
        return self.frames_per_draw * -(-self.code.n // (self.link.spins * self.frames_per_draw))

    @cached_property
    def identity(self) -> dict[str, Any]:
        """All that decides this point's frames, but for the seed."""
        return {
            "link": [self.link.tx, self.link.rx, self.link.constellation.name],
            "channel": {"model": self.model, **self.channel.link_identity(self.link.tx, self.link.rx)},
            "code": self.code and self.code.identity(),
            "snr_db": self.snr_db,
        }

    def __str__(self) -> str:
        link = self.link
        swept = "".join(f"{name} = {self.settings[name]}, " for name in self.swept)
        return f"tx = {link.tx}, rx = {link.rx}, {link.constellation.name}, {swept}SNR {self.snr_db:.4g} dB"
