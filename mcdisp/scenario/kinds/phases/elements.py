"""What the phases that end with relative orbital elements share."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.guidance.onboard import ElementsGoal
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.phases.base import Leg, PhaseSpec
from mcdisp.scenario.tables.vehicles import roe_refusal


class ElementsPhaseSpec(PhaseSpec):
    """A phase that ends with stated relative elements."""

    to_roe: Annotated[Any, Quantity("m", 6)]
    """Goal, as mean relative orbital elements: a [da, dlambda, dex, dey, dix, diy]."""

    @property
    def has_goal(self) -> bool:
        return True

    def built_goal_rtn(self, build: Build, leg: Leg) -> Array | None:
        if build.settings.has_variable_start(self.name):
            return None  # it depends on each run's time
        return build.once(ElementsGoal.at)(self.time_varying_goal(build), leg.end)

    def time_varying_goal(self, build: Build) -> ElementsGoal:
        """The goal at any time."""
        axes = build.once(ReferenceOrbit.roe_axes)(build.orbit)
        return ElementsGoal(jnp.asarray(self.to_roe), build.ephemeris(), axes, build.orbit.j2)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        elements = settings.target.orbit.elements()
        if reason := roe_refusal(elements, self.to_roe, "use a phase whose goal is a position"):
            yield Problem("to_roe", reason)
