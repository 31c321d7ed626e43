# The public names. Type checkers and editors read this file, and so does __init__.py, to load them lazily.

from .errors import ChebgravError as ChebgravError, ChebgravWarning as ChebgravWarning
from .field import Field as Field
from .fitting.force_file.file import ForceFile as ForceFile
from .fitting.formats.read import read_observations as read_observations
from .fitting.measurements.laser import LaserRanges as LaserRanges
from .fitting.measurements.positions import Positions as Positions
from .fitting.measurements.radii import Radii as Radii
from .fitting.measurements.simulate import simulate_tracking as simulate_tracking
from .fitting.measurements.tracking import Tracking as Tracking
from .fitting.orbit_fit import fit as fit
from .fitting.start_files import read_state as read_state
from .harmonics.engine import Harmonics as Harmonics
from .harmonics.magnetic import MagneticField as MagneticField, load_magnetic_field as load_magnetic_field
from .harmonics.torque import gravity_torque as gravity_torque
from .hosts.basilisk import add_to_basilisk as add_to_basilisk
from .hosts.orekit import orekit_model as orekit_model
from .hosts.rebound import add_to_rebound as add_to_rebound
from .hosts.rotation import FastRotation as FastRotation
from .hosts.sources import get_include as get_include, get_java_sources as get_java_sources
from .mascons.estimation import fit_mascons as fit_mascons
from .mascons.field import Mascons as Mascons
from .mascons.raney import FourMass as FourMass, ThreeMass as ThreeMass, TwoMass as TwoMass
from .models.load import load_model as load_model
from .models.model import Model as Model
from .orbits.auto_table import table_covering as table_covering
from .orbits.bodies import (
    EARTH as EARTH,
    JUPITER as JUPITER,
    MARS as MARS,
    MERCURY as MERCURY,
    MOON as MOON,
    NEPTUNE as NEPTUNE,
    SATURN as SATURN,
    SUN as SUN,
    URANUS as URANUS,
    VENUS as VENUS,
    Body as Body,
)
from .orbits.burns import Burn as Burn, FiniteBurn as FiniteBurn
from .orbits.ensembles.output import write_members as write_members
from .orbits.ensembles.propagation import propagate_ensemble as propagate_ensemble
from .orbits.ensembles.result import Ensemble as Ensemble
from .orbits.events import (
    Altitude as Altitude,
    Apsis as Apsis,
    Eclipse as Eclipse,
    Event as Event,
    Node as Node,
)
from .orbits.field_choice import choose_field as choose_field
from .orbits.force_model import Forces as Forces
from .orbits.forces.atmosphere import Exponential as Exponential, HarrisPriester as HarrisPriester
from .orbits.forces.drag import Drag as Drag
from .orbits.forces.empirical import Empirical as Empirical
from .orbits.forces.low_degrees import LowDegrees as LowDegrees
from .orbits.forces.nrlmsise import NRLMSISE00 as NRLMSISE00
from .orbits.forces.ocean_tides import OceanTides as OceanTides
from .orbits.forces.radiation import Radiation as Radiation
from .orbits.forces.third_body import ThirdBody as ThirdBody
from .orbits.forces.user_force import UserForce as UserForce
from .orbits.integrators.selection import Integrator as Integrator
from .orbits.output import write_csv as write_csv, write_oem as write_oem
from .orbits.propagation import propagate as propagate
from .orbits.state import State as State
from .orbits.time import Epoch as Epoch
from .orbits.trajectory import Trajectory as Trajectory
from .polyhedra.field import Polyhedron as Polyhedron
from .polyhedra.table import ShapeTable as ShapeTable
from .reports.ensemble_report import EnsembleReport as EnsembleReport
from .reports.fit_report import FitReport as FitReport
from .reports.orbit_report import OrbitReport as OrbitReport
from .reports.shape_report import ShapeReport as ShapeReport
from .reports.study import Study as Study
from .reports.table_report import TableReport as TableReport
from .tables.table import Table as Table

__version__: str
