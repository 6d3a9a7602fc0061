"""The transfer that leaves at the start of its phase and arrives at the end."""

import math

import numpy as np

from mcdisp.planning.dynamics import Burns, Dynamics, Trajectory
from mcdisp.planning.steering import WEAK, steering_gain

_NEWTON_STEPS = 30
_REWEIGHTINGS = 50
_ROUNDING = 1e-6  # of the separation
_COUPLING = 5e-3  # of the separation: how far J2 leaks motion into a direction that is out of reach


def two_impulse(
    dynamics: Dynamics,
    start_rtn: np.ndarray,
    goal_rtn: np.ndarray,
    brakes: bool,
    strict: bool = True,
) -> Burns:
    """The burn at the start and, if it `brakes`, the one at the end.

    At a singular duration it gives the cheapest of the many solutions. Raises ValueError, saying
    why, if there is none; unless not `strict`, when it leaves what is out of reach.
    """
    least = WEAK * dynamics.time_scale
    trajectory = _shoot(dynamics, start_rtn, goal_rtn, brakes, least)
    left, values, _ = np.linalg.svd(trajectory.influences[0, :3])
    gaps = abs(left.T @ (goal_rtn - trajectory.end_rtn)[:3])
    # A weak direction is still used if that adds little to the cost of the transfer.
    costly = (values <= least) & (gaps >= 0.1 * values * trajectory.burns.total)
    costly |= values < _ROUNDING * dynamics.time_scale
    for direction, gap in zip(left.T[costly], gaps[costly], strict=True):
        if strict:
            _check_reach(dynamics, trajectory, goal_rtn, direction, gap)
    if values[-1] <= least and not costly.any():
        trajectory = _shoot(dynamics, start_rtn, goal_rtn, brakes, 0.0, trajectory)
    if not brakes:
        return trajectory.burns
    impulses = np.vstack([trajectory.burns.impulses_rtn, (goal_rtn - trajectory.end_rtn)[3:]])
    return Burns(np.array([dynamics.start, dynamics.end]), impulses)


def _shoot(
    dynamics: Dynamics,
    start_rtn: np.ndarray,
    goal_rtn: np.ndarray,
    brakes: bool,
    least: float,
    guess: Trajectory | None = None,
) -> Trajectory:
    """Shooting: Newton's method on the first burn, along singular values over `least` s."""
    times = np.array([dynamics.start])
    # Derivatives along a free drift mislead if it runs far away, so the first are the target's.
    flown = guess or dynamics.fly(np.zeros(6), Burns(times, np.zeros((1, 3))))
    end_rtn = flown.end_rtn + flown.transitions[0] @ (start_rtn - flown.states_rtn[0])
    for iteration in range(_NEWTON_STEPS):
        old, influences = flown.burns.impulses_rtn[0], flown.influences
        error = end_rtn - goal_rtn - influences[0] @ old
        new = _cheapest(influences, error, brakes, least)
        flown = dynamics.fly(start_rtn, Burns(times, new[None]))
        end_rtn = flown.end_rtn
        if not np.isfinite(flown.transitions[0]).all():
            break
        if iteration and np.linalg.norm(new - old) <= 1e-8 + _ROUNDING * np.linalg.norm(new):
            return flown
    raise ValueError("no burn was found that reaches the goal in this time; change the duration")


def _cheapest(influences: np.ndarray, error: np.ndarray, brakes: bool, least: float) -> np.ndarray:
    """The first burn that minimises |dv1| + |dv2|, by iteratively reweighted least squares."""
    sizes = np.ones(2)
    for _ in range(_REWEIGHTINGS):
        braking = sizes[1] if brakes else None
        first = -steering_gain(influences, sizes[:1], braking, least)[0] @ error
        sizes = np.linalg.norm([first, (error + influences[0] @ first)[3:]], axis=1) + 1e-12
    return first


def _check_reach(
    dynamics: Dynamics, flown: Trajectory, goal_rtn: np.ndarray, direction: np.ndarray, gap: float
) -> None:
    """Refuse a gap (m), along a direction that is out of reach, beyond what perturbations leave."""
    start_rtn, forces = flown.states_rtn[0], dynamics.orbit.chaser_forces
    size = np.linalg.norm(np.vstack([flown.states_rtn[:, :3], goal_rtn[:3]]), axis=1).max()
    slack = _ROUNDING * max(size, 1.0)
    others = forces.others + dynamics.orbit.target_forces.others
    perturbed = forces.j2 or forces.atmosphere is not None or bool(others)
    coupled = dynamics.model != "hcw" and perturbed
    if abs(direction[2]) > math.sqrt(0.5):
        where = "cross-track"
        why = "the first burn cannot change it after a multiple of 180 degrees"
        gap = abs(goal_rtn[2] - flown.transitions[0, 2, 2] * start_rtn[2])
        slack += coupled * _COUPLING * (abs(goal_rtn[2]) + size / 5)
    else:
        where, why = "in-plane", "the first burn can move the arrival along one line only"
        slack += coupled * _COUPLING * size
        slack += (dynamics.model != "hcw") * size**2 / dynamics.semi_major_axis
    if gap > slack:
        orbits = (dynamics.end - dynamics.start) * dynamics.mean_motion / (2 * math.pi)
        raise ValueError(
            f"a transfer of {orbits:.4g} orbits is singular: {gap:.4g} m of {where} offset would "
            f"remain, as {why}; change the duration, or use an optimal-transfer phase"
        )
