import h5py
import numpy as np
import pytest


@pytest.fixture
def save_mat73():
    """Writes arrays as MATLAB's `save -v7.3` does: axes reversed, real/imag pairs, compressed chunks."""

    def save(path, arrays):
        with h5py.File(path, "w", userblock_size=512) as root:
            for name, values in arrays.items():
                if isinstance(values, str):
                    root[name] = np.array([[ord(letter)] for letter in values], np.uint16)
                    root[name].attrs["MATLAB_class"] = np.bytes_("char")
                    continue
                values = np.atleast_2d(values)
                while values.ndim > 2 and values.shape[-1] == 1:
                    values = values[..., 0]
                stored = np.ascontiguousarray(values.T)
                if np.iscomplexobj(stored):
                    stored = stored.view([("real", "f8"), ("imag", "f8")])
                root.create_dataset(name, data=stored, compression="gzip")
                root[name].attrs["MATLAB_class"] = np.bytes_("double")
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    return save
