"""Relative motion with J2 in SciPy alone: an answer that owes nothing to mcdisp's dynamics."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3


def inertial(a, e, i, raan, argp, anomaly):
    """The state of osculating elements, in m and degrees."""
    p, sin, cos = a * (1 - e**2), np.sin(np.radians(anomaly)), np.cos(np.radians(anomaly))
    turn = Rotation.from_euler("ZXZ", [raan, i, argp], degrees=True)
    position = np.array([cos, sin, 0]) * p / (1 + e * cos)
    return turn.apply([position, np.sqrt(MU / p) * np.array([-sin, e + cos, 0])]).ravel()


def gravity(positions):
    square = (positions**2).sum(axis=-1, keepdims=True)
    shape = np.array([1, 1, 3]) - 5 * positions[..., 2:] ** 2 / square
    return -MU * positions / square**1.5 * (1 + 1.5 * J2 * RADIUS**2 / square * shape)


def to_rtn(target):
    """The matrix (6, 6) from an inertial offset to the state in the rolling RTN frame."""
    radius, momentum = np.linalg.norm(target[:3]), np.cross(target[:3], target[3:])
    h = np.linalg.norm(momentum)
    axes = np.array([target[:3], np.cross(momentum, target[:3]), momentum])
    axes /= np.array([[radius], [h * radius], [h]])
    rate = np.array([radius * gravity(target[:3]) @ axes[2] / h, 0, h / radius**2])
    return np.block([[axes, np.zeros((3, 3))], [-np.cross(rate, axes.T).T, axes]])


def coast(target, states_rtn, times):
    """The target's last state, and chasers (times, chasers, 6) that start at the first time."""
    if times[-1] == times[0]:
        return target, np.array([states_rtn] * len(times))

    def rates(_, flat):
        states = flat.reshape(-1, 6)
        return np.hstack([states[:, 3:], gravity(states[:, :3])]).ravel()

    first = np.vstack([target, target + np.linalg.solve(to_rtn(target), states_rtn.T).T])
    span = (times[0], times[-1])
    flown = solve_ivp(rates, span, first.ravel(), "DOP853", times, rtol=1e-11, atol=1e-8)
    rows = flown.y.T.reshape(len(times), -1, 6)
    return rows[-1, 0], np.array([(row[1:] - row[0]) @ to_rtn(row[0]).T for row in rows])


def fly(target, start_rtn, times, impulses_rtn):
    """The states (plans, 6) after the last burn of plans (plans, burns, 3), from t = 0."""
    states, now = np.tile(np.asarray(start_rtn, float), (len(impulses_rtn), 1)), 0.0
    for time, impulses in zip(times, np.swapaxes(impulses_rtn, 0, 1), strict=True):
        target, path = coast(target, states, [now, time])
        states, now = path[-1] + np.pad(impulses, ((0, 0), (3, 0))), time
    return states


def arrival(target, start_rtn, plan):
    """The state after the burns of what `mcdisp.plan` returns."""
    times, impulses = zip(*((b["time"], b["delta_v"]) for b in plan["burns"]), strict=True)
    return fly(target, start_rtn, times, np.array([impulses]))[0]


def best_two_burns(target, start_rtn, goal_rtn, duration, dates=60):
    """m/s: the cheapest of evenly spaced first dates, picked linearly and closed by shooting."""
    times, nudges = np.linspace(0, duration, dates + 1), np.diag([1, 1, 1, 1e-3, 1e-3, 1e-3])
    _, path = coast(target, start_rtn + np.vstack([np.zeros(6), nudges]), times)
    from_start = (path[:, 1:] - path[:, :1]).swapaxes(1, 2)
    influences = (from_start[-1] @ np.linalg.inv(from_start[:-1]))[:, :, 3:]
    gap = goal_rtn - path[-1, 0]
    firsts = np.linalg.solve(influences[:, :3], gap[:3])
    lasts = gap[3:] - np.einsum("nij,nj->ni", influences[:, 3:], firsts)
    best = (np.linalg.norm(firsts, axis=1) + np.linalg.norm(lasts, axis=1)).argmin()
    first = firsts[best]
    for _ in range(10):
        trials = np.zeros((4, 2, 3))
        trials[:, 0] = first + 1e-4 * np.eye(4, 3, -1)
        errors = fly(target, start_rtn, [times[best], duration], trials) - goal_rtn
        if np.linalg.norm(errors[0, :3]) < 0.01:
            return np.linalg.norm(first) + np.linalg.norm(errors[0, 3:])
        first = first - 1e-4 * np.linalg.solve((errors[1:] - errors[0]).T[:3], errors[0, :3])
    raise AssertionError("the reference's shooting did not converge")
