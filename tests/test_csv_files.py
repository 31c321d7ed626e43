import csv
import io
import random
import re

import pytest

from chebgrav import ChebgravError
from chebgrav.csv_files import Block, read_csv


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


@pytest.fixture
def in_blocks(monkeypatch, read):
    """in_blocks(size, text) reads a table in blocks of about that many bytes."""

    def rows(size, text, **options):
        monkeypatch.setattr("chebgrav.packing.BLOCK", size)
        monkeypatch.setattr("chebgrav.csv_files._TITLE_LINES", 1)
        monkeypatch.setattr("chebgrav.csv_files._HELD_IN_MEMORY", 500)
        return read(text, **options)

    return rows


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " "])
@pytest.mark.parametrize("seed", range(4))
def test_what_pythons_csv_module_writes_is_read_in_blocks_of_any_size(in_blocks, delimiter, seed):
    rng, stream, expected = random.Random(seed), io.StringIO(), []
    notes = ["plain"] * 20 + ["", "a, b; c", 'say "x"', "two\nlines", "three\n\nlines", "Tromsø", "x y note"]
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerow(["x", "y", "note"])
    for _ in range(150):
        if rng.random() < 0.1:
            stream.write(
                rng.choice(["\n", "# a remark\n", delimiter * 2 + "\n", f"x{delimiter}y{delimiter}note\n"])
            )
        x, y, note = rng.uniform(-1e4, 1e4), 10 ** rng.uniform(-30, 30), rng.choice(notes)
        expected.append((stream.getvalue().count("\n") + 1, x, y, note))
        writer.writerow([*(repr(v).replace(".", "," if delimiter == ";" else ".") for v in (x, y)), note])
    for size in 16, 300, 1 << 18:
        rows = in_blocks(size, stream.getvalue())
        assert [(r.line, r.number("x"), r.number("y"), r.cells["note"]) for r in rows] == expected


@pytest.mark.parametrize(
    ("early", "late", "value"),
    [
        ("1.234", "0,5", 1234),
        ("1.234", "0.5", 1.234),
        ("1.234", "7", 1.234),
        ("1,234", "0,5", 1.234),
        ("1,234", "0.500", 1234),
        ("1.234.567", "0,5", 1234567),
    ],
)
def test_the_last_row_can_settle_the_decimal_mark(in_blocks, early, late, value):
    rows = in_blocks(64, "x\ty\n" + "".join(f"{early}\t{n}\n" for n in range(100)) + f"{late}\t100\n")
    assert [row.number("y") for row in rows] == list(range(101))
    assert {row.number("x") for row in rows[:-1]} == {value}


@pytest.mark.parametrize(
    ("first", "last", "cause"),
    [
        ("0,5\t1.234", "0.5\t1", "line 102: 0.5 has another decimal mark"),
        ("0.5\t1,234", "0,5\t1", "line 102: 0,5 has another decimal mark"),
        ("1\t2", '3\t"4\n5\t6', "line 102: a quote is not closed"),
        ("1\t2", "3\t4\t5\n6", "line 102: the row has 3 cells"),
    ],
)
def test_a_late_fault_names_its_line(in_blocks, first, last, cause):
    with pytest.raises(ChebgravError, match=cause):
        in_blocks(64, "x\ty\n" + f"{first}\n" * 100 + last)


def test_both_marks_may_mix_where_no_number_is_in_doubt(in_blocks):
    rows = in_blocks(64, "x\ty\n" + "0,5\t1\n" * 100 + "0.5\t1\n")
    assert [row.number("x") for row in rows] == [0.5] * 101


@pytest.mark.parametrize("decimal", [".", ",", ""])
def test_a_column_is_read_as_each_of_its_cells_is(decimal):
    rng = random.Random(1)
    signs = [*"0123456789" * 2, *"+-−.,eEdD_ '٣", "nan", "inf", "e999", "000"]
    accepted = 0
    for _ in range(3000):
        texts = ["".join(rng.choices(signs, k=rng.randint(0, 5))).strip(), "1"]
        block = Block("table", [1, 2], ["x"], ["x"], [texts], decimal)
        try:
            expected = [block.row(0).number("x"), 1]
        except ChebgravError as error:
            with pytest.raises(ChebgravError, match=re.escape(str(error))):
                block.numbers("x", gaps=bool(texts[0]))
        else:
            assert block.numbers("x").tolist() == expected
            accepted += 1
    assert 500 < accepted < 2500
