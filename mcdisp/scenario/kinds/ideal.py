"""The `ideal` actuator."""

from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.ideal import IdealActuator, Propulsion
from mcdisp.kernels.constants import STANDARD_GRAVITY
from mcdisp.kernels.numerics.linalg import rotation
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Quantity, Rotation
from mcdisp.scenario.roles import ActuatorSpec
from mcdisp.scenario.section import Metric, Problem
from mcdisp.scenario.settings import Settings


class IdealSpec(ActuatorSpec):
    """Thrust in any direction at once. It is what a scenario without `[actuator]` flies with."""

    kind = "ideal"

    max_thrust: Annotated[Any, Quantity("N", above=0)] = None
    """Limit on continuous thrust, in any direction."""
    specific_impulse: Annotated[Any, Quantity("s", above=0)] = None
    """With it, propellant is counted and the vehicle grows lighter."""
    scale_error: Annotated[Any, Quantity(above=-1, absent=0.0)] = None
    """Fraction by which thrust exceeds the command. The flight software does not know it."""
    pointing_error: Rotation = None
    """Rotation vector, in RTN, from the commanded to the true direction of thrust."""

    def propulsion(self, settings: Settings) -> Propulsion:
        """This engine on the chaser of `settings`."""
        impulse = self.specific_impulse
        exhaust_speed = None if impulse is None else impulse * STANDARD_GRAVITY
        return Propulsion(settings.chaser.mass, self.max_thrust, exhaust_speed)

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

    def metrics(self, settings: Settings) -> dict[str, Metric]:
        counted = self.specific_impulse is not None
        return {"propellant": Metric("kg", "propellant used")} if counted else {}
