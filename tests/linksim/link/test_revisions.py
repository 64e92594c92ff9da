"""Whatever makes a signal gives the recorded one until its revision is raised.

A store would otherwise mix old counts with new ones. After raising a revision or adding a case, run this file
as a script, on both releases of Sionna if the case needs it. That only adds to revisions.json.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import linksim
from detectors.sionna_bridge import framework
from linksim.channels import MODELS
from linksim.link.frames import FrameSource
from linksim.receiver.chain import STAGES

RECORD = Path(__file__).with_name("revisions.json")
GRID = {"subcarriers": 6, "ofdm_symbols": 3, "speed_kmh": 200}
ARRAYS = {**GRID, "bs_polarization": "dual", "bs_pattern": "sector"}
CHANNELS = {
    "gaussian": {},
    "rayleigh": {"coherence": 3, "pilots": 4},
    "awgn": {"csi_error_var": 0.1},
    "rician": {"line_of_sight": "users"},
    "kronecker": {"rx_correlation": 0.7, "tx_correlation": [[1, "0.3j"], ["-0.3j", 1]]},
    "file": {"matrices": np.exp(1j * np.arange(80) ** 2).reshape(10, 4, 2) + 1, "normalize": "user"},
    "tdl": {**GRID, "profile": "D", "rx_correlation": 0.5},
    "cdl": {**GRID, "bs_polarization": "dual"},
    "umi": ARRAYS,
    "uma": ARRAYS,
    "rma": ARRAYS,
    "raytraced": {
        **GRID,
        "scene": "simple_street_canyon",
        "bs_position": [-40, 2, 12],
        "area": [-20, -7, 40, 8],
    }
    | {"drops": 3, "max_depth": 1, "rays": 5000},
}
CASES = {model: {"channel": {"model": model, **options}} for model, options in CHANNELS.items()}
FROM_SIONNA = {"tdl", "cdl", "umi", "uma", "rma"}
CASES |= {
    f"{model} native": {"channel": {**CASES[model]["channel"], "engine": "native"}}
    for model in sorted(FROM_SIONNA)
}
FROM_SIONNA |= {f"{model} native" for model in FROM_SIONNA}


class Waves(linksim.Channel):
    """A grid that needs no Sionna."""

    grid = property(lambda _: (4, 12))

    def draw(self, rng, first, count, tx, rx):
        steps = rng.uniform(0, 0.3, (2, count, 1, 1, rx, tx))
        phases = steps[0] * np.arange(4)[:, None, None, None] + steps[1] * np.arange(12)[:, None, None]
        return (np.exp(1j * phases) * rng.normal(size=steps[0].shape)).reshape(-1, rx, tx)


RECEIVERS = {
    "adc": {"estimator": "ls", "adc_bits": 3},
    "lmmse": {"estimator": "lmmse"},
    "lmmse-joint": {"estimator": "lmmse-joint", "covariance": "estimated"},
    "offset": {"estimator": "perfect", "covariance": "white", "noise_var_offset_db": 3},
}
SLOTS = {
    "blocks": {"channel": {"model": "rician", "coherence": 5}, "pilots": {"length": 8}},
    "grid": {"channel": {"model": Waves, "power": 1}, "pilots": {"symbols": [0, 2]}},
}
OURS = {
    f"{name} on {slots}": {**tables, "interference": {"inr_db": 10}, "receiver": receiver}
    for name, receiver in RECEIVERS.items()
    for slots, tables in SLOTS.items()
}
CASES |= OURS


def loaded(case):
    tables = {"link": {"tx": 2, "rx": 4}, "sweep": {"snr_db": 10}, "detector": ["mmse"], **CASES[case]}
    scenario = linksim.load_scenario(tables)
    return scenario.points[0], scenario.curves[0].receiver


def outcome(case):
    """The record's key, and sums over a signal that rounding hardly moves and any other change does."""
    point, receiver = loaded(case)
    key = " ".join([case, *(str(part.revision) for part in (point.channel, *receiver.stages))])
    if case in FROM_SIONNA:
        key += f" on Sionna {framework.release()}"
    source = FrameSource(point, 1)
    if (
        case == "raytraced"
    ):  # Its seed follows from the traced paths, whose last digits depend on the processor.
        parts = [point.channel.draw(np.random.default_rng(1), 0, 4, 2, 4)]
    else:
        signal = receiver.prepare(source.frames(0, 72).signal)
        parts = [signal.y, signal.h, np.asarray(signal.noise_var)]
    sums = [np.exp(1j * np.arange(part.size) ** 1.5) @ part.ravel() / np.sqrt(part.size) for part in parts]
    return key, np.array(sums).view(float).round(7).tolist()


def marks_of(case):
    return [pytest.mark.sionna] * (case in FROM_SIONNA) + [pytest.mark.needs("raytracing", "llvm")] * (
        case == "raytraced"
    )


def test_every_channel_and_stage_has_a_case():
    assert set(CHANNELS) == set(MODELS)
    assert {type(stage) for case in OURS for stage in loaded(case)[1].stages} == {*STAGES}


@pytest.mark.parametrize("case", [pytest.param(case, marks=marks_of(case)) for case in CASES])
def test_a_signal_changes_only_with_a_revision(case):
    key, sums = outcome(case)
    recorded = json.loads(RECORD.read_text())
    assert key in recorded, f"record it: python {__file__} {case}"
    # Sionna computes in single precision, and traced phases differ by some thousandths between processors.
    tolerance = 0.03 if case == "raytraced" else 2e-3 if case in FROM_SIONNA else 1e-6
    assert sums == pytest.approx(recorded[key], abs=tolerance), "raise the revision of what you changed"


def test_a_revision_names_another_series_and_keeps_the_random_streams(monkeypatch):
    before = loaded("kronecker")[0]
    identity, y = before.identity, FrameSource(before, 1).frames(0, 5).y
    monkeypatch.setattr(type(before.channel), "revision", 99)
    after = loaded("kronecker")[0]
    assert after.identity != identity
    np.testing.assert_array_equal(FrameSource(after, 1).frames(0, 5).y, y)


if __name__ == "__main__":
    known = dict(map(outcome, sys.argv[1:] or CASES)) | json.loads(RECORD.read_text())
    lines = (f" {json.dumps(key)}: {json.dumps(sums)}" for key, sums in sorted(known.items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
