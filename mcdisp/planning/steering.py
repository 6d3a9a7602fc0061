"""Gains of burns at fixed times that remove an error at the end of a transfer."""

import numpy as np

from mcdisp.kernels.guidance.impulsive import Aims
from mcdisp.kernels.guidance.onboard import WEAK
from mcdisp.planning.dynamics import Dynamics, Trajectory


def steering_gain(
    influences: np.ndarray, weights: np.ndarray, braking_weight: float | None, least: float
) -> np.ndarray:
    """(burns, 3, 6): `-gain @ error` are the changes of the burns that remove an end error (6,).

    They null the position along every singular value over `least` (m per m/s), and minimise
    the sum of |change|^2 / weight. That sum includes a braking burn at the end, which nulls the
    velocity, unless `braking_weight` is None. `influences` is (burns, 6, 3).
    """
    position, velocity = np.split(np.hstack(list(influences)), 2)
    left, values, right = np.linalg.svd(position)
    rank = np.count_nonzero(values > least)
    gain = np.zeros((len(right), 6))
    gain[:, :3] = right[:rank].T @ (left[:, :rank] / values[:rank]).T
    free = right[rank:].T
    scales = np.repeat(weights, 3)[:, None] ** -0.5
    costs, null_costs = scales * gain, scales * free
    if braking_weight is not None:
        costs = np.vstack([costs, (velocity @ gain - np.eye(3, 6, 3)) * braking_weight**-0.5])
        null_costs = np.vstack([null_costs, velocity @ free * braking_weight**-0.5])
    return (gain - free @ np.linalg.lstsq(null_costs, costs)[0]).reshape(-1, 3, 6)


def aims_of(
    dynamics: Dynamics, trajectory: Trajectory, weights: np.ndarray | None, steers: np.ndarray
) -> Aims:
    """The guidance tables of a planned trajectory, whose burns include the corrections.

    A burn at the end nulls the velocity. Each burn marked in `steers` aims at the goal: alone if
    `weights` is None, or else sharing the work with the later ones, in proportion to the weights.
    """
    burns, nodes, influences = trajectory.burns, trajectory.burn_nodes, trajectory.influences
    brakes = burns.times[-1] == dynamics.end
    shares = np.ones(len(nodes)) if weights is None else weights
    gains = np.zeros((len(nodes), 3, 6))
    if brakes:
        gains[-1] = np.eye(3, 6, 3)
    steering = np.flatnonzero(steers)
    for k in steering:
        sharing = [k] if weights is None else steering[steering >= k]
        least = WEAK * min(dynamics.time_scale, dynamics.end - burns.times[k])
        braking = shares[-1] if brakes else None
        gains[k] = steering_gain(influences[sharing], shares[sharing], braking, least)[0]
    return trajectory.aims(gains)
