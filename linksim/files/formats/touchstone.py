"""A network analyser's Touchstone files, read by scikit-rf. Each frequency gives one matrix."""

import io
import re
from pathlib import Path

import numpy as np

from detectors.base.errors import InputError, install_advice
from detectors.base.options import shown
from linksim.files.variable import Held, Variable, check_size

_SUFFIX = re.compile(r"\.[ghsyz](\d{1,4})p", re.I)
_OPTION_LINE = re.compile(r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[ghsyz][ \t]+(ri|ma|db)\b", re.I | re.M)
_PORTS = re.compile(r"^[ \t]*\[number of ports\][ \t]+(\d{1,9})\b", re.I | re.M)


def is_touchstone(file: str, text: str) -> bool:
    return bool(_SUFFIX.fullmatch(Path(file).suffix) or _OPTION_LINE.search(text) or _PORTS.search(text))


def _with_plain_options(file: str, text: str) -> str:
    """The options may come in any order or be left out, but scikit-rf takes them by their position."""
    if not (line := re.search(r"^[ \t]*#(.*)", text, re.M)):
        raise InputError(
            f'{file} lacks the line that says what its numbers are; add one such as "# GHz S RI R 50"'
        )
    words = set(line[1].lower().split())
    if words & {"g", "h", "y", "z"}:
        raise InputError(f"{file} holds other network parameters than S; export it as S-parameters")
    form, *others = words & {"ri", "ma", "db"} or {"ma"}
    if others or not all(re.fullmatch(r"[kmg]?hz|[sr]|ri|ma|db|[(\d.].*", word) for word in words):
        raise InputError(f'{file}: {shown(line[0].strip())} should read like "# GHz S RI R 50"; correct it')
    # Neither the frequencies nor the reference impedance are used.
    return f"{text[: line.start()]}# hz s {form} r 50{text[line.end() :]}"


def touchstone_variable(file: str, text: str) -> Variable:
    """The S-parameters, [frequencies, ports, ports]. Entry (j, k) leads from port k to port j."""
    text = re.sub(r"!.*", "", text)
    if not (stated := _PORTS.search(text) or _SUFFIX.fullmatch(Path(file).suffix)):
        raise InputError(f"{file} is a Touchstone file, whose ending gives its ports; rename it like .s4p")
    text = _with_plain_options(file, text)
    ports = int(stated[1])
    counts = [len(line.split()) for line in text.split("\n") if line.lstrip()[:1] not in ("", "#", "[")]
    if not 0 < ports * ports < sum(counts) or text.lower().count("[number of ports]") != (
        stated.re is _PORTS
    ):
        raise ValueError(f"it does not hold the matrices of {ports} ports")
    # To scikit-rf, each line of one number may be a frequency that gets a whole matrix.
    check_size(file, (1 + counts.count(1), ports, ports), 16)
    try:
        # Not skrf.Network, which first tries to unpickle its file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError(
            f"{file} is a Touchstone file, which needs scikit-rf; {install_advice('touchstone')}"
        ) from None
    stream = io.StringIO(text)
    stream.name = f"network.s{ports}p"
    misfit = ValueError(f"its numbers do not make the promised matrices of {ports} ports")
    try:
        with np.errstate(all="ignore"):
            network = Touchstone(stream)
    except ValueError as error:
        raise error if "could not convert" in str(error) else misfit from None
    is_whole = len(network.f) and network.s_flat.shape[1] in (ports**2, ports * (ports + 1) // 2)
    if not is_whole or network.frequency_nb not in (None, len(network.f)):
        raise misfit
    values = network.s
    if ports == 2 and network.s_flat.shape[1] == 3:  # scikit-rf can mirror the unfilled half of these.
        values = network.s_flat[:, [[0, 1], [1, 2]]]
    return Held(file, "S", values, axes=("frequency", "rx", "tx"))
