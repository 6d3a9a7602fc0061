"""The `pd` control law."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.pd import Pd
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.control.base import ControlSpec

_COARSE = 0.5  # the step times the fastest rate of the law; it goes unstable near 2


class PdSpec(ControlSpec):
    """Proportional-derivative control. Each gain is one value, or one per axis."""

    kind = "pd"

    natural_frequency: Annotated[Any, Quantity("rad/s", 3, above=0, collapses=True)]
    """Of the closed loop."""
    damping: Annotated[Any, Quantity("", 3, above=0, collapses=True)]
    """Damping ratio."""

    def feedback(self, build: Build) -> Control:
        return Pd(self.natural_frequency, self.damping)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        frequency, damping = np.asarray(self.natural_frequency), np.asarray(self.damping)
        rate = np.max(np.maximum(1, 2 * damping) * frequency)
        yield from check_step(rate, settings)
        # Feed-forward along the reference leaves the gravity gradient, 3 n^2, on the error.
        least = math.sqrt(3) * math.tau / settings.target.orbit.period()
        if self.kind == "pd" and frequency.flat[0] < least:
            message = f"below {least:.3g} rad/s radially it is weaker than the tide, and unstable"
            yield Problem("natural_frequency", message, warning=True)


def check_step(rate: float, settings: Context, other_mend: str = "") -> Iterator[Problem]:
    """Warn if the time step is too long for a law whose fastest rate (1/s) is this."""
    if rate * settings.time.step > _COARSE:
        message = f"time.step is too coarse for these gains; use at most {_COARSE / rate:.3g} s"
        yield Problem("", message + other_mend, warning=True)
