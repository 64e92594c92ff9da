"""How the shipped angle tables do on frames that no table was trained on. Each ± is one standard error.

All tables in a row or column see the same frames, and every figure is exact for its frames: none is sampled.
"""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import angle_tables
import detectors
from benchmarks import harness
from detectors.base.arrays import Array, RealArray
from detectors.ising import ising_from_link
from linksim.angles.theory import optimised_table
from linksim.link.frames import FrameSource
from linksim.link.transmission import Transmission
from linksim.scenario import load_scenario

PAPER_SNR_DB = 10 * math.log10(15)


def fresh_frames(count: int, tx: int, rx: int, snr_db: float, modulation: str = "bpsk") -> Transmission:
    scenario = load_scenario(
        {
            "link": {"tx": tx, "rx": rx, "modulation": modulation},
            "channel": {"model": "gaussian" if modulation == "bpsk" else "rayleigh"},
            "sweep": {"snr_db": [snr_db]},
            "stop": {"max_frames": count},
            "detector": [{"type": "qaoa"}],
        }
    )
    return FrameSource(scenario.points[0], scenario.seed, "angle benchmark").frames(0, count)


def exact_stats(frames: Transmission, modulation: str = "bpsk", **options: object) -> dict[str, Array]:
    detector = detectors.create("qaoa", shots=1, **options)
    return dict(detector.detect(frames.y, frames.h, frames.noise_var, modulation=modulation).stats)


def standard_error(values: RealArray) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))


def geometric_mean(values: RealArray) -> str:
    mean = math.exp(np.log(values).mean())
    return f"{mean:.3g} ± {mean * standard_error(np.log(values)):.2g}"


def against_published(spins: int, count: int) -> Iterator[list[object]]:
    frames = fresh_frames(count, spins, spins, PAPER_SNR_DB)
    trained = exact_stats(frames, depth=4, angles="trained")["p_ml"]
    for label, gain in (("measured", None), ("1, as in the paper", 1)):
        published = exact_stats(frames, depth=4, angles="published", channel_gain=gain)["p_ml"]
        yield [spins, count, label, *map(geometric_mean, (published, trained, trained / published))]


def approximation_ratios(count: int) -> Iterator[list[object]]:
    frames = fresh_frames(count, 25, 25, PAPER_SNR_DB)
    sent_cost = ising_from_link(frames.y, frames.h).cost(1.0 - 2 * frames.bits)
    with tempfile.TemporaryDirectory() as folder:
        as_in_paper = Path(folder, "paper.json")
        from_depth_7 = optimised_table("paper", [PAPER_SNR_DB], [1], 25, 7, 14, lambda _: None)
        from_depth_7.save(as_in_paper)
        for label, options in (
            ("trained-cost", {"depth": 11, "angles": "trained-cost"}),
            ("trained-cost", {"depth": 14, "angles": "trained-cost"}),
            ("sk (Algorithm 2 from p = 9)", {"depth": 14, "angles": "sk"}),
            ("Algorithm 2 from p = 7, γ = γ̃/n", {"depth": 14, "angles": as_in_paper, "channel_gain": 1}),
        ):
            stats = exact_stats(frames, "bpsk", **options)
            ratios = stats["mean_cost"] / sent_cost
            r = f"{ratios.mean():.4f} ± {standard_error(ratios):.4f}"
            yield [label, options["depth"], count, r, geometric_mean(stats["p_ml"])]


def between_entries(count: int) -> Iterator[list[object]]:
    for rx, snr_db in ((11, 15), (16, -2.5), (16, 8.5), (16, 25), (24, 2.5), (48, -7.5), (48, 15)):
        frames, cells = fresh_frames(count, 16, rx, snr_db), []
        for depth in (1, 4, 14):
            trained, sk = (
                exact_stats(frames, depth=depth, angles=name)["p_ml"] for name in ("trained", "sk")
            )
            cells.append(geometric_mean(trained / sk))
        yield [f"{rx / 16:.3g}", snr_db, *cells]


def against_the_limit(tx: int, rx: int, modulation: str, count: int) -> list[object]:
    """⟨C⟩/n² at p = 4, in units in which the real channel's entries have variance 1."""
    frames, axes = fresh_frames(count, tx, rx, PAPER_SNR_DB, modulation), 1 + (modulation == "qpsk")
    costs = exact_stats(frames, modulation, depth=4, angles="mimo")["mean_cost"]
    # The sent vector's cost shares most of the frames' scatter, and has the mean −2·rx·tx.
    noise = (
        frames.y - (frames.h @ detectors.constellation(modulation).modulate(frames.bits)[..., None])[..., 0]
    )
    noise_power, y_power, h_power = (
        (abs(one) ** 2).reshape(count, -1).sum(axis=1) for one in (noise, frames.y, frames.h)
    )
    costs = (costs - (noise_power - y_power - h_power) - 2 * rx * tx) / tx**2
    angles = angle_tables.load("mimo").lookup(4, PAPER_SNR_DB, axes * rx, axes * tx)
    limit = angle_tables.mimo_limit(angles.gamma, angles.beta, PAPER_SNR_DB, rx / tx).cost
    error = standard_error(costs)
    apart = f"{costs.mean() / limit - 1:+.1%} ± {error / -limit:.1%}"
    return [modulation, f"{rx}×{tx}", count, f"{limit:.3f}", f"{costs.mean():.3f} ± {error:.3f}", apart]


def mimo_over_trained(rx: int, snr_db: float, count: int) -> list[object]:
    frames, ratios = fresh_frames(count, 20, rx, snr_db), []
    for depth in (4, 14):
        mimo, trained = (
            exact_stats(frames, depth=depth, angles=name)["p_ml"] for name in ("mimo", "trained")
        )
        ratios.append(geometric_mean(mimo / trained))
    return [f"{rx / 20:g}", f"{snr_db:.4g}", count, *ratios]


def theory_of_the_real_link() -> None:
    links = [(24, 24, "bpsk"), (24, 48, "bpsk"), (24, 16, "bpsk"), (12, 12, "qpsk"), (12, 18, "qpsk")]
    harness.table(
        "⟨C⟩/n² at p = 4 and SNR 15, with the angles of mimo",
        ["modulation", "rx×tx", "frames", "mimo_limit", "simulated", "difference"],
        [*(against_the_limit(*link, 100) for link in links), against_the_limit(12, 8, "bpsk", 2000)],
    )
    harness.table(
        "Geometric mean of p_ml, mimo over trained (n = 20)",
        ["m/n", "SNR (dB)", "frames", "p = 4", "p = 14"],
        (
            mimo_over_trained(*link, 100)
            for link in ((20, PAPER_SNR_DB), (20, 20), (20, 0), (40, 6), (10, 20))
        ),
    )


def qam(modulation: str, antennas: int, snr_db: float, count: int) -> list[object]:
    frames = fresh_frames(count, antennas, antennas, snr_db, modulation)
    # "trained" would be taken to mean the QAM table.
    names = ("trained-16qam", "trained-cost", "sk")
    cells = [geometric_mean(exact_stats(frames, modulation, depth=6, angles=name)["p_ml"]) for name in names]
    guess = f"{2.0 ** -frames.bits.shape[1]:.2g}"
    return [modulation, f"{antennas}×{antennas}", snr_db, count, *cells, guess]


def main() -> None:
    harness.table(
        "Geometric mean of p_ml at p = 4, on the paper's link at SNR 15",
        ["n", "frames", "channel_gain of published", "published", "trained", "ratio"],
        (row for spins, count in ((20, 400), (25, 50)) for row in against_published(spins, count)),
    )
    harness.table(
        "Approximation ratio at n = 25 and SNR 15 (the paper: 0.9364 at p = 14)",
        ["angles", "p", "frames", "r", "geometric mean of p_ml"],
        approximation_ratios(40),
    )
    harness.table(
        "Geometric mean of p_ml, trained over sk, between the tables' entries (n = 16, 200 frames)",
        ["m/n", "SNR (dB)", "p = 1", "p = 4", "p = 14"],
        between_entries(200),
    )
    theory_of_the_real_link()
    links = [("16qam", size, 20, count) for size, count in ((2, 400), (3, 400), (4, 400), (5, 60), (6, 16))]
    harness.table(
        "Geometric mean of p_ml at p = 6, QAM on Rayleigh",
        ["modulation", "link", "SNR (dB)", "frames", "trained-16qam", "trained-cost", "sk", "a guess"],
        (qam(*link) for link in [*links, ("64qam", 2, 25, 400), ("256qam", 2, 30, 200)]),
    )


if __name__ == "__main__":
    main()
