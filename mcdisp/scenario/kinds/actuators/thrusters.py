"""The `thrusters` actuator."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from mcdisp.kernels.actuators.allocation import DIRECTIONS, Allocator, least_force
from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.ideal import IdealActuator, Propulsion
from mcdisp.kernels.actuators.thrusters import Bank, Thrusters
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Position, Quantity, Rotation, one_of
from mcdisp.scenario.kinds.actuators.authority import greatest, lacking
from mcdisp.scenario.kinds.actuators.base import RocketSpec
from mcdisp.scenario.kinds.actuators.ideal import IdealSpec, finite_burns
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.body_fields import Direction
from mcdisp.scenario.tables.faults import sticks_open


class Thruster(Section):
    """One thruster, in the chaser's body axes."""

    position: Position
    """Where its force acts."""
    direction: Direction
    """Of the force on the chaser, at any length."""
    thrust: Annotated[Any, Quantity("N", above=0)]
    """While it is on."""
    misalignment: Rotation = None
    """Rotation vector from `direction` to the true one. The flight software does not know it."""

    def wrench(self, chaser: Any, misaligned: bool) -> Array:
        """(6,): its force, N, and its torque about the centre of mass, N m."""
        force = self.thrust * safe.unit(jnp.asarray(self.direction))
        if misaligned and self.misalignment is not None:
            force = rotation(jnp.asarray(self.misalignment)) @ force
        return jnp.append(force, jnp.cross(chaser.arm(self.position), force))


class ThrustersSpec(RocketSpec):
    """On-off thrusters fixed in the body, which share force and torque with least propellant."""

    kind = "thrusters"
    switches = ("min_pulse",)
    is_pulsed = True

    thrusters: Annotated[dict[str, Thruster], Field(min_length=1)]
    """Each under a name of its own."""
    specific_impulse: Annotated[Any, Quantity("s", above=0)] = None
    """With it, propellant is counted and the vehicle grows lighter; its inertia stays."""
    min_pulse: Annotated[Any, Quantity("s", at_least=0)] = None
    """The shortest time for which a thruster can be on."""
    burn_thrust: Annotated[Any, Quantity("N", above=0)] = None
    """The net force at which burns are flown, for as long as they take."""
    translation: Annotated[str, one_of("thrusters", "ideal", noun="source of force")] = "thrusters"
    """With `ideal`, an ideal engine gives forces and burns, and the thrusters give torque."""

    def thruster_names(self) -> tuple[str, ...]:
        return tuple(self.thrusters)

    def propulsion(self, settings: Context) -> Propulsion:
        return self._engine().propulsion(settings)

    def acceleration_limit(self, settings: Context) -> Any:
        if self.translation == "ideal":
            return None
        return least_force(self._bank(settings, False).wrenches) / settings.chaser.mass

    def nozzles(self, settings: Context) -> Array:
        return jnp.stack([settings.chaser.arm(each.position) for each in self.thrusters.values()])

    def burn_engine(self, settings: Context) -> Propulsion | None:
        return self._engine().burn_engine(settings)

    def place_burns(
        self, settings: Context, start: float, plan: Any, margin: float
    ) -> tuple[tuple[float, ...], list[str]]:
        return self._engine().place_burns(settings, start, plan, margin)

    def build(self, build: Build) -> Actuator:
        settings, real = build.settings, self.translation == "ideal"
        true, nominal = self._bank(build.true, True), settings.actuator._bank(settings, False)
        engine: Actuator = IdealActuator((true if real else nominal).vehicle, nominal.vehicle)
        if build.timeline.has_burns and self.burn_thrust is not None:
            engine = finite_burns(build, engine)
        allocator = Allocator.of(nominal.wrenches, real) if self._allocates(settings) else None
        return Thrusters(true, nominal, engine, allocator, self.min_pulse, real)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        return self._engine().metrics(settings)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        for key in ("mass", "inertia"):
            if getattr(settings.chaser, key) is None:
                yield Problem("kind", f"thrusters are fixed in the body, and need chaser.{key}")
        for name in self.thrusters:
            if not name.strip() or "." in name:
                yield Problem("thrusters", f"the name {name!r} must not be blank, or have a dot")
        if (self.min_pulse or 0) > settings.time.step:
            yield Problem("min_pulse", f"this is longer than time.step, {settings.time.step:g} s")
        elif self.min_pulse is not None and settings.software_gives("on_times"):
            yield Problem("min_pulse", "the software's on_times are flown as given", warning=True)
        elif self.min_pulse is not None and not self._allocates(settings):
            yield Problem("min_pulse", "this has no effect: no law fires pulses", warning=True)
        if not settings.actuators and not settings.thrusts() and not sticks_open(settings):
            yield Problem("thrusters", "nothing in this scenario fires them", warning=True)
        wrenches = self._stated_wrenches(settings)
        yield from self._check_burns(settings, wrenches)
        yield from self._check_layout(settings, wrenches)

    def _engine(self) -> IdealSpec:
        keys = {"specific_impulse": self.specific_impulse, "burn_thrust": self.burn_thrust}
        return IdealSpec.model_construct(None, **keys)

    def _bank(self, settings: Context, true: bool) -> Bank:
        known, path = settings.known_paths(), f"{settings.actuator_path}.thrusters"
        wrenches = [
            each.wrench(settings.chaser, true or f"{path}.{name}.misalignment" in known)
            for name, each in self.thrusters.items()
        ]
        thrusts = [each.thrust for each in self.thrusters.values()]
        return Bank(jnp.stack(wrenches), jnp.stack(thrusts), self.propulsion(settings))

    def _allocates(self, settings: Context) -> bool:
        asked = settings.demand()
        pushes = self.translation == "thrusters" and (asked.acceleration or asked.burns)
        return pushes or settings.commands_torque()

    def _stated_wrenches(self, settings: Context) -> np.ndarray:
        places, directions, thrusts = (
            np.array([getattr(each, key) for each in self.thrusters.values()])
            for key in ("position", "direction", "thrust")
        )
        forces = directions * (thrusts / np.linalg.norm(directions, axis=1))[:, None]
        return np.hstack([forces, np.cross(places - (settings.chaser.centre_of_mass or 0), forces)])

    def _check_burns(self, settings: Context, wrenches: np.ndarray) -> Iterator[Problem]:
        asked = settings.demand()
        burning = [f"phase {p.name!r} ({p.kind})" for p in asked.phases if p.has_burns]
        burning += ["the vehicle" if asked.unplanned else "[software]"] * asked.burns
        if not burning and self.burn_thrust is not None:
            yield Problem("burn_thrust", "this has no effect: no phase has a burn", warning=True)
        if not burning or self.translation == "ideal":
            return
        if self.burn_thrust is None:
            reason = f"{burning[0]} has burns"
            yield Problem("burn_thrust", f"{reason}, and thrusters give no impulses; state this")
            return
        least, way = min((greatest(wrenches, np.array(way)), way) for way in DIRECTIONS)
        if least < self.burn_thrust * (1 - 1e-6):
            message = f"along {list(way)} in the body the thrusters give only {least:.4g} N"
            message += ", so a burn may fall short and go in another direction"
            yield Problem("burn_thrust", message, warning=True)

    def _check_layout(self, settings: Context, wrenches: np.ndarray) -> Iterator[Problem]:
        wrenches = wrenches[:, 3:] if self.translation == "ideal" else wrenches
        if lacks := lacking(wrenches):
            yield Problem("thrusters", f"this layout cannot give {lacks}", warning=True)
            return
        for fault in settings.faults:
            name = fault.part.removeprefix(f"{settings.actuator_path}.thrusters.")
            if name in self.thrusters and (
                lacks := lacking(np.delete(wrenches, self.thruster_names().index(name), axis=0))
            ):
                message = f"without this thruster, the layout cannot give {lacks}"
                yield Problem(f"/faults.{fault.name}.part", message, warning=True)
