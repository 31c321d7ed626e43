import pytest

from chebgrav import ChebgravError
from chebgrav.csv_files import read_csv


@pytest.fixture
def read(tmp_path):
    def rows(text, **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return list(read_csv(tmp_path / "table", ("x", "y"), **options))

    return rows


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1234.5,-0.25\n",
        "X ; Y\n1234,5 ; -0,25\n;\n",
        "x\ty\n1.234,5\t-2,5E-1",
        'x,y\n"1,234.5",−0.25,\n',
        "  x   y\n  1234.5  -2.5D-1\n",
        "sep=;\nx;y\n1 234,5;-0,25\n",
        "Positions x and y, from the run\n\n# columns: x, y\nname,y,x\n# a comment\n\nA,-.25,+1234.5\n",
        "# x y\n1234.5 -0.25\n",
        "x,y\nx,y\n1234.5,-0.25\n",
        "1234.5 -0.25\n",
        "A title\n1234,5;-0,25\n",
    ],
)
def test_one_table_in_many_forms(read, text):
    (row,) = read(text, headerless=("x", "y"))
    assert (row.number("x"), row.number("y")) == (1234.5, -0.25)


def test_a_row_of_units_joins_the_names(read):
    (row,) = read("name,x,y_km,vx\n-,[km],km,m/s\nA,1,2,3\n")
    assert list(row.cells) == ["name", "x_km", "y_km", "vx_m_s"]


def test_a_faulty_first_row_is_no_title(read):
    first, _ = read("nan 2 3\n4 5 6\n", headerless=("x", "y", "z"))
    with pytest.raises(ChebgravError, match="line 1: x must be"):
        first.number("x")


def test_units_and_line_numbers(read):
    rows = read('title\nX (km),y [m/s],Note\n\n1,2,"two\nlines"\n3,4\n')
    assert [(row.line, row.cells) for row in rows] == [
        (4, {"x_km": "1", "y_m_s": "2", "note": "two\nlines"}),
        (6, {"x_km": "3", "y_m_s": "4", "note": ""}),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "no header that names the columns x, y"),
        ("x,y,x\n1,2,3\n", "line 1: the column 'x' is named twice"),
        ("x,y\n1,5,2,5\n", "line 2: the row has 4 cells"),
        ("x,y\n1,2\nnan,2\n", "line 3: x must be a finite number; got 'nan'"),
        ("x,y\n#N/A,2\n", "line 2: x must be a finite number; got '#N/A'"),
        ("x,y\n,2\n", "line 2: x must be a finite number; got nothing"),
        ('x,y\n"1,234",2\n', "line 2: x is '1,234', where the comma may mark decimals or thousands"),
        ('x,y,note\n1,2,ok\n3,4,"open\n5,6,lost\n', "line 3: a quote is not closed"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(ChebgravError, match=cause):
        [row.number("x") for row in read(text)]
