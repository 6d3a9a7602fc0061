"""A vehicle's orbit at t = 0."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from pydantic import PrivateAttr, ValidationInfo, model_validator

from mcdisp.compile.xla import quick_jit
from mcdisp.environment.centre import Centre
from mcdisp.kernels.orbits.elements import Elements, elements_from_state, state_from_elements
from mcdisp.kernels.orbits.kepler import true_from_mean
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Angle, Length, Position, Quantity, Velocity, one_of
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.time import check_epoch

_ELEMENTS = ("a", "e", "i", "raan", "argp", "true_anomaly", "mean_anomaly")
_HILL_RADII = {"earth": 1.5e9, "moon": 6.6e7, "mars": 1.1e9}  # m; beyond, another body holds sway
SPOKEN = {"earth": "the Earth", "moon": "the Moon", "mars": "Mars"}


class Orbit(Section):
    """Osculating elements, or an inertial state. The inertial z axis is the central body's pole."""

    a: Length = None
    """Semi-major axis."""
    e: Annotated[Any, Quantity(at_least=0, below=1, absent=0.0)] = None
    """Eccentricity; zero if omitted."""
    i: Annotated[Any, Quantity("rad", at_least=0, at_most=math.pi + 1e-12)] = None
    """Inclination."""
    raan: Annotated[Any, Quantity("rad", absent=0.0)] = None
    """Right ascension of the ascending node; zero if omitted."""
    argp: Annotated[Any, Quantity("rad", absent=0.0)] = None
    """Argument of perigee; zero if omitted."""
    true_anomaly: Annotated[Any, Quantity("rad", absent=0.0)] = None
    """True anomaly; zero if omitted."""
    mean_anomaly: Angle = None
    """Mean anomaly, instead of the true one."""
    position: Position = None
    """Inertial position, instead of the elements."""
    velocity: Velocity = None
    """Inertial velocity, with `position`."""
    frame: Annotated[str | None, one_of("gcrf", "icrf", noun="frame")] = None
    """With it, the numbers are in the ICRF's axes about the central body. It needs `time.epoch`."""
    file: str | None = None
    """A TLE, CCSDS (OMM, OPM, OEM, OCM, CDM), STK or SP3 file instead, relative to the scenario."""
    object: str | int | None = None
    """Catalogue number or name of the vehicle, if the file has several."""

    _centre: Centre = PrivateAttr(default_factory=Centre)

    @model_validator(mode="after")
    def _one_form(self, info: ValidationInfo) -> Self:
        self._centre = (info.context or {}).get("centre", self._centre)
        elements = [name for name in _ELEMENTS if getattr(self, name) is not None]
        if self.object is not None:  # with a file, the table has been replaced by its state
            raise ValueError("`object` names one in a file, and no `file` is given")
        if self.position is None and self.velocity is None:
            if self.a is None or self.i is None:
                raise ValueError(
                    "give the elements, at least a and i; position and velocity; or a file"
                )
        elif elements:
            raise ValueError(f"give either elements ({elements[0]}) or a state, not both")
        elif self.position is None or self.velocity is None:
            raise ValueError("an inertial state needs both position and velocity")
        elif not np.cross(self.position, self.velocity).any() or not self.semi_major_axis() > 0:
            raise ValueError("this state is not on an elliptical orbit (e >= 1); is it in m, m/s?")
        return self

    @property
    def centre(self) -> Centre:
        """The scenario's central body and date."""
        return self._centre

    @property
    def node(self) -> Any:
        """rad from x, of the direction that stands for the node if the orbit is equatorial."""
        return 0.0 if self.raan is None or self.frame is not None else self.raan

    def semi_major_axis(self) -> float:
        """m."""
        if self.a is not None:
            return self.a
        energy = 2 / math.hypot(*self.position) - sum(v * v for v in self.velocity) / self.centre.mu
        return 1 / energy if energy else -math.inf

    def period(self) -> float:
        """s, of the osculating orbit."""
        a = self.semi_major_axis()
        return 2 * math.pi * a * math.sqrt(a / self.centre.mu)

    def perigee_rate(self) -> float:
        """The angular rate at perigee, rad/s: n sqrt(1 + e) / (1 - e)^1.5."""
        e = min(float(self.elements().e), 1 - 1e-12)
        return math.tau / self.period() * math.sqrt(1 + e) / (1 - e) ** 1.5

    def elements(self) -> Elements:
        """The elements in the scenario's inertial axes, as plain numbers."""
        given = Elements._make(getattr(self, name) or 0.0 for name in Elements._fields)
        in_icrf = self.frame is not None and self.centre.epoch is not None
        if self.a is not None and self.mean_anomaly is None and not in_icrf:
            return given
        with jax.enable_x64(True):
            if self.mean_anomaly is not None:
                anomaly = jax.jit(true_from_mean)(self.mean_anomaly, given.e)
                given = given._replace(true_anomaly=math.remainder(anomaly, math.tau))  # type: ignore[arg-type]
            if self.a is None:
                state = np.array([self.position, self.velocity])
            elif in_icrf:
                state = np.reshape(jax.jit(state_from_elements)(given, self.centre.mu), (2, 3))
            else:
                return given
            state = state @ self.centre.from_gcrf().T if in_icrf else state
            elements = jax.jit(elements_from_state)(state.ravel(), self.centre.mu)
        return Elements._make(map(float, elements))

    def state_eci(self, mu: ArrayLike | None = None) -> Array:
        """The inertial state (6,). `mu` is for a run whose own is not the stated one."""
        dcm = None if self.frame is None else self.centre.from_gcrf()
        if self.a is None:
            return _of_vectors(self.position, self.velocity, dcm)
        given = (getattr(self, name) for name in Elements._fields)
        elements = Elements._make(0.0 if each is None else each for each in given)
        return _of_elements(elements, self.mean_anomaly, self.centre.mu if mu is None else mu, dcm)

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.frame is not None:
            yield from check_epoch(
                f"an orbit's frame '{self.frame}'", settings, uses_ephemeris=False
            )
        if self.true_anomaly is not None and self.mean_anomaly is not None:
            yield Problem("mean_anomaly", "give the true or the mean anomaly, not both")
        if self.a is None and any(getattr(self, name) is not None for name in _ELEMENTS):
            yield Problem("", "an orbit given as a state has no elements to disperse or tune")
            return
        a, e, *_ = self.elements()
        environment = settings.environment
        radius, body = environment.body.radius, SPOKEN[environment.central_body]
        perigee = float(a * (1 - e)) - radius
        if a * (1 + e) > _HILL_RADII[environment.central_body]:
            yield Problem("", f"the apogee, at {a * (1 + e) / 1e3:.6g} km, is not bound to {body}")
        elif a < 0.01 * radius:
            yield Problem("", f"the semi-major axis is {a:.6g} m; a bare number is in m, not km")
        elif perigee < 0 and not environment.allow_subsurface:
            yield Problem(
                "",
                f"the perigee is {-perigee / 1e3:.6g} km inside {body}. `a` counts from its "
                "centre; if this is meant, set environment.allow_subsurface = true",
            )
        elif environment.detects_reentry and perigee < environment.reentry_altitude:
            message = f"the perigee is at {perigee / 1e3:.6g} km, so runs that reach it re-enter"
            yield Problem("", message, warning=True)


@quick_jit(loops=False)
def _of_vectors(position: Any, velocity: Any, dcm: Any) -> Array:
    """The state (6,) that has two vectors, in the axes to which any `dcm` leads."""
    vectors = jnp.stack([jnp.asarray(position), jnp.asarray(velocity)])
    return (vectors if dcm is None else vectors @ dcm.T).ravel()


@quick_jit(loops=False)
def _of_elements(elements: Elements, mean_anomaly: Any, mu: Any, dcm: Any) -> Array:
    elements = Elements._make(map(jnp.asarray, elements))
    if mean_anomaly is not None:
        anomaly = true_from_mean(jnp.asarray(mean_anomaly), elements.e)
        elements = elements._replace(true_anomaly=anomaly)
    state = state_from_elements(elements, mu)
    return state if dcm is None else _of_vectors(state[:3], state[3:], dcm)
