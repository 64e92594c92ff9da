"""However a channel is stored, it gives the counts of the same channel saved as a plain complex array."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import detectors
import linksim
from detectors import InputError
from linksim.channels.file import FileChannel
from linksim.link.frames import FrameSource

pytestmark = pytest.mark.filterwarnings("error::detectors.DetectorWarning")
H = np.random.default_rng(0).normal(size=(30, 5, 4, 2)) @ [1, 1j]
AXES = ["frame", "rx", "tx"]
PLANES = np.stack([H.real, H.imag], axis=-1)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def loaded(scenario):
    def load(tx=4, rx=5, **channel):
        link = {"tx": tx, "rx": rx, "modulation": "qpsk"}
        return linksim.load_scenario(scenario(link=link, channel={"model": "file", **channel})).points[0]

    return load


@pytest.fixture
def check(loaded):
    def errors(point):
        frames = FrameSource(point, 1).frames(0, 200)
        found = detectors.create("mmse").detect(frames.y, frames.h, frames.noise_var, "qpsk")
        return (found.bits != frames.bits).sum(axis=1).tolist()

    def check(plain=H, plain_axes=AXES, *, warning=None, **channel):
        np.save("plain.npy", plain)
        rx, tx = plain.shape[1:3] if plain.ndim > 2 else plain.shape
        point, reference = loaded(tx, rx, **channel), loaded(tx, rx, path="plain.npy", axes=plain_axes)
        assert errors(point) == errors(reference)
        assert sum(errors(point)) > 50
        assert point.identity == reference.identity
        warnings = point.channel.warnings(tx, rx)
        assert [warning in one for one in warnings] == ([True] if warning else [])
        return point.channel

    return check


@pytest.mark.parametrize("place", range(4))
def test_a_complex_axis(check, place):
    np.save("a.npy", np.moveaxis(PLANES, -1, place))
    check(path="a.npy", axes=[*AXES[:place], "complex", *AXES[place:]])


@pytest.mark.parametrize(
    "names",
    [
        "H_re H_im",
        "Hreal Himag",
        "real imag",
        "re_H im_H",
        "H/re H/im",
        "real/H imag/H",
        "H_re_1 H_im_1",
        "H/I H/Q",
    ],
)
def test_names_that_show_a_pair(check, names):
    real, imaginary = names.split()
    with h5py.File("a.h5", "w") as root:
        root.update({imaginary: H.imag, real: H.real, "carrier_hz": 2e9})
    check(plain_axes=None, path="a.h5")


def test_a_pair_that_must_be_named_or_confirmed(check, loaded):
    np.savez("a.npz", first=H.real, second=H.imag, short=H.imag[1:], whole=H)
    check(path="a.npz", variable=["first", "second"], axes=AXES)
    for names, message in [("short", "same shape"), ("whole", "complex already"), ("x", 'no variable "x"')]:
        with pytest.raises(InputError, match=message):
            loaded(path="a.npz", variable=["first", names])
    np.savez("b.npz", Hr=H.real, Hi=H.imag)
    check(path="b.npz", axes=AXES, warning='name the variable as "Hr,Hi"')
    check(path="b.npz", axes=AXES, variable="Hr,Hi")
    check(H.imag + 1j * H.real, path="b.npz", axes=AXES, variable="Hi,Hr", warning="against their names")


def test_octaves_hdf5_keeps_its_reversed_axes_and_says_so(check):
    with h5py.File("a.h5", "w") as root:
        root.update({"H/type": "complex matrix", "H/value": H})
        root["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    check(path="a.h5", axes=AXES, warning="reverses the axes")


def test_half_of_a_pair_is_read_as_before_with_a_warning(check):
    np.savez("a.npz", H_re=H.real, H_im=H.imag)
    check(H.real, path="a.npz", axes=AXES, variable="H_re", warning='one part of "H"')
    check(path="a.npz", axes=AXES, variable="H")


def test_structured_types(check):
    np.save("pairs.npy", PLANES.view([("re", "f8"), ("im", "f8")])[..., 0])
    check(path="pairs.npy", axes=AXES)
    records = np.zeros(30, [("snr", "f4"), ("H", [("imag", "f8"), ("real", "f8")], (5, 4))])
    records["H"]["real"], records["H"]["imag"] = H.real, H.imag
    np.savez("records.npz", packets=records)
    with h5py.File("records.h5", "w") as root:
        root["packets"] = records
    for path in ("records.npz", "records.h5"):
        check(path=path, axes=AXES, variable="H")


@pytest.mark.parametrize("heading", ["h{0}_re,h{0}_im", "Re(h{0}),Im(h{0})", "I{0}_real,I{0}_imag"])
def test_text_columns_with_a_matrix_in_each_row(check, heading):
    header = ",".join(map(heading.format, range(20)))
    np.savetxt("a.csv", PLANES.reshape(30, 40), "%.17g", ",", header=header, comments="")
    check(path="a.csv", shape=[-1, 5, 4], axes=AXES)
    np.savetxt("a.csv", PLANES.reshape(30, 40), "%.17g", ",", header=header)  # NumPy puts # before it.
    check(path="a.csv", shape=[-1, 5, 4], axes=AXES)


@pytest.mark.parametrize(
    ("saved", "variable"),
    [
        (list(H), None),
        ([list(H[:10]), list(H[10:])], "s"),
        (tuple({"n": 1.0, "H": h} for h in H), None),
        ([{"H": h, "note": "x"} for h in H], "s.H"),
        (tuple({"H_im": h.imag, "H_re": h.real} for h in H), "H"),
        ({"im": list(H.imag), "re": list(H.real)}, "s"),
        ([scipy.sparse.csc_array(h) for h in H], None),
    ],
)
def test_cells_and_structs(check, save_from_matlab, saved, variable):
    save_from_matlab("a.mat", {"s": saved})
    check(path="a.mat", variable=variable, axes=["rx", "tx"])
    check(plain_axes=None, path="a.mat", variable=variable)


def test_cells_of_mixed_shapes(check, loaded, save_from_matlab):
    def cell(part):
        return part.transpose(1, 2, 0)

    narrow = H[:6, :, :2]
    cells = [cell(H[:9]), cell(narrow), H[9], np.zeros((0, 0)), "x", cell(H[10:19]), cell(H[19:])]
    save_from_matlab("a.mat", {"c": cells})
    channel = check(path="a.mat", axes=["rx", "tx", "frame"])
    assert "3 of the 7 cells of a.mat do not fit tx = 4 and rx = 5" in channel.notes(4, 5, 1)[0]
    assert channel.antennas() is None
    np.testing.assert_array_equal(channel.all_matrices(2, 5).matrices.reshape(6, 5, 2), narrow)
    check(H[:10], path="a.mat", axes=["rx", "tx", "frame"], select={"cell": "1:3"})
    with pytest.raises(InputError, match="tx = 4 and rx = 5, or tx = 2 and rx = 5, but the link has tx = 3"):
        loaded(3, path="a.mat", axes=["rx", "tx", "frame"])
    with pytest.raises(InputError, match=r'such as axes = \["rx", "tx", "frame"\]'):
        loaded(path="a.mat")


def test_an_axis_for_the_cells_themselves_gets_a_warning(save_mat):
    save_mat("a.mat", {"c": list(H)})
    assert "names the axes of one cell" in FileChannel(path="a.mat", axes=AXES).warnings(1, 4)[0]


def test_numbered_variables(check):
    with h5py.File("a.h5", "w") as root:
        for number, h in enumerate(H):
            root.update({f"Snap_{number}/H_re": h.real, f"Snap_{number}/H_im": h.imag})
    check(path="a.h5", variable="Snap_*/H", axes=["rx", "tx"])
    check(path="a.h5", variable=["Snap_*/H_re", "Snap_*/H_im"], axes=["rx", "tx"])


@pytest.mark.parametrize("form", ["v4", "v4 sparse", "coo", "csr", "csc", "array.mtx", "sparse.mtx"])
def test_one_matrix(check, form):
    matrix = np.where(np.abs(H[0]) > 0.5, H[0], 0)
    sparse = scipy.sparse.coo_array(matrix)
    with open("a", "wb") as file:
        if form.startswith("v4"):
            scipy.io.savemat(file, {"H": sparse if "sparse" in form else matrix, "t": "x"}, format="4")
        elif form.endswith("mtx"):
            scipy.io.mmwrite(file, sparse if "sparse" in form else matrix)
        else:
            scipy.sparse.save_npz(file, sparse.asformat(form))
    check(matrix, None, path="a")


@pytest.mark.parametrize("options", ["! A comment\n# GHz S RI R 50\n", "# GHz S RI R 50\n", "#ri MHz\n"])
@pytest.mark.needs("touchstone")
def test_touchstone(check, loaded, touchstone_text, options):
    network = np.ones((30, 9, 9), complex)
    network[:, 4:, :4] = H
    Path("a.s9p").write_text(touchstone_text(network, options))
    check(path="a.s9p", select={"tx": "1:4", "rx": "5:end"})
    assert "reflections" in loaded(9, 9, path="a.s9p").channel.warnings(9, 9)[0]


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize(("version", "name"), [({}, "a.s2p"), ({"version": "2.0"}, "a.ts")])
@pytest.mark.needs("touchstone")
def test_two_ports_as_scikit_rf_writes_them(form, version, name):
    skrf = pytest.importorskip("skrf", "2.1" if version else None)  # Earlier ones write only version 1.
    network = skrf.Network(frequency=skrf.Frequency(1, 2, 30, "GHz"), s=H[:, :2, :2], name="a")
    Path(name).write_text(network.write_touchstone(return_string=True, form=form, **version))
    np.testing.assert_allclose(FileChannel(path=name).all_matrices(2, 2).values, H[:, :2, :2])


def test_merged_axes(check):
    by_user = H.reshape(30, 5, 2, 2)
    np.save("a.npy", by_user.transpose(0, 1, 3, 2))
    check(path="a.npy", axes=["batch", "rx", "tx", "user"])
    np.save("a.npy", by_user)
    check(path="a.npy", axes=["batch", "rx", "tx", "tx"])
    np.save("a.npy", H[:, :4].reshape(30, 2, 2, 4).transpose(0, 1, 3, 2))
    check(H[:, :4], path="a.npy", axes=["frame", "rx", "tx", "rx"])


@pytest.mark.parametrize(
    ("select", "part"),
    [
        ({"rx": "1:3", "TX": [4, 2]}, H[:, :3, [3, 1]]),
        ({"frame": "2:2:end"}, H[1::2]),
        ({"1": "1:3, 9", "rx": range(2, 6)}, H[[0, 1, 2, 8], 1:]),
    ],
)
def test_select(check, select, part):
    np.save("a.npy", H)
    check(part, path="a.npy", axes=AXES, select=select)


def test_what_is_not_selected_need_not_be_finite(check):
    check(matrices=np.concatenate([H, np.nan * H]), axes=AXES, select={"frame": "1:30"})


def test_dropping_empty_matrices(check):
    padded = np.stack([H, 0 * H, 1e-3 * H], axis=1)
    check(matrices=padded[:, :2], axes=["frame", *AXES], empty="drop")
    channel = check(matrices=padded, axes=["frame", *AXES], empty="drop", empty_below_db=30)
    assert "60 of the 90 matrices of the array were dropped" in channel.notes(4, 5, 1)[0]
    padded[:, 1, :, 1:] = 1
    check(matrices=padded[:, :2], axes=["frame", *AXES], empty="drop-blocked")


def test_arrays_in_memory(check):
    for given in (H, list(H), H.tolist(), np.asfortranarray(H)):
        check(matrices=given, axes=AXES)
    check(matrices=PLANES, axes=[*AXES, "complex"])
    check(matrices=[H[:10], H[:3, :, :1], H[10:]], axes=AXES)
    check(matrices=list(H), axes=["rx", "tx"])
    with pytest.raises(InputError, match="masked"):
        FileChannel(matrices=np.ma.masked_less(H.real, 0))
    mine = H.copy()
    channel = FileChannel(matrices=mine, axes=AXES, normalize=False)
    mine[:] = 0
    assert channel.mean_power(4, 5) == np.mean(np.abs(H) ** 2)
    assert len(pickle.dumps(channel)) < 1.5 * H.nbytes


@pytest.mark.needs("notebook")
def test_a_data_frame_and_its_csv(check):
    pandas = pytest.importorskip("pandas")
    headings = [f"h{k}_{part}" for k in range(20) for part in ("re", "im")]
    table = pandas.DataFrame(PLANES.reshape(30, 40), columns=headings)
    check(matrices=table, shape=[-1, 5, 4], axes=AXES)
    table.to_csv("a.csv")
    check(path="a.csv", shape=[-1, 5, 4], axes=AXES)


@pytest.mark.usefixtures("without_plots")
def test_a_run_on_an_array_with_workers(scenario):
    np.save("plain.npy", H)
    link, table = {"modulation": "qpsk"}, {"model": "file", "axes": AXES}
    given = scenario(link=link, channel=table | {"matrices": H})
    from_array = linksim.run(given, out="array", workers=2)
    from_file = linksim.run(scenario(link=link, channel=table | {"path": "plain.npy"}), out="file", workers=1)
    figures = [[row["bit_errors"] for row in results.rows] for results in (from_array, from_file)]
    assert figures[0] == figures[1]
    assert (
        linksim.load_scenario(given).resolved["channel"]["matrices"]
        == "complex numbers in memory (30 × 5 × 4)"
    )
