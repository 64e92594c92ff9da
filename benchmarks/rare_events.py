"""How much sooner an estimate reaches ±25% than counting would: python -m benchmarks.rare_events"""

import argparse
import time
import warnings

import linksim
from benchmarks.harness import duration, processor, table
from detectors.base import machine

# The circuits of Gulbahar's paper on their floor, where the error rates are near 1e-8.
CIRCUIT, SNR_DB = {"type": "qaoa", "angles": "published", "depth": 4, "shots": 2048}, 30
COUNTED_FRAMES = 50_000
# Counting n wrong frames gives ±1.96/√n at best. Bursts of bit errors make the BER's interval wider.
WRONG_FRAMES = (1.96 / 0.25) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=16)
    link = {
        "link": {"tx": parser.parse_args().qubits},
        "channel": {"model": "gaussian"},
        "sweep": {"snr_db": SNR_DB},
        "detector": [CIRCUIT],
    }
    warnings.simplefilter("ignore")

    def timed(frames: int, **tables: object) -> tuple[linksim.Results, float]:
        began = time.perf_counter()
        results = linksim.run({**link, "stop": {"max_frames": frames}, **tables})
        return results, time.perf_counter() - began

    timed(1, rare_events={"max_evaluations": 1000})  # Compiles.
    # Counting is credited with all cores, and only the estimate is charged with starting the workers.
    per_frame = timed(COUNTED_FRAMES)[0].series[0].counts.seconds / COUNTED_FRAMES / machine.cores()
    results, seconds = timed(1000, rare_events={"relative_width": 0.5})
    (row,), populations = results.rows, results.series[0].counts.populations
    counting = WRONG_FRAMES / row["fer"] * per_frame
    figures = {
        "BER": "{:.2e} ({:.2e} to {:.2e})".format(row["ber"], row["ber_low"], row["ber_high"]),
        "FER": f"{row['fer']:.2e}",
        "populations": len(populations),
        "estimating": duration(seconds),
        "counting a frame": duration(per_frame),
        "counting to ±25%": f"{counting / 3600:.3g} h",
        "sooner": f"{counting / seconds:,.0f}×",
    }
    table(
        f"Plain QAOA on {row['tx']} qubits at {SNR_DB} dB; {processor()}",
        list(figures),
        [list(figures.values())],
    )
    print(*results.warnings, sep="\n")


if __name__ == "__main__":
    main()
