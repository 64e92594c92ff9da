"""A capture whose true bits do not explain y gets a warning, and a sound one does not."""

from pathlib import Path

import numpy as np
import pytest

import detectors
from detectors import DetectorWarning
from linksim.captures.residual import Residual
from linksim.captures.sections import Received
from linksim.cli.detect import detect

pytestmark = pytest.mark.filterwarnings("error::detectors.DetectorWarning")
QAM = detectors.constellation("16qam")
_rng = np.random.default_rng(0)
BITS = _rng.integers(0, 2, (3000, 16), np.uint8)
H = _rng.normal(size=(3000, 4, 4, 2)) @ [1, 1j] / np.sqrt(2)
CLEAN = np.einsum("frt,ft->fr", H, QAM.modulate(BITS))
NOISE = _rng.normal(size=(3000, 4, 2)) @ [1, 1j] * np.sqrt(0.1 / 2)


@pytest.fixture
def answers(tmp_path, capsys):
    def answers(**changes):
        arrays = {"y": CLEAN + NOISE, "h": H, "bits": BITS, "noise_var": 0.1, "modulation": "16qam"}
        np.savez(path := Path(tmp_path, "a.npz"), **arrays | changes)
        detect(path)
        return len(capsys.readouterr().out.splitlines())

    return answers


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bits": 1 - BITS}, "labels of 3GPP"),
        ({"bits": BITS.reshape(-1, 4, 4).swapaxes(1, 2)}, "order of the axes"),
        ({"h": H.swapaxes(1, 2)}, "order of the axes"),
        ({"y": np.sqrt(10) * CLEAN + NOISE}, "unit energy"),
        ({"noise_var": 0.05}, r"mean power of 0\.(1|09).* but noise_var is 0\.05"),
        ({"noise_var": np.sqrt(0.1)}, "not its root"),
    ],
)
def test_a_misfit_is_named_and_every_frame_is_still_answered(answers, changes, message):
    with pytest.warns(DetectorWarning, match=message):
        assert answers(**changes) == 3000


@pytest.mark.parametrize("changes", [{}, {"y": CLEAN}, {"y": CLEAN.astype("c8"), "noise_var": 0}])
def test_a_sound_capture_gets_no_warning(answers, changes):
    assert answers(**changes) == 3000


@pytest.mark.parametrize("frames", [1, 4, 8, 30])
def test_chance_gives_no_warning_in_short_captures(frames):
    whole = Received(CLEAN + NOISE, H, np.full(3000, 0.1), BITS)
    for start in range(0, 3000, frames):
        residual = Residual()
        residual.add(whole.part(start, start + frames), QAM)
        assert residual.misfit() is None
