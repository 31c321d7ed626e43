"""Kernels with several segments, centres and frames for one body."""

import gzip
import math
import random
import struct
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np
import pytest

import chebgrav as cg
from chebgrav.orbits.spice import spk_position
from chebgrav.orbits.time import DAY, J2000


class Segment(NamedTuple):
    """Three values that stay the same from day `first` to day `last` after J2000. A PCK has no centre."""

    body: int
    centre: int | None
    values: tuple
    first: float = 0
    last: float = 100
    frame: int = 1
    type: int = 2


def kernel_bytes(segments):
    """25 segments at most, which fill one record."""
    spk, summaries, words = segments[0].centre is not None, b"", []
    for each in segments:
        first, last, start = each.first * DAY, each.last * DAY, 385 + len(words)
        series = [term for value in (*each.values, *[0] * 3 * (each.type == 3)) for term in (value, 0)]
        words += [(first + last) / 2, (last - first) / 2, *series, first, last - first, 2 + len(series), 1]
        numbers = each.body, *[each.centre] * spk, each.frame, each.type, start, 384 + len(words), 0
        summaries += struct.pack("<2d6i", first, last, *numbers[:6])
    head = struct.pack("<8s2I60x3I8s", b"NAIF/DAF", 2, 5 + spk, 2, 2, 385 + len(words), b"LTL-IEEE")
    records = head, struct.pack("<3d", 0, 0, len(segments)) + summaries, b" " * 1024
    return b"".join(record.ljust(1024, b"\0") for record in records) + np.array(words, "<f8").tobytes()


@pytest.fixture
def kernel(tmp_path):
    def write(*segments, change=bytes):
        (path := tmp_path / "kernel").write_bytes(change(kernel_bytes(segments)))
        return path

    return write


def km(path, target, centre, days):
    days = np.asarray(days, float)
    return spk_position(path, target, centre, (np.full(days.shape, J2000), days)) / 1e3


def x(value):
    return value, 0, 0


def test_the_moon_before_and_after_its_centre_changes():
    path = Path(__file__).with_name("cases") / "two_centres.bsp"
    for day in "2025-06-01", "2025-06-10":
        position = spk_position(path, 301, 399, cg.Epoch(f"{day} TDB").julian("TDB"))
        assert np.linalg.norm(position) == pytest.approx(384e6, rel=1e-12)


def test_the_last_segment_that_covers_a_time_gives_the_centre_too(kernel):
    path = kernel(
        Segment(301, 3, x(100)),
        Segment(399, 3, x(-1)),
        Segment(301, 399, x(200), 10, 40, type=3),
        Segment(301, 10, x(5000), 20, 30),
        Segment(3, 0, x(4000)),
        Segment(10, 0, x(7)),
    )
    days, wanted = [[5, 10, 15], [25, 35, 45]], np.array([[101, 200, 200], [1008, 200, 101]])
    assert km(path, 301, 399, days)[..., 0] == pytest.approx(wanted)
    assert km(path, 399, 301, days)[..., 0] == pytest.approx(-wanted)


def test_any_choice_of_centres_gives_the_same_positions(kernel):
    """Every segment agrees with one set of places, over random spans and centres."""
    rng = random.Random(0)
    bodies = [0, 10, 3, 399, 301, 4, 499]
    for _ in range(30):
        places = {body: np.array([rng.uniform(-1e6, 1e6) for _ in range(3)]) for body in bodies}
        spans = [(k, 0, 100) for k in range(1, 7)]
        spans += [(rng.randrange(1, 7), *sorted(rng.sample(range(100), 2))) for _ in range(15)]
        rng.shuffle(spans)
        links = [(bodies[k], rng.choice(bodies[:k]), span) for k, *span in spans]
        path = kernel(*(Segment(a, b, tuple(places[a] - places[b]), *span) for a, b, span in links))
        target, centre = rng.sample(bodies, 2)
        assert (
            np.abs(km(path, target, centre, np.arange(0, 100, 0.5)) - places[target] + places[centre]).max()
            < 1e-8
        )


def test_only_the_links_between_the_two_bodies_are_needed(kernel):
    path = kernel(Segment(301, 3, x(100)), Segment(399, 3, x(-1)), Segment(3, 0, x(9), 0, 10, type=21))
    assert km(path, 301, 399, [5, 50])[:, 0] == pytest.approx([101, 101])


def test_two_bodies_that_are_each_others_centre(kernel):
    path = kernel(Segment(301, 399, x(100)), Segment(399, 301, x(-100)))
    assert (km(path, 301, 399, 1)[0], km(path, 399, 301, 1)[0]) == (100, -100)
    with pytest.raises(cg.ChebgravError, match="does not link NAIF body 10 to 399"):
        km(path, 10, 399, 1)


def test_a_barycentre_stands_only_for_a_planet_that_has_no_segment(kernel):
    links = Segment(4, 0, x(50)), Segment(10, 0, x(1)), Segment(401, 499, x(3))
    assert km(kernel(*links), 401, 10, 1)[0] == 52
    assert km(kernel(*links), 401, 499, 1)[0] == 3
    with pytest.raises(cg.ChebgravError, match="needed on 2000-01-21, for NAIF body 499"):
        km(kernel(*links, Segment(499, 4, x(0.5), 0, 10)), 499, 10, 20)


def test_a_gap_is_named(kernel):
    path = kernel(*(Segment(301, 399, x(1), *span) for span in [(20, 30), (0, 5), (5, 10)]))
    covered = "covers 2000-01-01 to 2000-01-11 and 2000-01-21 to 2000-01-31, but is needed on 2000-01-16"
    with pytest.raises(cg.ChebgravError, match=covered):
        km(path, 301, 399, [1, 15, 25])


def test_a_segment_covers_its_very_ends(kernel):
    for first in np.random.default_rng(0).integers(1e8, 2e9, 20):
        path = kernel(Segment(301, 399, x(1), first / DAY, first / DAY + 1))
        days, seconds = np.divmod(np.array([first / DAY, first / DAY + 1]) * DAY, DAY)
        assert spk_position(path, 301, 399, (J2000 + days, seconds / DAY - 1e-15))[:, 0] == pytest.approx(1e3)
    with pytest.raises(
        cg.ChebgravError, match="to 2000-01-11 12:00:00 TDB, but is needed on 2000-01-11 18:00"
    ):
        km(kernel(Segment(301, 399, x(1), 0, 10)), 301, 399, 10.25)


def test_the_ecliptic_frame(kernel):
    """Its pole is at right ascension 18 h and declination 66° 33′ 38.552″."""
    declination = math.radians(66 + 33 / 60 + 38.552 / 3600)
    pole = km(kernel(Segment(301, 399, (0, 0, 1), frame=17)), 301, 399, 1)
    assert pole == pytest.approx([0, -math.cos(declination), math.sin(declination)], abs=1e-14)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frame": 2}, r"body 301 in frame 2; only J2000 \(1\) or ECLIPJ2000 \(17\)"),
        ({"type": 9}, "body 301 as SPK type 9; only type 2 or 3"),
        ({"type": 13}, "SPK type 13"),
        ({"values": x(math.nan)}, "not finite"),
    ],
)
def test_a_segment_that_cannot_be_read_matters_only_where_it_holds(kernel, changes, cause):
    path = kernel(Segment(301, 399, x(1)), Segment(301, 399, x(2), 10, 20)._replace(**changes))
    assert km(path, 301, 399, 5)[0] == 1
    with pytest.raises(cg.ChebgravError, match=cause):
        km(path, 301, 399, [5, 15])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (gzip.compress, "packed with gzip"),
        (lambda data: data[:1024] + struct.pack("<d", 2) + data[1032:], "no end"),
        (lambda data: b"KPL/PCK\n", "not a whole binary SPK"),
    ],
)
def test_files_that_are_no_kernel(kernel, change, cause):
    with pytest.raises(cg.ChebgravError, match=cause):
        km(kernel(Segment(301, 399, x(1)), change=change), 301, 399, 1)


def test_the_segments_of_a_pck(kernel):
    def spin(angle, *span, body=31006, **others):
        return Segment(body, None, (0, 0, angle), *span, **others)

    def rotation(path, days):
        return cg.MOON.with_pck(path).rotation("2000-01-01T12:00 TDB", np.multiply(days, DAY))

    path = kernel(spin(0.1, 0, 30), spin(0.2, 10, 20), spin(0.3, body=3000), spin(0.4, 40, 50))
    assert rotation(path, [5, 15, 25, 45]) == pytest.approx(erfa.rz([0.1, 0.2, 0.1, 0.4], np.eye(3)))
    with pytest.raises(cg.ChebgravError, match=r"to 2000-01-31 and 2000-02-10 to .* needed on 2000-02-05"):
        rotation(path, 35)
    with pytest.raises(cg.ChebgravError, match=r"in frame 17; only J2000 \(1\) can"):
        rotation(kernel(spin(0.1, frame=17)), 5)
    with pytest.raises(cg.ChebgravError, match="PCK type 20; only type 2 can"):
        rotation(kernel(spin(0.1, type=20)), 5)
    with pytest.warns(cg.ChebgravWarning, match=r"lunar frames \[31006, 31008\]"):
        rotation(kernel(spin(0.1), spin(0.2, body=31008)), 5)
