"""Any Sionna MIMO detector behind our contract."""

import hashlib
import inspect
import json
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, JsonValue, field_validator

from detectors.base.arrays import Array
from detectors.base.errors import DetectorError, InputError
from detectors.base.options import Options, find_name, match_keys, match_name, read_number
from detectors.batch import LLR_LIMIT, Batch, LinkShape
from detectors.contract import Detection, Detector
from detectors.facts import Workload
from detectors.sionna_bridge import framework

_SHORT_NAMES = {
    "linear": "LinearDetector",
    "ml": "MaximumLikelihoodDetector",
    "kbest": "KBestDetector",
    "ep": "EPDetector",
    "mmse-pic": "MMSEPICDetector",
}
_USER = 'the detector type "sionna"'
_MAX_ML_BITS = 16
_MAX_K = 65_536
_ENTRIES_PER_CALL = 1 << 21
# Sionna inverts the noise covariance, so a link without noise gets this much, relative to its signal.
_NOISE_FLOOR = {"double": 1e-10, "single": 1e-5}


class SionnaDetector(Options, Detector):
    """One of Sionna's MIMO detectors, run by Sionna.

    The blocks, with their short names and their `options`, are `LinearDetector` (linear: equalizer,
    demapping_method), `MaximumLikelihoodDetector` (ml: demapping_method; at most 16 bits a frame),
    `KBestDetector` (kbest: k, which is required, and use_real_rep; rx ≥ tx), `EPDetector` (ep: l, beta; no
    BPSK) and `MMSEPICDetector` (mmse-pic: num_iter, demapping_method). Demapping defaults to maxlog and
    precision to double. ml and mmse-pic take a prior, and their LLRs are then a posteriori.

    Sionna inverts the noise covariance, so the SNR that it is told stops at 100 dB, or 50 dB in single
    precision. An LLR that it leaves as NaN becomes 0, and is counted in the statistic `undefined_llrs`. On a
    real link, blocks get complex noise with the same variance on each axis; `LinearDetector` gets the real
    variance and its LLRs are halved, which makes it the real LMMSE detector.

    >>> SionnaDetector(block="kbest", options={"k": 16}).block
    'KBestDetector'
    """

    block: str = Field(
        "LinearDetector",
        description=f"{', '.join(_SHORT_NAMES.values())}, or module:Class for an installed block like them.",
    )
    options: dict[str, JsonValue] = Field(
        {},
        description="The block's own arguments, such as {k = 64}. Those that follow from the link are set.",
    )
    soft: bool = Field(False, description="Also give the block's LLRs.")

    @field_validator("block")
    @classmethod
    def _known_block(cls, name: str) -> str:
        if ":" in name:
            return name
        short = find_name(name, _SHORT_NAMES)
        return _SHORT_NAMES[short] if short else match_name(name, _SHORT_NAMES.values(), "Sionna detector")

    @property
    def takes_prior(self) -> bool:
        return self.block in ("MaximumLikelihoodDetector", "MMSEPICDetector")

    def identity(self) -> dict[str, Any]:
        identity = {**super().identity(), "sionna": framework.release(_USER)}
        if ":" in self.block:
            source = Path(inspect.getfile(_block_class(self.block))).read_bytes()
            identity["source"] = hashlib.sha256(source).hexdigest()
        return identity

    def check(self, link: LinkShape) -> None:
        framework.release(_USER)
        if self.block == "MaximumLikelihoodDetector" and link.spins > _MAX_ML_BITS:
            raise InputError(
                f"Sionna's {self.block} stores all 2^{link.spins} candidates, and the limit is "
                f'2^{_MAX_ML_BITS}; the type "sphere" gives the same decisions'
            )
        if self.block == "KBestDetector" and link.rx < link.tx:
            raise InputError(f'Sionna\'s {self.block} needs rx ≥ tx; use the type "kbest"')
        if self.block == "EPDetector" and link.constellation.axes == 1:
            raise InputError(f'Sionna\'s {self.block} works on QAM only; for BPSK use the type "ep"')
        if self._arguments(link).get("equalizer") == "zf" and link.rx < link.tx:
            raise InputError('Sionna\'s zero forcing needs rx ≥ tx; use the equalizer "lmmse"')
        self._live_block(link)

    def workload(self, link: LinkShape) -> Workload:
        entries = self._entries_per_frame(link)
        # An eager call can cost a tenth of a second however few frames it has.
        frames = min(1024, max(64, _ENTRIES_PER_CALL // entries))
        return Workload(2e-5 + 2e-7 * entries, 128 * max(entries, _ENTRIES_PER_CALL), batch_frames=frames)

    def _entries_per_frame(self, link: LinkShape) -> int:
        """Roughly the size of the block's largest tensor."""
        points, antennas = len(link.constellation.points), link.tx + link.rx
        if self.block == "MaximumLikelihoodDetector":
            return antennas << min(link.spins, _MAX_ML_BITS)
        width = self._arguments(link)["k"] if self.block == "KBestDetector" else 1
        return int(antennas**2 + width * points * link.spins)

    def _arguments(self, link: LinkShape) -> dict[str, Any]:
        """The constructor's arguments. Sionna would swallow a misspelt one."""
        accepted = {
            name: parameter
            for name, parameter in inspect.signature(_block_class(self.block).__init__).parameters.items()
            if name != "self" and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        }
        from_link = {
            "output": "bit",
            # That block would decide on its extrinsic LLRs.
            "hard_out": not self.soft and self.block != "MMSEPICDetector",
            "num_streams": link.tx,
            "constellation": None,
            "constellation_type": "qam" if link.constellation.axes == 2 else "pam",
            "num_bits_per_symbol": link.constellation.bits_per_symbol,
        }
        try:
            given = match_keys(self.options, accepted)
        except InputError as error:
            raise InputError(f"options of Sionna's {self.block}: {error}") from None
        if fixed := sorted(given.keys() & from_link.keys()):
            raise InputError(f'options: "{fixed[0]}" follows from the link and from soft; remove it')
        given = {key: read_number(value) if isinstance(value, str) else value for key, value in given.items()}
        ours = {"equalizer": "lmmse", "demapping_method": "maxlog", **framework.placement(), **from_link}
        arguments = {key: value for key, value in ours.items() if key in accepted} | given
        for name, parameter in accepted.items():
            if name not in arguments and parameter.default is parameter.empty:
                raise InputError(f'Sionna\'s {self.block} needs "{name}"; add options = {{{name} = …}}')
        if self.block == "KBestDetector":
            if type(arguments["k"]) is not int or not 1 <= arguments["k"] <= _MAX_K:
                raise InputError(f"options: k must be a whole number from 1 to {_MAX_K}")
            arguments["k"] = min(arguments["k"], 1 << link.spins)
        return arguments

    def _live_block(self, link: LinkShape) -> Any:
        return _built(self.block, json.dumps(self._arguments(link), sort_keys=True))

    def decide(self, batch: Batch) -> Detection:
        block, step = (
            self._live_block(batch.link),
            _ENTRIES_PER_CALL // self._entries_per_frame(batch.link) or 1,
        )
        parts = [self._run(block, batch.part(start, start + step)) for start in range(0, len(batch), step)]
        values = np.concatenate(parts)
        bits = (values > 0).astype(np.uint8)
        if not self.soft:
            return Detection(bits)
        # Sionna divides 0 by 0 on a stream that reaches no antenna. Such a bit is unknown.
        unknown = np.isnan(values)
        llr = np.where(unknown, 0, values).clip(-LLR_LIMIT, LLR_LIMIT)
        return Detection(bits, llr, {"undefined_llrs": unknown.sum(axis=1)})

    def _run(self, block: Any, batch: Batch) -> Array:
        """The block's bits or LLRs, [frames, bits]."""
        link = batch.link
        # Sionna's noise is complex, so real noise is half of it. Its linear equalisers, though, are right
        # for a real link with the real variance, and then only their LLRs are off, by a factor of two.
        real_equalizer = link.is_real and self.block == "LinearDetector"
        noise_var = batch.noise_var * (2 if link.is_real and not real_equalizer else 1)
        power = np.mean(np.abs(batch.h) ** 2, axis=(1, 2)) * link.tx
        noise_var = np.maximum(noise_var, _NOISE_FLOOR[getattr(block, "precision", "single")] * power)
        # Unit noise keeps the blocks' absolute thresholds from depending on path loss.
        scale = 1 / np.sqrt(np.where(noise_var > 0, noise_var, 1)).astype(np.complex128)
        inputs: list[Array] = [batch.y * scale[:, None], batch.h * scale[:, None, None]]
        inputs.append(np.tile(np.eye(link.rx, dtype=np.complex128), (len(batch), 1, 1)))
        prior = np.zeros((len(batch), link.spins)) if batch.prior is None else batch.prior
        gives_extrinsic = self.block == "MMSEPICDetector"
        if gives_extrinsic or batch.prior is not None:
            inputs.append(prior.reshape(len(batch), link.tx, -1))
        try:
            with framework.seeded(np.random.default_rng(batch.seeds[0])):
                values = framework.to_numpy(block(*inputs)).reshape(len(batch), link.spins)
        except Exception as error:
            raise DetectorError(f"Sionna's {self.block} failed: {type(error).__name__}: {error}") from error
        return values.astype(np.float64) / (2 if real_equalizer else 1) + gives_extrinsic * prior


def _block_class(name: str) -> Any:
    phy = framework.phy()
    if ":" not in name:
        return getattr(phy.mimo, name)
    module, _, attribute = (part.strip() for part in name.partition(":"))
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f'block: cannot load "{name}" ({error}); install it or put it on PYTHONPATH'
        ) from None


@lru_cache(maxsize=16)
def _built(name: str, arguments: str) -> Any:
    """A block for arguments given as JSON. It lives here because detectors are pickled."""
    try:
        with framework.seeded(np.random.default_rng(0)):
            return _block_class(name)(**json.loads(arguments))
    except (AssertionError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"Sionna's {name} refuses its options ({error}); correct them") from None
