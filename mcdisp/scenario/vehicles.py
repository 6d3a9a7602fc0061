"""The `[target]` and `[chaser]` tables."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Self

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.frames import rtn_from_lvlh
from mcdisp.scenario.environment import Environment
from mcdisp.scenario.fields import Frame, NoiseDensity, Quantity, StepNoise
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
    process_noise: NoiseDensity = None
    """Root spectral density of a white acceleration in RTN."""
    step_noise: StepNoise = None
    """Sigmas of a random change of the RTN position and velocity in each step."""

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.orbit is None and self.position is None:
            raise ValueError("give its start: position (and velocity), or orbit")
        if self.orbit is not None and (self.position, self.velocity) != (None, None):
            raise ValueError("give either position and velocity, or orbit, not both")
        return self

    def start_rtn(self, orbit: ReferenceOrbit) -> Array:
        """The relative state (6,) at t = 0.

        Beside an orbit, `position` and `velocity` hold only what a dispersion adds to it.
        """
        state_rtn = state_in_rtn(self.position, self.velocity, self.frame)
        if self.orbit is not None:
            state_rtn += orbit.target_forces.frame(orbit.target_eci).relative(
                self.orbit.state_eci()
            )
        return state_rtn
