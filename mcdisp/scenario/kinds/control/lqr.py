"""The `lqr` control law."""

from collections.abc import Iterator

import numpy as np

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.lqr import Lqr
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag
from mcdisp.scenario.kinds.control.pd import check_step
from mcdisp.scenario.kinds.control.weights import TERMS, WeightedSpec


class LqrSpec(WeightedSpec):
    """A linear-quadratic regulator of the RTN state, designed on the HCW equations.

    Each of position, velocity and acceleration takes a weight, or a scale whose inverse square is
    the weight (Bryson's rule). Each is one value, or one per axis.

    A weight R on the delta-v of one step is an `acceleration_weight` of R times the step squared.
    """

    kind = "lqr"

    discrete: Flag = False
    """Design for a command that is held over `time.step`, which is stable at any step."""

    def feedback(self, build: Build) -> Control:
        step = build.timeline.step if self.discrete else None
        return Lqr.about_hcw(build.orbit.mean_motion, *self.weight_matrices(), step)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        yield from (problems := list(self.check_weights()))
        if not problems and not self.discrete:
            position, velocity, acceleration = (np.asarray(self.weight(term)) for term in TERMS)
            # The velocity gain of a free mass, which orbital motion hardly changes when it is high.
            rate = np.sqrt(velocity / acceleration + 2 * np.sqrt(position / acceleration))
            yield from check_step(rate.max(), settings, ", or set discrete = true")
