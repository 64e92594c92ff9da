"""What the stopping rules look at."""

from dataclasses import replace

import numpy as np
import pytest

import detectors
import linksim

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


@pytest.mark.needs("sionna")
def test_on_a_coded_link_the_rules_count_errors_after_the_decoder(scenario):
    tables = {"link": {"tx": 2, "rx": 4}, "code": {"k": 32, "n": 64}, "sweep": {"snr_db": [0, 1]}}
    stop = {"max_frames": 3200, "frame_errors": 20}
    for row in linksim.run(scenario(**tables, stop=stop), workers=1).rows:
        assert row["frame_errors"] > 20 > row["block_errors"]
        assert row["status"] == "max_frames"
    first, second = linksim.run(scenario(**tables, stop={**stop, "target_ber": 0.03}), workers=1).rows
    assert first["ber"] > 0.03 > first["coded_ber"]
    assert second["status"] == "skipped"


def test_the_errors_of_a_few_bad_draws_do_not_end_a_point(scenario):
    tables = {"link": {"tx": 1}, "channel": {"model": "rayleigh", "coherence": 500}, "sweep": {"snr_db": 5}}
    results = linksim.run(scenario(**tables, stop={"max_frames": 10**6, "frame_errors": 30}), workers=1)
    (entry,) = results.stored.entries
    assert entry.status == "frame_errors"
    assert entry.counts.tallies["frames"].all_groups_hit >= 20


def with_seeds(document, seeds):
    loaded = linksim.load_scenario(document)
    return (linksim.run(replace(loaded, seed=seed), workers=1) for seed in range(seeds))


@pytest.mark.parametrize(("coherence", "frames"), [(1000, 10_000), (1, 100)])
def test_a_few_good_draws_skip_nothing(scenario, coherence, frames):
    """The true BER is 7.7e-3 at 15 dB and 2.5e-3 at 20 dB, far above the target."""
    tables = {"link": {"tx": 1}, "channel": {"model": "rayleigh", "coherence": coherence}}
    stop = {"max_frames": frames, "target_ber": 1e-4}
    runs = [one.rows for one in with_seeds(scenario(**tables, sweep={"snr_db": [15, 20]}, stop=stop), 30)]
    assert sum(first["ber"] < 1e-4 for first, _ in runs) >= 5
    assert {second["status"] for _, second in runs} == {"max_frames"}


class Bursty(detectors.Detector):
    """Right, but for one frame in 300, of which it inverts every bit."""

    def decide(self, batch):
        bits = detectors.MMSE().decide(batch).bits
        is_lost = np.modf(1e6 * np.abs(batch.y[:, :1]))[0] < 1 / 300
        return detectors.Detection(bits ^ is_lost)


@pytest.mark.parametrize("snrs", [[60, 70], [0, 60, 70]])
def test_many_bits_in_a_few_frames_skip_nothing(scenario, snrs):
    """The BER has a floor of 3e-3. Its errors come 128 at a time, and 200 frames often hold none."""
    tables = {"link": {"tx": 16, "modulation": "256qam"}, "channel": {"model": "awgn"}}
    stop = {"max_frames": 200, "target_ber": 2e-4}
    document = scenario({"type": Bursty()}, **tables, sweep={"snr_db": snrs}, stop=stop)
    runs = [one.rows for one in with_seeds(document, 10)]
    assert any(rows[-2]["evidence"] == "bound" for rows in runs)
    assert {rows[-1]["status"] for rows in runs} == {"max_frames"}


def test_many_draws_may_pass_the_target(scenario):
    tables = {"link": {"tx": 1}, "channel": {"model": "rayleigh", "coherence": 10}}
    for snr_db in (15, 100):
        document = scenario(**tables, sweep={"snr_db": [snr_db, 110]}, stop={"target_ber": 0.02})
        assert linksim.run(document, workers=1).rows[1]["status"] == "skipped"


@pytest.mark.parametrize("rule", [{"frame_errors": 5}, {"bit_errors": 5}, {"relative_width": 8}])
def test_no_rule_ends_a_point_on_a_few_draws(scenario, rule):
    tables = {"link": {"tx": 1}, "channel": {"model": "rayleigh", "coherence": 200}, "sweep": {"snr_db": 5}}
    for results in with_seeds(scenario(**tables, stop={"max_frames": 10**6, **rule}), 5):
        (entry,) = results.stored.entries
        assert entry.status in rule
        assert entry.counts.tallies["frames"].all_groups_hit >= 20


def test_bit_errors_end_a_point_once_they_are_spread_over_frames(scenario):
    def row(wanted, **tables):
        document = scenario(stop={"max_frames": 10**6, "bit_errors": wanted}, **tables)
        return linksim.run(document, workers=1).rows[0]

    plain = row(500)
    assert plain["status"] == "bit_errors"
    assert 500 <= plain["bit_errors"] < 850
    wide = row(100, link={"tx": 32, "modulation": "256qam"})
    assert wide["bit_errors"] > 1000
    assert 20 <= wide["frames"] <= 32
