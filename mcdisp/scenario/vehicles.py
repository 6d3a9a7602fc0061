"""The `[target]` and `[chaser]` tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from mcdisp.kernels.constants import EARTH_RADIUS, J2
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.elements import Elements
from mcdisp.kernels.orbits.frames import rtn_from_lvlh
from mcdisp.kernels.orbits.roe import equatorial_refusal, rtn_from_roe
from mcdisp.scenario.environment import Environment
from mcdisp.scenario.fields import Flag, Frame, NoiseDensity, Quantity, StepNoise
from mcdisp.scenario.orbit import Orbit
from mcdisp.scenario.section import Problem, Section

if TYPE_CHECKING:
    from mcdisp.scenario.settings import Settings


def state_in_rtn(position: Any, velocity: Any, frame: str | None) -> Array:
    """A relative state (6,) from a scenario's two vectors, of which an omitted one is zero."""
    parts = [jnp.zeros(3) if part is None else jnp.asarray(part) for part in (position, velocity)]
    return rtn_from_lvlh(jnp.concatenate(parts)) if frame == "lvlh" else jnp.concatenate(parts)


class Vehicle(Section):
    """What drag and thrust need to know."""

    mass: Annotated[Any, Quantity("kg", above=0)] = None
    """Needed for drag, a thrust limit and propellant."""
    area: Annotated[Any, Quantity("m^2", at_least=0)] = None
    """Cross-section for drag."""
    drag_coefficient: Annotated[Any, Quantity(at_least=0)] = None
    """Needed for drag."""

    def forces(self, environment: Environment) -> Forces:
        """The forces on this vehicle."""
        if environment.atmosphere is None:
            return Forces(environment.j2)
        ballistic = self.drag_coefficient * self.area / self.mass
        return Forces(environment.j2, environment.atmosphere.build(), ballistic)

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if settings.environment.atmosphere is not None:
            for key in ("mass", "area", "drag_coefficient"):
                if getattr(self, key) is None:
                    yield Problem(key, "drag needs this; give it, or remove the atmosphere")


class Target(Vehicle):
    """The passive vehicle, at the origin of the RTN frame."""

    orbit: Orbit
    """Its orbit at t = 0."""


class Chaser(Vehicle):
    """The controlled vehicle."""

    position: Annotated[Any, Quantity("m", 3, absent=0.0)] = None
    """Relative position at t = 0."""
    velocity: Annotated[Any, Quantity("m/s", 3, absent=0.0)] = None
    """Relative velocity as seen in the rotating frame; zero if omitted."""
    frame: Frame = "rtn"
    """Axes of `position` and `velocity`, and of their dispersions."""
    orbit: Orbit | None = None
    """Its own orbit at t = 0, instead of `position` and `velocity`."""
    roe: Annotated[Any, Quantity("m", 6)] = None
    """Its relative orbital elements at t = 0, instead: a [da, dlambda, dex, dey, dix, diy]."""
    mean_roe: Flag = False
    """Whether `roe` holds mean elements, free of J2's short-period terms, or osculating ones."""
    process_noise: NoiseDensity = None
    """Root spectral density of a white acceleration in RTN."""
    step_noise: StepNoise = None
    """Sigmas of a random change of the RTN position and velocity in each step."""

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        starts = [key for key in ("position", "orbit", "roe") if getattr(self, key) is not None]
        if not starts:
            raise ValueError("give its start: position (and velocity), orbit, or roe")
        if self.position is None and self.velocity is not None:
            starts.insert(0, "velocity")
        if len(starts) > 1:
            raise ValueError(f"give either {starts[0]} or {starts[1]}, not both")
        return self

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from super().check(settings)
        if self.roe is not None:
            mend = "give the chaser's position and velocity, or its orbit"
            if reason := roe_refusal(settings.target.orbit.elements(), self.roe, mend):
                yield Problem("roe", reason)
        elif self.mean_roe:
            yield Problem("mean_roe", "this describes chaser.roe, which is not given")
        if self.position is not None and not settings.environment.allow_subsurface:
            a, e, *_, anomaly = map(float, settings.target.orbit.elements())
            radius = a * (1 - e * e) / (1 + e * math.cos(anomaly))
            centre = (0, 0, radius) if self.frame == "lvlh" else (-radius, 0, 0)
            if math.dist(self.position, centre) < EARTH_RADIUS <= radius:
                yield Problem("position", "this is inside the Earth; it counts from the target")

    def start_rtn(self, orbit: ReferenceOrbit) -> Array:
        """The relative state (6,) at t = 0.

        Beside `orbit` or `roe`, `position` and `velocity` hold only what a dispersion adds.
        """
        state_rtn = state_in_rtn(self.position, self.velocity, self.frame)
        if self.orbit is None and self.roe is None:
            return state_rtn
        frame = orbit.target_forces.frame(orbit.target_eci)
        if self.orbit is not None:
            return state_rtn + frame.relative(self.orbit.state_eci())
        j2 = J2 if self.mean_roe and orbit.target_forces.j2 else 0.0
        return state_rtn + rtn_from_roe(frame, jnp.asarray(self.roe), j2)


def roe_refusal(target: Elements, roe: tuple[float, ...], mend: str) -> str | None:
    """Why these relative elements describe no orbit, or None if they do."""
    a, e, i, _, argp, _ = map(float, target)
    if reason := equatorial_refusal(i):
        return f"{reason}; {mend}"
    da, _, dex, dey, dix, diy = (element / a for element in roe)
    if da <= -1 or math.hypot(e * math.cos(argp) + dex, e * math.sin(argp) + dey) >= 1:
        return "these elements put the chaser on no elliptical orbit; are they in metres?"
    if not 0 < i + dix < math.pi or abs(diy) >= math.pi * math.sin(i):
        return f"dix or diy is too large for the target's inclination; {mend}"
    return None
