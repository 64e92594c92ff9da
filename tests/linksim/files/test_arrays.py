import io
import pickle
import struct
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from detectors import InputError
from linksim.files import variable
from linksim.files.arrays import open_variables, read_array
from linksim.files.lookup import find_variable

H = np.arange(24).reshape(2, 3, 4) * (1 - 0.5j) + 1
MATLAB_SAMPLES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as root:
        root.update(arrays)


@pytest.fixture(
    params=["a.npy", "fortran.npy", "a.npz", "packed.npz", "a.mat", "packed.mat", "v73.mat", "a.h5"]
)
def save(request, tmp_path, save_mat73):
    path = tmp_path / request.param

    def save(values):
        {
            "a.npy": lambda: np.save(path, values.astype(values.dtype.newbyteorder(">"))),
            "fortran.npy": lambda: np.save(path, np.asfortranarray(values)),
            "a.npz": lambda: np.savez(path, H=values, carrier_hz=28e9, site="roof"),
            "packed.npz": lambda: np.savez_compressed(path, H=values),
            "a.mat": lambda: scipy.io.savemat(path, {"site": "roof", "H": values, "carrier_hz": 28e9}),
            "packed.mat": lambda: scipy.io.savemat(path, {"s": {"n": 1, "H": values}}, do_compression=True),
            "v73.mat": lambda: save_mat73(path, {"s/H": values, "site": "roof"}),
            "a.h5": lambda: save_hdf5(path, {"run/1/H": values, "site": "roof"}),
        }[request.param]()
        return path

    return save


@pytest.mark.parametrize("values", [H, H.real, H.real.astype(np.int16), H.real.astype(np.float32)])
def test_every_format_gives_the_array_that_was_saved(save, values):
    found = read_array(save(values))
    np.testing.assert_array_equal(found, values)
    assert found.dtype == (complex if values is H else float)
    assert found.flags.c_contiguous


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_located(save, bad):
    values = H.real.copy()
    values[1, 0, 2] = bad
    with pytest.raises(InputError, match=r"\[1, 0, 2\]"):
        read_array(save(values))


def test_a_file_cut_anywhere_is_refused_or_right(save):
    path = save(H)
    whole = path.read_bytes()
    refused = 0
    for length in range(0, len(whole), len(whole) // 40):
        path.write_bytes(whole[:length])
        try:
            np.testing.assert_array_equal(read_array(path), H)
        except InputError:
            refused += 1
    assert refused >= 39


@pytest.mark.parametrize("packed", [False, True])
def test_a_damaged_classic_mat_file_never_crashes(tmp_path, packed):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"s": {"H": H[0, :2, :2]}}, do_compression=packed)
    whole, refused = path.read_bytes(), 0
    for position in range(128, len(whole)):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0xFF]) + whole[position + 1 :])
        try:
            assert read_array(path).shape == (2, 2)
        except InputError:
            refused += 1
    assert refused > 40


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="SciPy was installed without its test data")
@pytest.mark.parametrize("release", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
@pytest.mark.parametrize("kind", ["3dmatrix", "complex", "matrix", "minus", "struct", "structnest"])
def test_files_saved_by_matlab_read_as_scipy_reads_them(kind, release):
    path = MATLAB_SAMPLES / f"test{kind}_{release}.mat"
    with open_variables(path) as variables:
        names = [entry.name for entry in variables if entry.is_numeric]
    assert names
    for name in names:
        first, *fields = name.split("/")
        expected = scipy.io.loadmat(path)[first]
        for field in fields:
            expected = expected[field][0, 0]
        np.testing.assert_array_equal(read_array(path, name), expected.astype(complex), strict=False)


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="SciPy was installed without its test data")
def test_matlab_7_3_reads_like_classic():
    new, old = (read_array(MATLAB_SAMPLES / f"test{kind}_7.4_GLNX86.mat") for kind in ("hdf5", "double"))
    np.testing.assert_array_equal(new, old, strict=True)


@pytest.mark.parametrize("fields", [("r", "i"), ("real", "imag"), ("Re", "Im")])
def test_compound_complex_numbers(tmp_path, fields):
    pairs = np.empty(H.shape, [(fields[1], "f4"), (fields[0], "f4")])
    pairs[fields[0]], pairs[fields[1]] = H.real, H.imag
    save_hdf5(tmp_path / "a.h5", {"H": pairs})
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5"), H)


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="SciPy was installed without its test data")
@pytest.mark.parametrize(
    "name",
    [
        f"test{kind}_{release}"
        for kind in ("sparse", "sparsecomplex")
        for release in ("4.2c_SOL2", "7.4_GLNX86")
    ]
    + ["testcomplex_4.2c_SOL2", "testmatrix_4.2c_SOL2", "test_mat4_le_floats", "logical_sparse"],
)
def test_sparse_and_level_4_files_saved_by_matlab(name):
    (expected,) = (v for key, v in scipy.io.loadmat(MATLAB_SAMPLES / f"{name}.mat").items() if key[0] != "_")
    expected = expected.toarray() if hasattr(expected, "toarray") else expected
    np.testing.assert_array_equal(read_array(MATLAB_SAMPLES / f"{name}.mat"), expected)


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="SciPy was installed without its test data")
@pytest.mark.parametrize("release", ["6.1_SOL2", "7.4_GLNX86"])
def test_cells_saved_by_matlab(release):
    with open_variables(MATLAB_SAMPLES / f"testcellnest_{release}.mat") as variables:
        cells = find_variable(variables, "testcellnest")
        found = {member.cell: member.read().item() for member in cells.members}
    assert found == {"1": 1, "2.1": 2, "2.2": 3, "2.3.1": 4, "2.3.2": 5}


def test_a_cell_array_that_holds_itself(tmp_path, save_mat73):
    save_mat73(tmp_path / "a.mat", {"c": [H, H]})
    with h5py.File(tmp_path / "a.mat", "r+") as root:
        root["c"][0, 1] = root["c"].ref
    with pytest.raises(InputError, match="holds itself"):
        read_array(tmp_path / "a.mat")


@pytest.mark.parametrize("size", [512, 8192, 1 << 20])
def test_hdf5_after_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=size) as root:
        root["H"] = H
    np.testing.assert_array_equal(read_array(tmp_path / "a.h5"), H)


def test_a_missing_compression_filter_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(tmp_path / "a.h5", "w") as root:
        packed = root.create_dataset(
            "H", (2, 2), "f8", chunks=(2, 2), compression=399, allow_unknown_filter=True
        )
        packed.id.write_direct_chunk((0, 0), bytes(9))
    with pytest.raises(InputError, match=r"HDF5 filter 399 .*not installed.*hdf5plugin.*gzip"):
        read_array(tmp_path / "a.h5")


@pytest.mark.needs("hdf5plugin")
def test_a_plug_in_filter_is_loaded_when_it_is_needed(tmp_path, linksim_command):
    plugins = pytest.importorskip("hdf5plugin")
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("H", data=np.full((50, 3, 4), 2.0), **plugins.Zstd())
    assert "mean power        4" in linksim_command("inspect", "a.h5").stdout


@pytest.mark.needs("touchstone")
def test_touchstone_orders_and_refusals(tmp_path, monkeypatch):
    path = tmp_path / "a.s2p"
    # Two ports are listed S11, S21, S12, S22. Where the options are silent, they are magnitudes and degrees.
    path.write_text("#\n1 1 0 2 90 3 180 4 0\n")
    np.testing.assert_allclose(read_array(path), [[[1, -3], [2j, 4]]], atol=1e-12)
    path.write_text(
        "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n"
        "[Matrix Format] Upper\n[Network Data]\n1 1 0 2 0 3 0\n"
    )
    assert read_array(path).tolist() == [[[1, 2], [2, 3]]]
    for text, message in [("# Hz Z RI\n1" + " 1" * 8, "S-parameters"), ("#\n1 1 0\n2 1 0\n", "damaged")]:
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_array(path)
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(InputError, match="needs scikit-rf"):
        read_array(path)


def test_choosing_among_variables(tmp_path):
    path = tmp_path / "a.h5"
    save_hdf5(path, {"up/H": H, "down/H": 2 * H, "down/delay": [1, 2]})
    for name in ("down/H", "/down/H", " Down.h "):
        np.testing.assert_array_equal(read_array(path, name), 2 * H)
    assert read_array(path, "delay").tolist() == [1, 2]
    for name, message in [
        (None, r'several arrays.*"up/H" \(2 × 3 × 4\)'),
        ("H", "could mean"),
        ("G", "no var"),
    ]:
        with pytest.raises(InputError, match=message):
            read_array(path, name)


def test_a_cell_array_is_not_passed_over_for_another_variable(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"H": np.array([H, 1], object), "positions": np.eye(2)})
    with pytest.raises(InputError, match="several arrays"):
        read_array(tmp_path / "a.mat")
    with pytest.raises(InputError, match="cells of one shape"):
        read_array(tmp_path / "a.mat", "H")


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"H": H}]))
    np.savez(tmp_path / "a.npz", H=np.array([{"H": H}]))
    (tmp_path / "a.s2p").write_bytes(pickle.dumps(H))
    for name in ("a.npy", "a.npz", "a.s2p"):
        with pytest.raises(InputError, match="pickled"):
            read_array(tmp_path / name)


def test_hdf5_data_in_other_files_are_not_read(tmp_path):
    other, raw = str(tmp_path / "other.h5"), tmp_path / "raw"
    save_hdf5(other, {"H": H.real})
    raw.write_bytes(bytes(32))
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root["link"], root["indirect"] = h5py.ExternalLink(other, "/H"), h5py.SoftLink("/link")
        root.create_dataset("storage", (4,), "f8", external=[(str(raw), 0, 32)])
        layout = h5py.VirtualLayout(H.shape, "f8")
        layout[:] = h5py.VirtualSource(other, "H", H.shape)
        root.create_virtual_dataset("virtual", layout)
        root["loop"] = root
    for name in ("link", "indirect", "storage", "virtual"):
        with pytest.raises(InputError, match=r"another file|is a link"):
            read_array(tmp_path / "a.h5", name)


def test_a_half_written_hdf5_array_is_not_filled_with_zeros(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("H", (10**6, 10**6), "f8", chunks=(2, 2))[:2, :2] = 1
    with pytest.raises(InputError, match="not all written"):
        read_array(tmp_path / "a.h5")


def test_a_header_that_promises_too_much_is_refused_before_allocating(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    scipy.io.savemat(tmp_path / "a.mat", {"H": np.ones((3, 7))})
    honest = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(
        honest.replace(struct.pack("=2i", 3, 7), struct.pack("=2i", 10**6, 10**6))
    )
    for name, message in [("a.npy", "not all there"), ("a.npz", "not all there"), ("a.mat", "limit is 8 GB")]:
        with pytest.raises(InputError, match=message):
            read_array(tmp_path / name)


def test_a_small_file_that_inflates_beyond_memory_is_refused(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", H=np.zeros(4_000_000, np.uint8))
    monkeypatch.setattr(variable, "available_memory", lambda: 50 << 20)
    with pytest.raises(InputError, match="50 MB of memory is available"):
        read_array(tmp_path / "a.npz")
