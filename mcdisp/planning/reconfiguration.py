"""Reconfiguration by along-track burns and one cross-track burn (Covert section 10.1).

The paper's closed form sets da, de and di, and leaves dlambda to chance. Here the times are
unknowns too, which makes six unknowns for six elements. Where the closed form can meet the goal,
it is the result. Where no times serve, the burns also get components on the other axes. A third
along-track burn is added where it makes the plan cheaper.
"""

import contextlib
import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import pinv

from mcdisp.kernels.guidance.impulsive import Aims
from mcdisp.planning.dynamics import NO_BURNS, Burns, Dynamics, Trajectory
from mcdisp.planning.elements import MeanElements
from mcdisp.planning.timing import Timing, best_timing, three_burns

# The axis of each kind of burn, and the elements that it sets.
_PLANES = ((1, slice(0, 4)), (2, slice(4, 6)))
_SEARCHES, _PASSES = 2, 8
_NEGLIGIBLE = 1e-3  # m
_COUPLING = 2e-3  # of the separation: what J2 leaks into elements that were not to change
_MAX_COST = 10  # times the change needed; two close, huge burns can make any change
_WEAK = 0.1  # a change of elements is out of reach if burns make it this much less than usual


def reconfiguration(
    dynamics: Dynamics, elements: MeanElements, start_rtn: np.ndarray, goal_roe: np.ndarray
) -> Burns:
    """Three or four burns for these `elements` at the end. Any that is not needed is zero.

    Raises ValueError, saying why, if they cannot meet the goal within the phase.
    """
    n = dynamics.mean_motion
    near = dynamics.fly(np.zeros(6), NO_BURNS)
    response = n * elements.from_rtn @ near.transitions[:, :, 3:]
    effects = [CubicSpline(n * near.times, response[:, rows, axis]) for axis, rows in _PLANES]

    slack = _NEGLIGIBLE + _COUPLING * max(math.hypot(*start_rtn[:3]), math.hypot(*goal_roe))
    drift_rtn = dynamics.end_of(start_rtn, NO_BURNS)

    def solve(seed: np.ndarray | None) -> Burns:
        """With two along-track burns, or with those at the angles of a seed."""
        end_rtn, timings = drift_rtn, [Timing(np.zeros(0), np.zeros(0), 0.0, True)] * 2
        # Each pass adds to the need whatever the linear effects missed in the real dynamics.
        for count in range(_PASSES):
            residual = goal_roe - elements.of(end_rtn)
            if not np.isfinite(residual).all():
                raise ValueError("the goal is too far for a reconfiguration; use a transfer phase")
            if count and np.linalg.norm(residual) < _NEGLIGIBLE / 100:
                break
            for k, (_, rows) in enumerate(_PLANES):
                angles, sizes, *_ = timings[k]
                guess = angles if count >= _SEARCHES and sizes.any() else None
                if k == 0 and seed is not None:
                    guess = angles if count else seed
                need = residual[rows] + sizes @ effects[k](angles)
                timings[k] = _timing(effects[k], need, slack, guess)
            end_rtn = dynamics.end_of(start_rtn, _burns(dynamics, timings))
        flown = dynamics.fly(start_rtn, _burns(dynamics, timings))
        return _trimmed(dynamics, elements, flown, goal_roe, slack)

    plans, refusal, spent = [], ValueError(), math.inf
    try:
        plans.append(solve(None))
        spent = np.linalg.norm(plans[0].impulses_rtn[:, :2], axis=1).sum() / n
    except ValueError as error:
        refusal = error
    need = (goal_roe - elements.of(drift_rtn))[:4]
    if slack < (size := math.hypot(*need)) < math.inf:
        seed = three_burns(effects[0], need, min(spent, _MAX_COST * size))
        with contextlib.suppress(ValueError):
            plans += [] if seed is None else [solve(seed)]
    if not plans:
        raise refusal
    return min(plans, key=lambda burns: burns.total)


def shared_aims(dynamics: Dynamics, elements: MeanElements, flown: Trajectory) -> Aims:
    """Guidance tables in which each burn takes its share, with the later ones, of any error.

    The times are common to all runs, so a burn can then have components on every axis.
    """
    jacobian = elements.jacobian(flown.end_rtn)
    influences = jacobian @ flown.influences
    gains = [_inverse(dynamics, influences[k:])[0] @ jacobian for k in range(len(influences))]
    return flown.aims(np.array(gains))


def _timing(
    effects: CubicSpline, need: np.ndarray, slack: float, guess: np.ndarray | None
) -> Timing:
    if np.linalg.norm(need) > _NEGLIGIBLE:
        timing = best_timing(effects, need, slack, guess)
        return timing if timing.serves or guess is None else best_timing(effects, need, slack)
    # Idle burns still correct the runs: the along-track ones pi rad apart, the other between.
    first, last = effects.x[[0, -1]]
    shares = np.array([0.0, 1.0] if len(need) == 4 else [0.5])
    return Timing(first + shares * min(math.pi, last - first), 0 * shares, 0.0, True)


def _burns(dynamics: Dynamics, timings: list[Timing]) -> Burns:
    n = dynamics.mean_motion
    times = np.concatenate([timing.angles for timing in timings]) / n
    pairs = zip(timings, _PLANES, strict=True)
    impulses = np.vstack([np.outer(n * t.sizes, np.eye(3)[axis]) for t, (axis, _) in pairs])
    order = np.argsort(times, kind="stable")
    return Burns(np.clip(times[order], dynamics.start, dynamics.end), impulses[order])


def _trimmed(
    dynamics: Dynamics,
    elements: MeanElements,
    flown: Trajectory,
    goal_roe: np.ndarray,
    slack: float,
) -> Burns:
    """The burns after minimum-norm Newton corrections, on all three axes, of what is unmet."""
    times = flown.burns.times
    for _ in range(_PASSES):
        residual = goal_roe - elements.of(flown.end_rtn)
        if np.linalg.norm(residual) < 2 * _NEGLIGIBLE:
            break
        changes = _inverse(dynamics, elements.jacobian(flown.end_rtn) @ flown.influences) @ residual
        flown = dynamics.fly(flown.states_rtn[0], Burns(times, flown.burns.impulses_rtn + changes))
    if not np.linalg.norm(residual) <= slack:
        raise ValueError(
            f"its three burns leave {np.linalg.norm(residual):.4g} m of the elements unmet in this "
            "time; lengthen the duration, or use an optimal-transfer phase"
        )
    return flown.burns


def _inverse(dynamics: Dynamics, influences: np.ndarray) -> np.ndarray:
    """(burns, 3, 6): the truncated-SVD pseudo-inverse of `influences` (burns, 6, 3)."""
    least = _WEAK / dynamics.mean_motion
    return pinv(np.hstack(list(influences)), atol=least, rtol=0.0).reshape(-1, 3, 6)
