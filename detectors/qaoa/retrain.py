"""Make the shipped tables that have no scenario as their recipe: `python -m detectors.qaoa.retrain NAME`.

Those for warm starts and sub-problems raise the mean of log `p_ml` over frames of i.i.d. Gaussian links.
Those for any link are made in `training.any_link`, and those for votes in `training.votes`.
Each table draws its frames from a stream of its own.
`linksim angles train` makes the same kinds of table for a scenario's link.
"""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from angle_tables import AngleTable, Entry, TableError
from angle_tables.schedule import Schedule
from angle_tables.schema import Start
from detectors.batch import Batch, make_batch
from detectors.constellations import constellation
from detectors.qaoa.training import any_link, votes
from detectors.qaoa.training.objectives import TrainingSet, scores
from detectors.qaoa.training.optimise import train_deeper
from detectors.qaoa.training.sub_problems import EVERY_SNR_DB, improvable_sub_problems
from detectors.qaoa.warm_start import ESTIMATORS, warm_table_name

_SPINS = 12
_DEPTH, _FRAMES = 6, 400
_WARM_SNRS_DB = {"bpsk": (0, 6, 12, 18, 24), "16qam": (6, 12, 18, 24, 30)}
_WARM_ROWS_PER_DIMENSION = (1, 2, 4)
_SPLIT_ANTENNAS = (14, 24, 48, 96, 192, 384)
_SPLIT_SNRS_DB = (6, 9, 12)
_WARM_TABLES = {
    warm_table_name(estimator, constellation(modulation)): (cast(Start, estimator), modulation)
    for estimator in ESTIMATORS
    for modulation in _WARM_SNRS_DB
}


def make_table(name: str, depth: int | None = None, frames: int | None = None) -> AngleTable:
    """The table `name` with depths 1 to `depth`, each entry trained on `frames` problems."""
    random = np.random.default_rng(list(name.encode()))
    if name in votes.TABLES:
        frames = frames or votes.FRAMES
        return votes.make_table(
            name, random, frames, f"python -m detectors.qaoa.retrain {name} --frames {frames}"
        )
    usual = any_link.usual_size(name) if name in any_link.TABLES else (_DEPTH, _FRAMES)
    depth, frames = depth or usual[0], frames or usual[1]
    command = f"python -m detectors.qaoa.retrain {name} --depth {depth} --frames {frames}"
    if name in any_link.TABLES:
        return any_link.make_table(name, random, depth, frames, command)
    if name == "split":
        description = (
            f"For the sub-problems of max_qubits. Trained on those of {_SPINS} spins that can lower the "
            "cost, from square real Gaussian links at 6 to 12 dB. The same angles serve every SNR."
        )
        return AngleTable(
            name, _split_entries(random, depth, frames), description=description, command=command
        )
    start, modulation = _WARM_TABLES[name]
    entries = _warm_entries(random, start, modulation, depth, frames)
    description = f'For warm_start = "{start}". Trained on i.i.d. Gaussian links of {_SPINS} spins.'
    return AngleTable(
        name, entries, description=description, command=command, modulation=modulation, start=start
    )


def _warm_entries(
    random: np.random.Generator, start: str, modulation: str, depth: int, frames: int
) -> Iterator[Entry]:
    tx = _SPINS // constellation(modulation).bits_per_symbol
    at_lowest_snr: list[Schedule] = []
    for ratio in _WARM_ROWS_PER_DIMENSION:
        like = at_lowest_snr
        for snr_db in _WARM_SNRS_DB[modulation]:
            batch = _gaussian_frames(random, frames, ratio * tx, tx, modulation, snr_db)
            problems = TrainingSet.from_batch(batch, start)
            like = _climb(problems, depth, like)
            if snr_db == _WARM_SNRS_DB[modulation][0]:
                at_lowest_snr = like
            yield from _entries(problems, like, [snr_db], batch.link.rows / _SPINS)


def _split_entries(random: np.random.Generator, depth: int, frames: int) -> Iterator[Entry]:
    like: list[Schedule] = []
    for antennas in _SPLIT_ANTENNAS:
        turns = (
            [_gaussian_frames(random, 16, size, size, "bpsk", snr_db) for snr_db in _SPLIT_SNRS_DB]
            for size in itertools.repeat(antennas)
        )
        problems = TrainingSet.from_batch(improvable_sub_problems(turns, _SPINS, frames))
        like = _climb(problems, depth, like)
        yield from _entries(problems, like, EVERY_SNR_DB, antennas / _SPINS)


def _gaussian_frames(
    random: np.random.Generator, frames: int, rx: int, tx: int, modulation: str, snr_db: float
) -> Batch:
    """Real for BPSK, and otherwise complex."""
    symbols, noise_var = constellation(modulation), tx / 10 ** (snr_db / 10)
    draws = random.standard_normal((frames, rx, tx + 1, symbols.axes))
    draws = draws[..., 0] if symbols.axes == 1 else draws @ [1, 1j] / np.sqrt(2)
    h, sent = draws[..., 1:], random.choice(symbols.points, (frames, tx, 1))
    return make_batch((h @ sent)[..., 0] + np.sqrt(noise_var) * draws[..., 0], h, noise_var, modulation)


def _climb(problems: TrainingSet, depth: int, like: Sequence[Schedule]) -> list[Schedule]:
    known: list[Schedule] = []
    while len(known) < depth:
        known.append(train_deeper(problems, "log_p_ml", known, like))
    return known


def _entries(
    problems: TrainingSet, schedules: Sequence[Schedule], snrs_db: Sequence[float], rows_per_spin: float
) -> Iterator[Entry]:
    for angles in schedules:
        p_ml = float(np.exp(scores(problems, angles)["log_p_ml"].mean()))
        for snr_db in snrs_db:
            yield angles.entry("trained", snr_db, rows_per_spin, None, training_p_ml=p_ml)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m detectors.qaoa.retrain", description=__doc__)
    parser.add_argument("name", choices=["split", *_WARM_TABLES, *any_link.TABLES, *votes.TABLES])
    parser.add_argument("--depth", type=int, help="most layers, up to 100")
    parser.add_argument("--frames", type=int, help="problems for each entry, up to 10000")
    parser.add_argument("--out", type=Path, help="the file to write (default: NAME.json)")
    given = parser.parse_args(arguments)
    if given.depth not in (None, *range(1, 101)) or given.frames not in (None, *range(1, 10_001)):
        parser.error("--depth must be from 1 to 100, and --frames from 1 to 10000")
    if given.depth and given.name in votes.TABLES:
        parser.error("a table for votes has depth 2; remove --depth")
    try:
        make_table(given.name, given.depth, given.frames).save(given.out or f"{given.name}.json")
    except TableError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
