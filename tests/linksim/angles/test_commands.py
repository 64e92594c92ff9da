import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import angle_tables
import detectors
from detectors.base.errors import InputError
from detectors.batch import make_batch
from detectors.qaoa.angles.scaling import snr_db
from detectors.qaoa.training import tables
from linksim.angles import targets
from linksim.cli.angles import app
from linksim.link.frames import FrameSource
from linksim.scenario import load_scenario

SCENARIO = """
[link]
tx = 3
modulation = "qpsk"
[channel]
model = "rayleigh"
[sweep]
snr_db = [5, 15]
[[detector]]
type = "qaoa"
depth = 2
angles = "mine.json"
"""
TRAIN = "train link.toml --out mine.json --depth 2 --frames 100"
ANY_DETECTOR = 'detector=[{type = "mmse"}]'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("link.toml").write_text(SCENARIO)


def run(command):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def log_p_ml(overrides=(), count=2000, **options):
    scenario = load_scenario("link.toml", overrides)
    frames = FrameSource(scenario.points[-1], scenario.seed).frames(0, count)
    detector = detectors.create("qaoa", depth=2, shots=1, **options)
    return np.log(detector.detect(frames.y, frames.h, frames.noise_var, modulation="qpsk").stats["p_ml"])


def test_show_lists_describes_and_prints():
    assert all(name in run("show") for name in angle_tables.shipped())
    assert angle_tables.load("sk").digest in run("show sk")
    assert "0.0678 0.1300 0.1885 0.2198" in run("show published --depth 4")
    assert "0.1438" in run("show sk --depth 1 --snr-db 12")
    assert "trained at n = 12" in run("show trained-16qam --depth 1 --spins 24 --ratio 0.5")


def test_optimize_then_extrapolate_equals_both_at_once():
    link = "--snr-db 11.7609 --ratio 1 --depth 6"
    run(f"optimize --out six.json {link}")
    run("extrapolate six.json --out eight.json --depth 8")
    run(f"optimize --out both.json {link} --extrapolate-to 8")
    both = angle_tables.load("both.json")
    assert both.digest == angle_tables.load("eight.json").digest
    assert [entry.method for entry in both.entries] == ["optimised"] * 6 + ["extrapolated"] * 2
    assert both.entries[0].gamma == pytest.approx([0.1438], abs=1e-4)


def test_optimize_by_the_theory_of_the_real_link_gives_the_shipped_table():
    run("optimize --theory mimo --out five.json --snr-db 10 --ratio 2 --depth 5")
    for entry in angle_tables.load("five.json").entries:
        shipped = angle_tables.load("mimo").lookup(entry.depth, 10, rows=2, spins=1)
        assert entry.gamma + entry.beta == pytest.approx([*shipped.gamma, *shipped.beta], abs=2e-3)
    assert "bits lost a spin" in run("show five.json --depth 5")
    run("plot five.json --out five.svg")
    assert "Bits lost a spin" in Path("five.svg").read_text(encoding="utf-8")


def test_training_sees_the_frames_as_the_receiver_hands_them_on():
    def noise(*settings):
        scenario = load_scenario("link.toml", [ANY_DETECTOR, "sweep.snr_db=10", *settings])
        return targets.targets_of(scenario, None)[0].problems("angle training", 20, 0).noise_var

    assert noise("receiver.noise_var_offset_db=10") == pytest.approx(10 * noise())
    assert (noise("interference.inr_db=10", "pilots.length=4", "receiver.estimator=ls") > noise()).all()
    with pytest.raises(InputError, match=r"one receiver; choose one with --set receiver\.adc_bits=3"):
        noise("receiver.adc_bits=[3, 4]")


def test_plot_writes_the_chosen_format():
    run("plot published --out angles.svg")
    assert "<svg" in Path("angles.svg").read_text()


def test_train_makes_the_table_that_its_scenario_names_and_reports_it_truly():
    assert "× ±" in run(TRAIN)
    table = angle_tables.load("mine.json")
    assert [entry.place for entry in table.entries] == [(6, p, 1, snr) for p in (1, 2) for snr in (5, 15)]
    assert sorted(path.name for path in Path().iterdir()) == ["link.toml", "mine.json"]
    measured, reported = log_p_ml(angles="mine.json").mean(), table.entries[-1].details
    assert reported["test_mean"] == pytest.approx(measured, abs=3 * reported["test_error"])
    assert measured > log_p_ml(angles="sk").mean()


def test_training_testing_and_runs_share_no_frame(monkeypatch):
    batches = []
    monkeypatch.setattr(targets, "make_batch", lambda *args: batches.append(make_batch(*args)) or batches[-1])
    run(f"{TRAIN} --set channel.coherence=50 --set sweep.snr_db=15")
    scenario = load_scenario("link.toml", ["channel.coherence=50"])
    in_a_run = FrameSource(scenario.points[-1], scenario.seed).frames(0, 10_000).h[::50]
    corners = np.concatenate([h[:, 0, 0] for h in (in_a_run, *(batch.h for batch in batches))])
    assert len(set(corners)) == len(corners) == 400


def test_a_users_channel_file_gets_angles_that_beat_the_shipped_ones():
    rng = np.random.default_rng(0)
    shared, own = (rng.normal(size=(300, 3, tx, 2)) @ [1, 1j] for tx in (1, 3))
    np.save("channels.npy", 1e-4 * (shared + 0.2 * own))
    overrides = ["channel.model=file", "channel.path=channels.npy"]
    run(TRAIN + "".join(f" --set {override}" for override in overrides))
    assert log_p_ml(overrides, angles="mine.json").mean() > log_p_ml(overrides, angles="trained").mean()


def test_entries_stand_at_the_snr_that_the_detector_will_measure():
    overrides = ["channel.csi_error_var=0.1", "sweep.snr_db=[30, 40]"]
    run(TRAIN + "".join(f" --set '{override}'" for override in overrides))
    scenario = load_scenario("link.toml", overrides)
    frames = FrameSource(scenario.points[0], scenario.seed).frames(0, 500)
    seen = np.median(snr_db(make_batch(frames.y, frames.h, frames.noise_var, "qpsk")))
    assert [entry.snr_db for entry in angle_tables.load("mine.json").entries] == pytest.approx(
        [seen] * 4, abs=1
    )


def test_an_interrupted_training_resumes_and_ends_as_an_unbroken_one(monkeypatch):
    run(TRAIN)
    unbroken = Path("mine.json").read_text()
    command = angle_tables.load("mine.json").command.removeprefix("linksim angles ")
    Path("mine.json").unlink()
    calls, train_deeper = [], tables.train_deeper

    def fails_once(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise MemoryError
        return train_deeper(*arguments)

    monkeypatch.setattr(tables, "train_deeper", fails_once)
    with pytest.raises(MemoryError):
        run(command)
    assert not Path("mine.json").exists()
    run(command)
    assert len(calls) == 5
    assert Path("mine.json").read_text() == unbroken


def test_links_above_max_spins_take_the_angles_of_the_largest_within_it():
    run(f"{TRAIN} --set link.tx=[2,3,40] --set sweep.snr_db=10 --max-spins 6 --objective cost")
    _, middle, large = angle_tables.load("mine.json").at_depth(2)
    assert (large.spins, large.gamma, large.beta) == (80, middle.gamma, middle.beta)
    assert large.details == {"objective": "cost", "carried_from_spins": 6}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("show trianed", 'did you mean "trained"'),
        ("show published --depth 9", "its depths are 1, 2, 3, 4, 5"),
        ("show --depth 2", "name the table"),
        ("show link.toml", "not valid JSON"),
        ("plot sk --out a.png --ratio 0", "--ratio above 0"),
        ("optimize --out link.toml", r"\.json"),
        ("optimize --out a.json --snr-db nan", "--snr-db takes values from"),
        ("optimize --out a.json --depth 3 --extrapolate-to 9", "at least 6"),
        ("extrapolate sk --out a.json", "already reaches depth 14"),
        (f"{TRAIN} --set link.tx=20", "40 spins, more than --max-spins 16"),
        (f"""{TRAIN} --set 'link.modulation=["bpsk", "qpsk"]'""", "one modulation"),
        ("extrapolate whitened --out a.json", "only γ and β of plain layers"),
        (f"{TRAIN} --hamiltonian whitened --warm-start ep", "already prepares"),
        (f"{TRAIN} --first-layer uncoupled", 'needs hamiltonian = "whitened"'),
        (f"{TRAIN} --encoding lattice --max-qubits 4", "cubes of any size"),
        (f"{TRAIN} --encoding lattice --objective cost", "not the frame's"),
    ],
)
def test_mistakes_are_explained_and_leave_no_file(command, message):
    with pytest.raises(InputError, match=message):
        run(command)
    assert [path.name for path in Path().iterdir()] == ["link.toml"]


def test_a_table_is_not_replaced_unasked():
    Path("mine.json").write_text("precious")
    with pytest.raises(InputError, match="--force"):
        run(TRAIN)
    assert Path("mine.json").read_text() == "precious"
    run(f"{TRAIN} --force")
    assert angle_tables.load("mine.json").depths == (1, 2)


@pytest.mark.parametrize(
    ("options", "links"),
    [
        ({"warm_start": "ep"}, "--set sweep.snr_db=38"),
        ({"max_qubits": 2}, ""),
        ({"max_qubits": 2, "warm_start": "mmse"}, ""),
    ],
)
def test_the_command_that_a_warning_recommends_makes_a_table_that_fits(options, links, monkeypatch):
    monkeypatch.setattr("angle_tables.table._warned", set())
    h = (
        np.random.default_rng(0).normal(size=(20, 80 if "max_qubits" in options else 3, 3, 2))
        @ [1, 1j]
        / 2**0.5
    )
    frames = h.sum(axis=2), h, 3 * 10**-3.8, "qpsk"
    with pytest.warns(angle_tables.TableWarning) as caught:
        detectors.QAOA(depth=1, **options).detect(*frames)
    command = re.search("`linksim angles (.*)`", str(caught.pop(angle_tables.TableWarning).message))[1]
    links = links or "--set link.rx=80 --set sweep.snr_db=[-14,-11]"
    run(f"{command} link.toml --out mine.json --depth 1 --frames 16 {links}")
    found = detectors.QAOA(depth=1, angles="mine.json", **options).detect(*frames)
    assert found.stats["outside_table"].mean() < 0.5


def test_show_and_plot_give_every_number_of_whitened_layers():
    assert re.search(r"whitened +1 to 8 +any +any", run("show"))
    assert "encoding: lattice" in run("show lattice")
    shown = run("show whitened --depth 2 --spins 16")
    for values in angle_tables.load("whitened").at_depth(2)[0].numbers.values():
        assert f"{values[0]:.4f} {values[1]:.4f}" in shown
    run("plot whitened --out angles.svg")
    assert all(label in Path("angles.svg").read_text() for label in ("Whitening", "Damping", "any link"))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--hamiltonian whitened", {"hamiltonian": "whitened"}),
        (
            "--hamiltonian whitened --first-layer uncoupled",
            {"hamiltonian": "whitened", "first_layer": "uncoupled"},
        ),
        ("--hamiltonian whitened --max-qubits 4", {"hamiltonian": "whitened", "max_qubits": 4}),
        ("--encoding lattice", {"encoding": "lattice"}),
        ("--encoding lattice --no-entangle", {"encoding": "lattice", "entangle": False}),
        ("--no-entangle", {"entangle": False}),
    ],
)
@pytest.mark.filterwarnings("error::angle_tables.TableWarning")
def test_each_form_of_layers_is_trained_into_a_table_that_its_detector_takes(flags, options):
    assert "default" in run(f"{TRAIN} {flags} --set sweep.snr_db=6")
    table = angle_tables.load("mine.json")
    run(table.command.removeprefix("linksim angles ") + " --force")
    assert angle_tables.load("mine.json").digest == table.digest
    scenario = load_scenario("link.toml", ["sweep.snr_db=6", ANY_DETECTOR])
    frames = FrameSource(scenario.points[0], scenario.seed).frames(0, 1000)
    found = (
        detectors.QAOA(depth=2, shots=1, angles=angles, **options).detect(
            frames.y, frames.h, frames.noise_var, "qpsk"
        )
        for angles in ("mine.json", None)
    )
    own, shipped = (one.stats.get("p_ml", one.stats.get("inner_p_ml")).mean() for one in found)
    assert own > 0.85 * shipped


def test_training_for_misses_reports_them_truly():
    assert "not among 64 shots" in run(
        f"{TRAIN} --hamiltonian whitened --frames 400 --set link.tx=5 --set sweep.snr_db=0"
    )
    reported = angle_tables.load("mine.json").entries[-1].details
    p_ml = np.exp(
        log_p_ml(["link.tx=5", "sweep.snr_db=0", ANY_DETECTOR], angles="mine.json", hamiltonian="whitened")
    )
    assert reported["test_mean"] == pytest.approx(np.mean((1 - p_ml) ** 64), abs=3 * reported["test_error"])
