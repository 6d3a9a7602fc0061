"""The `lqr` control law."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.control.base import Control
from mcdisp.kernels.control.lqr import Lqr
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag, Quantity
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.kinds.control.pd import check_step

_TERMS = ("position", "velocity", "acceleration")


class LqrSpec(ControlSpec):
    """A linear-quadratic regulator of the RTN state, designed on the HCW equations.

    Each of position, velocity and acceleration takes a weight, or a scale whose inverse square is
    the weight (Bryson's rule). Each is one value, or one per axis.

    A weight R on the delta-v of one step is an `acceleration_weight` of R times the step squared.
    """

    kind = "lqr"

    position_weight: Annotated[Any, Quantity("1/m^2", 3, above=0, collapses=True)] = None
    """Cost of the squared position error."""
    velocity_weight: Annotated[Any, Quantity("s^2/m^2", 3, at_least=0, collapses=True)] = None
    """Cost of the squared velocity error; zero if it and its scale are omitted."""
    acceleration_weight: Annotated[Any, Quantity("s^4/m^2", 3, above=0, collapses=True)] = None
    """Cost of the squared acceleration."""
    position_scale: Annotated[Any, Quantity("m", 3, above=0, collapses=True)] = None
    """The largest acceptable position error."""
    velocity_scale: Annotated[Any, Quantity("m/s", 3, above=0, collapses=True)] = None
    """The largest acceptable velocity error."""
    acceleration_scale: Annotated[Any, Quantity("m/s^2", 3, above=0, collapses=True)] = None
    """The largest acceptable acceleration. It does not limit the command."""
    discrete: Flag = False
    """Design for a command that is held over `time.step`, which is stable at any step."""

    def feedback(self, build: Build) -> Control:
        position, velocity, acceleration = (jnp.ones(3) * self.weight(term) for term in _TERMS)
        return Lqr.about_hcw(
            build.orbit.mean_motion,
            jnp.diag(jnp.concatenate([position, velocity])),
            jnp.diag(acceleration),
            build.timeline.step if self.discrete else None,
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        problems = []
        for term in _TERMS:
            given = sum(getattr(self, f"{term}_{way}") is not None for way in ("weight", "scale"))
            if given == 2 or (given == 0 and term != "velocity"):
                problems.append(Problem("", f"give either {term}_weight or {term}_scale"))
        yield from problems
        if not problems and not self.discrete:
            position, velocity, acceleration = (np.asarray(self.weight(term)) for term in _TERMS)
            # The velocity gain of a free mass, which orbital motion hardly changes when it is high.
            rate = np.sqrt(velocity / acceleration + 2 * np.sqrt(position / acceleration))
            yield from check_step(rate.max(), settings, ", or set discrete = true")

    def weight(self, term: str) -> Any:
        """Of position, velocity or acceleration, whichever way it was given."""
        weight, scale = getattr(self, f"{term}_weight"), getattr(self, f"{term}_scale")
        value = weight if scale is None else scale
        value = np.asarray(value) if isinstance(value, tuple) else value
        return 0.0 if value is None else value if scale is None else value**-2.0
