"""A scenario on its way to a worker, which computes nothing unless it would get what this process would."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle

from detectors.base.errors import DetectorError
from linksim.execution import provenance
from linksim.execution.chunks import Chunk, ChunkCounter
from linksim.scenario import Scenario


def _installed() -> str:
    # Bytecode, as in a plug-in that travels by value, runs only on the Python release that compiled it.
    return f"code {provenance.CODE} on Python {sys.version_info.major}.{sys.version_info.minor}"


class Delivery:
    """Holds only plain values and bytes, so that any Python can unpack it and find that it is another."""

    def __init__(self, scenario: Scenario, identities: Mapping[tuple[int, int], dict[str, Any]]) -> None:
        """`identities` are those of the series to compute, by curve and point."""
        self.version = _installed()
        self.scenario = cloudpickle.dumps(replace(scenario, document={}))
        self._unchecked = dict(identities)

    @cached_property
    def _counter(self) -> ChunkCounter:
        if _installed() != self.version:
            raise DetectorError(
                f"a worker has qaoa-linksim's {_installed()}, and this process {self.version}; install the "
                "same everywhere, and restart whatever was running when it changed"
            )
        return ChunkCounter(cloudpickle.loads(self.scenario))

    def counter_for(self, chunk: Chunk) -> ChunkCounter:
        """On the worker. Raises `DetectorError` if the chunk's series would have another identity there."""
        scenario, place = self._counter.scenario, (chunk.curve, chunk.point)
        if expected := self._unchecked.get(place):
            # A copy, because the point came with the identity that it had in the other process.
            curve, point = scenario.curves[chunk.curve], replace(scenario.points[chunk.point])
            if found := provenance.difference(provenance.series_identity(scenario, curve, point), expected):
                raise DetectorError(
                    f'a worker would give other counts for curve "{curve.label}" at {point}: there, {found}. '
                    "Give every worker the packages of this process"
                )
            self._unchecked.pop(place, None)
        return self._counter
