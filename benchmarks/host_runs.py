"""One orbit in Orekit, Basilisk and REBOUND, with their own harmonics or with a table. All offline.

benchmarks/hosts.py times these runs, and tests/hosts checks them.
"""

import calendar
from collections.abc import Callable
from pathlib import Path
from typing import Any

import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE

import chebgrav as cg

SPIN_RATE = 7.292115e-5
START = cg.State.from_elements("2024-01-01T00:00:00 UTC", 3.986004415e14, 6838e3, 0.001, 1.52, 0.7)


def write_orekit_data(folder: Path) -> None:
    """Leap seconds and Earth orientation, from the packages that chebgrav takes them from."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        f" {year} {calendar.month_abbr[month].upper()}  1 =JD {sum(erfa.cal2jd(year, month, 1))}  "
        f"TAI-UTC= {offset:4.1f} S + (MJD - 41317.) X 0.0 S\n"
        for year, month, offset in erfa.leap_seconds.get()
        if year >= 1972
    ]
    (folder / "tai-utc.dat").write_text("".join(rows))
    (folder / "finals2000A.all").write_bytes(Path(IERS_A_FILE).read_bytes())


class Orekit:
    """Starts Java, which a process can do once. `org` is the root of its packages."""

    def __init__(self, folder: Path) -> None:
        import jpype
        import orekit_jpype

        orekit_jpype.initVM()
        write_orekit_data(folder)
        self.jpype, self.folder, self.org = jpype, folder, jpype.JPackage("org")
        orekit = self.org.orekit
        providers = orekit.data.DataContext.getDefault().getDataProvidersManager()
        providers.addProvider(orekit.data.DirectoryCrawler(jpype.JClass("java.io.File")(str(folder))))
        self.gcrf = orekit.frames.FramesFactory.getGCRF()
        self.itrf = orekit.frames.FramesFactory.getITRF(orekit.utils.IERSConventions.IERS_2010, True)
        self.date = orekit.time.AbsoluteDate(START.epoch.iso(), orekit.time.TimeScalesFactory.getUTC())

    def harmonics(self, model: cg.Model) -> Any:
        """Its Holmes-Featherstone model, on a file that it reads itself."""
        model.save(self.folder / f"degree{model.degree}.gfc")
        gravity = self.org.orekit.forces.gravity
        factory = gravity.potential.GravityFieldFactory
        factory.clearPotentialCoefficientsReaders()
        factory.addPotentialCoefficientsReader(
            gravity.potential.ICGEMFormatReader(f"degree{model.degree}.gfc", False)
        )
        return gravity.HolmesFeatherstoneAttractionModel(
            self.itrf, factory.getNormalizedProvider(model.degree, model.degree)
        )

    def orbit(self, vector: np.ndarray = START.vector) -> Any:
        vector3d, orekit = self.org.hipparchus.geometry.euclidean.threed.Vector3D, self.org.orekit
        coordinates = orekit.utils.PVCoordinates(vector3d(*vector[:3]), vector3d(*vector[3:]))
        return orekit.orbits.CartesianOrbit(coordinates, self.gcrf, self.date, 3.986004415e14)

    def propagate(
        self, force: Any, seconds: float, stm: bool = False
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The final position and transition matrix, by DOP853 with steps of 30 s."""
        orekit = self.org.orekit
        integrator = self.org.hipparchus.ode.nonstiff.DormandPrince853Integrator(30.0, 30.0, 1e3, 1e3)
        propagator = orekit.propagation.numerical.NumericalPropagator(integrator)
        propagator.setOrbitType(orekit.orbits.OrbitType.CARTESIAN)
        propagator.setInitialState(orekit.propagation.SpacecraftState(self.orbit()))
        propagator.addForceModel(force)
        matrices = propagator.setupMatricesComputation("stm", None, None) if stm else None
        end = propagator.propagate(self.date.shiftedBy(float(seconds)))
        matrix = np.array(matrices.getStateTransitionMatrix(end).getData()) if matrices else None
        return np.array(end.getPosition().toArray()), matrix

    def estimator(
        self,
        forces: list[Any],
        guess: np.ndarray,
        dates: list[Any],
        positions: list[Any],
        step: float,
        error: float,
    ) -> Any:
        """Its batch least squares for positions, by DOP853 with this longest `step` and `error` in m."""
        orekit, hipparchus = self.org.orekit, self.org.hipparchus
        conversion, measurements = orekit.propagation.conversion, orekit.estimation.measurements
        integrator = conversion.DormandPrince853IntegratorBuilder(1e-3, step, error)
        builder = conversion.NumericalPropagatorBuilder(
            self.orbit(guess), integrator, orekit.orbits.PositionAngleType.TRUE, 1.0
        )
        for force in forces:
            builder.addForceModel(force)
        optimizer = hipparchus.optim.nonlinear.vector.leastsquares.GaussNewtonOptimizer()
        estimator = orekit.estimation.leastsquares.BatchLSEstimator(optimizer, builder)
        estimator.setParametersConvergenceThreshold(1e-3)
        estimator.setMaxIterations(20)
        estimator.setMaxEvaluations(20)
        satellite = measurements.ObservableSatellite(0)
        for date, position in zip(dates, positions, strict=True):
            estimator.addMeasurement(measurements.Position(date, position, 0.05, 1.0, satellite))
        return estimator

    def fit(self, force: Any, seconds: np.ndarray, positions: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The state at the start that it finds from positions."""
        dates = [self.date.shiftedBy(float(time)) for time in seconds]
        vectors = [
            self.org.hipparchus.geometry.euclidean.threed.Vector3D(*position) for position in positions
        ]
        orbit = self.estimator([force], guess, dates, vectors, 30.0, 1e-5).estimate()[0]
        found = orbit.getInitialState().getPVCoordinates()
        return np.array([*found.getPosition().toArray(), *found.getVelocity().toArray()])


def basilisk_earth(model: cg.Model) -> Any:
    """A body with Basilisk's own harmonics, made without its factory, which tries the network."""
    from Basilisk.simulation import gravityEffector, sphericalHarmonicsGravityModel

    earth, harmonics = (
        gravityEffector.GravBodyData(),
        sphericalHarmonicsGravityModel.SphericalHarmonicsGravityModel(),
    )
    earth.planetName, earth.mu, earth.radEquator, earth.isCentralBody = "earth", model.gm, model.radius, True
    harmonics.maxDeg = model.degree
    harmonics.cBar, harmonics.sBar = (
        [row[: n + 1].tolist() for n, row in enumerate(terms)] for terms in (model.c, model.s)
    )
    earth.gravityModel = harmonics
    return earth


def basilisk_run(earth: Any, seconds: float, step: float = 5.0) -> Callable[[], np.ndarray]:
    """A run with its default integrator, RK4, ready to start. The Earth spins steadily about z."""
    from Basilisk.simulation import planetEphemeris, spacecraft
    from Basilisk.utilities import SimulationBaseClass, macros

    planet, elements = planetEphemeris.PlanetEphemeris(), planetEphemeris.ClassicElements()
    elements.a = 1.5e11
    planet.setPlanetNames(planetEphemeris.StringVector(["earth"]))
    planet.planetElements = planetEphemeris.classicElementVector([elements])
    planet.rightAscension, planet.declination, planet.lst0, planet.rotRate = (
        planetEphemeris.DoubleVector([value]) for value in (0.0, np.pi / 2, 0.0, SPIN_RATE)
    )
    earth.planetBodyInMsg.subscribeTo(planet.planetOutMsgs[0])
    craft = spacecraft.Spacecraft()
    craft.gravField.gravBodies = spacecraft.GravBodyVector([earth])
    craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = START.position.tolist(), START.velocity.tolist()
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("process").addTask(simulation.CreateNewTask("task", macros.sec2nano(step)))
    simulation.AddModelToTask("task", planet)
    simulation.AddModelToTask("task", craft)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(macros.sec2nano(seconds))

    def run() -> np.ndarray:
        simulation.ExecuteSimulation()
        return np.ravel(craft.dynManager.getStateObject(craft.hub.nameOfHubPosition).getState())

    return run


def rebound_simulation(gm: float) -> Any:
    """The Earth as a point mass and a test particle, in metres and seconds, with G = 1."""
    import rebound

    simulation = rebound.Simulation()
    simulation.add(m=gm)
    simulation.add(**dict(zip(("x", "y", "z", "vx", "vy", "vz"), START.vector, strict=True)))
    simulation.N_active, simulation.dt = 1, 10.0
    return simulation
