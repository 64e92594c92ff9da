"""A user's own detector, held to the contract."""

import inspect
from typing import Any

import numpy as np

from detectors.base.errors import InputError
from detectors.base.options import Options
from detectors.batch import Batch, LinkShape
from detectors.contract import Detection, Detector
from detectors.facts import Facts, Workload
from detectors.plugins.loading import UserObject, checked_stats

ENTRY_POINT_GROUP = "linksim.detectors"


class PlugIn(Detector):
    """Wraps a subclass of `Detector`, or any class with the same `detect` method."""

    def __init__(self, source: Any, options: dict[str, Any]) -> None:
        """`source` is a name, a class or an instance."""
        self._user = UserObject("detector", ENTRY_POINT_GROUP, source, options)
        self.name, self.options = self._user.name, self._user.options
        if not callable(getattr(self.inner, "detect", None)):
            raise InputError(
                f'"{self.name}" has no detect method; subclass detectors.Detector and write decide'
            )

    @property
    def inner(self) -> Any:
        return self._user.instance

    def identity(self) -> dict[str, Any]:
        # Our own classes' identities follow from their revision and the options, which are in it already.
        revision = self.inner.revision_identity() if isinstance(self.inner, Options) else {}
        own = getattr(type(self.inner), "identity", None) if isinstance(self.inner, Detector) else None
        if not callable(own) or own.__module__.startswith("detectors."):
            return self._user.identity() | revision
        with self._user.blame():
            return {**self._user.identity(), **revision, "own": own(self.inner)}

    def identity_doubts(self) -> list[str]:
        return [
            *self._user.blind_spots,
            *(self.inner.identity_doubts() if isinstance(self.inner, Detector) else []),
        ]

    def label_tags(self, link: LinkShape) -> list[str]:
        with self._user.blame():
            return list(self.inner.label_tags(link)) if isinstance(self.inner, Detector) else []

    @property
    def runs_user_code(self) -> bool:
        return True

    @property
    def gives_llr(self) -> bool:
        return bool(getattr(self.inner, "gives_llr", getattr(self.inner, "soft", False)))

    @property
    def takes_prior(self) -> bool:
        if not getattr(self.inner, "takes_prior", False):
            return False
        # A subclass of one of ours inherits the claim, but its own `detect` may have no place for a prior.
        parameters = inspect.signature(self.inner.detect).parameters.values()
        return any(each.name == "prior" or each.kind is each.VAR_KEYWORD for each in parameters)

    def check(self, link: LinkShape) -> None:
        if isinstance(self.inner, Detector):
            with self._user.blame():
                self.inner.check(link)

    def workload(self, link: LinkShape) -> Workload:
        return self.inner.workload(link) if isinstance(self.inner, Detector) else Workload()

    def describe(self, link: LinkShape, frames: int) -> Facts:
        return self.inner.describe(link, frames) if isinstance(self.inner, Detector) else {}

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        return self.inner.data_digests(link) if isinstance(self.inner, Detector) else {}

    def decide(self, batch: Batch) -> Detection:
        # Copies, so that a plug-in that writes to its input cannot change another detector's frames.
        arrays = batch.y.copy(), batch.h.copy(), batch.noise_var.copy()
        modulation = batch.link.constellation.name
        more: dict[str, Any] = {}
        if self.takes_prior:
            more["prior"] = None if batch.prior is None else batch.prior.copy()
        with self._user.blame():
            if getattr(type(self.inner), "detect", None) is Detector.detect:
                more |= {"seed": batch.seed, "first_frame": batch.first_frame}
            else:
                more["seed"] = int(batch.seeds[0]) >> 33
            answer = self.inner.detect(*arrays, modulation=modulation, **more)
            return _checked(answer, (len(batch), batch.link.spins), self.gives_llr)


def _checked(answer: Any, shape: tuple[int, int], needs_llr: bool) -> Detection:
    bits = np.asarray(getattr(answer, "bits", answer))
    if bits.shape != shape:
        raise ValueError(f"its bits have shape {bits.shape}, not [frames, tx · bits per symbol] = {shape}")
    if not ((bits == 0) | (bits == 1)).all():
        raise ValueError("its bits must be 0 or 1; symbol +1 is bit 0")
    llr = getattr(answer, "llr", None)
    if llr is not None or needs_llr:
        llr = np.asarray(llr, np.float64)
        if llr.shape != shape or not np.isfinite(llr).all():
            raise ValueError(f"its llr must be finite and of shape {shape}")
    stats = checked_stats(getattr(answer, "stats", None) or {}, shape[0])
    return Detection(bits.astype(np.uint8), llr, stats, getattr(answer, "bits_by_shots", {}))
