"""A vehicle's orbit at t = 0."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import model_validator

from mcdisp.kernels.constants import EARTH_RADIUS, MU
from mcdisp.kernels.orbits.elements import Elements, elements_from_state, state_from_elements
from mcdisp.kernels.orbits.kepler import true_from_mean
from mcdisp.scenario.fields import Angle, Length, Position, Quantity, Velocity
from mcdisp.scenario.section import Problem, Section

if TYPE_CHECKING:
    from mcdisp.scenario.settings import Settings

_ELEMENTS = ("a", "e", "i", "raan", "argp", "true_anomaly", "mean_anomaly")
_HILL_RADIUS = 1.5e9  # m; beyond it the Sun holds a vehicle, not the Earth


class Orbit(Section):
    """Osculating elements, or an inertial state. The inertial z axis is the Earth's pole."""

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
    file: str | None = None
    """A TLE, OMM, OPM or OEM file instead, relative to the scenario."""
    object: str | int | None = None
    """Catalogue number or name of the vehicle, if the file has several."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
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

    def semi_major_axis(self) -> float:
        """m."""
        if self.a is not None:
            return self.a
        energy = 2 / math.hypot(*self.position) - sum(v * v for v in self.velocity) / MU
        return 1 / energy if energy else -math.inf

    def period(self) -> float:
        """s, of the osculating orbit."""
        a = self.semi_major_axis()
        return 2 * math.pi * a * math.sqrt(a / MU)

    def elements(self) -> Elements:
        """The elements, as plain numbers."""
        if self.a is not None and self.mean_anomaly is None:
            return Elements(*(getattr(self, name) or 0.0 for name in Elements._fields))  # type: ignore[arg-type]
        with jax.enable_x64(True):
            if self.a is None:
                elements = jax.jit(elements_from_state)(np.array([*self.position, *self.velocity]))
                return Elements._make(map(float, elements))
            given = Elements._make(getattr(self, name) or 0.0 for name in Elements._fields)
            anomaly = jax.jit(true_from_mean)(self.mean_anomaly, given.e)
        return given._replace(true_anomaly=math.remainder(anomaly, math.tau))  # type: ignore[arg-type]

    def state_eci(self) -> Array:
        """The inertial state (6,)."""
        if self.a is None:
            return jnp.concatenate([jnp.asarray(self.position), jnp.asarray(self.velocity)])
        given = (getattr(self, name) for name in Elements._fields)
        elements = Elements._make(jnp.asarray(0.0 if value is None else value) for value in given)
        if self.mean_anomaly is not None:
            anomaly = true_from_mean(jnp.asarray(self.mean_anomaly), elements.e)
            elements = elements._replace(true_anomaly=anomaly)
        return state_from_elements(elements)

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if self.true_anomaly is not None and self.mean_anomaly is not None:
            yield Problem("mean_anomaly", "give the true or the mean anomaly, not both")
        if self.a is None and any(getattr(self, name) is not None for name in _ELEMENTS):
            yield Problem("", "an orbit given as a state has no elements to disperse or tune")
            return
        a, e, *_ = self.elements()
        perigee, environment = float(a * (1 - e)) - EARTH_RADIUS, settings.environment
        if a * (1 + e) > _HILL_RADIUS:
            yield Problem(
                "", f"the apogee, at {a * (1 + e) / 1e3:.6g} km, is not bound to the Earth"
            )
        elif a < 0.01 * EARTH_RADIUS:
            yield Problem("", f"the semi-major axis is {a:.6g} m; a bare number is in m, not km")
        elif perigee < 0 and not environment.allow_subsurface:
            yield Problem(
                "",
                f"the perigee is {-perigee / 1e3:.6g} km inside the Earth. `a` counts from the "
                "Earth's centre; if this is meant, set environment.allow_subsurface = true",
            )
        elif environment.detects_reentry and perigee < environment.reentry_altitude:
            message = f"the perigee is at {perigee / 1e3:.6g} km, so runs that reach it re-enter"
            yield Problem("", message, warning=True)
