import tracemalloc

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
        "index,a,b\n0,1.5,-2\n1,0.25,1000\n",
        "Unnamed: 0,0,1\n0,1.5,-2\n1,0.25,1000\n",
        "      0     1\n0  1.50    -2\n1  0.25  1000\n",
        ",1,2\n1,1.5,-2\n2,0.25,1000\n",
        "```csv\n\uff11\uff0e\uff15,-2\n0.25,1000\n```\n",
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
        ("%%MatrixMarket matrix array real general\n1 1\n1,5\n", 'line 3, "1,5"'),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "promises 2 entries but lists 1"),
        ("%%MatrixMarket matrix coordinate real general\n9000 9000 1\n1 1 1\n", "only 1 entries"),
        ("p qubo 0 2 1 0\n2 2 1\n", "line 2.*count from 0 to 1"),
        ("# GHz S RI R 50\n1 0.5 0\n", "Touchstone.*rename"),
        ("[Number of Ports] 1\n1 0.5 0\n", "lacks the line that says what its numbers are"),
        ("[Number of Ports] 1\n# Z RI GHz\n1 0.5 0\n", "other network parameters than S"),
        ("[Number of Ports] 1\n# GHz S IR\n1 0.5 0\n", "should read like"),
        ("a,b\n", "no row of numbers"),
        ("\n\n", "no numbers"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("0,1\n0.5,1.5\n", (2, 2), "line 1 was read as data"),
        ("0,1,2\n5,7,3\n4,4,1\n", (3, 3), "line 1 was read as data"),
        ("0,1,2\n0.5,1.5,2.0\n", (1, 3), "line 1 numbers the columns and was left out"),
        ("0,1,2\n(1+2j),(3-1j),2j\n", (1, 3), "line 1 numbers the columns and was left out"),
        ("0,5,7\n1,4,4\n2,1,3\n", (3, 3), "first column was read as data"),
        ("0,5.5,7.0\n1,4.0,4.0\n2,1.0,3.5\n", (3, 2), "first column numbers the rows and was left out"),
        ('"V1" "V2"\n"1" 5 7\n"2" 4 4\n', (2, 3), "first column was read as data"),
        (",a,b\n3,5,7\n8,4,4\n", (2, 2), "left out as row names"),
        ("time,h_re,h_im\n0.5,1,2\n", (1, 1), 'without a partner were left out \\("time"'),
        ("t,h_I,h_Q\n0.5,1,2\n", (1, 1), 'without a partner were left out \\("t"'),
        ("x,y,z,h_I,h_Q\n0.5,1,2,3,4\n", (1, 5), 'headed "h_Q"'),
        ("a1,b1,a2,b2\n0.5,1,2,3\n", (1, 4), 'headed "b2"'),
        ("freq_ghz,h\n2.4,1+2i\n", (1, 2), 'column "freq_ghz" was read as data'),
        ("1,2,3,4\n5,7,3,3\n", (2, 4), "line 1 was read as data"),
        ("3,0.5\n4,0.1\n9,0.2\n", (3, 2), "first column was read as data"),
        ("".join(f"{k / 10},{k % 3}\n" for k in range(8)), (8, 2), "first column rises in equal steps"),
        ("h_abs,h_phase\n0.5,1\n", (1, 2), 'headed "h_phase"'),
    ],
)
def test_what_may_not_be_data_gets_a_warning(read, text, shape, message):
    with pytest.warns(DetectorWarning, match=message):
        assert read(text).shape == shape


def test_numbers_written_with_a_point_are_data(read):
    assert read("0.0,1,2\n1,0.5,0.5\n2,0.5,0.5\n").shape == (3, 3)


@pytest.mark.parametrize(
    "text",
    [
        ",b_im,a_re,b_re,a_im\n0,4,1,3,2\n",
        "I0,Q0,I1,Q1\n1,2,3,4\n",
        "I,Q,I,Q\n1,2,3,4\n",
        "h1,h1,h2,h2\nre,im,re,im\n1,2,3,4\n",
        "a_re,a_im,b_re,b_im\nV,V,V,V\n1,2,3,4\n",
        "# re re im im\n# a b a b\n1 3 2 4\n",
        "re,im,re.1,im.1\n1,2,3,4\n",
    ],
)
def test_headings_pair_real_and_imaginary_columns(read, text):
    assert read(text).tolist() == [[1 + 2j, 3 + 4j]]


def test_lettered_columns_are_no_pairs(read):
    assert read(",".join("ABCDEFGHIJKLMNOPQR") + "\n" + "0.5," * 18).tolist() == [[0.5] * 18]


def test_an_octave_workspace(tmp_path):
    def matrix(name, row):
        return f"# name: {name}\n# type: matrix\n# rows: 1\n# columns: 2\n {row}\n\n\n"

    handle = "# name: f\n# type: function handle\n@<anonymous>\n@(x) x * G\n# length: 1\n" + matrix(
        "G", "7 7"
    )
    found = "# name: k\n# type: lazy_index\n" + matrix("index_value", "1 3")
    (path := tmp_path / "a.txt").write_text(handle + found + matrix("G", "5 6"))
    assert [read_array(path, name).tolist() for name in "Gk"] == [[[5, 6]], [[1, 3]]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%%MatrixMarket matrix coordinate real symmetric\n% x\n2 2 2\n1 1 +1.5\n2 1 2", [[1.5, 2], [2, 0]]),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", [[0, 1], [0, 0]]),
        ("%%MatrixMarket matrix array integer general\n2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
        ("%%MatrixMarket matrix array complex hermitian\n2 2\n1 0\n2 1\n3 0\n", [[1, 2 - 1j], [2 + 1j, 3]]),
        ("c a comment\np qubo 0 2 1 1\n1 1 -2\nc couplers\n0 1 3.5\n", [[0, 3.5], [0, -2]]),
        ("# name: d\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n3\n4\n", [[3, 0], [0, 4]]),
        ("# name: r\n# type: double_range\n# base, limit, increment\n0 1 0.5\n", [[0, 0.5, 1]]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_that_names_its_own_format(read, text, expected, encoding):
    assert read(text, encoding).tolist() == expected


@pytest.mark.parametrize("text", ["b\none\n2\n", "about 1.5\n2\n"])
def test_an_uncertain_heading_above_one_column_gets_a_warning(read, text):
    with pytest.warns(DetectorWarning, match="was read as a heading"):
        assert read(text).tolist() == [[2]]


@pytest.mark.parametrize(
    "header", ["p qubo 0 12432 300 0", "%%MatrixMarket matrix coordinate real general\n12432 12432 300"]
)
def test_a_sparse_matrixs_shape_is_known_before_it_is_made_full(tmp_path, header):
    def refuse(variable):
        raise InputError(f"{variable.shape}")

    (path := tmp_path / "a").write_text("\n".join([header, *(f"{k} {k} 1.5" for k in range(1, 301))]))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="12432, 12432"):
            read_array(path, check=refuse)
        assert tracemalloc.get_traced_memory()[1] < 12432**2
    finally:
        tracemalloc.stop()
