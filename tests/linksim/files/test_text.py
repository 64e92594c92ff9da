import pytest

from detectors import DetectorWarning, InputError
from linksim.files.text import read_text

TEXT = 'name = "Zürich – 4×4"\nseed = 1\n'


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_unicode_form_reads_the_same(tmp_path, encoding, mark, line_end):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_a_code_page_is_not_guessed_silently(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(DetectorWarning, match="Windows-1252.*line 1.*Zürich"):
        assert read_text(tmp_path / "a", 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (bytes(64), "not a text file"),
        (b"x" * 101, "larger than the limit"),
        (b"\xff\xfea\0b", "UTF-16"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent", 100)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)
