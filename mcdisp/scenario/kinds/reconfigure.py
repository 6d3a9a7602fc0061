"""The `reconfigure` phase."""

import functools
from collections.abc import Iterator

import numpy as np

from mcdisp.kernels.guidance.base import Guidance
from mcdisp.kernels.guidance.impulsive import Impulsive
from mcdisp.scenario.build import Build
from mcdisp.scenario.elements import ElementsPhaseSpec, MeanElements
from mcdisp.scenario.environment import check_model
from mcdisp.scenario.fields import Flag
from mcdisp.scenario.impulsive import (
    Corrections,
    Manoeuvres,
    OptionalModel,
    truth_model,
    with_corrections,
)
from mcdisp.scenario.phase import Leg, Plan, Planning
from mcdisp.scenario.section import Problem
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.targeting.dynamics import Dynamics


class ReconfigureSpec(ElementsPhaseSpec):
    """Two along-track burns and a cross-track one, timed to meet all six elements at the end."""

    kind = "reconfigure"

    model: OptionalModel = None
    """The linear model to plan with; if omitted, the dynamics of the truth at nominal values."""
    corrections: Corrections = 0
    """Correction burns: their times from the phase's start, or a count, closer towards the end."""
    retarget: Flag = True
    """Whether burns are recomputed from the estimate. If not, every run flies the nominal plan."""

    def plan(self, planning: Planning) -> Plan:
        settings, end = planning.settings, planning.start + self.duration
        model = self.model or truth_model(settings)
        dynamics = Dynamics(settings.reference_orbit(end), model, planning.start, end)
        return _plan(dynamics, tuple(planning.start_rtn), self.to_roe, self.corrections)

    def build(self, build: Build, leg: Leg) -> Guidance:
        aims = leg.data.aims._replace(gain=leg.data.aims.gain * self.retarget)
        return Impulsive(aims, self.built_goal_rtn(build, leg) - leg.data.goal_rtn)

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        if self.model is not None:
            yield from check_model("model", self.model, settings)
        if isinstance(self.corrections, tuple) and self.corrections[-1] >= self.duration:
            message = f"times count from the phase's start, and must be below {self.duration:g} s"
            yield Problem("corrections", message)
        if not self.retarget and self.corrections:
            yield Problem("corrections", "these need retarget = true; remove one of the two")


@functools.lru_cache(maxsize=256)
def _plan(
    dynamics: Dynamics,
    start: tuple[float, ...],
    goal: tuple[float, ...],
    corrections: int | tuple[float, ...],
) -> Plan:
    # SciPy is slow to import.
    from mcdisp.scenario.targeting.convex import primer
    from mcdisp.scenario.targeting.reconfiguration import reconfiguration, shared_aims

    start_rtn, goal_roe = np.array(start), np.array(goal)
    elements = MeanElements(dynamics.orbit, dynamics.end)
    burns = reconfiguration(dynamics, elements, start_rtn, goal_roe)
    burns, _ = with_corrections(dynamics, burns, corrections)
    flown, goal_rtn = dynamics.fly(start_rtn, burns), elements.state_rtn(goal_roe)
    effect = np.einsum("kij,kj->i", flown.influences, burns.impulses_rtn)
    bound, _ = primer(flown.transitions[:, :, 3:], effect)
    miss = np.linalg.norm((flown.end_rtn - goal_rtn)[:3])
    aims = shared_aims(dynamics, elements, flown)
    data = Manoeuvres(aims, burns.sizes == 0, goal_rtn, np.asarray(miss), np.asarray(bound))
    return Plan(dynamics.end - dynamics.start, tuple(burns.times), data, goal_rtn)
