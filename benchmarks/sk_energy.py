"""One evaluation of the SK energy, by `sk_energy` and by the paper's Algorithm 1, against depth."""

from functools import partial

import angle_tables
from angle_tables import sk_plain
from benchmarks import harness

MODEL = (4, 8.096)  # n = 25 and SNR 15, as in the paper
PLAIN_DEPTH = 7


def row(depth: int) -> list[object]:
    angles = angle_tables.load("sk").lookup(depth, 11.76, rows=25, spins=25)
    ours = partial(angle_tables.sk_energy, angles.gamma, angles.beta, *MODEL)
    fast = harness.seconds(ours, budget=0.2)
    cells = [depth, f"{ours():.6f}", harness.duration(fast)]
    if depth > PLAIN_DEPTH:
        return [*cells, "", "", ""]
    plain = partial(sk_plain.sk_energy_plain, angles.gamma, angles.beta, *MODEL)
    difference = abs(plain() - ours())
    slow = harness.seconds(plain, budget=0.2, warm_up=False)
    return [*cells, harness.duration(slow), f"{slow / fast:,.0f}×", f"{difference:.0e}"]


def main() -> None:
    header = ["p", "Ṽ_p", "sk_energy", "Algorithm 1 in NumPy", "ratio", "difference in Ṽ_p"]
    harness.table("One evaluation of the SK energy", header, map(row, range(1, 15)))


if __name__ == "__main__":
    main()
