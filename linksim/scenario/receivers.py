"""A [receiver] table, whose keys are the options of the stages."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from detectors.base.errors import InputError
from linksim.receiver.chain import STAGES
from linksim.receiver.stage import Stage
from linksim.scenario.ranges import MAX_SWEEP
from linksim.scenario.variants import Variant, Variants, variants_of


def receiver_keys() -> list[str]:
    return [key for kind in STAGES for key in kind.model_fields]


def stage_variants(table: Mapping[str, Any]) -> Variants[tuple[Stage, ...]]:
    """The stages of one receiver for each combination of the table's lists."""
    kinds = [
        variants_of(kind, {key: table[key] for key in kind.model_fields if key in table}) for kind in STAGES
    ]
    if (count := math.prod(len(kind.each) for kind in kinds)) > MAX_SWEEP:
        raise InputError(f"its lists make {count} combinations; the limit is {MAX_SWEEP}")
    each: list[Variant[tuple[Stage, ...]]] = []
    for chain in itertools.product(*(kind.each for kind in kinds)):
        settings = {
            key: value
            for one in chain
            for key, value in one.settings.items()
            if key not in one.made.unused_options
        }
        if all(settings != other.settings for other in each):
            each.append(Variant(tuple(one.made for one in chain if one.settings), settings))
    return Variants(each, dict(table), tuple(key for kind in kinds for key in kind.swept))
