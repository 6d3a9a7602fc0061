"""The `reconfigure` phase."""

import functools

import numpy as np

from mcdisp.scenario.elements import ElementsPhaseSpec, MeanElements
from mcdisp.scenario.impulsive import (
    Manoeuvres,
    RetargetedPhaseSpec,
    truth_model,
    with_corrections,
)
from mcdisp.scenario.phase import Plan, Planning
from mcdisp.scenario.targeting.dynamics import Dynamics


class ReconfigureSpec(RetargetedPhaseSpec, ElementsPhaseSpec):
    """Two along-track burns and a cross-track one, timed to meet all six elements at the end."""

    kind = "reconfigure"

    def plan(self, planning: Planning) -> Plan:
        settings, end = planning.settings, planning.start + self.duration
        model = self.model or truth_model(settings)
        dynamics = Dynamics(settings.reference_orbit(end), model, planning.start, end)
        return _plan(dynamics, tuple(planning.start_rtn), self.to_roe, self.corrections)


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
