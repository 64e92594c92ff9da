"""What a run says about QAOA curves that have an error floor, or so many shots that any circuit does."""

import math
from collections import defaultdict

import numpy as np

from detectors.facts import Fact, shots_cover_strings
from linksim.metrics.device_time import is_noisy
from linksim.results.runs import StoredEntry, StoredRun

# `p_ml` has stopped growing if its logarithm gains less than this for each dB, or from this SNR on.
_FLAT_GROWTH, _HIGH_SNR_DB = 0.05, 25.0
_FEWEST_ERRORS = 10
_SHARE_OF_ERRORS = 0.3  # that misses must explain


def guessing_would_do(entry: StoredEntry) -> bool:
    """Whether the shots could cover a good part of the circuit's strings."""
    about = entry.about
    if about.guessing_would_do is not None:
        return about.guessing_would_do
    shots, qubits = about.options.get("shots"), about.facts.get(Fact.QUBITS)
    if not (about.traits.runs_circuits and isinstance(shots, int) and isinstance(qubits, int)):
        return False
    return shots_cover_strings(shots, qubits)


def floor_notes(run: StoredRun) -> list[str]:
    """One note on the highest floor of plain QAOA, however many curves have one."""
    sweeps: dict[tuple[str, str], list[StoredEntry]] = defaultdict(list)
    for entry in run.entries:
        traits = entry.about.traits
        # A noisy device has a floor of its own making.
        is_exact = "log_p_ml" in entry.counts.stats and not is_noisy(entry.counts.stats)
        if traits.has_plain_layers and is_exact and not traits.is_control and "shots" in entry.about.options:
            sweeps[entry.about.detector, entry.about.link].append(entry)
    ordered = (sorted(sweep, key=lambda entry: entry.about.snr_db) for sweep in sweeps.values())
    floors = [sweep[-1] for sweep in ordered if _is_on_a_floor(sweep)]
    if not floors:
        return []
    worst = max(floors, key=_misses)
    percent = float(f"{100 * _misses(worst):.2g}")
    is_dense = worst.about.modulation not in ("bpsk", "qpsk")
    cure = 'encoding = "lattice"' if is_dense else 'hamiltonian = "whitened"'
    return [
        f"Plain QAOA has an error floor: by its p_ml, {worst} misses the ML vector on about "
        f"{percent:g}% of the frames, and a higher SNR will hardly help. Try {cure}, or more "
        "shots or depth."
    ]


def _is_on_a_floor(sweep: list[StoredEntry]) -> bool:
    top = sweep[-1]
    snr_db, errors = top.about.snr_db, top.counts.tallies["frames"].errors
    is_flat = snr_db >= _HIGH_SNR_DB
    if len(sweep) > 1 and not is_flat:
        growth = top.counts.stats["log_p_ml"].mean - sweep[-2].counts.stats["log_p_ml"].mean
        is_flat = growth < _FLAT_GROWTH * (snr_db - sweep[-2].about.snr_db)
    explained = _misses(top) * top.counts.frames >= _SHARE_OF_ERRORS * errors
    return is_flat and errors >= _FEWEST_ERRORS and explained


def _misses(entry: StoredEntry) -> float:
    """The mean of (1 − `p_ml`)^shots, taking log `p_ml` to be Gaussian."""
    logs, (nodes, weights) = entry.counts.stats["log_p_ml"], np.polynomial.hermite_e.hermegauss(32)
    p_ml = np.exp(np.minimum(logs.mean + math.sqrt(logs.variance or 0) * nodes, 0))
    return float(np.average((1 - p_ml) ** entry.about.options["shots"], weights=weights))
