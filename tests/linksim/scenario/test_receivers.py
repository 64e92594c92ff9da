import numpy as np
import pytest

import linksim
from detectors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")


class Grid(linksim.Channel):
    grid = property(lambda _: (4, 6))

    def draw(self, rng, first, count, tx, rx):
        return (rng.normal(size=(count, rx, tx, 2)) @ [1, 1j]).repeat(24, axis=0)


class Guess:
    def __init__(self, receiver=None, estimator=None):
        pass

    def detect(self, y, h, noise_var, modulation, seed):
        return np.zeros((len(y), h.shape[2]))


def labels(document):
    return [curve.label for curve in linksim.load_scenario(document).curves]


def test_each_receiver_is_a_curve_and_a_detectors_own_keys_come_first(scenario):
    own = {"type": "kbest", "k": [1, 2], "Receiver": {"ADC-bits": "3", "estimator": "LMMSE"}}
    document = scenario("mmse", own, pilots={}, receiver={"adc_bits": ["Ideal", 2]})
    assert labels(document) == [
        *("mmse adc_bits=ideal", "mmse adc_bits=2"),
        *(f"kbest adc_bits=3 estimator=lmmse k={k}" for k in (1, 2)),
    ]
    loaded = linksim.load_scenario(document)
    assert loaded.curves[0].options == {"adc_bits": "ideal", "estimator": "ls"}
    again = linksim.load_scenario(loaded.resolved)
    for before, after in zip(loaded.curves, again.curves, strict=True):
        assert (before.label, before.identity(loaded.points[0])) == (
            after.label,
            after.identity(again.points[0]),
        )


def test_a_plug_in_keeps_options_that_are_named_like_ours(scenario):
    table = {"type": Guess, "receiver": {"gain": 2}, "estimator": "mine"}
    (curve,) = linksim.load_scenario(scenario(table, pilots={})).curves
    assert curve.options == {"receiver": {"gain": 2}, "estimator": "mine", "receiver_estimator": "ls"}


def test_adding_a_receiver_to_a_folder_computes_only_its_curve(scenario, tmp_path, without_plots):
    linksim.run(scenario(), tmp_path, workers=1)
    assert linksim.run(scenario(receiver={"adc_bits": ["ideal", 2]}), tmp_path, workers=1).reused == 2
    linksim.run(scenario(pilots={}), tmp_path, workers=1)
    tables = {"pilots": {"length": 4}, "receiver": {"estimator": ["lmmse", "ls"]}}
    results = linksim.run(scenario(**tables, metrics={"reference": "mmse estimator=ls"}), tmp_path, workers=1)
    assert results.reused == 2
    assert [row["detector"] for row in results.comparisons] == ["mmse estimator=lmmse"] * 2


@pytest.mark.sionna
def test_receivers_serve_a_coded_link_in_passes_and_pilots_lower_its_throughput(scenario):
    tables = {"link": {"tx": 2, "rx": 4, "mcs": 4}, "channel": Grid, "code": {"passes": 3, "n": 72}}
    tables |= {"pilots": {"symbols": [1]}, "interference": {"inr_db": 15}, "sweep": {"snr_db": [3, 40]}}
    receiver = {"estimator": "lmmse", "adc_bits": 6, "covariance": ["known", "white"]}
    rows = linksim.run(
        scenario("mmse-pic", **tables, receiver=receiver, stop={"max_frames": 3600}), workers=1
    ).rows
    known, clear, white, _ = sorted(rows, key=lambda row: (row["covariance"], row["snr_db"]))
    assert known["bler"] <= known["bler_pass_1"] < white["bler"] / 2
    # A codeword fills the 18 frames of a grid, which has 24 resource elements.
    assert (clear["blocks"], clear["bler"]) == (200, 0)
    assert clear["throughput"] == pytest.approx(clear["info_bits"] / 200 / 24)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pilots": {"length": 3}}, "3 pilots cannot tell 4 streams apart"),
        ({"pilots": {"symbols": [0]}}, "symbols is for models with an OFDM grid"),
        ({"pilots": {}, "channel": Grid}, "name them"),
        ({"pilots": {"length": 4}, "channel": Grid}, "in place of length"),
        ({"pilots": {"symbols": [1, 4]}, "channel": Grid}, "counted from 0.*ofdm_symbols is 4"),
        ({"pilots": {"symbols": [0, 1, 2, 3]}, "channel": Grid}, "leave a symbol"),
        ({"pilots": {"symbols": [1, 1]}, "channel": Grid}, "each pilot symbol once"),
        ({"pilots": {"symbols": 0}, "channel": Grid, "link": {"tx": 7}}, "a subcarrier of its own"),
        ({"pilots": {"symbols": 0}, "channel": {"model": Grid, "coherence": 2}}, "coherence"),
        ({"pilots": {}, "channel": {"model": "rayleigh", "pilots": 4}}, "only imitates"),
        ({"interference": {}}, '"inr_db" is required'),
        ({"interference": {"inr_db": 0}, "channel": {"model": "awgn"}}, "hears one stream"),
        ({"interference": {"inr_db": 0}, "channel": np.ones((1, 4, 4))}, "2 are needed and there are 1"),
        ({"interference": {"inr_db": 0}, "channel": {"model": "rayleigh", "pilots": 4}}, "would not hear"),
        ({"receiver": {"estimator": "ls"}}, r"needs pilots; add a table \[pilots\]"),
        ({"receiver": {"estimator": "lmse"}}, 'did you mean "lmmse"'),
        ({"receiver": {"estimator": 3}}, "no method estimate"),
        ({"receiver": {"estimater": "ls"}}, r'\[receiver\]: .*did you mean "estimator"'),
        (
            {"receiver": {"estimator": "perfect"}, "channel": {"model": "rayleigh", "csi_error_var": 1}},
            "keep one",
        ),
        ({"receiver": {"interpolation": "nearest"}, "pilots": {}}, "OFDM grid"),
        ({"receiver": {"covariance": "estimated"}}, "needs pilots"),
        ({"receiver": {"covariance": "estimated"}, "pilots": {}}, "more pilots than the 4"),
        ({"receiver": {"covariance": "estimated"}, "pilots": {"symbols": 0}, "channel": Grid}, "12 or more"),
        *(({"receiver": {"adc_bits": bits}}, "from 1 to 12") for bits in (0, 13, 2.5, "none")),
        ({"receiver": {"adc_bits": [3, "3"]}}, "listed twice"),
        ({"receiver": {"adc_bits": 3}, "channel": {"model": "rayleigh", "pilots": 4}}, "would not pass"),
        ({"receiver": {"adc_bits": 3}, "channel": {"model": Grid, "coherence": 2}}, "breaks up"),
        ({"detector": [{"type": "mmse", "receiver": "ls"}]}, "should be a table"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(scenario, tables, message):
    with pytest.raises(InputError, match=message):
        linksim.load_scenario(scenario(**tables))


def test_folder_says_where_relative_paths_start(scenario_file, tmp_path):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data/h.npy", np.ones((3, 4, 4)))
    path = scenario_file(channel={"model": "file", "path": "h.npy"})
    assert linksim.load_scenario(path, ["folder=data"]).folder == (tmp_path / "data").resolve()
