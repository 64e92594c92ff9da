import subprocess
import sys
from importlib import import_module
from importlib.util import module_from_spec

import pytest

import detectors
from detectors.sionna_bridge import framework
from linksim.channels.tr38901.models import CDL
from linksim.coding.ldpc import LDPC


@pytest.mark.parametrize(
    "use",
    [
        lambda: CDL().check(2, 2),
        lambda: LDPC().check(),
        lambda: detectors.to_sionna("random", "qpsk"),
        lambda: detectors.create("sionna").detect([[1.0]], [[[1.0]]], 0.1),
    ],
)
def test_without_sionna_the_message_has_the_install_command(monkeypatch, use):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(detectors.InputError, match='pip install "sionna-no-rt'):
        use()


@pytest.mark.sionna
def test_checking_a_link_loads_no_framework(pytestconfig):
    script = (
        "import sys; from linksim.channels.tr38901.models import UMi; from linksim.coding.ldpc import LDPC; "
        "UMi().check(4, 4); UMi().identity(); LDPC().check(); LDPC().identity(); "
        "assert not {'tensorflow', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=pytestconfig.rootpath)


def install(site, distribution, version, part, init):
    """Lay files down as a wheel does. Each of Sionna's wheels brings its own `sionna/__init__.py`."""
    (site / "sionna" / part).mkdir(parents=True)
    (site / "sionna/__init__.py").write_text(init)
    (site / "sionna" / part / "__init__.py").write_text("")
    (info := site / f"{distribution}-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {distribution}\nVersion: {version}\n")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder that hides the installed Sionna, and a bridge that has not yet looked for one."""
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.partition(".")[0] == "sionna"]:
        monkeypatch.delitem(sys.modules, name)
    bridge = module_from_spec(framework.__spec__)
    framework.__spec__.loader.exec_module(bridge)
    yield tmp_path, bridge
    for name in ("sionna", "sionna.phy", "sionna.rt"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("tracer_last", [True, False])
@pytest.mark.parametrize(("version", "needed"), [("1.2.2", "tensorflow"), ("2.0.1", "torch")])
def test_sionna_rt_beside_a_release_neither_hides_it_nor_is_loaded(site, version, needed, tracer_last):
    folder, bridge = site
    wheels = [
        ("sionna_no_rt", version, "phy", f"__version__ = {version!r}"),
        ("sionna_rt", "2.2.0", "rt", "from . import rt"),
    ]
    for wheel in wheels[:: 1 if tracer_last else -1]:
        install(folder, *wheel)
    (folder / f"{needed}.py").write_text("")
    assert (bridge.release(), bridge.phy_version()) == (int(version[0]), version)
    bridge._defer_ray_tracing()
    sionna = import_module("sionna")
    assert (sionna.__version__, sionna.phy.__name__) == (version, "sionna.phy")
    assert "sionna.rt" not in sys.modules
    assert sionna.rt.__name__ == "sionna.rt"


def test_sionna_rt_alone_is_not_taken_for_sionna(site):
    folder, bridge = site
    install(folder, "sionna_rt", "2.2.0", "rt", "from . import rt")
    with pytest.raises(detectors.InputError, match='not installed; to get it: pip install "sionna-no-rt'):
        bridge.phy()
    assert "sionna" not in sys.modules
