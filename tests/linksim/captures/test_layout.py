"""The shapes and names in which other programs save captures give the answers to the plain ones."""

from pathlib import Path

import numpy as np
import pytest

import detectors
from detectors import DetectorWarning, InputError
from linksim.captures import sections
from linksim.cli.detect import detect

# Some cases share h or drop antennas, and leave y as it is.
pytestmark = pytest.mark.filterwarnings("error::detectors.DetectorWarning", "ignore:.*with the true bits")
_rng = np.random.default_rng(0)
BITS = _rng.integers(0, 2, (42, 12), np.uint8)
H = _rng.normal(size=(42, 5, 3, 2)) @ [1, 1j]
Y = np.einsum("frt,ft->fr", H, detectors.constellation("16qam").modulate(BITS)) + _rng.normal(size=(42, 5))
NOISE = _rng.uniform(0.5, 2, 42)
PLAIN = {"y": Y, "h": H, "bits": BITS, "noise_var": NOISE}


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sections, "BLOCK_BYTES", 2000)

    def check(saved, plain=PLAIN, save=None, **options):
        path, arrays = Path("a.mat" if save else "a.npz"), {"modulation": "16qam", **saved}
        save(path, arrays) if save else np.savez(path, **arrays)
        detect(path, options=["soft=true"], **options)
        out, report = capsys.readouterr()
        mmse = detectors.create("mmse", soft=True)
        expected = mmse.detect(plain["y"], plain["h"], plain["noise_var"], "16qam")
        np.testing.assert_allclose(
            np.loadtxt(out.splitlines(), delimiter=",", ndmin=2), expected.llr, rtol=1e-7
        )
        assert f"bit errors    {(expected.bits != plain['bits']).sum()} of {plain['bits'].size} " in report

    return check


def batched(values):
    return values.reshape(6, 7, *values.shape[1:])


def last(values):
    return np.moveaxis(values, 0, -1)


def planes(values, axis):
    return np.stack([values.real, values.imag], axis)


@pytest.mark.parametrize("y", [Y[0], Y[0, :, None], Y[:1], Y[:1, :, None]])
@pytest.mark.parametrize("bits", [BITS[0], BITS[0].reshape(3, 4)])
def test_one_frame(check, y, bits):
    first = {name: values[:1] for name, values in PLAIN.items()}
    check({"y": y, "h": H[0], "bits": bits, "noise_var": NOISE[0]}, first)


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN | {"y": Y[..., None], "bits": BITS.reshape(42, 3, 4), "noise_var": NOISE[:, None, None]},
        {name: batched(values) for name, values in PLAIN.items()},
        {
            name: batched(values)[:, None]
            for name, values in (PLAIN | {"bits": BITS.reshape(42, 3, 4)}).items()
        },
        {"y": last(Y)[:, None], "h": last(H), "bits": BITS.reshape(42, 3, 4).T, "noise_var": NOISE},
        {name: last(last(batched(values).swapaxes(0, 1))) for name, values in PLAIN.items()},
        {
            "y_re": Y.real,
            "y_im": Y.imag,
            "H/real": H.real,
            "H/imag": H.imag,
            "bits": BITS,
            "noise_var": NOISE,
        },
    ],
)
def test_many_frames(check, saved):
    check(saved)


def test_values_that_frames_share(check):
    h, noise = batched(H)[:, :1], batched(NOISE)[:, 0]
    plain = PLAIN | {"h": h.repeat(7, 1).reshape(H.shape), "noise_var": noise.repeat(7)}
    check({"y": batched(Y), "h": h, "bits": batched(BITS), "noise_var": noise}, plain)
    check(PLAIN | {"y": Y[..., None], "h": H[0]}, PLAIN | {"h": H[[0] * 42]})


def test_one_antenna_at_each_end(check):
    plain = {"y": Y[:, :1], "h": H[:, :1, :1], "bits": BITS[:, :4], "noise_var": NOISE}
    check(plain | {"y": Y[:, 0], "h": H[:, 0, 0]}, plain)


def test_a_struct_for_each_frame(check, save_from_matlab):
    frames = tuple(
        {"y": y[:, None], "H": h, "bits": 1.0 * bits, "noise_var": noise}
        for y, h, bits, noise in zip(*PLAIN.values(), strict=True)
    )
    check({"frames": frames}, save=save_from_matlab)


def test_other_names(check):
    saved = {"rx": Y, "a": H.real, "b": H.imag, "sent": BITS, "no": NOISE}
    with pytest.raises(InputError, match=r'it holds "modulation", "rx".*--variable y=NAME'):
        check(saved)
    check(saved, variables=["y=rx", "H = a,b", "bits=sent", "noise-var=no"])
    with pytest.raises(InputError, match='no variable "bit"'):
        check(PLAIN, variables=["bits=bit"])


@pytest.mark.parametrize(("end", "axis"), [("first", 0), ("last", -1)])
def test_a_complex_axis(check, end, axis):
    saved = PLAIN | {"y": planes(Y, axis), "h": planes(H, axis)}
    check(saved, complex_axis=end)


def test_planes_are_not_read_as_frames_in_silence(check):
    with pytest.raises(InputError, match="--complex-axis last"):
        check(PLAIN | {"y": planes(Y, -1), "h": planes(H, -1)})
    for end, axis in (("first", 0), ("last", -1)):
        np.savez("b.npz", y=planes(Y, axis), h=planes(H[..., :2], axis), noise_var=1, num_bits_per_symbol=4)
        with pytest.warns(DetectorWarning, match=f"--complex-axis {end}"):
            detect(Path("b.npz"))
        detect(Path("b.npz"), complex_axis="none")
