"""The `optimal-transfer` phase."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mcdisp.planning.dynamics import Dynamics
from mcdisp.planning.plan_cache import remembered
from mcdisp.planning.steering import aims_of
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Count, Duration, Flag, Quantity
from mcdisp.scenario.kinds.phases.base import Plan, Planning
from mcdisp.scenario.kinds.phases.impulsive import (
    SETTLING,
    Corrections,
    ImpulsivePhaseSpec,
    OptionalModel,
    last_lead,
    plan_of,
    truth_model,
    with_corrections,
)
from mcdisp.scenario.unused_keys import unused_keys

# The share of an error that a correction takes on, beside the largest burn's 1. A change to a
# large burn is cheap, since across the burn it costs nothing to first order.
_CORRECTION_WEIGHT = 0.05


class OptimalTransferSpec(ImpulsivePhaseSpec):
    """The cheapest burns, at times of its own choice, that end in the goal state on time."""

    kind = "optimal-transfer"
    targets_any_frame = True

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
    With `hold_path`, also at least three times in an orbit.
    """
    hold_path: Flag = False
    """Whether each run plans its burns from its own estimate, and corrections hold that path."""
    date_window: Duration = None
    """With `hold_path`: how far from the nominal times a run may choose those of its burns."""
    firmness: Annotated[Any, Quantity(above=0, traced=False)] = 10.0
    """With `hold_path`: the cost of an offset at the least range, over that of correcting it.
    More keeps closer to the plan, for more fuel."""

    def manoeuvres(self, planning: Planning) -> Plan:
        settings, span = planning.settings, (planning.start, planning.start + self.duration)
        if not self.drag:
            airless = settings.environment.model_copy(update={"atmosphere": None})
            settings = settings.model_copy(update={"environment": airless})
        orbit, truth = settings.reference_orbit(span[1]), truth_model(settings)
        return _plan(
            Dynamics(orbit, self.model or truth or "gim-alfriend", *span),
            Dynamics(orbit, truth, *span),
            (tuple(planning.start_rtn), tuple(self.planned_goal_rtn(planning, self.duration))),
            (self.max_burns, self.min_spacing or 0.0, self.keep_out or 0.0),
            self.corrections if self.retarget else 0,
            (self.date_window or 0.0) if self._holds(planning.settings) else None,
            self.firmness,
        )

    def _holds(self, settings: Context) -> bool:
        return self.hold_path and self.retarget and not self._on_board(settings)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.min_spacing is not None and self.min_spacing > self.duration:
            yield Problem(
                "min_spacing", f"two burns this far apart do not fit in {self.duration:g} s"
            )
        if self.drag and settings.environment.atmosphere is None:
            yield Problem("drag", "the scenario has no atmosphere", warning=True)
        if self.date_window is not None and not self.hold_path:
            yield Problem("date_window", "this needs hold_path = true")
        if not self.hold_path:
            yield from unused_keys(self, settings, "this needs hold_path = true", "firmness")
        if self.hold_path and not self._holds(settings):
            runs = "runs with their own start time, a known orbit or finite burns"
            cause = f"{runs} aim at the end alone" if self.retarget else "retarget is false"
            yield Problem("hold_path", f"it has no effect, since {cause}", warning=True)


@remembered
def _plan(
    model: Dynamics,
    truth: Dynamics,
    ends: tuple[tuple[float, ...], tuple[float, ...]],
    limits: tuple[int, float, float],
    corrections: int | tuple[float, ...] | None,
    window: float | None,
    firmness: float,
) -> Plan:
    """`window` (s) is None unless runs hold paths of their own."""
    # SciPy is slow to import, and every command loads this module.
    from mcdisp.planning import holding
    from mcdisp.planning.optimal import Limits, optimal_transfer

    start_rtn, goal_rtn = np.array(ends)
    burns = optimal_transfer(model, truth, start_rtn, goal_rtn, Limits(*limits))
    burns, is_correction = with_corrections(truth, burns, corrections, spacing=limits[1])
    planned, offered = burns.times[~is_correction], dict[float, np.ndarray]()
    if window is not None:
        if corrections is None:
            burns = burns.with_zeros_at(holding.evenly_corrected(truth, burns, limits[1], SETTLING))
        offered = holding.alternative_times(
            truth, burns, np.isin(burns.times, planned), window, limits[1]
        )
        burns = burns.with_zeros_at(np.concatenate([[], *offered.values()]))
    flown, is_correction = truth.fly(start_rtn, burns), ~np.isin(burns.times, planned)
    # A planned burn just before the end would turn a small error of position into a large burn.
    steers = truth.end - burns.times > last_lead(truth, burns.times[0]) / 2
    weights = burns.sizes / (burns.sizes.max() or 1.0) + _CORRECTION_WEIGHT
    if window is None:
        aims = aims_of(truth, flown, weights, steers | is_correction)
        return plan_of(truth, flown, aims, is_correction, goal_rtn, weights)
    owners = np.arange(len(burns.times))
    for time, times in offered.items():
        owners[np.isin(burns.times, times)] = np.searchsorted(burns.times, time)
    aims = holding.holding_aims(truth, flown, weights, owners, steers | is_correction, firmness)
    plan = plan_of(truth, flown, aims, is_correction, goal_rtn, weights)
    choices = holding.choices_of(truth, flown, ~is_correction, owners, limits[2])
    return plan._replace(data=plan.data._replace(choices=choices))
