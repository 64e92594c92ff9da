"""A paragraph for a paper's methods section, from what a run's store holds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from detectors.facts import Fact
from linksim.metrics.statistics import FEW_ERRORS
from linksim.report.records import Link, Record, grouped, listed, quoted, value_text
from linksim.results.runs import UNFINISHED, Description, StoredRun

# Anything else goes by the name that it has in the scenario.
_CHANNELS = {
    "gaussian": "real Gaussian with independent entries",
    "rayleigh": "independent Rayleigh fading",
    "awgn": "the identity, with no fading",
    "rician": "Rician fading",
    "kronecker": "Rayleigh fading with Kronecker correlation",
    "file": "taken from stored matrices",
    "raytraced": "ray-traced with Sionna RT",
    **{name.lower(): f"the {name} model of 3GPP TR 38.901" for name in ("TDL", "CDL", "UMi", "UMa", "RMa")},
}
_DETECTORS = {
    "zf": "zero forcing",
    "mmse": "linear MMSE",
    "mmse-pic": "MMSE with parallel interference cancellation",
    "sic": "successive interference cancellation",
    "ml": "exhaustive ML",
    "sphere": "ML by sphere decoding",
    "kbest": "K-best",
    "ep": "expectation propagation",
    "amp": "approximate message passing",
    "klein": "Klein's sampler",
    "bifurcation": "simulated bifurcation",
    "annealing": "simulated annealing",
    "random": "uniform guessing",
    "qaoa": "QAOA",
    "rqaoa": "recursive QAOA with voting",
    "sionna": "a detector of Sionna",
}
_LIMITS = {
    "frame_errors": "{:,} wrong {units}",
    "bit_errors": "{:,} wrong bits",
    "relative_width": "an interval no wider than {:g} times the BER",
    "max_seconds": "{:g} core-seconds",
    "max_frames": "{:,} frames",
}
# Options at these values change nothing, and need no mention.
_NEUTRAL = {"coherence": 1, "csi_error_var": 0}
_METHOD_FACTS = (Fact.ANGLE_TABLE, Fact.SIMULATION, Fact.VOTES)


def methods_of(run: StoredRun, records: Sequence[Record]) -> str:
    """`records` are this run's."""
    curves = [entry.about for entry in run.entries]
    parts = _link(run, curves), _receivers(run, curves), _detectors(curves), _counting(run, records)
    return " ".join(sentence for part in parts for sentence in part)


def _link(run: StoredRun, curves: Sequence[Description]) -> Iterator[str]:
    scenario, links = run.scenario, [Link.of(about) for about in curves]
    version = f" {run.versions['qaoa-linksim']}" if "qaoa-linksim" in run.versions else ""
    antennas = listed((f"{link.tx} × {link.rx}" for link in links), "or")
    yield (
        f"We simulated a link of {antennas} transmit × receive antennas with "
        f"{listed((link.modulation_name for link in links), 'or')} in qaoa-linksim{version}, "
        f"with the seed {scenario['seed']}."
    )
    channel = {key: value for key, value in scenario["channel"].items() if _NEUTRAL.get(key) != value}
    model = channel.pop("model")
    if model == "file" and "delays" not in channel:
        # Only impulse responses are turned into subcarriers.
        channel = {key: value for key, value in channel.items() if not key.startswith("subcarrier")}
    yield f"The channel was {_CHANNELS.get(model, f'the model {model}')}{_bracketed(channel)}."
    if run.is_coded:
        scheme = {key: value for key, value in scenario.get("link", {}).items() if key.startswith("mcs")}
        yield f"The bits were coded with the LDPC code of 5G NR{_bracketed(scheme | scenario['code'])}."
    if "interference" in scenario:
        yield f"Co-channel streams interfered through the same model{_bracketed(scenario['interference'])}."
    if "pilots" in scenario:
        yield f"Pilots passed through the same channel and noise{_bracketed(scenario['pilots'])}."
    uncounted = " or ".join(name for name in ("pilots", "interference") if name in scenario)
    yield (
        "The SNR is the mean received power of all streams over the noise variance, at one receive antenna"
        + f", and does not count the {uncounted}" * bool(uncounted)
        + "."
    )
    if run.snr_column == "ebno_db":
        yield "Eb/N0 counts an information bit's energy at one receive antenna, without the array's gain."


def _receivers(run: StoredRun, curves: Sequence[Description]) -> Iterator[str]:
    channel = run.scenario["channel"]
    if options := _gathered(about.receiver_options for about in curves):
        yield f"The receivers had {_settings(options)}."
    if channel.get("pilots") or channel.get("csi_error_var"):
        yield "The detectors were given the channel with an independent Gaussian error."
    elif not options and "pilots" not in run.scenario:
        noise = "covariance of interference and noise" if "interference" in run.scenario else "noise variance"
        yield f"The detectors were given the true channel and {noise}."


def _detectors(curves: Sequence[Description]) -> Iterator[str]:
    def own(about: Description) -> dict[str, Any]:
        return {key: value for key, value in about.options.items() if key not in about.receiver_options}

    def table(about: Description) -> str:
        return repr([about.type, *(item for item in own(about).items() if item[0] not in about.swept)])

    named = []
    for alike in grouped(curves, table).values():
        facts = ({str(key): about.facts.get(key) for key in _METHOD_FACTS} for about in alike)
        kind, options = alike[0].type, _gathered(map(own, alike))
        remarks = [f"{key}: {listed(values, 'or')}" for key, values in _gathered(facts).items()]
        if not alike[0].family.startswith(kind):
            remarks.append(f"labelled {quoted(about.family for about in alike)}")
        named.append(_DETECTORS.get(kind, kind) + _bracketed(options, *remarks))
    if len(named) == 1:
        yield f"The detector was {named[0]}."
    else:
        yield f"The detectors, which all saw the same frames, were {listed(named, 'and')}."
    timed = {about.traits.timed for about in curves}
    if "simulation" in timed and "jobs" not in timed:
        yield "All circuits were simulated."


def _counting(run: StoredRun, records: Sequence[Record]) -> Iterator[str]:
    def limits(table: Mapping[str, Any]) -> str:
        units = "codewords" if run.is_coded else "frames"
        return listed(
            (text.format(table[key], units=units) for key, text in _LIMITS.items() if table.get(key)), "or"
        )

    if inexact := [one.label for one in records if one.row.get("budget_exhausted")]:
        yield f"On some frames {quoted(inexact)} ran out of nodes, and may have missed the ML vector."
    if rule := limits(stop := run.scenario["stop"]):
        first = ", whichever came first" * (" or " in rule)
        own = [(limits(stop | one), one["label"]) for one in run.scenario.get("detector", [])]
        others = grouped((pair for pair in own if pair[0] != rule), lambda pair: pair[0])
        exceptions = [
            f"; for {quoted(label for _, label in pairs)}, at {other}" for other, pairs in others.items()
        ]
        yield f"Each point ended at {rule}{first}{''.join(exceptions)}."
    if any(entry.status in (UNFINISHED, "shard", "budget") for entry in run.entries):
        yield "Some points have not reached that end yet."
    if run.target_ber:
        yield f"A curve ended once its BER was below {run.target_ber:g}."
    yield (
        "Intervals are 95% Clopper–Pearson intervals, widened by the measured variance between independent "
        "groups of frames to allow for bursts of errors."
    )
    found = [one for record in records if record.result for one in record.result.estimates.values()]
    if any(one.is_estimated for one in found):
        yield (
            f"Rates marked as estimated had too few errors to count, and come from sequential Monte Carlo"
            f"{_bracketed(run.scenario.get('rare_events', {}))}; their intervals are taken over independent "
            "populations."
        )
    if not all(one.is_measured for one in found):
        yield f"A rate from fewer than {FEW_ERRORS} independent errors is given as an interval or a bound."


def _gathered(tables: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    """For each key, the values that it has in any of the tables."""
    pairs = (
        (key, value_text(value)) for table in tables for key, value in table.items() if value is not None
    )
    return {
        key: [text for _, text in found]
        for key, found in grouped(dict.fromkeys(pairs), lambda pair: pair[0]).items()
    }


def _settings(options: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{_settings(value)}}}"
        return ", ".join(map(text, value)) if isinstance(value, list) else value_text(value)

    return "; ".join(f"{key} = {text(value)}" for key, value in options.items() if value is not None)


def _bracketed(options: Mapping[str, Any], *remarks: str) -> str:
    inside = "; ".join(filter(None, [_settings(options), *remarks]))
    return f" ({inside})" if inside else ""
