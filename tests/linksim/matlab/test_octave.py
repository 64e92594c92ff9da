"""The package +linksim in Octave, against Python on the same frames."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
import scipy.io

import detectors
from detectors import InputError
from linksim.cli.init import init

# Prints the message of each mistake, or "no error".
HELPERS = """
function mistake(action)
  try, action(); disp('no error'); catch failure, show(failure); end
end
function show(failure)
  disp([failure.identifier, ' ', strrep(failure.message, newline, ' ')]);
end
function count = children()
  [~, text] = system(sprintf('ps -o args= --ppid %d', getpid()));
  count = numel(regexp(text, 'linksim.matlab|defunct'));
end
"""


@pytest.fixture
def octave(tmp_path, monkeypatch, pytestconfig):
    """Runs code in a folder that `init --matlab` has written, and returns the lines that it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    monkeypatch.delenv("LINKSIM_PYTHON", raising=False)
    init(matlab=tmp_path)

    def run(code):
        (tmp_path / "script.m").write_text(f"1;{HELPERS}{code}", encoding="utf-8")
        command = [
            "octave",
            "--no-gui",
            "--no-window-system",
            "--norc",
            "--no-history",
            "--quiet",
            "script.m",
        ]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=600)
        assert done.returncode == 0, done.stderr
        run.warnings = done.stderr
        return done.stdout.splitlines()

    return run


@pytest.mark.needs("octave")
def test_single_frames_and_pages_get_pythons_bits_and_llrs(octave):
    rng = np.random.default_rng(0)
    y, h, root = (rng.normal(size=(20, 4, *shape, 2)) @ [1, 1j] for shape in ((), (4,), (4,)))
    covariance, powers = root @ root.conj().swapaxes(1, 2), rng.uniform(1, 2, 20)
    prior = rng.normal(size=(20, 16))
    given = {"y": y, "H": h, "S": covariance, "powers": powers[:, None], "prior": prior}
    scipy.io.savemat("in.mat", {name: np.moveaxis(values, 0, -1) for name, values in given.items()})
    octave("""
    load in.mat
    d = linksim.Detector('qaoa', 'qpsk', 'hamiltonian', 'whitened', 'shots', 8, 'seed', 3, 'llr_clip', 1e-20);
    for k = 1:20
      [bits(:, k), llr(:, k)] = d.detect(y(:, k), H(:, :, k), powers(k));
    end
    d = linksim.Detector('EP', '16qam', 'damping', 1/3);
    hard = d.detect(y, H, 0.5);
    [~, pages] = d.detect(reshape(y, 4, 1, []), H, powers', prior);
    [~, coloured] = d.detect(y, H, S);
    [~, shared] = d.detect(single(y), H(:, 1:2, 1), S(:, :, 1));
    [~, square] = d.detect(y(:, 1:4), H(:, :, 1:4), powers(1:4));
    symbols = d.modulate(hard);
    none = size(d.detect(zeros(4, 0), zeros(4, 4, 0), 1));
    save -v7 out.mat bits llr hard pages coloured shared square symbols none
    """)
    out = {name: values.T for name, values in scipy.io.loadmat("out.mat").items() if name[0] != "_"}
    qaoa = detectors.create("qaoa", hamiltonian="whitened", shots=8, soft=True, llr_clip=1e-20)
    expected = qaoa.detect(y, h, powers, "qpsk", seed=3)
    assert np.array_equal(out["bits"], expected.bits)
    np.testing.assert_allclose(out["llr"], expected.llr, rtol=1e-9)
    ep = detectors.create("ep", damping=1 / 3, soft=True).detect
    assert np.array_equal(out["hard"], ep(y, h, 0.5, "16qam").bits)
    for name, found in {
        "pages": ep(y, h, powers, "16qam", prior=prior),
        "coloured": ep(y, h, covariance, "16qam"),
        "shared": ep(y.astype(np.complex64), np.tile(h[0, :, :2], (20, 1, 1)), covariance[0], "16qam"),
        "square": ep(y[:4], h[:4], powers[:4], "16qam"),
    }.items():
        assert np.array_equal(out[name], found.llr), name
    assert np.array_equal(
        out["symbols"], detectors.constellation("16qam").modulate(out["hard"].astype(np.uint8))
    )
    assert out["none"].ravel().tolist() == [16, 0]


@pytest.mark.needs("octave")
def test_mistakes_are_ordinary_errors_and_leave_no_process(octave):
    mistakes = {
        "linksim.Detector('klein', 'qpsk', 'shot', 4)": 'unknown key "shot" (did you mean "shots"?)',
        "linksim.Detector('mmse', 'qpsk', 'soft')": "options come after",
        "linksim.Detector('mmse', 'qpsk', 'soft', @sin)": "an option must be",
        "linksim.Detector('mmse')": "give a type and a modulation",
        "d.detect(ones(3, 1), eye(2), 1)": "y is 3 x 1 and H is 2 x 2",
        "d.detect([1; NaN], eye(2), 1)": "finite",
        "d.detect([1; 1], eye(2), [1; 2])": "noiseVar is 2 x 1",
        "d.detect([1; 1], eye(2), [1 2; 2 1])": "E[w wᴴ], but it is not positive definite",
        "d.detect([1; 1], eye(2), 1, [1 1])": "the prior is 1 x 2, but must be 2 x 1",
        "d.detect([1; 1], eye(2), 1, [1; 1])": "cannot use a prior",
        "d.detect('ab', eye(2), 1)": "y must be numbers",
        "d.modulate([0; 2])": "bits must be 0 or 1",
    }
    *errors, bits, alive, cleared, missing, left = octave(
        "d = linksim.Detector('mmse', 'bpsk');\n"
        + "".join(f"mistake(@() {code});\n" for code in mistakes)
        + """
        printf('%d', d.detect([1; -1], eye(2), 1)); printf('\\n%d\\n', children());
        clear d; disp(children());
        setenv('LINKSIM_PYTHON', 'no-such-python'); mistake(@() linksim.Detector('mmse', 'bpsk'));
        disp(children());
        """
    )
    for error, message in zip([*errors, missing], [*mistakes.values(), "LINKSIM_PYTHON"], strict=True):
        assert error.startswith("linksim:error")
        assert message in error
    assert (bits, alive, cleared, left) == ("01", "1", "0", "0")


PLUG_IN = """
import os, warnings
import numpy as np, psutil

class Noisy:
    def __init__(self, table):
        assert table == {"name": 'a "b" \\\\ é', "rows": [[1, 2], [3, 4.5]], "on": True}, table

    def detect(self, y, h, noise_var, modulation, seed):
        print("chatter", flush=True)
        assert not psutil.Process().net_connections("all")
        if noise_var[0] == 2:
            os._exit(3)
        gain = 1 / float(noise_var[0])
        warnings.warn(f"process {os.getpid()} here")
        return y * gain < 0
"""


@pytest.mark.needs("octave")
def test_a_plug_in_may_print_warn_raise_and_crash(octave, tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_IN, encoding="utf-8")
    lines = octave("""
    table = struct('name', 'a "b" \\ é', 'rows', [1 2; 3 4.5], 'on', true);
    d = linksim.Detector('mine:Noisy', 'bpsk', 'table', table);
    mistake(@() d.detect(-1, 1, 0));
    mistake(@() nthargout(2, @() d.detect(-1, 1, 1)));
    mistake(@() d.detect(-1, 1, 2));
    mistake(@() d.detect(-1, 1, 1));
    disp(children());
    kept = linksim.Detector('mine:Noisy', 'bpsk', 'table', table);
    disp(kept.detect(-1, 1, 1));
    """)
    expected = ["ZeroDivisionError", "gives no LLRs", "without an answer", "process has ended", "0", "1"]
    assert all(part in line for part, line in zip(expected, lines, strict=True)), lines
    kept = int(octave.warnings.partition("warning: process ")[2].split()[0])
    if psutil.pid_exists(kept):  # Octave's end closes its input.
        psutil.Process(kept).wait(30)


@pytest.mark.needs("octave")
def test_the_example_ranks_the_detectors(octave):
    snr_db, mmse, ml, qaoa, guessing = np.loadtxt(
        octave("rand('state', 1); randn('state', 1); linksim_ber")[1:]
    )[2]
    assert snr_db == 10
    assert 0 < ml < mmse / 2
    assert qaoa < mmse / 2 < guessing / 4


def test_init_records_this_python_and_replaces_nothing(tmp_path):
    (tmp_path / "linksim_ber.m").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        init(matlab=tmp_path)
    assert [path.name for path in tmp_path.rglob("*.*")] == ["linksim_ber.m"]
    init(matlab=tmp_path, force=True)
    assert (tmp_path / "+linksim" / "python.txt").read_text().strip() == sys.executable
