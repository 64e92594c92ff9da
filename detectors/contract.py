"""What every detector takes, returns and tells a simulator about itself."""

from __future__ import annotations  # `help()` would spell out ArrayLike in 300 letters.

import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.errors import GuessingWarning, InputError
from detectors.batch import Batch, LinkShape, make_batch
from detectors.facts import GUESSING, Facts, Traits, Workload

# Beside the detectors, which are immutable and whose state may be part of their identity.
_warned: WeakValueDictionary[int, Detector] = WeakValueDictionary()
# Other tags stand beside their option, because released labels have both.
_OPTION_OF_TAG = {
    "whitened": "hamiltonian",
    "plain": "hamiltonian",
    "lattice": "encoding",
    "unentangled": "entangle",
    "uncoupled first layer": "first_layer",
}


@dataclass(frozen=True, slots=True)
class Detection:
    """A detector's answer for a batch of frames.

    >>> import detectors
    >>> found = detectors.MMSE(soft=True).detect([[-0.5]], [[[1.0]]], 1.0)
    >>> found.bits.tolist(), found.llr.round(6).tolist()
    ([[1]], [[1.0]])
    """

    bits: BitArray
    """[frames, tx · bits per symbol], stream by stream."""
    llr: RealArray | None = None
    """log P(1)/P(0), shaped like `bits`, from a detector created with `soft=True`; a posteriori."""
    stats: dict[str, Array] = field(default_factory=dict)
    """Diagnostics, each [frames]."""
    bits_by_shots: dict[int, BitArray] = field(default_factory=dict)
    """With `track_shots=True`, what a sampler would have decided after 1, 2, 4, … shots."""

    @staticmethod
    def join(parts: Sequence[Detection]) -> Detection:
        """The answers for consecutive batches as one."""
        first = parts[0]
        if len(parts) == 1:
            return first
        soft = [part.llr for part in parts if part.llr is not None]
        return Detection(
            np.concatenate([part.bits for part in parts]),
            np.concatenate(soft) if soft else None,
            {name: np.concatenate([part.stats[name] for part in parts]) for name in first.stats},
            {k: np.concatenate([part.bits_by_shots[k] for part in parts]) for k in first.bits_by_shots},
        )


class Misses(Protocol):
    """A sampler whose decision is the best of independent shots, split by whether one hits the ML string."""

    @property
    def shots(self) -> int: ...

    def p_ml(self, batch: Batch) -> RealArray:
        """The exact chance that one shot is the ML string, [frames]. Nothing is drawn."""

    def decide(self, batch: Batch) -> Detection:
        """The best of `shots` shots, given that none is the ML string."""


class Detector(ABC):
    """Estimates the bits behind y = H s + w. Subclasses write `decide`.

    A detector is pickled to reach worker processes, so it carries the content of any file it reads
    and keeps no live handles.

    >>> class MatchedFilter(Detector):
    ...     def decide(self, batch):
    ...         matched = np.einsum("frt,fr->ft", batch.h.conj(), batch.y).real
    ...         return Detection((matched < 0).astype(np.uint8))
    >>> MatchedFilter().detect([[0.9, -1.2]], [np.eye(2)], 0.1).bits
    array([[0, 1]], dtype=uint8)
    """

    _for_users = ("detect", "gives_llr", "takes_prior")
    """The rest is for simulators and subclasses, and `help()` of a built-in detector leaves it out."""

    def detect(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_var: ArrayLike,
        modulation: str = "bpsk",
        seed: int = 0,
        *,
        first_frame: int = 0,
        prior: ArrayLike | None = None,
    ) -> Detection:
        """Detect a batch of frames.

        Args:
            y: Received samples, [frames, rx], real or complex.
            h: Channels, [frames, rx, tx].
            noise_var: E|w|² of one receive antenna, a number or [frames]. Or the covariance E[w wᴴ] of
                noise and interference, [rx, rx] or [frames, rx, rx].
            modulation: "bpsk", "qpsk", "16qam", "64qam", "256qam" or "1024qam".
            seed: Fixes the randomness of sampling detectors.
            first_frame: Where the batch starts in a longer stream. A stream gives the same answers
                however it is cut into batches.
            prior: A-priori LLRs, log P(1)/P(0), shaped like the bits, for a detector that `takes_prior`.
                The result is then a posteriori, and its extrinsic part is `llr − prior`.
        """
        if prior is not None and not self.takes_prior:
            raise InputError(
                f"{getattr(self, 'name', type(self).__name__)} cannot use a prior; leave it out, or choose a "
                'detector whose takes_prior is true, such as "mmse-pic", "ep", "kbest" or "sphere"'
            )
        batch = make_batch(y, h, noise_var, modulation, seed, first_frame, prior)
        self.check(batch.link)
        if id(self) not in _warned and self.guessing_would_do(batch.link):
            _warned[id(self)] = self
            warnings.warn(GUESSING, GuessingWarning, stacklevel=2)
        if len(batch) == 0:
            shape = (0, batch.link.spins)
            return Detection(np.empty(shape, np.uint8), np.empty(shape) if self.gives_llr else None)
        return self.decide(batch)

    @abstractmethod
    def decide(self, batch: Batch) -> Detection:
        """Detect checked frames, at least one."""

    @property
    def gives_llr(self) -> bool:
        """Whether results carry `llr`."""
        return bool(getattr(self, "soft", False))

    @property
    def takes_prior(self) -> bool:
        """Whether `decide` uses `batch.prior`. A subclass that does may just set `takes_prior = True`."""
        return False

    def check(self, link: LinkShape) -> None:  # noqa: B027
        """Raise `InputError` if this detector cannot work on the link."""

    def workload(self, link: LinkShape) -> Workload:
        """What one frame of the link costs."""
        return Workload()

    def describe(self, link: LinkShape, frames: int) -> Facts:
        """Facts about a run of `frames` frames that a user should see, such as the size of a circuit."""
        return {}

    def traits(self, link: LinkShape) -> Traits:
        """What kind of detector this is, for a simulator's comparisons and advice."""
        return Traits()

    def options_in_effect(self, link: LinkShape) -> dict[str, Any]:
        """Options that results always give, even at their defaults. One that does not apply is None."""
        return {key: getattr(self, key) for key in ("depth", "shots") if hasattr(self, key)}

    def guessing_would_do(self, link: LinkShape) -> bool:
        """Whether a circuit's shots cover so many strings that its result says nothing about the circuit."""
        return False

    def misses(self, link: LinkShape) -> Misses | None:
        """What lets a simulator estimate rare errors without waiting for them, if this detector has it."""
        return None

    @property
    def runs_user_code(self) -> bool:
        """If so, its workload is a guess, and an extra call may have side effects."""
        return False

    def identity(self) -> dict[str, Any]:
        """The settings that decide this detector's results, as JSON values. Stores are keyed by it."""
        return {}

    def identity_doubts(self) -> list[str]:
        """What could change results without changing `identity`. A run that reuses results says so."""
        return []

    def label_tags(self, link: LinkShape) -> list[str]:
        """Words that a curve's label must carry, because the detector's name alone would mislead."""
        return []

    def label_tags_beside(self, link: LinkShape, named: Collection[str]) -> list[str]:
        """`label_tags`, without those that only repeat one of the options that the label names."""
        return [tag for tag in self.label_tags(link) if _OPTION_OF_TAG.get(tag) not in named]

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        """Digests of the data, such as angle tables, that results on the link depend on, by role."""
        return {}
