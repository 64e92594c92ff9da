"""What the columns of results.csv are called in print. A metric brings its own name."""

import re

from linksim.metrics import METRICS, ErrorRate, Metric, metric_for
from linksim.report.records import printable

SNR_COLUMNS = ("snr_db", "snr_linear", "ebno_db")
# Not a column: the block error rate with a curve for each pass.
BY_PASS = "bler_by_pass"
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


def name_in_sentence(column: str) -> str:
    name = name_of(column)
    return name[0].lower() + name[1:] if re.match(r"[A-Z][a-z]{2}", name) else name
