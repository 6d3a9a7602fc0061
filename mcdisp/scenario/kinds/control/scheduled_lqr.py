"""The `scheduled-lqr` control law."""

from typing import Annotated, Any

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.scheduled_lqr import ScheduledLqr
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Quantity, Speed
from mcdisp.scenario.kinds.control.base import ControlSpec


class ScheduledLqrSpec(ControlSpec):
    """LQR on the HCW equations, with weights that follow the distance r from the reference.

    Position weighs 1 / r and velocity r / `velocity_scale`^2, with r in m. The command at rest
    grows as the root of r, and reaches `acceleration_scale` near r = `effort_weight`.

    Gains are tabulated from 1 mm to 1,000 km, and are within 0.3 % of the Riccati solution between
    the entries.
    """

    kind = "scheduled-lqr"

    velocity_scale: Speed
    """The largest acceptable velocity error."""
    acceleration_scale: Annotated[Any, Quantity("m/s^2", above=0)]
    """Thrust over mass. It does not limit the command."""
    effort_weight: Annotated[Any, Quantity(above=0)]
    """Weight of (acceleration / `acceleration_scale`)^2. More is slower and cheaper."""

    def feedback(self, build: Build) -> Control:
        scales = (self.velocity_scale, self.acceleration_scale, self.effort_weight)
        return ScheduledLqr.about_hcw(build.orbit.mean_motion, *scales)
