"""Make the shipped tables that serve any link: those of whitened layers, cubes and unentangled controls."""

from dataclasses import replace
from functools import reduce

import numpy as np

from angle_tables import AngleTable
from angle_tables.schedule import Schedule
from detectors.constellations import constellation
from detectors.qaoa.form import LayerForm
from detectors.qaoa.training.mixture import mixed_links
from detectors.qaoa.training.objectives import TrainingSet
from detectors.qaoa.training.optimise import hard_frames, train_deeper

_QUBITS, _DEPTH = 12, 8
_POOL = 12  # frames drawn for each one that a depth is trained on
# By the size that entries are for. On a larger link `p_ml` is lower, so more frames are at risk of a miss.
_MISS_POWERS = {16: 14.0, 24: 4.0}
_FORMS = [
    form
    for encoding in ("binary", "lattice")
    for form in (
        LayerForm("whitened", encoding),
        LayerForm("whitened", encoding, first_layer="uncoupled"),
        LayerForm("whitened", encoding, entangle=False),
    )
]

TABLES: dict[str, tuple[LayerForm, tuple[str, ...]]] = {
    **{form.table_name: (form, ("qpsk",)) for form in _FORMS[:3]},
    **{f"{form.table_name}-16qam": (form, ("16qam", "16qam", "64qam")) for form in _FORMS[:3]},
    **{form.table_name: (form, ("16qam", "64qam", "256qam")) for form in _FORMS[3:]},
    "plain-unentangled": (LayerForm(entangle=False), ("qpsk",)),
    "plain-unentangled-16qam": (LayerForm(entangle=False), ("16qam",)),
}
"""Each table's form of layers, and the modulations that share its frames equally."""


def usual_size(name: str) -> tuple[int, int]:
    """The depth and the frames of a shipped table."""
    form, modulations = TABLES[name]
    return _DEPTH, 1500 if form.entangle and modulations == ("qpsk",) else 600


def make_table(name: str, random: np.random.Generator, depth: int, frames: int, command: str) -> AngleTable:
    form, modulations = TABLES[name]
    each = -(-_POOL * frames // len(modulations))
    pool = reduce(TrainingSet.join, [_draw(random, each, modulation, form) for modulation in modulations])
    has_sizes = form.is_whitened and modulations == ("qpsk",)
    entries = [
        angles.entry("trained", 0, 1, spins, objective="misses", miss_power=power)
        for spins, power in (_MISS_POWERS.items() if has_sizes else [(None, pool.miss_power)])
        for angles in _climb(replace(pool, miss_power=power), depth, frames)
    ]
    description = (
        f"Trained for few misses at {_QUBITS} qubits, on a mixture of channels and SNRs with "
        f"{', '.join(dict.fromkeys(modulations))}."
    )
    return AngleTable(
        name, entries, description=description, command=command, encoding=form.encoding, any_link=True
    )


def _climb(pool: TrainingSet, depth: int, frames: int) -> list[Schedule]:
    """Each depth is trained on the frames that the one before finds hard."""
    known: list[Schedule] = []
    while len(known) < depth:
        focus = known[-1] if known else train_deeper(pool[::_POOL], "misses")
        known.append(train_deeper(hard_frames(pool, focus, frames), "misses", known))
    return known


def _draw(random: np.random.Generator, frames: int, modulation: str, form: LayerForm) -> TrainingSet:
    each = 2 if form.encoding == "lattice" else constellation(modulation).bits_per_symbol
    return TrainingSet.from_batch(mixed_links(random, frames, _QUBITS // each, modulation), form=form)
