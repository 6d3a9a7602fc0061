"""The `[target]` and `[chaser]` tables."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import model_validator

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.elements import Elements
from mcdisp.kernels.orbits.frames import rtn_from_lvlh
from mcdisp.kernels.orbits.roe import equatorial_refusal, rtn_from_roe
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag, Frame, NoiseDensity, Quantity, StepNoise
from mcdisp.scenario.tables.burns import Burn
from mcdisp.scenario.tables.orbit import SPOKEN, Orbit
from mcdisp.scenario.tables.rigid_body import ChaserPort, RigidBody

_UNUSED_WITHOUT = {
    "mass": "an atmosphere, solar pressure or an engine that needs it",
    "area": "an atmosphere or solar pressure",
    "drag_coefficient": "an atmosphere",
    "reflectivity": "environment.solar_pressure",
}


def state_in_rtn(position: Any, velocity: Any, frame: str | None) -> Array:
    """A relative state (6,) from a scenario's two vectors, of which an omitted one is zero."""
    # NumPy serves plain numbers, as in planning, where each operation of JAX would be compiled.
    is_plain = not any(isinstance(x, Array) for x in jax.tree.leaves((position, velocity)))
    xp: Any = np if is_plain else jnp
    parts = [xp.zeros(3) if part is None else xp.asarray(part) for part in (position, velocity)]
    state = rtn_from_lvlh(xp.concatenate(parts)) if frame == "lvlh" else xp.concatenate(parts)
    return jax.device_put(state) if is_plain else state


@quick_jit(loops=False, static_argnums=0)
def _placed(j2: float, orbit: ReferenceOrbit, offset_rtn: Array, own_eci: Any, roe: Any) -> Array:
    """The relative state (6,) at t = 0 of an inertial state or of elements, plus an offset."""
    frame = orbit.target_forces.frame(orbit.target_eci)
    if own_eci is not None:
        return offset_rtn + frame.relative(own_eci)
    return offset_rtn + rtn_from_roe(frame, jnp.asarray(roe), j2, orbit.roe_axes())


class Vehicle(RigidBody):
    """What forces and thrust need to know."""

    mass: Annotated[Any, Quantity("kg", above=0)] = None
    """Needed for drag, solar pressure, a thrust limit and propellant."""
    area: Annotated[Any, Quantity("m^2", at_least=0)] = None
    """Cross-section for drag and solar pressure."""
    drag_coefficient: Annotated[Any, Quantity(at_least=0)] = None
    """Needed for drag."""
    reflectivity: Annotated[Any, Quantity(at_least=0)] = None
    """Coefficient of solar pressure: 1 for a black body, 2 for a mirror that faces the Sun."""
    burns: tuple[Burn, ...] = ()
    """Burns at stated times."""
    partner: str | None = None
    """Whom it senses and flies about; the target if omitted, or for the target its own orbit."""
    broadcasts: Flag | None = None
    """Whether vehicles that fly about it are told the thrust of its phases; they are if omitted."""

    @property
    def known_as(self) -> str:
        """Its name in the scenario, whatever part it has in another vehicle's flight."""
        return vars(self).get("named", self.role)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        environment, needs = settings.environment, dict[str, str]()
        for name, spec in environment.forces.items():
            if spec.reaches(self):
                needs |= dict.fromkeys(spec.needs, f"the force '{name}' needs this")
        if environment.solar_pressure:
            message = "solar pressure needs this; give it, or remove solar_pressure"
            needs |= dict.fromkeys(("mass", "area", "reflectivity"), message)
        if environment.atmosphere is not None:
            message = "drag needs this; give it, or remove the atmosphere"
            needs |= dict.fromkeys(("mass", "area", "drag_coefficient"), message)
        for key, message in needs.items():
            if getattr(self, key, None) is None:
                yield Problem(key, message)
        for key, lack in _UNUSED_WITHOUT.items():
            if getattr(self, key) is not None and key not in {*needs, *self._uses(settings)}:
                yield Problem(key, f"this has no effect without {lack}", warning=True)
        if self.reflectivity is not None and self.reflectivity > 2:
            message = f"{self.reflectivity:g} is more than a mirror's, which is 2"
            yield Problem("reflectivity", message, warning=True)

    def _uses(self, settings: Context) -> set[str]:
        """Which of its keys act other than through a force."""
        return set()


class Target(Vehicle):
    """The vehicle at the origin of the RTN frame."""

    role = "target"

    orbit: Orbit
    """Its orbit at t = 0."""


class Chaser(Vehicle):
    """The controlled vehicle. Its start is stated from the target, whoever its partner is."""

    role = "chaser"
    design_keys = ("position", "velocity", "roe", "orbit", "mass", "dry_mass", "area")

    dry_mass: Annotated[Any, Quantity("kg", above=0)] = None
    """Its mass without propellant, at which thrust ends."""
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
    port: ChaserPort | None = None
    """Its docking port; if omitted, at its centre of mass, and matched with parallel axes."""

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

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.dry_mass is not None and self.mass is None:
            yield Problem("mass", "dry_mass needs this")
        elif self.dry_mass is not None and self.dry_mass >= self.mass:
            yield Problem("dry_mass", f"it must be below chaser.mass, which is {self.mass:g} kg")
        if self.roe is not None:
            mend = "give the chaser's position and velocity, or its orbit"
            if reason := roe_refusal(settings.target.orbit.elements(), self.roe, mend):
                yield Problem("roe", reason)
        elif self.mean_roe:
            yield Problem("mean_roe", "this describes chaser.roe, which is not given")
        if self.roe is not None and self.mean_roe and not settings.environment.oblate:
            yield Problem("mean_roe", "this has no effect without J2", warning=True)
        if self.frame != "rtn" and self.position is None and self.velocity is None:
            yield Problem("frame", "this has no effect without position or velocity", warning=True)
        if self.position is not None and not settings.environment.allow_subsurface:
            a, e, *_, anomaly = map(float, settings.target.orbit.elements())
            radius = a * (1 - e * e) / (1 + e * math.cos(anomaly))
            centre = (0, 0, radius) if self.frame == "lvlh" else (-radius, 0, 0)
            if math.dist(self.position, centre) < settings.environment.body.radius <= radius:
                name = SPOKEN[settings.environment.central_body]
                yield Problem("position", f"this is inside {name}; it counts from the target")

    def _uses(self, settings: Context) -> set[str]:
        engine = ("max_thrust", "burn_thrust", "specific_impulse")
        weighed = settings.actuator.kind != "ideal" or self.dry_mass is not None
        weighed |= any(getattr(settings.actuator, key, None) is not None for key in engine)
        # Thrust is commanded for the stated mass, so another mass changes what is delivered.
        weighed |= settings.thrusts() and "chaser.mass" in settings.dispersions
        return {"mass"} if weighed else set()

    def start_rtn(self, orbit: ReferenceOrbit) -> Array:
        """The relative state (6,) at t = 0.

        Beside `orbit` or `roe`, `position` and `velocity` hold only what a dispersion adds.
        """
        state_rtn = state_in_rtn(self.position, self.velocity, self.frame)
        if self.orbit is None and self.roe is None:
            return state_rtn
        own_eci = None if self.orbit is None else self.orbit.state_eci(orbit.body.mu)
        return _placed(orbit.j2 if self.mean_roe else 0.0, orbit, state_rtn, own_eci, self.roe)


def roe_refusal(target: Elements, roe: tuple[float, ...], mend: str) -> str | None:
    """Why these relative elements describe no orbit, or None if they do."""
    a, e, i, _, argp, _ = map(float, target)
    if equatorial_refusal(i):  # its elements are those of a polar orbit, in rotated axes
        i = math.pi / 2
    da, _, dex, dey, dix, diy = (element / a for element in roe)
    if da <= -1 or math.hypot(e * math.cos(argp) + dex, e * math.sin(argp) + dey) >= 1:
        return "these elements put the chaser on no elliptical orbit; are they in metres?"
    if not 0 < i + dix < math.pi or abs(diy) >= math.pi * math.sin(i):
        return f"dix or diy is too large for the target's inclination; {mend}"
    return None
