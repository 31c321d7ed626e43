"""Packed files read as plain ones do, and damaged or endless ones are refused."""

import bz2
import gzip
import lzma
import os
import random
import struct
import subprocess
import threading
import zlib
from contextlib import suppress
from pathlib import Path

import pytest

import chebgrav as cg
from chebgrav.packing import BLOCK, unpacked_name
from chebgrav.text import byte_blocks, read_text


def compress(content, widest=16, resets=True, reset_every=0):
    """A .Z stream. `test_the_streams_of_these_tests_are_real` holds it against gzip."""
    out = bytearray([0x1F, 0x9D, widest | 0x80 * resets])
    table, width, group, count = {}, 9, [], 0

    def flush(size):
        out.extend(sum(code << width * k for k, code in enumerate(group)).to_bytes(size, "little"))
        group.clear()

    def put(code):
        group.append(code)
        if len(group) == 8:
            flush(width)

    code = content[0]
    for byte in content[1:]:
        if (code, byte) in table:
            code = table[code, byte]
            continue
        put(code)
        free, count = 256 + resets + len(table), count + 1
        if free == 1 << width and width < max(widest, 10):
            flush(width * bool(group))
            width += 1
        if free < 1 << widest:
            table[code, byte] = free
        if count == reset_every:
            put(256)
            flush(width * bool(group))
            table, width, count = {}, 9, 0
        code = byte
    put(code)
    flush(-(-width * len(group) // 8))
    return bytes(out)


CHECKED = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda data: lzma.compress(data, preset=0)}
PACKERS = CHECKED | {"Unix compress": compress}


def rows(count, seed=0):
    rng = random.Random(seed)
    return "".join(
        f"PL{k % 99:02} {rng.gauss(0, 7e3):14.6f} {rng.random():.9f}\n" for k in range(count)
    ).encode()


@pytest.fixture
def read(tmp_path):
    def unpacked(content, limit=10**9):
        (tmp_path / "file").write_bytes(content)
        return b"".join(byte_blocks(tmp_path / "file", limit))

    return unpacked


@pytest.fixture
def run(needs):
    def output(program, *options, content):
        needs(program)
        return subprocess.run([program, *options], input=content, capture_output=True, check=True).stdout

    return output


@pytest.mark.parametrize("name", PACKERS)
def test_joined_streams(read, name):
    parts = [rows(count, count) for count in (300, 1, 2000, 40)]
    assert read(b"".join(map(PACKERS[name], parts))) == b"".join(parts)


@pytest.mark.parametrize("name", CHECKED)
def test_empty_streams_and_padding(read, name):
    pack = CHECKED[name]
    assert read(pack(b"")) == b""
    assert read(pack(b"") + pack(b"a\n") + bytes(20_000) + pack(b"b\n") + bytes(4)) == b"a\nb\n"


def test_a_long_file_comes_in_whole_blocks(tmp_path):
    content = rows(3000) * 30
    (tmp_path / "file").write_bytes(gzip.compress(content, 1))
    blocks = list(byte_blocks(tmp_path / "file", 10**9))
    assert b"".join(blocks) == content
    assert {len(block) for block in blocks[:-1]} == {BLOCK}


def test_an_orbit_file_from_the_real_compress(run):
    path = Path(__file__).with_name("cases") / "packed.sp3.Z"
    assert read_text(path).startswith("#")
    assert read_text(path).encode() == run("gzip", "-dc", content=path.read_bytes())
    assert len(cg.read_observations(path).seconds) == read_text(path).count("\nP")


@pytest.mark.parametrize("widest", range(10, 17))
def test_against_the_real_compress(run, read, widest):
    """Content that changes its nature makes compress empty its table."""
    content = rows(2 ** (widest - 2)) + random.Random(1).randbytes(60_000) + b"ab" * 9000 + rows(3000)
    assert read(run("compress", "-c", f"-b{widest}", content=content)) == content


def test_nine_bits_from_the_real_compress(run, read):
    """Some releases write a code of ten bits in nine once the table is full, which nothing can read back."""
    assert read(run("compress", "-c", "-b9", content=rows(8))) == rows(8)
    packed = run("compress", "-c", "-b9", content=rows(900))
    try:
        run("gzip", "-dc", content=packed)
    except subprocess.CalledProcessError:
        with pytest.raises(cg.ChebgravError, match="damaged"):
            read(packed)
    else:
        assert read(packed) == rows(900)


@pytest.mark.parametrize("widest", [9, 10, 12])
@pytest.mark.parametrize(("resets", "every"), [(True, 0), (True, 255), (True, 1003), (False, 0)])
def test_the_streams_of_these_tests_are_real(run, read, widest, resets, every):
    content = rows(900)
    packed = compress(content, widest, resets, every)
    assert read(packed) == content
    assert run("gzip", "-dc", content=packed) == content


def test_a_compress_stream_may_end_anywhere(read):
    text = rows(20)
    for length in range(330, 480):  # across the first change of width
        content = text[:length] + b"\n"
        assert read(compress(content)) == content
        assert read(compress(content) * 2) == content * 2


def test_the_bytes_of_a_header_inside_a_compress_stream(run, read):
    """Once the table is full, any 16 bits are a code."""
    full = compress(random.Random(2).randbytes(100_000) + b"\n")
    packed = full + b"\x1f\x9d\x90\x41" + random.Random(3).randbytes(200) + b"\n\0"
    assert read(packed) == run("gzip", "-dc", content=packed)


@pytest.mark.parametrize("name", CHECKED)
def test_cut_or_damaged_files_are_errors(read, name):
    content, rng = rows(60), random.Random(name)
    packed = CHECKED[name](content)
    for length in [*rng.sample(range(10, len(packed)), 20), len(packed) - 1]:
        for before in (b"", packed):
            with pytest.raises(cg.ChebgravError, match=f"incomplete {name} file"):
                read(before + packed[:length])
    for place in rng.sample(range(30, len(packed) - 1), 20):
        with pytest.raises(cg.ChebgravError, match=f"damaged.* {name} file"):
            read(packed[:place] + bytes([packed[place] ^ 0x55]) + packed[place + 1 :])
    with pytest.raises(cg.ChebgravError, match="damaged"):
        read(packed + b"?" + packed[1:])


def test_a_cut_compress_file_is_noticed_unless_it_ends_with_a_line(read):
    content = rows(60)
    packed, noticed = compress(content), 0
    for length in range(5, len(packed), 3):
        try:
            found = read(packed[:length])
        except (cg.ChebgravError, cg.ChebgravWarning):
            noticed += 1
        else:
            assert content.startswith(found)
            assert found.endswith(b"\n")
    assert noticed > 0.9 * len(packed) / 3


@pytest.mark.parametrize("packed", [b"\x1f\x9d", b"\x1f\x9d\x91abc", b"\x1f\x9d\x90\x61\xfe\x03"])
def test_a_damaged_compress_file(read, packed):
    with pytest.raises(cg.ChebgravError, match="damaged or incomplete Unix compress file"):
        read(packed)


@pytest.mark.parametrize("name", PACKERS)
def test_the_limits_on_size_and_expansion(read, name):
    with pytest.raises(cg.ChebgravError, match="larger than the limit"):
        read(PACKERS[name](b"a\n" * 2000), limit=3000)
    with pytest.raises(cg.ChebgravError, match=f"expands to more than 1000? times .* for {name}"):
        read(PACKERS[name](b"\n" * 500_000) * 2000)


def test_the_limit_on_the_table_of_compress(run, read):
    """Noise comes first, so that the ratio of the whole file stays low."""
    noise = run("compress", "-c", content=random.Random(4).randbytes(300_000).hex().encode())
    packed = noise + run("compress", "-c", content=bytes(33_000_000))
    with pytest.raises(cg.ChebgravError, match="limit of 256 MB of memory"):
        read(packed)


def test_the_limit_on_the_memory_of_xz(read):
    def with_dictionary(code):
        packed = bytearray(lzma.compress(b"text\n", preset=0))
        packed[16] = code  # the block's header, from byte 12, gives 2^(code / 2 + 12) bytes
        packed[20:24] = struct.pack("<I", zlib.crc32(packed[12:20]))
        return bytes(packed)

    assert read(with_dictionary(28)) == b"text\n"  # as xz -9
    with pytest.raises(cg.ChebgravError, match="limit of 256 MB of memory"):
        read(with_dictionary(36))


def test_a_model_of_zeros_may_shrink_further_in_xz_than_gzip_allows(read):
    zeros = " 0.000000000000E+00" * 4
    content = "".join(f"gfc {n:4} {m:4}{zeros}\n" for n in range(310) for m in range(n + 1)).encode()
    packed = lzma.compress(content, preset=4)
    assert len(content) > max(4_000_000, 100 * len(packed))
    assert read(packed) == content


@pytest.fixture
def pipe(tmp_path):
    """pipe(content) is a named pipe, whose first byte comes alone."""
    if os.name != "posix":
        pytest.skip("no named pipes")
    path, writers = tmp_path / "pipe", []

    def write(content):
        with suppress(BrokenPipeError), open(path, "wb", buffering=0) as stream:
            stream.write(content[:1])
            threading.Event().wait(0.02)
            stream.write(content[1:])

    def make(content):
        os.mkfifo(path)
        writers.append(threading.Thread(target=write, args=[content], daemon=True))
        writers[-1].start()
        return path

    yield make
    for writer in writers:
        writer.join(5)


@pytest.mark.parametrize("pack", [bytes, *PACKERS.values()])
def test_pipes(pipe, pack):
    assert read_text(pipe(pack(rows(3000)))).encode() == rows(3000)


def test_the_limit_on_expansion_holds_in_a_pipe(pipe):
    with pytest.raises(cg.ChebgravError, match="expands"):
        read_text(pipe(gzip.compress(b"\n" * 1_000_000) * 100))


def test_text_that_starts_like_bzip2(read):
    assert read(b"BZh9,x,y\n") == b"BZh9,x,y\n"


def test_names_lose_only_the_ending_of_a_packing():
    names = ["a.sp3.Z", "a.GZ", "a.gfc.bz2", "a.xz", "a.xyz", ".gz", "z"]
    assert list(map(unpacked_name, names)) == ["a.sp3", "a", "a.gfc", "a", "a.xyz", ".gz", "z"]
