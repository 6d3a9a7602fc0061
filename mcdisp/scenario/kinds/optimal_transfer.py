"""The `optimal-transfer` phase."""

import functools
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcdisp.scenario.fields import Count, Duration, Flag, Quantity
from mcdisp.scenario.impulsive import (
    Corrections,
    ImpulsivePhaseSpec,
    OptionalModel,
    last_lead,
    plan_of,
    truth_model,
    with_corrections,
)
from mcdisp.scenario.phase import Plan, Planning
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.targeting.dynamics import Dynamics
from mcdisp.scenario.targeting.steering import aims_of

# The share of an error that a correction takes on, beside the largest burn's 1. A change to a
# large burn is cheap, since across the burn it costs nothing to first order.
_CORRECTION_WEIGHT = 0.05


class OptimalTransferSpec(ImpulsivePhaseSpec):
    """The cheapest burns, at dates of its own choice, that end in the goal state on time."""

    kind = "optimal-transfer"

    max_burns: Annotated[Count, Field(ge=2)] = 3
    """The most burns to plan, counting the one at the end but not corrections."""
    min_spacing: Duration = None
    """The least time between two burns."""
    keep_out: Annotated[Any, Quantity("m", above=0, traced=False)] = None
    """The planned trajectory stays at least this far from the target."""
    drag: Flag = False
    """Whether the plan allows for the nominal drag."""
    model: OptionalModel = None
    """The linear model of the search; if omitted, a linear truth, or else `gim-alfriend`."""
    corrections: Corrections = None
    """Correction burns: their times from the phase's start, or a count, closer towards the end.

    If omitted: 10 minutes after each burn, and 5, 15, 45 minutes and so on before the end.
    """

    def plan(self, planning: Planning) -> Plan:
        settings, span = planning.settings, (planning.start, planning.start + self.duration)
        if not self.drag:
            airless = settings.environment.model_copy(update={"atmosphere": None})
            settings = settings.model_copy(update={"environment": airless})
        orbit, truth = settings.reference_orbit(span[1]), truth_model(settings)
        return _plan(
            Dynamics(orbit, self.model or truth or "gim-alfriend", *span),
            Dynamics(orbit, truth, *span),
            (tuple(planning.start_rtn), tuple(np.asarray(self.goal_rtn()))),
            (self.max_burns, self.min_spacing or 0.0, self.keep_out or 0.0),
            self.corrections if self.retarget else 0,
        )

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.min_spacing is not None and self.min_spacing > self.duration:
            yield Problem(
                "min_spacing", f"two burns this far apart do not fit in {self.duration:g} s"
            )
        if self.drag and settings.environment.atmosphere is None:
            yield Problem("drag", "the scenario has no atmosphere", warning=True)


@functools.lru_cache(maxsize=256)
def _plan(
    model: Dynamics,
    truth: Dynamics,
    ends: tuple[tuple[float, ...], tuple[float, ...]],
    limits: tuple[int, float, float],
    corrections: int | tuple[float, ...] | None,
) -> Plan:
    # SciPy is slow to import, and every command loads this module.
    from mcdisp.scenario.targeting.optimal import Limits, optimal_transfer

    start_rtn, goal_rtn = np.array(ends)
    burns = optimal_transfer(model, truth, start_rtn, goal_rtn, Limits(*limits))
    burns, is_correction = with_corrections(truth, burns, corrections, spacing=limits[1])
    flown = truth.fly(start_rtn, burns)
    # A planned burn just before the end would turn a small error of position into a large burn.
    steers = truth.end - burns.times > last_lead(truth, burns.times[0]) / 2
    weights = burns.sizes / (burns.sizes.max() or 1.0) + _CORRECTION_WEIGHT
    aims = aims_of(truth, flown, weights, steers | is_correction)
    return plan_of(flown, aims, is_correction, goal_rtn)
