import itertools
import json
import pickle
import shutil

import numpy as np
import pytest

from benchmarks.raytraced import differences_from_sionna
from detectors import DetectorWarning, InputError
from detectors.batch import LinkShape
from detectors.constellations import constellation
from detectors.sionna_bridge import framework
from linksim.channels.raytracing import llvm, tracer, traces
from linksim.channels.raytracing.model import RayTraced
from linksim.link.frames import FrameSource
from linksim.link.points import Point

pytestmark = pytest.mark.needs("raytracing")

MUNICH = {"drops": 24, "rays": 10_000, "bs_position": [8.5, 21, 27], "bs_azimuth_deg": 90}


@pytest.fixture
def own_scene(tmp_path):
    shutil.copytree(framework.package_folder("rt") / "scenes/simple_street_canyon", tmp_path / "street")
    return tmp_path / "street/simple_street_canyon.xml"


@pytest.fixture
def without_tracer(monkeypatch):
    """Munich is in the cache, and nothing is in memory."""
    kept = RayTraced(**MUNICH).trace
    traces.trace_of.cache_clear()
    monkeypatch.setattr(traces, "_run_tracer", lambda *_: pytest.fail("traced again"))
    return kept


def test_munichs_channels_are_sionna_rts_frequency_response():
    channel = RayTraced(**MUNICH)
    assert 10 < len(channel.served) < 24
    errors, unblocked = differences_from_sionna(channel, 16)
    assert errors.max() < 1e-4
    assert unblocked == 0


def test_arrays_and_motion_in_an_own_scene_are_those_of_a_traced_uplink(own_scene):
    site = {"bs_position": [-40, 2, 12], "bs_azimuth_deg": 20, "bs_tilt_deg": 15, "area": [-20, -7, 40, 8]}
    arrays = {"bs_rows": 2, "bs_polarization": "dual", "ut_polarization": "dual", "ut_antennas": 4}
    arrays |= {"bs_spacing_wavelengths": 0.7, "ut_spacing_wavelengths": 0.4}
    grid = {"subcarriers": 13, "subcarrier_spacing_khz": 960, "ofdm_symbols": 100, "speed_kmh": 900}
    channel = RayTraced(scene=own_scene, drops=3, max_depth=1, rays=5000, **site, **arrays, **grid)
    # Single precision rounds a path's phase by a few thousandths, and differently in the two directions.
    assert differences_from_sionna(channel, 12, users_transmit=True)[0].max() < 0.01
    assert "Only 3 positions" in channel.warnings(4, 12)[0]


@pytest.mark.parametrize("spread_db", [0, 3])
def test_the_measured_snr_is_the_requested_one(spread_db):
    channel = RayTraced(**MUNICH, subcarriers=4, power_spread_db=spread_db)
    point = Point(LinkShape(8, 4, constellation("qpsk"), False), "raytraced", channel, None, 10.0)
    frames = FrameSource(point, 1).frames(0, 16_000)
    signal = (frames.h @ point.link.constellation.modulate(frames.bits)[..., None])[..., 0]
    snr_db = 10 * np.log10(np.sum(np.abs(signal) ** 2) / np.sum(np.abs(frames.y - signal) ** 2))
    assert snr_db == pytest.approx(10, abs=0.15)  # About four standard errors.


def test_the_served_users_have_exactly_unit_mean_power_on_the_grid():
    channel = RayTraced(**MUNICH, subcarriers=5, subcarrier_spacing_khz=360)
    h = channel.draw(np.random.default_rng(0), 0, 1, len(channel.served), 4)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=1e-6)


def test_a_draw_has_distinct_served_users_of_equal_power():
    channel = RayTraced(**MUNICH)
    gains, _ = channel.paths(np.random.default_rng(0), 3, len(channel.served), 4)
    powers = (np.abs(gains) ** 2).sum(axis=3).mean(axis=(2, 3))
    np.testing.assert_allclose(powers, powers[0, 0])
    assert all(len(np.unique(draw[:, 0, 0, 0])) == len(channel.served) for draw in gains)


def test_blocked_users_are_counted_and_users_stand_in_the_open():
    channel = RayTraced(**MUNICH)
    layout = json.loads(json.dumps(channel.layout(2, 4)))
    blocked, strict = len(layout["blocked"]), RayTraced(**MUNICH, max_path_loss_db=85)
    assert blocked + len(layout["users"]) == 24
    assert f"24 users dropped in munich, {blocked} are blocked" in channel.notes(2, 4, 1000)[0]
    assert 0 < len(strict.served) == sum(gain >= -85 for gain in layout["gain_db"]) < len(channel.served)
    assert 0 < sum(layout["line_of_sight"]) < len(layout["users"])
    heights, extent = np.array(layout["heights"]), np.reshape(layout["extent"], (2, 2))
    share = (channel.trace.positions[:, :2] - extent[:, 0]) / np.ptp(extent, axis=1)
    column, row = (share * heights.shape[::-1]).astype(int).T
    # Half of the map is roofs, and a cell beside a wall may be one.
    assert (heights[row, column] > 1).mean() < 0.1 < 0.4 < (heights > 1).mean()
    with pytest.raises(InputError, match=f"only {24 - blocked} of the 24"):
        channel.check(24, 24)


def test_paths_come_from_the_cache_for_any_array_and_travel_with_the_model(without_tracer, monkeypatch):
    channel = RayTraced(**MUNICH, bs_rows=2, bs_spacing_wavelengths=2, subcarriers=3)
    assert channel.trace == without_tracer
    sent = pickle.dumps(channel)
    monkeypatch.setattr("linksim.channels.raytracing.model.trace_of", None)
    here, there = (one.draw(np.random.default_rng(0), 0, 2, 2, 4) for one in (channel, pickle.loads(sent)))
    np.testing.assert_array_equal(here, there)


def test_a_damaged_or_unwritable_cache_means_tracing_the_same_paths_again(tmp_path, monkeypatch):
    first = RayTraced(**MUNICH).trace
    shutil.copytree(traces.cache_folder(), tmp_path / "paths")
    for file in (tmp_path / "paths").iterdir():
        file.write_bytes(file.read_bytes()[:1000])
    monkeypatch.setenv("LINKSIM_CACHE", str(tmp_path))
    assert traces.trace_of.__wrapped__(RayTraced(**MUNICH)._site) == first
    monkeypatch.setenv("LINKSIM_CACHE", str(file))
    with pytest.warns(DetectorWarning, match="LINKSIM_CACHE"):
        traces._keep(b"", traces.cache_folder() / "any.npz")


def test_a_scene_is_known_by_its_content_and_that_of_its_meshes(own_scene):
    def site(file):
        return RayTraced(scene=file, bs_position=[0, 0, 9])._site

    before = site(own_scene)
    assert site(shutil.copy(own_scene, own_scene.with_name("copy.xml"))) == before
    mesh = own_scene.parent / "meshes/building_1.ply"
    shutil.copy(mesh.with_name("building_2.ply"), mesh)
    assert site(own_scene) != before
    mesh.unlink()
    with pytest.raises(InputError, match=r"needs .*building_1\.ply"):
        site(own_scene)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scene": "munnich"}, 'did you mean "munich"'),
        ({"scene": "nowhere.xml"}, "cannot be read"),
        ({"scene": __file__}, "not a scene"),
        ({"scene": "box"}, "set bs_position"),
        ({"bs_position": [1, 2]}, r"as \[x, y, z\]"),
        ({"area": [5, 0, 0, 5]}, "is empty"),
        ({"drops": 3}, "raise drops"),
        ({"ut_antennas": 3}, "multiple of ut_antennas"),
    ],
)
def test_bad_options_are_refused_before_tracing(options, message, without_tracer):
    with pytest.raises(InputError, match=message):
        RayTraced(**options).check(4, 4)


def boxes(folder, corners, up="z", material="concrete"):
    """A scene of boxes, each given as (x, y, z) low and high with z up, and saved with `up` up."""
    faces = ["1 2 4 3", "5 7 8 6", "1 5 6 2", "3 4 8 7", "1 3 7 5", "2 6 8 4"]
    shapes = ""
    for number, ends in enumerate(corners):
        points = [
            (x, y, z) if up == "z" else (x, z, -y) for x, y, z in itertools.product(*np.transpose(ends))
        ]
        lines = [f"v {x} {y} {z}" for x, y, z in points] + [f"f {face}" for face in faces]
        (folder / f"{number}.obj").write_text("\n".join(lines) + "\n")
        shapes += f'''<shape type="obj" id="box{number}"><string name="filename" value="{number}.obj"/>
            <boolean name="face_normals" value="true"/><ref id="mat-itu_{material}" name="bsdf"/></shape>'''
    bsdf = f'<bsdf type="twosided" id="mat-itu_{material}"><bsdf type="diffuse"/></bsdf>'
    (folder / "scene.xml").write_text(f'<scene version="2.1.0">{bsdf}{shapes}</scene>')
    return {"scene": folder / "scene.xml", "drops": 20, "rays": 1000, "max_depth": 1}


STREET = [[(-40, -40, -1), (40, 40, 0)], [(-15, 12, 0), (15, 18, 15)], [(-15, -20, 0), (15, -14, 18)]]
# Narrower than it is high, and so like a street on its side.
CANYON = [[(-40, -10, -1), (40, 10, 0)], [(-40, 8, 0), (40, 10, 60)], [(-40, -10, 0), (40, -8, 60)]]
ROOM = [[(-40, -6, 0), (40, 6, 3)]]


@pytest.mark.parametrize(("corners", "up"), [(ROOM, "y"), (CANYON, "z")])
def test_a_low_room_with_y_up_gets_a_warning_and_a_high_canyon_none(corners, up, tmp_path):
    channel = RayTraced(**boxes(tmp_path, corners, up), bs_position=[-30, 2, 2], indoors=corners is ROOM)
    assert any("saved with y up" in warning for warning in channel.warnings(2, 4)) == (up == "y")


def test_a_street_with_y_up_is_named_in_a_failure_and_a_warning_whatever_was_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("LINKSIM_CACHE", str(tmp_path))
    scene = boxes(tmp_path, STREET, "y")
    with pytest.raises(InputError, match=r"in front of the base station.*saved with y up"):
        RayTraced(**scene, bs_position=[0, 30, 9], bs_azimuth_deg=90).check(2, 4)
    channel = RayTraced(**scene, bs_position=[-30, 3, 20])
    assert "saved with y up" in channel.warnings(2, 4)[0]
    arrays = {
        name: values for name, values in vars(channel.trace).items() if name not in ("y_is_up", "powers")
    }
    np.savez(next(traces.cache_folder().iterdir()), **arrays)
    again = traces.trace_of.__wrapped__(channel._site)
    assert again.y_is_up
    assert again == channel.trace


def test_a_carrier_outside_the_materials_names_the_key_and_the_range():
    message = r"carrier_frequency_ghz = 60, .*brick from 1 to 40 GHz.*a carrier from 1 to 40 GHz"
    with pytest.raises(InputError, match=message):
        RayTraced(scene="simple_street_canyon", carrier_frequency_ghz=60).check(2, 4)
    assert "from 1 to 60 GHz" in tracer.carrier_fault(0.7, {"wood": (0.001, 100), "marble": (1, 60)})
    assert "No carrier suits" in tracer.carrier_fault(3.5, {"brick": (1, 40), "floorboard": (50, 100)})


@pytest.mark.parametrize("material", ["marble", "floorboard"])
def test_a_material_is_traced_at_the_end_of_its_band_and_if_it_lacks_sionnas_default(material, tmp_path):
    scene = boxes(tmp_path, STREET, material=material)
    channel = RayTraced(**scene, bs_position=[-30, 2, 9], carrier_frequency_ghz=60)
    assert channel.trace.direct.any()
    assert not channel.trace.y_is_up


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(framework, "package_folder", lambda part: None)
    with pytest.raises(InputError, match=r"needs Sionna RT.*install"):
        RayTraced()


def test_the_newest_llvm_is_chosen_unless_the_user_chose(tmp_path, monkeypatch):
    for name in ("libLLVM-14.so", "libLLVM.so.19.1", "libLLVM-15.so.1", "libLLVM-9.so.1"):
        (tmp_path / name).touch()
    monkeypatch.setattr(llvm, "_PLACES", [f"{tmp_path}/libLLVM*"])
    monkeypatch.delenv(llvm.VARIABLE, raising=False)
    assert llvm.environment() == {llvm.VARIABLE: str(tmp_path / "libLLVM.so.19.1")}
    monkeypatch.setenv(llvm.VARIABLE, "mine.so")
    assert llvm.environment() == {}


def test_a_library_that_does_not_load_gives_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setenv(llvm.VARIABLE, str(tmp_path / "libLLVM.so"))
    with pytest.raises(InputError, match=r"finds no LLVM.*apt install libllvm19.*is set to"):
        RayTraced(drops=5).check(1, 1)


@pytest.mark.parametrize(
    ("printed", "message"),
    [
        ("llvm: loading, llvm: version 15", r"with LLVM 15.*apt install libllvm19"),
        ("llvm: loading, llvm: version 19, llvm: works", r"could not be traced: signal 9.*lower rays"),
    ],
)
def test_a_tracer_that_is_killed_gives_a_remedy(printed, message, tmp_path, monkeypatch):
    tracer = tmp_path / "tracer.py"
    tracer.write_text(f"import os; print({printed!r}, flush=True); os.kill(os.getpid(), 9)")
    monkeypatch.setattr(traces, "_TRACER", tracer)
    with pytest.raises(InputError, match=message):
        RayTraced(drops=5).check(1, 1)
