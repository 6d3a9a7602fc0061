"""The `ideal` actuator."""

from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.gates import Gates
from mcdisp.kernels.actuators.ideal import IdealActuator, Propulsion
from mcdisp.kernels.constants import STANDARD_GRAVITY
from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Quantity, Rotation
from mcdisp.scenario.roles import ActuatorSpec
from mcdisp.scenario.section import Metric, Problem, Section
from mcdisp.scenario.settings import Settings


class GatesSpec(Section):
    """Random errors of an impulsive burn, as four independent sigmas. Filters allow for them."""

    fixed_magnitude: Annotated[Any, Quantity("m/s", at_least=0)] = 0.0
    """Along the burn, whatever its size."""
    proportional_magnitude: Annotated[Any, Quantity(at_least=0)] = 0.0
    """Along the burn, as a fraction of its size."""
    fixed_pointing: Annotated[Any, Quantity("m/s", at_least=0)] = 0.0
    """On each axis across the burn, whatever its size."""
    proportional_pointing: Annotated[Any, Quantity("rad", at_least=0)] = 0.0
    """Angle about each axis across the burn."""

    def build(self) -> Gates:
        """The kernel."""
        return Gates(**dict(self))


class IdealSpec(ActuatorSpec):
    """Thrust in any direction at once. It is what a scenario without `[actuator]` flies with."""

    kind = "ideal"
    switches = ("min_impulse",)

    max_thrust: Annotated[Any, Quantity("N", above=0)] = None
    """Limit on continuous thrust, in any direction."""
    specific_impulse: Annotated[Any, Quantity("s", above=0)] = None
    """With it, propellant is counted and the vehicle grows lighter."""
    scale_error: Annotated[Any, Quantity(above=-1, absent=0.0)] = None
    """Fraction by which thrust exceeds the command. The flight software does not know it."""
    pointing_error: Rotation = None
    """Rotation vector, in RTN, from the commanded to the true direction of thrust."""
    min_impulse: Annotated[Any, Quantity("m/s", at_least=0)] = None
    """An impulsive burn smaller than this is not fired."""
    gates: GatesSpec | None = None
    """Execution errors of impulsive burns."""

    def propulsion(self, settings: Settings) -> Propulsion:
        """This engine on the chaser of `settings`."""
        impulse = self.specific_impulse
        exhaust_speed = None if impulse is None else impulse * STANDARD_GRAVITY
        gates = None if self.gates is None else self.gates.build()
        return Propulsion(
            settings.chaser.mass, self.max_thrust, exhaust_speed, self.min_impulse, gates
        )

    def build(self, build: Build) -> Actuator:
        nominal = build.settings.actuator
        assert isinstance(nominal, IdealSpec)
        return IdealActuator(
            self.propulsion(build.true),
            nominal.propulsion(build.settings),
            self.scale_error,
            None if self.pointing_error is None else rotation(self.pointing_error),
        )

    def check(self, settings: Settings) -> Iterator[Problem]:
        for key in ("max_thrust", "specific_impulse"):
            if getattr(self, key) is not None and settings.chaser.mass is None:
                yield Problem(key, "this needs chaser.mass")
        if self.max_thrust is not None and not any(p.law(settings) for p in settings.phases):
            message = "this limits a control law's thrust, and no phase has one; burns are impulses"
            yield Problem("max_thrust", message, warning=True)

    def metrics(self, settings: Settings) -> dict[str, Metric]:
        counted = self.specific_impulse is not None
        return {"propellant": Metric("kg", "propellant used")} if counted else {}
