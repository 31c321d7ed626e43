import gzip
import tarfile

import pytest

from chebgrav import ChebgravError, ChebgravWarning
from chebgrav.text import check_keys, one_line, read_lines, read_text, read_toml


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
)
def test_encodings_and_line_ends(path, encoding, end, pack):
    text = "Förste – 5 µm\n\nsecond line\n"
    path.write_bytes(pack(text.replace("\n", end).encode(encoding)))
    assert read_text(path) == text
    assert list(read_lines(path)) == [(1, "Förste – 5 µm"), (2, ""), (3, "second line")]


def test_characters_and_line_ends_across_blocks(path):
    path.write_bytes("aé\r\n".encode() * 300_000)
    assert read_text(path) == "aé\n" * 300_000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04", "zip archive"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
        (gzip.compress(gzip.compress(b"text")), "packed twice"),
        (gzip.compress(tarfile.TarInfo("orbit.sp3").tobuf()), "tar archive"),
        (gzip.compress(b"text" * 100)[:-9], "incomplete gzip"),
        ("text".encode("utf-16")[:-1], "damaged utf-16"),
        (b"a\n" * 1001, "larger than the limit"),
        (gzip.compress(b"a\n" * 1001), "larger than the limit"),
    ],
    ids=range(9),
)
def test_files_that_are_refused(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ChebgravError, match=cause):
        read_text(path, limit=2000)


def test_joined_files_and_the_end_mark_of_dos(path):
    path.write_bytes("one\n".encode("utf-8-sig") + "two\n\x1a".encode("utf-8-sig"))
    assert read_text(path) == "one\ntwo\n"


def test_the_limits_on_a_line_and_on_gzip_expansion(path):
    path.write_bytes(b"a" * 1_000_001)
    with pytest.raises(ChebgravError, match="line longer than the limit of 1,000,000"):
        read_text(path)
    path.write_bytes(gzip.compress(b"a\n" * 3_000_000))
    with pytest.raises(ChebgravError, match="expands to more than 100 times"):
        read_text(path)


def test_paths_that_are_no_file(path):
    for bad, cause in ((path, "no such file"), (path.parent, "folder"), (3, "path"), ("", "path")):
        with pytest.raises(ChebgravError, match=cause):
            read_text(bad)


def test_toml(path):
    path.write_bytes('name = "é"\r\ndegre = 3\r\n'.encode("utf-16"))
    table = read_toml(path)
    assert table == {"name": "é", "degre": 3}
    with pytest.raises(
        ChebgravError, match=r"'degre' \(did you mean 'degree'\?\); the keys are name, degree"
    ):
        check_keys(path, table, ("name", "degree"))
    with pytest.raises(ChebgravError, match="missing 'model'"):
        check_keys(path, {}, ("model",), required=("model",))
    path.write_text("a = 1\nb = \n")
    with pytest.raises(ChebgravError, match="line 2"):
        read_toml(path)


def test_toml_in_a_code_page_warns_where_a_value_depends_on_it(path):
    path.write_bytes("# réglages\ndegree\xa0=\xa03\n".encode("cp1252"))
    assert read_toml(path) == {"degree": 3}
    path.write_bytes('name = "é"\n'.encode("cp1252"))
    with pytest.warns(ChebgravWarning, match="save it as UTF-8"):
        assert read_toml(path) == {"name": "é"}


def test_one_line():
    assert one_line(" a\r\nb\x1b[0m\u2028é ") == "a b [0m é"
