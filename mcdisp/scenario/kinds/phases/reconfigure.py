"""The `reconfigure` phase."""

import numpy as np

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.guidance.onboard import CorrectionWeights
from mcdisp.planning.dynamics import Dynamics
from mcdisp.planning.elements import MeanElements, roll_rtn
from mcdisp.planning.plan_cache import remembered
from mcdisp.scenario.kinds.phases.base import Plan, Planning
from mcdisp.scenario.kinds.phases.elements import ElementsPhaseSpec
from mcdisp.scenario.kinds.phases.impulsive import (
    Manoeuvres,
    RetargetedPhaseSpec,
    dynamics_of,
    truth_model,
    with_corrections,
)


class ReconfigureSpec(ElementsPhaseSpec, RetargetedPhaseSpec):
    """Two or three along-track burns and a cross-track one, timed to meet all six elements."""

    kind = "reconfigure"

    def manoeuvres(self, planning: Planning) -> Plan:
        dynamics = dynamics_of(planning, self.duration, self.model)
        model, orbit, end = dynamics.model, dynamics.orbit, dynamics.end
        settings, start_rtn = planning.settings, planning.start_rtn
        blind = model is not None and "J2" in LINEAR_MODELS[model].omits
        if not (blind and orbit.j2 and truth_model(settings) is None):
            return _plan(dynamics, tuple(start_rtn), self.to_roe, self.corrections)
        # A two-body model would take the roll that J2 gives the frame for cross-track motion, so
        # it plans in two-body elements, and the states that runs compare with get the roll back.
        forces = Forces(body=orbit.body)
        two_body = orbit.replace(target_forces=forces, chaser_forces=forces)
        start = tuple(start_rtn + roll_rtn(dynamics.frame(planning.start), start_rtn))
        plan = _plan(
            Dynamics(two_body, model, planning.start, end), start, self.to_roe, self.corrections
        )
        aims, goal_rtn = plan.data.aims, plan.data.goal_rtn
        rolls = map(roll_rtn, map(dynamics.frame, plan.burn_times), aims.before_rtn)
        aims = aims._replace(before_rtn=aims.before_rtn - np.array(list(rolls)))
        data = plan.data._replace(
            aims=aims, goal_rtn=goal_rtn - roll_rtn(dynamics.frame(end), goal_rtn)
        )
        return plan._replace(data=data, end_rtn=data.goal_rtn)


@remembered
def _plan(
    dynamics: Dynamics,
    start: tuple[float, ...],
    goal: tuple[float, ...],
    corrections: int | tuple[float, ...],
) -> Plan:
    # SciPy is slow to import.
    from mcdisp.planning.convex import lower_bound
    from mcdisp.planning.reconfiguration import reconfiguration, shared_aims

    start_rtn, goal_roe = np.array(start), np.array(goal)
    elements = MeanElements(dynamics.orbit, dynamics.frame(dynamics.end))
    burns = reconfiguration(dynamics, elements, start_rtn, goal_roe)
    burns, _ = with_corrections(dynamics, burns, corrections)
    flown, goal_rtn = dynamics.fly(start_rtn, burns), elements.state_rtn(goal_roe)
    effect = np.einsum("kij,kj->i", flown.influences, burns.impulses_rtn)
    bound = lower_bound(flown.transitions[:, :, 3:], effect)
    miss, aims = flown.miss(goal_rtn), shared_aims(dynamics, elements, flown)
    count, scales = len(burns.times), np.repeat([dynamics.mean_motion, 1.0], 3)
    teams = CorrectionWeights._make((np.triu(np.ones((count, count))), np.tile(scales, (count, 1))))
    data = Manoeuvres(aims, burns.sizes == 0, goal_rtn, np.asarray(miss), np.asarray(bound), teams)
    return Plan(
        dynamics.end - dynamics.start, tuple(burns.times), data, goal_rtn, tuple(burns.sizes)
    )
