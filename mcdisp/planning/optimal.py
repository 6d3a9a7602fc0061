"""The cheapest transfer: searched in a linear model, then corrected in the real dynamics."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from mcdisp.planning.dynamics import Burns, Dynamics, Trajectory, least_range
from mcdisp.planning.linearised import Limits, Linearised
from mcdisp.planning.plan_cache import load_plan, store_plan
from mcdisp.planning.search import WORTH, candidates, simplified
from mcdisp.planning.steering import steering_gain

_RELINEARISATIONS = 8
_NEWTON_STEPS = 12
_ARRIVAL = 1e-3  # m
_KEEP_OUT_MARGIN = 1e-3  # of the radius: it covers the arcs between nodes, and the last correction
_ONE_BURN = 1e-3  # of the time scale: burns are never closer than this


def optimal_transfer(
    model: Dynamics, truth: Dynamics, start_rtn: np.ndarray, goal_rtn: np.ndarray, limits: Limits
) -> Burns:
    """The cheapest plan found whose last burn is at the end. Raises ValueError if none is."""
    problem = (model, truth, start_rtn.tolist(), goal_rtn.tolist(), limits)
    burns = load_plan(problem)
    if burns is None or not _arrives(truth, start_rtn, goal_rtn, burns):
        burns = _search(model, truth, start_rtn, goal_rtn, limits)
        store_plan(problem, burns)
    return burns


def _arrives(truth: Dynamics, start_rtn: np.ndarray, goal_rtn: np.ndarray, burns: Burns) -> bool:
    times = burns.times
    if times[0] < truth.start or (np.diff(times) <= 0).any() or times[-1] != truth.end:
        return False
    error = truth.fly(start_rtn, burns).end_rtn - goal_rtn
    return math.hypot(*error[:3], *error[3:] * truth.time_scale) < 2 * _ARRIVAL


# Threads slow the small matrices many times over, and would tie rounding to the number of cores.
@threadpool_limits.wrap(limits=1, user_api="blas")
def _search(
    model: Dynamics, truth: Dynamics, start_rtn: np.ndarray, goal_rtn: np.ndarray, limits: Limits
) -> Burns:
    radius = limits.keep_out
    ranges = {"starts": math.hypot(*start_rtn[:3]), "ends": math.hypot(*goal_rtn[:3])}
    for verb, distance in ranges.items():
        if distance < radius:
            raise ValueError(f"it {verb} {distance:.6g} m from the target, inside its keep_out")
    limits = limits._replace(
        spacing=max(limits.spacing, _ONE_BURN * truth.time_scale),
        keep_out=min(radius * (1 + _KEEP_OUT_MARGIN), *ranges.values()),
    )
    problem = Linearised(model, model.drift(start_rtn), model.encode(model.end, goal_rtn), limits)
    best = None
    for burns in candidates(problem):
        flown = _corrected(truth, start_rtn, goal_rtn, burns, limits)
        if flown is None or least_range(flown.states_rtn[:, :3]) < radius * (1 - WORTH):
            continue
        if best is None or flown.burns.total < best.total * (1 - WORTH):
            best = flown.burns
    if best is None:
        remedy = (
            "allow more burns, closer burns or a smaller keep_out" if radius else "start closer"
        )
        raise ValueError(
            f"no plan was found that reaches the goal; change the duration, or {remedy}"
        )
    return best


def _corrected(
    truth: Dynamics, start_rtn: np.ndarray, goal_rtn: np.ndarray, burns: Burns, limits: Limits
) -> Trajectory | None:
    """Successive linearisation: optimise about the plan itself, until it stops changing."""
    for _ in range(_RELINEARISATIONS):
        flown = truth.fly(start_rtn, burns)
        if not _stayed_in_orbit(flown):
            return None
        problem = Linearised(truth, flown, goal_rtn, limits)
        if (better := problem.descend(burns)) is None:
            break
        before, burns = burns, better
        if abs(burns.total - before.total) <= 0.1 * WORTH * burns.total:
            break
    return close(truth, start_rtn, goal_rtn, simplified(problem, burns))


def close(
    truth: Dynamics, start_rtn: np.ndarray, goal_rtn: np.ndarray, burns: Burns
) -> Trajectory | None:
    """Shooting: the least change of impulses, at these times, that arrives. None if it fails."""
    for _ in range(_NEWTON_STEPS):
        flown = truth.fly(start_rtn, burns)
        if not _stayed_in_orbit(flown):
            break
        error, impulses = flown.end_rtn - goal_rtn, burns.impulses_rtn.copy()
        if np.linalg.norm(error[:3]) < _ARRIVAL:
            impulses[-1] -= error[3:]
            end_rtn = np.append(flown.end_rtn[:3], goal_rtn[3:])
            return flown._replace(burns=Burns(burns.times, impulses), end_rtn=end_rtn)
        weights, least = burns.sizes + 1e-9, 1e-7 * truth.time_scale
        impulses[:-1] -= (
            steering_gain(flown.influences[:-1], weights[:-1], weights[-1], least) @ error
        )
        burns = Burns(burns.times, impulses)
    return None


def _stayed_in_orbit(flown: Trajectory) -> bool:
    """Whether a trial stayed in orbit, as one far from the linear model's range may not."""
    return bool(abs(flown.transitions).max() < 1e12)
