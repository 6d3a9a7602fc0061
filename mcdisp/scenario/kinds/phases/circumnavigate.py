"""The `circumnavigate` phase."""

from typing import Annotated, Any

import jax
import numpy as np

from mcdisp.compile.xla import quick_jit
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.circumnavigation import (
    Circumnavigation,
    CircumnavigationFromHere,
    Ellipse,
)
from mcdisp.scenario.build import Build
from mcdisp.scenario.fields import Angle, Length, Quantity
from mcdisp.scenario.kinds.phases.base import Leg, Plan, Planning
from mcdisp.scenario.kinds.phases.cycle import CycledPhaseSpec


class CircumnavigateSpec(CycledPhaseSpec):
    """Join a natural ellipse of the HCW equations, and go round it once an orbit.

    It is joined in the direction of the place where the phase is expected to start.
    """

    kind = "circumnavigate"

    semi_major_axis: Length
    """Along-track; the radial semi-axis is half as long."""
    centre: Annotated[Any, Quantity("m")] = 0.0
    """Along-track position of the ellipse's centre."""
    normal_amplitude: Annotated[Any, Quantity("m", at_least=0)] = 0.0
    """Of the motion out of the orbit's plane."""
    normal_phase: Angle = 0.0
    """At 0 the chaser is farthest from the plane at the target's height, so drift cannot hit it."""

    def plan(self, planning: Planning) -> Plan:
        orbit = planning.settings.reference_orbit(0.0)
        angle, end_rtn = _ends(orbit, self._shape, planning.start_rtn, self.duration)
        return Plan(self.duration, data=np.asarray(angle), end_rtn=np.asarray(end_rtn))

    def build(self, build: Build, leg: Leg) -> Guidance:
        ellipse = Ellipse(build.orbit.mean_motion, *self._shape)
        planned = Circumnavigation(ellipse, leg.data, leg.start, self.cycle(leg.start))
        is_variable = build.settings.has_variable_start(self.name)
        return CircumnavigationFromHere(planned) if is_variable else planned

    @property
    def _shape(self) -> tuple[Any, ...]:
        return self.semi_major_axis, self.centre, self.normal_amplitude, self.normal_phase


@quick_jit(loops=False)
def _ends(
    orbit: ReferenceOrbit, shape: tuple[Any, ...], start_rtn: jax.Array, duration: float
) -> tuple[jax.Array, jax.Array]:
    ellipse = Ellipse(orbit.mean_motion, *shape)
    angle = ellipse.angle_of(start_rtn[:3])
    return angle, ellipse.state_rtn(angle + ellipse.mean_motion * duration)
