from dataclasses import replace

import numpy as np
import pytest

import chebgrav as cg
from chebgrav.fitting.formats.station_files import read_stations
from chebgrav.fitting.measurements.laser import shapiro_delay
from chebgrav.fitting.measurements.station_tides import ocean_loading, pole_tide, solid_tide
from chebgrav.fitting.measurements.stations import Horizon
from chebgrav.fitting.measurements.troposphere import Weather, optical
from chebgrav.scenarios.fit import run_job

ZERO = np.zeros(1)
RANGES, GUESS = "lageos2_20160214.npt.gz", "lageos2_cpf_160213_5441.sgf.gz"
SINEX, BLQ = ["SLRF2014_POS+VEL_2030.0_200428.snx.gz", "ecc_une.snx.gz"], "ilrsStations.blq.gz"


@pytest.fixture(scope="module")
def points(reference):
    return reference("laser_ranges")


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/precise/slr"


@pytest.fixture(scope="module")
def data(folder):
    stations = [folder / name for name in (*SINEX, BLQ)]
    return cg.read_observations(folder / RANGES, stations=stations, centre_of_mass=0.251)


def column(points, key):
    return np.array([point[key] for point in points])


def received(point):
    return cg.Epoch(point["transmit_utc"]) + point["time_of_flight_s"]


def row_of(data, point):
    return data[abs(data.seconds - (cg.Epoch(point["transmit_utc"]) - data.epoch)).argmin()]


def test_mendes_pavlis(points):
    weather = Weather(*(column(points, key) for key in ("pressure_Pa", "temperature_K", "relative_humidity")))
    air = optical(
        Horizon.at(column(points, "station_itrf_m"), cg.EARTH), weather, column(points, "wavelength_m")
    )
    delays = air.delay(np.sin(column(points, "elevation_rad")))
    assert delays == pytest.approx(column(points, "mendes_pavlis_m"), abs=5e-5)


def test_shapiro(points):
    stations = np.array([point["station_itrf_m"] @ cg.EARTH.rotation(received(point)) for point in points])
    delays = shapiro_delay(stations, column(points, "bounce_position_gcrf_m"))
    assert delays == pytest.approx(column(points, "shapiro_m"), abs=1e-7)


def test_the_solid_tide(points):
    found = [solid_tide(np.array(point["station_itrf_m"]), received(point), ZERO)[0] for point in points]
    assert np.array(found) == pytest.approx(column(points, "solid_tide_itrf_m"), abs=1e-4)


def test_the_pole_tide_lifts_the_ground_that_the_pole_moves_away_from():
    """The pole was then at x = −0.0123″ and y = 0.3225″, and the secular pole at 0.0820″ and 0.3763″."""
    up = np.array([1.0, 0.0, 1.0]) / np.sqrt(2)
    moved = pole_tide(6.37e6 * up, cg.Epoch("2016-02-13T16:00:00"), ZERO)[0]
    assert moved @ up == pytest.approx(0.033 * (0.0820 + 0.0123), abs=2e-5)
    assert moved[1] == pytest.approx(-0.009 * np.sqrt(0.5) * (0.3763 - 0.3225), abs=2e-5)


def test_ocean_loading_and_the_places_of_the_stations(points, data):
    places = data.stations.at(column(points, "station"), np.full(len(points), 57431 + 16 / 24))
    assert places == pytest.approx(column(points, "station_itrf_m"), abs=1e-4)
    found = [
        ocean_loading(data.stations.sites[point["station"]].loading, place, received(point), ZERO)[0]
        for point, place in zip(points, places, strict=True)
    ]
    assert abs(column(points, "ocean_loading_itrf_m")).max() > 0.01
    assert np.array(found) == pytest.approx(column(points, "ocean_loading_itrf_m"), abs=3e-4)


def test_the_normal_points_are_read_as_orekit_reads_them(points, data):
    assert repr(data).startswith("<95 laser ranges of lageos2 from 7090, 7119, 7825, 7941, from 2016-02-11")
    for point in points:
        one = row_of(data, point)
        assert one.seconds[0] == pytest.approx(cg.Epoch(point["transmit_utc"]) - data.epoch, abs=1e-9)
        assert 2 * one.values[0] / 299792458 == pytest.approx(point["time_of_flight_s"], rel=1e-15)
        assert one.pressure[0] == pytest.approx(point["pressure_Pa"], abs=0.1)
        assert one.temperature[0] == pytest.approx(point["temperature_K"], abs=1e-3)
        assert one.humidity[0] == pytest.approx(point["relative_humidity"], abs=1e-4)


def test_the_whole_model_gives_orekits_residuals_on_its_orbit(points, data):
    """Orekit's bounce points stand in for the orbit. It has no pole tide, which is up to 4 mm here."""

    class Bounce:
        def vectors(self, seconds):
            return np.array([[*point["bounce_position_gcrf_m"], 0, 0, 0]])

        def partials(self, seconds):
            return np.zeros((1, 6, 0))

    earth = cg.Forces(cg.Harmonics(cg.load_model("EGM2008", 2)), cg.EARTH, subdaily=True).body
    for point in points:
        place = np.array(point["station_itrf_m"])
        line = earth.rotation(received(point)) @ point["bounce_position_gcrf_m"] - place
        lift = pole_tide(place, received(point), ZERO)[0] @ line / np.linalg.norm(line)
        residual = row_of(data, point).measurement_model(earth, data.epoch).linearize(Bounce())[0][0]
        assert residual - lift == pytest.approx(point["residual_m"], abs=0.002)


@pytest.mark.parametrize(("more", "limit"), [([], 0.02), ([BLQ], 0.015)])
def test_one_command_fits_the_95_points(cli, folder, more, limit):
    stations = [word for name in (*SINEX, *more) for word in ("--stations", folder / name)]
    options = "--guess", folder / GUESS, "--centre-of-mass", 0.251, "--estimate", "cr"
    found = cli("fit", folder / RANGES, *stations, *options, "--json").json
    assert (found["warnings"], len(found["parameters"])) == ([], 7)
    assert sum(row["used"] for row in found["residuals"]) == 95
    assert found["rms"] < limit
    assert 0.01 * found["parameters"]["cr"] == pytest.approx(1.0966 * 0.2827 / 405.38, rel=0.02)


def test_the_fitted_orbit_is_orekits(folder):
    flags = {"stations": [folder / name for name in (*SINEX, BLQ)], "guess": folder / GUESS}
    result = run_job([folder / RANGES], flags | {"centre_of_mass": 0.251, "estimate": ["cr"]})
    found = result.orbit.at(cg.Epoch("2016-02-13T16:00:00")).position
    assert np.linalg.norm(found - [7526993.2092, -9646310.5706, 1464110.0964]) < 0.05


def test_what_is_left_out_is_warned_of(folder):
    with pytest.warns(cg.ChebgravWarning) as caught:
        cg.read_observations(folder / RANGES, stations=folder / SINEX[0])
    first, second = (str(each.message) for each in caught)
    assert "--centre-of-mass" in first
    assert "no SINEX file gives the eccentricity of 7090, 7119, 7825, 7941" in second


@pytest.mark.filterwarnings("ignore::chebgrav.ChebgravWarning")
@pytest.mark.parametrize(
    ("name", "satellite", "count"),
    [
        ("lageos2_201802.npt.v2C.gz", None, 300),
        ("lageos1-test.npt.gz", None, 14),
        ("Rollover.frd.gz", None, 29),
        ("glonass125_trunc.frd.gz", None, 150),
        ("crd201_all_samples.gz", "lageos1", 30),
        ("crd201_all_samples.gz", "LAGEOS2", 21),
        ("crd201_all_samples.gz", "jason1", 12),
    ],
)
def test_other_real_files_are_read_whole(folder, name, satellite, count):
    stations = read_stations([folder / SINEX[0], {"CHAL": [-2674387.0, 3757189.0, 4391508.0]}])
    data = cg.read_observations(folder / name, stations=stations, satellite=satellite)
    assert len(data) == count
    # A time on the wrong day would stand beside ranges that it cannot follow.
    assert (abs(np.diff(data.values)) <= 8e3 * np.diff(data.seconds) + 1).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pressure": 983.7}, "pressure must be in Pa, not in hPa; got 983.7"),
        ({"temperature": 21.0}, "temperature must be from 180 to 340 K; got 21"),
        ({"humidity": 24.0}, "humidity must be from 0 to 1.1; got 24"),
        ({"wavelength": 532.0}, "wavelength must be from 2e-07 to 2.5e-06 m"),
    ],
)
def test_values_in_other_units_are_refused(change, message):
    data = cg.LaserRanges(
        "2016-01-01", [0.0], "A", 6e6, {"A": [6378e3, 0, 0]}, pressure=1e5, temperature=290, humidity=0.5
    )
    with pytest.raises(cg.ChebgravError, match=message):
        replace(data, **change)
