"""The `phasing` control law."""

from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.phasing import Phasing
from mcdisp.kernels.numerics import safe
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.control.base import ControlSpec

_FEWEST_ORBITS = 8  # in the time constant; the law's tracker lags by about three


class PhasingSpec(ControlSpec):
    """Closes a distance along the orbit and stops, by along-track pushes such as drag gives."""

    kind = "phasing"

    acceleration: Annotated[Any, Quantity("m/s^2", above=0)]
    """The push that it counts on to stop. Keep it below the least that the actuator can give."""
    time_constant: Annotated[Any, Quantity("s", above=0)]
    """With which the last of the distance decays: several orbits."""

    def feedback(self, build: Build) -> Control:
        mean_motion, radius = build.orbit.mean_motion, safe.norm(build.orbit.target_eci[:3])
        return Phasing(self.acceleration, self.time_constant, mean_motion, radius)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.time_constant < (least := _FEWEST_ORBITS * settings.target.orbit.period()):
            message = f"the law sees only means over orbits, and rings below {least:.3g} s"
            yield Problem("time_constant", message, warning=True)
