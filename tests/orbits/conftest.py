import struct

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import chebgrav as cg
from chebgrav.orbits.time import DAY, J2000, Epoch

EPOCH = Epoch("2024-01-01T00:00:00 UTC")


@pytest.fixture(scope="session")
def earth():
    """earth(degree, **forces) is EGM2008 by harmonics on the real Earth."""
    model = cg.load_model("EGM2008", degree=120)
    return lambda degree, **forces: cg.Forces(cg.Harmonics(model.truncated(degree)), cg.EARTH, **forces)


@pytest.fixture(scope="session")
def circling():
    """circling(altitude) is a state whose perigee is that high above the Earth."""

    def make(altitude, e=0.001, i=1.2, raan=4.5, argp=0.5, anomaly=1.0):
        a = (6378137.0 + altitude) / (1 - e)
        return cg.State.from_elements(EPOCH, cg.EARTH.gm, a, e, i, raan, argp, anomaly)

    return make


@pytest.fixture
def write_kernel(tmp_path):
    """write_kernel(name, {numbers: function}) makes a binary SPK or PCK for three days either side of EPOCH.

    The numbers are (target, centre) or (frame,), and each function gives three values at TDB seconds from
    EPOCH.
    """
    whole, fraction = EPOCH.julian("TDB")
    middle, count, terms = round((whole - J2000) * DAY), 6, 14
    offset = (whole - J2000) * DAY - middle + fraction * DAY

    def write(name, segments):
        spk, summaries, words = name.endswith(".bsp"), b"", []
        first_word, begin = 3 * 128 + 1, middle - 3 * DAY
        for numbers, function in segments.items():
            first, x = first_word + len(words), chebyshev.chebpts1(terms)
            for centre in begin + DAY * (np.arange(count) + 0.5):
                values = function(centre - middle - offset + x * DAY / 2)
                words += [centre, DAY / 2, *chebyshev.chebfit(x, values, terms - 1).T.ravel()]
            words += [begin, DAY, 2 + 3 * terms, count]
            integers = (*numbers, 1, 2, first, first_word + len(words) - 1, 0)[:6]
            summaries += struct.pack("<2d6i", begin, begin + count * DAY, *integers)
        kind, free = (b"DAF/SPK ", 6) if spk else (b"DAF/PCK ", 5), first_word + len(words)
        transfer_check = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
        head = struct.pack(
            "<8sII60sIII8s603s28s", kind[0], 2, kind[1], b"", 2, 2, free, b"LTL-IEEE", b"", transfer_check
        )
        records = head, struct.pack("<3d", 0, 0, len(segments)) + summaries, b" " * 1024
        path = tmp_path / name
        path.write_bytes(b"".join(r.ljust(1024, b"\0") for r in records) + np.array(words, "<f8").tobytes())
        return path

    return write
