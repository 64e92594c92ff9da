"""A built-in detector gives the answers recorded for its revision, so that stores never mix unlike results.

After raising a `revision`, changing an angle table or adding a case, run this file as a script. It appends
the records that are missing and rewrites none.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import detectors
from detectors.batch import make_batch
from detectors.registry import BUILT_IN

RECORDS = Path(__file__).with_name("revisions.jsonl")
FRAMES = 12
# Few shots and short lists, so that the answers depend on every step and on the random streams.
CASES = {
    **{name: (name, {}) for name in ("zf", "mmse", "mmse-pic", "sic", "ml", "sphere", "ep", "amp")},
    **{name: (name, {"shots": 6}) for name in ("klein", "bifurcation", "random", "qaoa")},
    "annealing": ("annealing", {"shots": 24}),
    "annealing by sweeps": ("annealing", {"sweeps": 2}),
    "kbest": ("kbest", {"k": 3}),
    "textbook kbest": ("kbest", {"k": 3, "tree": "mmse-sqrd", "check_rivals": True}),
    "sic in a lattice": ("sic", {"lattice_reduction": True}),
    "klein in a lattice": ("klein", {"shots": 6, "lattice_reduction": True}),
    "plain bifurcation": ("bifurcation", {"shots": 6, "hamiltonian": "plain"}),
    "qaoa whitened": ("qaoa", {"shots": 6, "hamiltonian": "whitened"}),
    "qaoa uncoupled": (
        "qaoa",
        {"shots": 6, "hamiltonian": "whitened", "depth": 2, "first_layer": "uncoupled"},
    ),
    "qaoa unentangled": ("qaoa", {"shots": 6, "hamiltonian": "whitened", "entangle": False}),
    "qaoa in a lattice": ("qaoa", {"shots": 6, "encoding": "lattice", "cubes": 2}),
    "qaoa split": ("qaoa", {"shots": 6, "max_qubits": 4, "rounds": 2}),
    "qaoa warm": ("qaoa", {"shots": 6, "warm_start": "ep", "depth": 1}),
    "qaoa polished": ("qaoa", {"shots": 2, "depth": 1, "polish": True}),
    "rqaoa": ("rqaoa", {"shots": 6, "finish": 3}),
    "rqaoa by votes": ("rqaoa", {"shots": 6, "finish": 0}),
}
# Modulation, tx and rx, noise_var, and whether there is a prior.
LINKS = [("bpsk", 6, 1.0, False), ("16qam", 2, 0.1, False), ("qpsk", 3, 1.0, True), ("16qam", 2, 0.3, True)]
pytestmark = pytest.mark.filterwarnings(
    "ignore::angle_tables.TableWarning", "ignore::detectors.DetectorWarning"
)


def frames(modulation, size, noise_var, has_prior):
    rng, symbols = np.random.RandomState(size), detectors.constellation(modulation)  # A frozen stream.
    h, noise = (rng.normal(size=(FRAMES, size, n, 2)) @ [1, 1j] / np.sqrt(2) for n in (size, 1))
    if modulation == "bpsk":
        h, noise = h.real * np.sqrt(2), noise.real * np.sqrt(2)
    bits = rng.randint(2, size=(FRAMES, size * symbols.bits_per_symbol)).astype(np.uint8)
    y = (h @ symbols.modulate(bits)[..., None] + np.sqrt(noise_var) * noise)[..., 0]
    prior = 2.0 * bits - 1 + 1.5 * rng.normal(size=bits.shape) if has_prior else None
    return (y, h, noise_var, modulation, 5), prior


def answers(case):
    """For each link, the key of its record, and a row for each frame: hard bits as a number, and LLRs."""
    name, options = CASES[case]
    hard, soft = (detectors.create(name, **options, soft=soft) for soft in (False, True))
    for link in LINKS:
        given, prior = frames(*link)
        if prior is None or soft.takes_prior:
            bits, llr = hard.detect(*given, prior=prior).bits, soft.detect(*given, prior=prior).llr
            key = json.dumps([case, link, type(soft).revision, soft.data_digests(make_batch(*given).link)])
            yield key, np.column_stack([bits @ 2 ** np.arange(bits.shape[1]), llr])


def recorded():
    return {json.dumps(key): rows for key, rows in map(json.loads, RECORDS.read_text().splitlines())}


def test_every_built_in_type_is_covered():
    # The one left out has Sionna's release in its identity.
    assert set(BUILT_IN) - {name for name, _ in CASES.values()} == {"sionna"}


@pytest.mark.parametrize("case", CASES)
def test_results_change_only_with_the_revision(case):
    records, changed = recorded(), 0
    for key, rows in answers(case):
        assert key in records, f"{key} has no record; run python {__file__}"
        changed += (~np.isclose(rows, records[key], rtol=1e-3, atol=1e-6)).any(axis=1).sum()
    # Single precision rounds differently on other processors, which can move a rare shot to another string.
    allowed = CASES[case][0] in ("qaoa", "rqaoa", "bifurcation")
    assert changed <= allowed, f"{changed} frames got other answers; undo that, or raise the class's revision"


if __name__ == "__main__":
    with RECORDS.open("a") as file:
        known = recorded()
        for key, rows in (answer for case in CASES for answer in answers(case)):
            if key not in known:
                text = ",".join(f"[{','.join(f'{value:.4g}' for value in row)}]" for row in rows)
                file.write(f"[{key}, [{text}]]\n")
