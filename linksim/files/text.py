"""The one place where a user's file is opened and its text decoded."""

import codecs
import os
import re
import warnings
from pathlib import Path
from typing import BinaryIO

from detectors.base.errors import DetectorWarning, InputError
from detectors.base.machine import format_bytes

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


class NotTextError(InputError):
    """The file is binary."""


def open_binary(path: str | Path) -> BinaryIO:
    """Open a file for reading, or say why that cannot be done."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        return open(path, "rb")
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def read_text(path: str | Path, max_bytes: int, *, warn_of_code_page: bool = True) -> str:
    """A file's text, with "\\n" line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252. A code page cannot be
    told from its bytes, so that gives a warning, which a caller who reads only numbers can turn off.
    """
    with open_binary(path) as file:
        # A pipe has no size, so the length is checked after reading as well.
        if (
            os.fstat(file.fileno()).st_size > max_bytes
            or len(data := _up_to(file, max_bytes + 1)) > max_bytes
        ):
            raise InputError(
                f"{path} is larger than the limit of {format_bytes(max_bytes)} for this kind of text file; "
                "check that it is the file you meant"
            )
    encoding = _marked_encoding(data) or _wide_encoding(data)
    is_guess = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} begins as {encoding.upper()} text, but byte {error.start} is not valid in it; "
                "if it is a text file, save it again as UTF-8"
            ) from None
        text, is_guess = data.decode("cp1252", "replace"), True
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _TERMINAL_COLOUR.sub("", text)
    if _CONTROL_CHARACTER.search(text):
        raise NotTextError(f"{path} is not a text file; save it as plain text in UTF-8")
    if is_guess and warn_of_code_page:
        number, line = next((k, line) for k, line in enumerate(text.split("\n"), 1) if not line.isascii())
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252, which makes line {number} "
            f"«{line.strip()[:80]}»; if that is wrong, save the file as UTF-8",
            DetectorWarning,
            stacklevel=2,
        )
    return text


def _up_to(file: BinaryIO, count: int) -> bytes:
    """In pieces, since `read` allocates all that it is asked for."""
    data = bytearray()
    while len(data) < count and (piece := file.read(1 << 20)):
        data += piece
    return bytes(data)


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, known by where the zero bytes of its ASCII characters fall."""
    sample = data[:4096]
    if 0 not in sample:
        return None

    def zeros(offset: int, step: int) -> float:
        column = sample[offset::step]
        return column.count(0) / max(1, len(column))

    for low, high, order in ((0, 3, "le"), (3, 0, "be")):
        if zeros(low, 4) < 0.1 and zeros(high, 4) == 1 and min(zeros(1, 4), zeros(2, 4)) > 0.3:
            return f"utf-32-{order}"
    for low, order in ((0, "le"), (1, "be")):
        if zeros(low, 2) < 0.1 and zeros(1 - low, 2) > 0.3:
            return f"utf-16-{order}"
    return None
