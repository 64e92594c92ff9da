"""What the columns of results.csv are called in print. A metric brings its own name."""

import re

from linksim.metrics import METRICS, ErrorRate, Metric, metric_for
from linksim.report.records import printable

SNR_COLUMNS = ("snr_db", "snr_linear", "ebno_db")
# Not columns: the block error rate with a curve for each pass, and the BER with a panel for each receiver.
BY_PASS, BY_RECEIVER = "bler_by_pass", "ber_by_receiver"
# Along x, detectors that need no device join this column with their measured times.
DEVICE_TIME = "device_seconds_per_frame"
_NAMES = {
    "snr_db": "SNR (dB)",
    "snr_linear": "SNR (linear)",
    "ebno_db": "Eb/N0 (dB)",
    "tx": "Transmit antennas",
    "rx": "Receive antennas",
    "rx_correlation": "Receive correlation",
    "tx_correlation": "Transmit correlation",
    "csi_error_var": "CSI error variance",
    "coherence": "Coherence (frames)",
    "pilots": "Pilots",
    "profile": "Channel profile",
    "length": "Pilot symbols",
    "inr_db": "Interference over noise (dB)",
    "streams": "Interfering streams",
    "estimator": "Channel estimator",
    "interpolation": "Interpolation",
    "covariance": "Covariance of interference and noise",
    "adc_bits": "ADC bits",
    "noise_var_offset_db": "Offset of the noise variance (dB)",
    "code_k": "Information bits of a codeword",
    "mcs": "MCS index",
    "pass": "Pass",
    "passes": "Passes",
    "depth": "Depth p",
    "shots": "Shots",
    "noise_scale": "Noise scale",
    "seconds_per_frame": "Core-seconds for each frame",
}
_NAMES_IN_MATHS = {"ebno_db": "$E_b/N_0$ (dB)", "depth": "Depth $p$"}


def metrics_of(role: str) -> list[Metric]:
    return [metric for metric in METRICS if metric.role == role]


def is_rate(column: str) -> bool:
    return isinstance(metric_for(column), ErrorRate)


def name_of(column: str, *, maths: bool = False) -> str:
    if metric := metric_for(column):
        return (maths and metric.maths) or metric.label or column
    return (maths and _NAMES_IN_MATHS.get(column)) or _NAMES.get(column) or printable(column)


def x_name_of(column: str, *, maths: bool = False) -> str:
    return "Time for each frame (s)" if column == DEVICE_TIME else name_of(column, maths=maths)


def name_in_sentence(column: str) -> str:
    name = x_name_of(column)
    return name[0].lower() + name[1:] if re.match(r"[A-Z][a-z]{2}", name) else name
