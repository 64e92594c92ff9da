import numpy as np
import pytest

from detectors import DetectorWarning, InputError
from linksim.files.arrays import read_array

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_array(tmp_path / "a.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,1e3\n",
        "1.5\t-2\r\n0.25\t1E+03",
        "  1.5   -2\n 0.25  1000\n",
        "1.5, -2,\n\n,,\n.25 ,\t1000.,\n",
        "1,5;-2\n0,25;1,0E3\n",
        "1,5\t\u22122\n0,25\t1000\n",
        '"1.5","-2"\n"0.25","1000"\n',
        '"1,5","-2"\n"0,25","1000"\n',
        "sep=|\n1.5|-2\n0.25|1000\n",
        "sep=;\nx1;x2\n1,5;-2\n0,25;1000\n",
        "Channel 3, room 2, 2024\n\ni,j\n1.5,-2\n0.25,1000\n",
        "Channel; 4x4\n1.5,-2\n0.25,1000\n",
        "Matrix of 2 rows\n1.5 -2\n0.25 1000\n",
        "# made by savetxt\n1.5 -2\n% 9 9\n0.25 1000\n",
        ",0,1\n0,1.5,-2\n1,0.25,1000\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",0.25,1000\n',
        ";tx1;tx2\nrx1;1,5;-2\nrx2;0,25;1000\n",
        ",Title,\n,1.5,-2\n,0.25,1000\n",
    ],
)
def test_every_spelling_gives_the_same_matrix(read, text):
    matrix = read(text)
    assert matrix.tolist() == [[1.5, -2], [0.25, 1000]]
    assert matrix.dtype == np.float64


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_encoding_does_not_matter(read, encoding):
    assert read("Größe;Dämpfung\r\n1,5;2\r\n", encoding).tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    "text", ["1+2i,-0.5j\n3,1e-1-1e1J", "1 + 2i  -0.5i\n3  0.1 - 10i", "(1+2j) (0-0.5j)\n(3+0j) (0.1+-10j)"]
)
def test_complex_numbers(read, text):
    assert read(text).tolist() == [[1 + 2j, -0.5j], [3, 0.1 - 10j]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("b\n1\n2.5\n", [[1], [2.5]]),
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("sep=;\n1,05\n2\n", [[1.05], [2]]),
        ("sep=,\n1,234\n", [[1, 234]]),
        ("1,234;0,5\n", [[1.234, 0.5]]),
    ],
)
def test_one_column_or_two(read, text, expected):
    assert read(text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1;2\n1,234;5\n", r'line 2: "1,234" is ambiguous.*1234.*1,2340'),
        ("1.234;5\n", r'line 1: "1.234" is ambiguous'),
        ("1,234\n2,500\n", r'line 1: "1,234" could be one number or two.*sep='),
        ("b\n1,5\n2,5\n", "line 2.*could be one number or two"),
        ("about 1.5;x\n2;3\n", "line 1, column 1"),
        ("a,b,c\n1,2,\n3,4,\n", "names 3 columns, but column 3 is empty"),
        ("1,5;2.5\n", "one decimal mark"),
        ('"1,234.5",2\n', "no thousands separators"),
        ("1.o,2\n3,4\n", r'line 1, column 1: "1.o"'),
        ("one,2\n3,4\n", r'line 1, column 1: "one"'),
        ("O.5\n2\n", "line 1"),
        ("1..5\n2\n", "line 1"),
        ("1.5abc\n2\n", "line 1"),
        ("#N/A,1\n2,3\n", "line 1, column 1"),
        ("NaN\n2\n", "line 1.*not a finite number"),
        (",2\n3,4\n", "line 1, column 1: the cell is empty"),
        ("1,2\n3,4,5\n", "line 1 has 2 values but line 2 has 3"),
        ("1,2\n3,4\nTotal,6\n", "line 3"),
        ("1,1e999\n", "finite"),
        ("1_0,2\n", "line 1"),
        pytest.param("1\n" * 1_000_001, "1,000,000 lines", id="too many lines"),
        pytest.param("1," * 5_000_000 + "1.5", "5,000,000 cells", id="too many cells"),
        ("a,b\n", "no row of numbers"),
        ("\n\n", "no numbers"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_row_that_may_number_the_columns_gets_a_warning(read):
    with pytest.warns(DetectorWarning, match="line 1 was read as data"):
        assert read("0,1\n0.5,1.5\n").shape == (2, 2)


@pytest.mark.parametrize("text", ["b\none\n2\n", "about 1.5\n2\n"])
def test_a_doubtful_heading_above_one_column_gets_a_warning(read, text):
    with pytest.warns(DetectorWarning, match="was read as a heading"):
        assert read(text).tolist() == [[2]]
