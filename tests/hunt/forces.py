"""Orbital motion, written from the manual with NumPy and ERFA. It shares no code with mcdisp."""

import datetime
import math

import erfa
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from hunt.dice import Tables
from hunt.layout import vehicles_of

# mu (m^3/s^2), radius (m) and J2
BODIES = {
    "earth": (3.986004418e14, 6378137.0, 1.08262668e-3),
    "moon": (4.90279997e12, 1737400.0, 2.03369e-4),
    "mars": (4.28283729e13, 3396190.0, 1.95639e-3),
}
_THIRD_BODY_MU = {"sun": 1.32712440041279e20, "earth": 3.98600435507e14, "moon": 4.902800118e12}
_NODE_SPACING = 1800.0  # s, of the tables of third bodies
PRECISION = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-10}


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of two vectors (3,), for which `np.cross` is twenty times slower."""
    (x, y, z), (u, v, w) = a.tolist(), b.tolist()
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u])


def dcm_rtn_eci(state_eci: np.ndarray) -> np.ndarray:
    """The matrix (3, 3) from inertial components to a vehicle's RTN."""
    position, momentum = state_eci[:3], cross(state_eci[:3], state_eci[3:6])
    radial = position / math.sqrt(position @ position)
    normal = momentum / math.sqrt(momentum @ momentum)
    return np.array([radial, cross(normal, radial), normal])


def state_of(orbit: Tables, mu: float) -> np.ndarray:
    """The inertial state (6,) of an orbit table in SI, with its angles as "N deg"."""
    if "position" in orbit:
        return np.array([*orbit["position"], *orbit["velocity"]], float)
    raan, i, argp, anomaly = (
        math.radians(float(orbit.get(key, "0 deg").removesuffix(" deg")))
        for key in ("raan", "i", "argp", "true_anomaly")
    )
    e, cosine, sine = orbit.get("e", 0.0), math.cos(anomaly), math.sin(anomaly)
    p = orbit["a"] * (1 - e * e)
    position = p / (1 + e * cosine) * np.array([cosine, sine, 0])
    velocity = math.sqrt(mu / p) * np.array([-sine, e + cosine, 0])
    return Rotation.from_euler("ZXZ", [raan, i, argp]).apply([position, velocity]).ravel()


def _terrestrial_date(epoch: str) -> tuple[float, float]:
    date = datetime.datetime.fromisoformat(epoch).timetuple()[:6]
    return erfa.taitt(*erfa.utctai(*erfa.dtf2d("UTC", *date)))


def place(name: str, centre: str, epoch: str, span: float) -> CubicSpline:
    """A body's position (m) from the central one in the ICRF's axes, over `span` seconds."""
    times = np.arange(-4, span / _NODE_SPACING + 5) * _NODE_SPACING
    whole, part = _terrestrial_date(epoch)
    dates = whole, part + times / 86400
    sun = -erfa.epv00(*dates)[0]["p"]
    from_earth = {"earth": 0 * sun, "sun": sun, "moon": erfa.moon98(*dates)["p"]}
    from_earth["mars"] = sun + erfa.plan94(*dates, 4)[0]["p"]
    return CubicSpline(times, erfa.DAU * (from_earth[name] - from_earth[centre]))


class Forces:
    """A point mass, J2, third bodies, still exponential air and constant pushes.

    They are in the axes of the target's orbit. `is_complete` says whether the scenario has no more.
    """

    def __init__(self, tables: Tables, span: float) -> None:
        environment, epoch = tables.get("environment", {}), tables["time"].get("epoch", "")
        centre = environment.get("central_body", "earth")
        self.mu, self.radius, j2 = BODIES[centre]
        self._j2, self._pole = j2 * environment.get("j2", False), np.array([0.0, 0.0, 1.0])
        is_icrf = "frame" in tables["target"]["orbit"]
        if is_icrf and centre == "earth":
            self._pole = erfa.pnm06a(*_terrestrial_date(epoch))[2]
        self._third = [
            (_THIRD_BODY_MU[name], place(name, centre, epoch, span))
            for name in environment.get("third_bodies", [])
        ]
        air = environment.get("atmosphere")
        is_plain = air is not None and air["kind"] == "exponential" and "corotating" in air
        self._air = air if is_plain and not air["corotating"] else None
        self._pushes, self._tables = list(environment.get("forces", {}).values()), tables
        self.is_complete = (
            air is self._air
            and "gravity" not in environment
            and not environment.get("solar_pressure")
            and (not self._j2 or centre == "earth" if is_icrf else not self._third)
        )

    def acceleration(self, time: float, state_eci: np.ndarray, vehicle: str) -> np.ndarray:
        """m/s^2, (3,), of the vehicle of this name."""
        position, velocity = state_eci[:3], state_eci[3:]
        distance = math.sqrt(position @ position)
        total = -self.mu / distance**3 * position
        if self._j2:
            height = position @ self._pole
            shape = (5 * (height / distance) ** 2 - 1) * position - 2 * height * self._pole
            total += 1.5 * self._j2 * self.mu * self.radius**2 / distance**5 * shape
        for mu, spline in self._third:
            body = spline(time)
            to_body = body - position
            total += mu * (to_body / (to_body @ to_body) ** 1.5 - body / (body @ body) ** 1.5)
        if air := self._air:
            own, below = (
                vehicles_of(self._tables)[vehicle],
                air["altitude"] + self.radius - distance,
            )
            density = air["density"] * math.exp(below / air["scale_height"])
            ballistic = own["drag_coefficient"] * own["area"] / own["mass"]
            total -= 0.5 * density * ballistic * math.sqrt(velocity @ velocity) * velocity
        for push in self._pushes:
            if push.get("acts_on", "both") in ("both", vehicle):
                total += push["acceleration"] @ dcm_rtn_eci(state_eci)
        return total

    def frame_rate_rtn(self, time: float, target_eci: np.ndarray) -> np.ndarray:
        """rad/s, (3,): RTN turns about its normal, and a force out of the plane rolls it."""
        position, momentum = target_eci[:3], cross(target_eci[:3], target_eci[3:])
        square, across = position @ position, self.acceleration(time, target_eci, "target")
        roll = math.sqrt(square) * (across @ momentum) / (momentum @ momentum)
        return np.array([roll, 0.0, math.sqrt(momentum @ momentum) / square])

    def coast(self, state_eci: np.ndarray, start: float, end: float, vehicle: str) -> np.ndarray:
        """A vehicle's state (6,) at the time `end`, which may be before `start`."""

        def slope(time: float, state: np.ndarray) -> np.ndarray:
            return np.concatenate([state[3:], self.acceleration(time, state, vehicle)])

        return solve_ivp(slope, (start, end), state_eci, **PRECISION).y[:, -1]
