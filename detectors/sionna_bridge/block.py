"""Any of our detectors as a Sionna block."""

from functools import cache
from typing import Any

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.base.options import match_name, shown
from detectors.batch import LLR_LIMIT, finite_array
from detectors.classical.pic import MMSEPIC
from detectors.constellations import CONSTELLATIONS, Constellation, constellation
from detectors.contract import Detection, Detector
from detectors.covariance import decorrelate_noise
from detectors.registry import canonical_name, create
from detectors.sionna_bridge import framework


def to_sionna(
    detector: str | Detector,
    /,
    modulation: str | None = None,
    *,
    num_bits_per_symbol: int | None = None,
    output: str = "bit",
    hard_out: bool = False,
    extrinsic: bool | None = None,
    seed: int | None = None,
    precision: str | None = None,
    pusch: Any = None,
    stream_management: Any = None,
    **options: Any,
) -> Any:
    """Make a Sionna block with the call `(y, h, s, prior=None)` of Sionna's own MIMO detectors.

    `y` is [..., rx], `h` is [..., rx, tx] and the noise covariance `s` is [..., rx, rx]. Their leading
    dimensions broadcast. `prior` holds LLRs or logits, shaped like the soft output, for a detector that
    `takes_prior`. The block has no gradient, and XLA cannot compile it.

    Args:
        detector: A name for `detectors.create`, or a detector. One given by name gets `soft=True` unless
            `hard_out` is set.
        modulation: Such as "qpsk". Give this or `num_bits_per_symbol`.
        num_bits_per_symbol: 2, 4, 6, 8 or 10 for Sionna's "qam", or 1 for its "pam".
        output: "bit" gives LLRs [..., tx, bits per symbol], and "symbol" gives logits [..., tx, points].
        hard_out: Give bits in place of LLRs, or indices [..., tx] in place of logits.
        extrinsic: Take the prior out of the result. By default only "mmse-pic" does, as Sionna's does.
        seed: Gives a sampling detector a stream of its own. By default it follows `sionna.phy.config.seed`.
        precision: "single" or "double". By default Sionna's global setting.
        pusch: A `PUSCHTransmitter`, which sets the modulation. The block then takes whole resource grids, and
            is a `mimo_detector` for `PUSCHReceiver`.
        stream_management: With `pusch`, that of the receiver, if you give it one.
        **options: The options of a detector given by name.
    """
    framework.release("to_sionna")
    output = match_name(output, ("bit", "symbol"), "output")
    if pusch is not None:
        symbols = _sent_constellation(pusch, modulation, num_bits_per_symbol)
        if hard_out or output != "bit":
            raise InputError("PUSCHReceiver decodes LLRs; with pusch, leave out output and hard_out")
    elif stream_management is not None:
        raise InputError("stream_management needs pusch; on other grids, wrap the block in OFDMDetector")
    else:
        symbols = _chosen_constellation(modulation, num_bits_per_symbol)
    if precision is not None:
        precision = match_name(precision, ("single", "double"), "precision")
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"seed must be a whole number, at least 0, not {shown(seed)}")
    if extrinsic is None:
        by_name = isinstance(detector, str) and canonical_name(detector) == "mmse-pic"
        extrinsic = by_name or isinstance(detector, MMSEPIC)
    if isinstance(detector, str):
        detector = create(detector, **(options if hard_out and not extrinsic else {"soft": True, **options}))
    elif not isinstance(detector, Detector):
        raise InputError(f"to_sionna takes a detector or its name, not {shown(detector)}")
    elif options:
        raise InputError(f"give {', '.join(options)} to the detector when you create it, or pass its name")
    if not hard_out and not detector.gives_llr:
        raise InputError("this detector gives no LLRs; create it with soft=True, or pass hard_out=True")
    block = _block_class()(detector, symbols, output, hard_out, extrinsic, seed, precision)
    if pusch is None:
        return block
    phy, grid = framework.phy(), pusch.resource_grid
    if stream_management is None:  # The receiver's default: one base station serves all users.
        stream_management = phy.mimo.StreamManagement(
            np.ones((1, grid.num_tx), bool), grid.num_streams_per_tx
        )
    return phy.ofdm.OFDMDetector(block, output, grid, stream_management, precision=precision)


def _sent_constellation(pusch: Any, modulation: str | None, bits: int | None) -> Constellation:
    if not isinstance(pusch, framework.phy().nr.PUSCHTransmitter):
        raise InputError(f"pusch must be the PUSCHTransmitter that the receiver gets, not {shown(pusch)}")
    # Sionna has no public name for it; its own receiver reads this one.
    sent = _chosen_constellation(None, int(pusch._num_bits_per_symbol))
    if (modulation, bits) != (None, None) and _chosen_constellation(modulation, bits).name != sent.name:
        raise InputError(f"the PUSCHTransmitter sends {sent.name}; leave the modulation out")
    return sent


def _chosen_constellation(modulation: str | None, bits: int | None) -> Constellation:
    if modulation is not None and bits is None:
        return constellation(modulation)
    if modulation is not None or bits is None:
        raise InputError('give to_sionna either modulation, such as "qpsk", or num_bits_per_symbol')
    for symbols in CONSTELLATIONS.values():
        if symbols.bits_per_symbol == bits:
            return symbols
    raise InputError(f"num_bits_per_symbol must be 1, 2, 4, 6, 8 or 10, not {shown(bits)}")


@cache
def _block_class() -> Any:
    """Defined on first use, because its base class loads TensorFlow or PyTorch."""
    phy = framework.phy()

    class DetectorBlock(phy.Block):  # type: ignore[misc,name-defined]
        """See `detectors.to_sionna`."""

        def __init__(
            self,
            detector: Detector,
            symbols: Constellation,
            output: str,
            hard_out: bool,
            extrinsic: bool,
            seed: int | None,
            precision: str | None,
        ) -> None:
            super().__init__(precision=precision)
            self.detector = detector
            self._symbols, self._output, self._hard_out, self._seed = symbols, output, hard_out, seed
            self._extrinsic, self._frames_seen = extrinsic, 0
            self._answer_type: type[np.generic] = np.float32 if self.precision == "single" else np.float64
            self._per_stream: tuple[int, ...] = (symbols.bits_per_symbol,)
            if output == "symbol":
                self._per_stream = () if hard_out else (len(symbols.points),)
                self._answer_type = np.int32 if hard_out else self._answer_type
            self._on_tensors = framework.outside_graph(self._on_arrays, self._per_stream, self._answer_type)

        def call(self, y: Any, h: Any, s: Any, prior: Any = None) -> Any:
            if prior is not None and _is_resource_grid(y, h, prior):
                raise InputError(
                    "this block takes (y, h, s), but was called with a resource grid, (y, h_hat, err_var, "
                    "no); for PUSCHReceiver make it with to_sionna(..., pusch=transmitter), and elsewhere "
                    "wrap it in sionna.phy.ofdm.OFDMDetector"
                )
            return self._on_tensors(y, h, s) if prior is None else self._on_tensors(y, h, s, prior)

        def _on_arrays(self, y: Array, h: Array, s: Array, prior: Array | None = None) -> Array:
            leading, frames = _white_frames(y, h, s)
            tx = h.shape[-1]
            if self._seed is None:
                # Sionna seeds this generator too, but takes bits and noise from another, so a model
                # sees the same frames whichever detector it holds.
                seed, first_frame = phy.config.py_rng.getrandbits(63), 0
            else:
                seed, first_frame = self._seed, self._frames_seen
                self._frames_seen += len(frames[0])
            more: dict[str, Any] = {"first_frame": first_frame}
            if prior is not None:
                more["prior"] = _prior_llr(prior, (*leading, tx), self._symbols, self._output)
            result = self.detector.detect(*frames, self._symbols.name, seed, **more)
            if prior is not None and self._extrinsic:
                if result.llr is None:
                    raise InputError("extrinsic decisions need soft=True; or pass extrinsic=False")
                evidence = result.llr - more["prior"]
                result = Detection((evidence > 0).astype(np.uint8), evidence)
            answer = _as_sionna_gives(result, self._symbols, self._output, self._hard_out)
            return answer.reshape(*leading, tx, *self._per_stream).astype(self._answer_type)

    return DetectorBlock


def _is_resource_grid(y: Any, h: Any, fourth: Any) -> bool:
    """Whether these have the axes that Sionna gives an OFDM detector, and cannot be frames with a prior."""
    y_shape, h_shape, fourth_shape = (list(getattr(value, "shape", ())) for value in (y, h, fourth))
    return (len(y_shape), len(h_shape)) == (5, 7) and (h_shape[-2] != y_shape[-1] or len(fourth_shape) < 2)


def _prior_llr(prior: Array, streams: tuple[int, ...], symbols: Constellation, output: str) -> Array:
    """LLRs [frames, bits] for a prior as Sionna gives it. `streams` is the shape [..., tx]."""
    width = symbols.bits_per_symbol
    shape = (*streams, width if output == "bit" else len(symbols.points))
    try:
        if prior.shape[-2:] != shape[-2:]:
            raise ValueError
        values = np.broadcast_to(prior, shape).astype(np.float64)
    except ValueError:
        raise InputError(
            f"prior must broadcast to the soft output's shape {shape}, not {prior.shape}"
        ) from None
    if output == "symbol":
        labels = (np.arange(shape[-1]) >> np.arange(width)[::-1, None]) & 1
        ones, zeros = (
            np.stack([np.logaddexp.reduce(values[..., bit == value], axis=-1) for bit in labels], axis=-1)
            for value in (1, 0)
        )
        values = ones - zeros
    return values.reshape(-1, streams[-1] * width).clip(-LLR_LIMIT, LLR_LIMIT)


def _as_sionna_gives(result: Detection, symbols: Constellation, output: str, hard_out: bool) -> Array:
    values = result.bits if hard_out else result.llr
    assert values is not None
    by_symbol: Array = values.reshape(-1, symbols.bits_per_symbol)
    if output == "bit":
        return by_symbol
    shifts = np.arange(symbols.bits_per_symbol)[::-1]
    if hard_out:
        indices: Array = by_symbol @ (1 << shifts)
        return indices
    # Log-probabilities of the points, taking a symbol's bits as independent.
    labels = (np.arange(len(symbols.points)) >> shifts[:, None]) & 1
    logits: Array = -np.logaddexp(0, -by_symbol) @ labels - np.logaddexp(0, by_symbol) @ (1 - labels)
    return logits


def _white_frames(y: Array, h: Array, s: Array) -> tuple[tuple[int, ...], tuple[Array, Array, Array]]:
    """The shape that the leading dimensions broadcast to, and y, h and noise_var with one axis for them."""
    y, h, s = (finite_array(*named).astype(np.complex128) for named in ((y, "y"), (h, "h"), (s, "s")))
    wrong_shapes = InputError(
        "y must be [..., rx], h [..., rx, tx] and s [..., rx, rx], with leading dimensions that broadcast, "
        f"but their shapes are {y.shape}, {h.shape} and {s.shape}"
    )
    if h.ndim < 2 or 0 in h.shape[-2:] or y.shape[-1:] != h.shape[-2:-1] or s.shape[-2:] != y.shape[-1:] * 2:
        raise wrong_shapes
    try:
        leading = np.broadcast_shapes(y.shape[:-1], h.shape[:-2], s.shape[:-2])
    except ValueError:
        raise wrong_shapes from None
    rx, tx = h.shape[-2:]
    y = np.broadcast_to(y, (*leading, rx)).reshape(-1, rx)
    h = np.broadcast_to(h, (*leading, rx, tx)).reshape(-1, rx, tx)
    if s.ndim > 2:
        s = np.broadcast_to(s, (*leading, rx, rx)).reshape(-1, rx, rx)
    return leading, decorrelate_noise(y, h, s, "s")
