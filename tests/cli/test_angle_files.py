import contextlib
import gzip
import io
import random

import numpy as np
import pytest

import majax
from majax.cli.angle_files import read_angle_rows

ROWS = [[0.5, -1.25, 2.0], [0.001, 0.0, 3.5]]


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


SPELLINGS = [
    "0.5 -1.25 2\n1e-3  0 3.5\n",
    "0.5, -1.25, 2,\r\n\r\n,,,\r\n1D-3, 0, 3.5,",
    "Run 3\n\na;b;c\n0,5;−1,25;2\n1,0E-03;0;3,5\n;;\n",
    "sep=;\n0,5;-1,25;2\n0,001;0;3,5",
    '"a","b","c"\n"0,5","-1,25","2"\n"0,001","0","3,5"',
    "0,5 -1,25 2\n0,001 0 3,5",
    "# theta_2 theta_0 theta_1\n2 .5 -1.25\n# next\n3.5 .001 0",
    "run,Theta_1,theta_0,theta_2,note\nfirst,-1.25,0.5,2,good\nsecond,0,0.001,3.5,",
    "```csv\n0.5,-1.25,2\n0.001,0,3.5\n```",
    ",0,1,2\n0,0.5,-1.25,2\n1,0.001,0,3.5",
    ";0.5;-1.25;2\n;0.001;0;3.5",
    "θ 1\tθ 2\tθ 3\n0,5\t-1,25\t2\n0,001\t0\t3,5".encode("utf-16"),
    "Größe;b;c\n0,5;-1,25;2\n0,001;0;3,5".encode("cp1252"),
    npy(ROWS),
    gzip.compress(npy(np.asfortranarray(ROWS, ">f8"))),
]


@pytest.fixture
def read(tmp_path):
    def read(content, count=3, names=None):
        (tmp_path / "angles").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_angle_rows(tmp_path / "angles", count, names).tolist()

    return read


@pytest.mark.parametrize("number", range(len(SPELLINGS)))
def test_spellings_read_alike(read, number):
    assert read(SPELLINGS[number]) == ROWS


@pytest.mark.parametrize("content", ["0.5\n-1.25\n2", "angle\n0,5\n-1,25\n2,0", npy(ROWS[0])], ids=range(3))
def test_one_column_is_one_row(read, content):
    assert read(content) == ROWS[:1]


def test_the_number_of_angles_tells_what_a_comma_is(read):
    assert read("1,5", 1) == [[1.5]]
    assert read("1,5", 2) == [[1, 5]]
    with pytest.raises(majax.FileFormatError, match="one angle or two"):
        read("1,5\n2,5", 2)


def test_names_order_the_columns(read):
    assert read("b,a\n1,2", 2, ("a", "b")) == [[2, 1]]
    with pytest.raises(majax.FileFormatError, match="but not 'a'"):
        read("b,c\n1,2", 2, ("a", "b"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c", "no angles"),
        ("1,2,3\n1,2", "line 2: expected 3 cells.*found 2"),
        ("1,2,3,4", "line 1: expected 3 cells.*found 4"),
        ("x,0.2,0.3\n1,2,3", "line 1: 'x' is not a number"),
        ("0.1,x\n1,2,3", "line 1"),
        ("1,,3\n1,2,3", "line 1: a cell is empty"),
        ("1,2,3\n#DIV/0!,2,3", "line 2: '#DIV/0!' is not a number"),
        ("nan nan nan\n1 2 3", "line 1: 'nan' is not a number"),
        ("1 2 1e999", "finite"),
        ("1.234;0,5;1", "decimal comma"),
        ("0,1,2\n0.1,0.2,0.3", "line 1: this row may be column numbers"),
        (b"PK\x03\x04", "save the angles as CSV"),
        (npy(ROWS)[:-1], "cut off"),
        (npy(np.ones((3, 2))), "shape"),
        (npy([1, np.nan, 3]), "row 1 .* not finite"),
        (npy(np.array([{}, {}, {}])), "holds object"),
    ],
    ids=lambda value: "binary" if isinstance(value, bytes) else None,
)
def test_faults_are_named(read, content, message):
    with pytest.raises(majax.FileFormatError, match=message):
        read(content)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # NumPy's, on damaged .npy headers
def test_fuzzing_raises_only_majax_errors(read):
    rng = random.Random(0)
    for _ in range(3000):
        spelling = rng.choice(SPELLINGS)
        count = rng.choice([0, 1, 2, 3, 3, 3])
        content = bytearray(spelling if isinstance(spelling, bytes) else spelling.encode())
        start = rng.randrange(len(content))
        content[start : start + rng.choice([0, 1, 5, 999])] = rng.choices(
            b"019,;.\"'()#\t\n e-\xff", k=rng.randrange(3)
        )
        with contextlib.suppress(majax.MajaxError):
            assert all(len(row) == count for row in read(bytes(content), count))
