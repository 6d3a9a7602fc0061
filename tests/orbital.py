"""Textbook orbit formulas in NumPy, independent of the kernels, for the tests of the models."""

import jax
import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.atmosphere import ExponentialAtmosphere
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from support import drift

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3


def compiled(function):
    """A function of kernels, run in float64 as one quickly compiled program. It returns NumPy."""
    program = quick_jit(loops=False)(function)

    def call(*arguments):
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, program(*arguments))

    return call


def mean_motion(a):
    return np.sqrt(MU / a**3)


def inertial(a, e, i, raan, argp, anomaly):
    """The inertial state, from the perifocal one. Angles in rad."""
    p, cos, sin = a * (1 - e * e), np.cos(anomaly), np.sin(anomaly)
    position = p / (1 + e * cos) * np.array([cos, sin, 0])
    velocity = np.sqrt(MU / p) * np.array([-sin, e + cos, 0])
    return Rotation.from_euler("ZXZ", [raan, i, argp]).apply([position, velocity]).ravel()


def true_anomaly(mean, e):
    eccentric = brentq(lambda x: x - e * np.sin(x) - mean, mean - 1, mean + 1, xtol=1e-15)
    return np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric), np.cos(eccentric) - e)


def inertial_at_mean_anomaly(a, e, i, raan, argp, mean):
    return inertial(a, e, i, raan, argp, true_anomaly(mean, e))


def air(density=3.725e-12, altitude=400e3, scale_height=58515.0, corotating=True):
    return ExponentialAtmosphere(corotating, density, altitude, scale_height)


def orbit(target_eci, j2=False, atmosphere=None, ballistic=(0.0, 0.0), span=0.0):
    """A reference orbit. `ballistic` is the target's and the chaser's Cd A / m."""
    return ReferenceOrbit(target_eci, *(Forces(j2, atmosphere, b) for b in ballistic), span)


@compiled
def nonlinear_drift(reference, state_rtn, times):
    return reference.replace(span=0.0).coast(state_rtn, times)[0]


@compiled
def linearised_drift(reference, state_rtn, times):
    """The Jacobian of the nonlinear flow, times a state."""
    return jax.jvp(lambda x: reference.coast(x, times)[0], (np.zeros(6),), (state_rtn,))[1]


def largest_gap(first, second):
    """The greatest distance between two lists of states or positions."""
    return np.linalg.norm(np.subtract(first, second)[..., :3], axis=-1).max()


MSIS = {"kind": "nrlmsise00", "f107": 170, "f107a": 140, "ap": 18}


def dated(environment, changes=None):
    """A drift at an equinox, with as much of the vehicles as these forces need."""
    keys = set()
    if "atmosphere" in environment:
        keys |= {"mass", "area", "drag_coefficient"}
    if environment.get("solar_pressure"):
        keys |= {"mass", "area", "reflectivity"}
    vehicles = {
        "target": {"mass": 1200, "area": 8, "drag_coefficient": 2.2, "reflectivity": 1.3},
        "chaser": {"mass": 150, "area": 2.5, "drag_coefficient": 2.3, "reflectivity": 1.6},
    }
    given = {f"{name}.{key}": table[key] for name, table in vehicles.items() for key in keys}
    base = {"time.epoch": "2026-03-20T12:00:00", "environment": environment}
    return drift(base | given | (changes or {}))
