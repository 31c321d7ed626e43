"""The IAU's rotation elements, as in NAIF's pck00011: those of 2015, and for the Moon those of 2009."""

import math
from dataclasses import dataclass

import numpy as np

from chebgrav.orbits.rotation.attitude import Attitude, from_euler_angles
from chebgrav.orbits.time import DAY, J2000, Epoch, Floats


@dataclass(frozen=True)
class IauRotation:
    """A pole and a prime meridian, in degrees, from J2000 TDB."""

    ra: tuple[float, float]  # value, and rate per century
    dec: tuple[float, float]
    meridian: tuple[float, float, float]  # value, per day, per day²
    # Phase, its rate per century, and the amplitudes of its sine in ra, cosine in dec and sine in the
    # meridian.
    periodic: tuple[tuple[float, float, float, float, float], ...] = ()

    @property
    def rate(self) -> float:
        return math.radians(self.meridian[1]) / DAY

    def attitude(self, epoch: Epoch, seconds: Floats) -> Attitude:
        whole, fraction = epoch.julian("TDB", seconds)
        days = whole - J2000 + fraction
        centuries = days / 36525
        terms = np.reshape(self.periodic, (-1, 5))
        phases = np.radians(terms[:, 0] + terms[:, 1] * centuries[..., None])
        ra = self.ra[0] + self.ra[1] * centuries + np.sin(phases) @ terms[:, 2]
        dec = self.dec[0] + self.dec[1] * centuries + np.cos(phases) @ terms[:, 3]
        start, rate, change = self.meridian
        meridian = start + rate * (whole - J2000) % 360 + rate * fraction + change * days**2
        meridian += np.sin(phases) @ terms[:, 4]
        return from_euler_angles(np.radians(90 + ra), np.radians(90 - dec), np.radians(meridian))


ELEMENTS = {
    "sun": IauRotation((286.13, 0), (63.87, 0), (84.176, 14.1844, 0)),
    "mercury": IauRotation(
        (281.0103, -0.0328),
        (61.4155, -0.0049),
        (329.5988, 6.1385108, 0),
        (
            (174.7910857, 149472.535875, 0, 0, 0.01067257),
            (349.5821714, 298945.07175, 0, 0, -0.00112309),
            (164.3732571, 448417.607625, 0, 0, -0.0001104),
            (339.1643429, 597890.1435, 0, 0, -0.00002539),
            (153.9554286, 747362.679375, 0, 0, -0.00000571),
        ),
    ),
    "venus": IauRotation((272.76, 0), (67.16, 0), (160.2, -1.4813688, 0)),
    "moon": IauRotation(
        (269.9949, 0.0031),
        (66.5392, 0.013),
        (38.3213, 13.17635815, -1.4e-12),
        (
            (125.045, -1935.5364525, -3.8787, 1.5419, 3.561),
            (250.089, -3871.072905, -0.1204, 0.0239, 0.1208),
            (260.008, 475263.3328725, 0.07, -0.0278, -0.0642),
            (176.625, 487269.629985, -0.0172, 0.0068, 0.0158),
            (357.529, 35999.0509575, 0, 0, 0.0252),
            (311.589, 964468.49931, 0.0072, -0.0029, -0.0066),
            (134.963, 477198.869325, 0, 0.0009, -0.0047),
            (276.617, 12006.300765, 0, 0, -0.0046),
            (34.226, 63863.5132425, 0, 0, 0.0028),
            (15.134, -5806.6093575, -0.0052, 0.0008, 0.0052),
            (119.743, 131.84064, 0, 0, 0.004),
            (239.961, 6003.1503825, 0, 0, 0.0019),
            (25.053, 473327.79642, 0.0043, -0.0009, -0.0044),
        ),
    ),
    "mars": IauRotation(
        (317.269202, -0.10927547),
        (54.432516, -0.05827105),
        (176.049863, 350.891982443297, 0),
        (
            (198.991226, 19139.4819985, 0.000068, 0, 0),
            (226.292679, 38280.8511281, 0.000238, 0, 0),
            (249.663391, 57420.7251593, 0.000052, 0, 0),
            (266.18351, 76560.636795, 0.000009, 0, 0),
            (79.398797, 0.5042615, 0.419057, 0, 0),
            (122.433576, 19139.9407476, 0, 0.000051, 0),
            (43.058401, 38280.8753272, 0, 0.000141, 0),
            (57.663379, 57420.7517205, 0, 0.000031, 0),
            (79.476401, 76560.6495004, 0, 0.000005, 0),
            (166.325722, 0.5042615, 0, 1.591274, 0),
            (129.071773, 19140.0328244, 0, 0, 0.000145),
            (36.352167, 38281.0473591, 0, 0, 0.000157),
            (56.668646, 57420.929536, 0, 0, 0.00004),
            (67.364003, 76560.2552215, 0, 0, 0.000001),
            (104.79268, 95700.4387578, 0, 0, 0.000001),
            (95.391654, 0.5042615, 0, 0, 0.584542),
        ),
    ),
    "jupiter": IauRotation(
        (268.056595, -0.006499),
        (64.495303, 0.002413),
        (284.95, 870.536, 0),
        (
            (99.360714, 4850.4046, 0.000117, 0.00005, 0),
            (175.895369, 1191.9605, 0.000938, 0.000404, 0),
            (300.323162, 262.5475, 0.001432, 0.000617, 0),
            (114.012305, 6070.2476, 0.00003, -0.000013, 0),
            (49.511251, 64.3, 0.00215, 0.000926, 0),
        ),
    ),
    "saturn": IauRotation((40.589, -0.036), (83.537, -0.004), (38.9, 810.7939024, 0)),
    "uranus": IauRotation((257.311, 0), (-15.175, 0), (203.81, -501.1600928, 0)),
    "neptune": IauRotation(
        (299.36, 0), (43.46, 0), (249.978, 541.1397757, 0), ((357.85, 52.316, 0.7, -0.51, -0.48),)
    ),
}
