"""A [receiver] table, whose keys are the options of the stages."""

import itertools
from collections.abc import Mapping
from typing import Any

from linksim.receiver.chain import STAGES
from linksim.receiver.stage import Stage
from linksim.scenario.variants import Variant, Variants, variants_of


def receiver_keys() -> list[str]:
    return [key for kind in STAGES for key in kind.model_fields]


def stage_variants(table: Mapping[str, Any]) -> Variants[tuple[Stage, ...]]:
    """The stages of one receiver for each combination of the table's lists."""
    kinds = [
        variants_of(kind, {key: table[key] for key in kind.model_fields if key in table}) for kind in STAGES
    ]
    each = [
        Variant(
            tuple(one.made for one in chain if one.made.model_dump(exclude_defaults=True)),
            {key: value for one in chain for key, value in one.settings.items()},
        )
        for chain in itertools.product(*(kind.each for kind in kinds))
    ]
    return Variants(each, dict(table), tuple(key for kind in kinds for key in kind.swept))
