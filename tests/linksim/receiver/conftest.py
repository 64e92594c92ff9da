import pytest

import linksim
from linksim.link.frames import FrameSource


@pytest.fixture
def received(scenario):
    """What was sent at a scenario's first point, and the signal after its first curve's stages."""

    def make(frames, start=0, **tables):
        loaded = linksim.load_scenario(scenario(**tables))
        sent = FrameSource(loaded.points[0], loaded.seed).frames(start, start + frames)
        return sent, loaded.curves[0].receiver.prepare(sent.signal)

    return make
