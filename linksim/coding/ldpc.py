"""The 5G LDPC code of 3GPP TS 38.212, as a scenario describes it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.errors import InputError
from detectors.base.options import Options
from detectors.contract import Detector
from detectors.sionna_bridge import framework
from linksim.coding import parity_checks
from linksim.coding.belief_propagation import Decoder

LONGEST_CODEWORD = 25_344
LONGEST_MESSAGE = 8448
# All that base graph 2 holds: the standard's 3824 bits and their CRC. Base graph 1 stops at rate 1/3.
LONGEST_LOW_RATE_MESSAGE = 3840
_HIGHEST_RATE = 948 / 1024
# Coded bits for each information bit. Beyond Sionna's limit bits are repeated, as NR's lowest rates need.
_MOST_REDUNDANCY, _MOST_REDUNDANCY_IN_SIONNA = 40, 5
# Sionna's decoder keeps several doubles for each edge of each codeword; this many bits stay near the cache.
_BITS_PER_CALL = 1 << 16
_SIONNAS_SECONDS = 3e-7  # for one coded bit in one iteration


class LDPC(Options):
    """A scenario's `[code]` table: the 5G LDPC code of TS 38.212, with flooding sum-product decoding.

    A codeword is the first n bits of the circular buffer. There is no CRC.

    >>> code = LDPC(k=100, n=300, decoder="native")
    >>> info = np.ones((1, 100), np.uint8)
    >>> bool((code.decode(8.0 * code.encode(info) - 4) == info).all())
    True
    """

    k: int = Field(512, ge=12, le=LONGEST_MESSAGE, description="Information bits in a codeword.")
    n: int = Field(
        1024,
        ge=13,
        le=LONGEST_CODEWORD,
        description="Coded bits in a codeword. The rate k/n runs from 1/40 (1/3 above k = 3840) to 948/1024.",
    )
    interleaver: Literal["random", "nr"] = Field(
        "random",
        description="Spread codewords over their group at random, or order their bits as 5G does (nr). "
        "With mcs the default is nr.",
    )
    iterations: int = Field(20, ge=1, le=1000, description="Iterations of belief propagation in each pass.")
    passes: int = Field(1, ge=1, le=20, description="Times that the detector and then the decoder run.")
    feedback: Literal["extrinsic", "posterior"] = Field(
        "extrinsic", description="Which of the decoder's LLRs the detector gets as its prior."
    )
    decoder: Literal["auto", "native", "sionna"] = Field(
        "auto", description="Ours (native) is much faster. auto: Sionna's for one pass at rate 1/5 or more."
    )

    unseeded: ClassVar[frozenset[str]] = frozenset({"passes", "feedback", "decoder"})
    """Codes that differ only in these are given the same frames."""

    @model_validator(mode="after")
    def _exists(self) -> "LDPC":
        shortest = int(np.ceil(self.k / _HIGHEST_RATE))
        longest = min(
            LONGEST_CODEWORD, self.k * (_MOST_REDUNDANCY if self.k <= LONGEST_LOW_RATE_MESSAGE else 3)
        )
        if not shortest <= self.n <= longest:
            raise InputError(
                f"k = {self.k} and n = {self.n} give rate {self.rate:.3g}, which the 5G code does not have; "
                f"for this k choose n from {shortest} to {longest}"
            )
        if self.decoder == "sionna" and not self._sionna_can_decode:
            raise InputError('decoder = "sionna" runs one pass at rate 1/5 or more; use decoder = "native"')
        return self

    @property
    def rate(self) -> float:
        return self.k / self.n

    @property
    def _sionna_can_decode(self) -> bool:
        return self.passes == 1 and self.n <= _MOST_REDUNDANCY_IN_SIONNA * self.k

    @property
    def is_native(self) -> bool:
        return self.decoder == "native" or not self._sionna_can_decode

    @property
    def seconds_per_bit(self) -> float:
        """A rough cost of encoding and decoding one coded bit."""
        return 1e-7 * self.passes if self.is_native else 1e-5

    @property
    def avoidable_seconds(self) -> float:
        """What our decoder would save on one coded bit, if the user has not chosen a decoder."""
        return 0.0 if self.is_native or self.decoder == "sionna" else _SIONNAS_SECONDS * self.iterations

    def check(self) -> None:
        """Raise `InputError` if Sionna is missing."""
        framework.release("a coded link")

    def check_detector(self, detector: Detector) -> None:
        """Raise `InputError` if the detector cannot take part in the passes."""
        if self.passes > 1 and not detector.takes_prior:
            raise InputError(
                f"[code] passes = {self.passes} gives the detector the decoder's LLRs as a prior, and "
                'this one takes none; choose one that does, such as "mmse-pic" or "sphere", or set passes = 1'
            )

    def identity(self) -> dict[str, Any]:
        """The options that have an effect, and Sionna's release: the releases' decoders round differently."""
        options = super().identity()
        if self.is_native != self._sionna_can_decode:
            options.pop("decoder", None)
        if self.passes == 1:
            options.pop("feedback", None)
        return {**options, "sionna": framework.release("a coded link")}

    def encode(self, info: BitArray) -> BitArray:
        """Codewords [codewords, n] for information bits [codewords, k]."""
        _check_rows(info, self.k)
        return parity_checks.encode(parity_checks.parity_checks(self.k, self.n), info)

    def start_decoding(self, codewords: int) -> Decoder:
        """Our decoder, which keeps its messages if there is more than one pass."""
        return Decoder(parity_checks.parity_checks(self.k, self.n), codewords, resumable=self.passes > 1)

    def decode(self, llr: RealArray) -> BitArray:
        """Information bits [codewords, k] after one pass, for log P(1)/P(0) of the coded bits."""
        _check_rows(llr, self.n)
        if self.is_native:
            decoder = self.start_decoding(len(llr))
            decoder.iterate(llr, self.iterations)
            return decoder.info
        bits = np.empty((len(llr), self.k), np.uint8)
        step = _BITS_PER_CALL // self.n
        for start in range(0, len(llr), step):
            bits[start : start + step] = _sionnas_decoder(self)(llr[start : start + step])
        return bits


def _check_rows(rows: Array, width: int) -> None:
    if rows.ndim != 2 or rows.shape[1] != width:
        raise InputError(f"the code takes [codewords, {width}], not an array of shape {rows.shape}")


@lru_cache(maxsize=8)
def _sionnas_decoder(code: LDPC) -> Callable[[Array], Array]:
    """In single precision, rounding would tie a failing word's bits to its batch."""
    code.check()
    ldpc, placement = framework.phy().fec.ldpc, framework.placement()
    with framework.computing():
        graph = f"bg{parity_checks.base_graph_number(code.k, code.n)}"
        encoder = ldpc.LDPC5GEncoder(code.k, code.n, bg=graph, **placement)
        # Asked to prune a code with no unsent parity bit, Sionna 1.2 prunes the whole graph.
        unsent = encoder.n_ldpc - (encoder.k_ldpc - code.k) - 2 * encoder.z - code.n
        decoder = ldpc.LDPC5GDecoder(encoder, num_iter=code.iterations, prune_pcm=unsent > 0, **placement)
    return framework.row_function(decoder, code.n)
