"""The tables with which each run makes its own plan near the nominal one, and holds its path."""

import itertools
import math

import numpy as np

from mcdisp.kernels.guidance.impulsive import Aims, CheckPoints, Choices, Options
from mcdisp.kernels.guidance.onboard import WEAK
from mcdisp.planning.dynamics import Burns, Dynamics, Trajectory

_SHIFTS = np.array([-3, -2, -1, 1, 2, 3]) / 3  # of the window
_MOVABLE = 2  # burns, the largest: the paper's first and second
_LONGEST_COAST = 2.0  # rad of the orbit; well short of pi, where cross-track is uncontrollable
_CORRECTION_COST = 3.0  # times an error, as a speed: about what corrections spend to remove it
_CHECK_ANGLE = 0.1  # of the range, between check points, which miss 0.13 % of it at most


def evenly_corrected(
    dynamics: Dynamics, burns: Burns, spacing: float, settling: float
) -> np.ndarray:
    """Times (s) of further corrections, which cut every long coast into equal parts.

    The coast before the first burn may pass the target too. It is corrected from when the filter
    has had its `settling` time (s).
    """
    call = dynamics.start + settling
    times = [np.array([call] if call + max(settling, spacing) < burns.times[0] else [])]
    for first, last in itertools.pairwise(np.append(times[0], burns.times)):
        parts = math.ceil((last - first) * dynamics.mean_motion / _LONGEST_COAST)
        parts = min(parts, math.floor((last - first) / spacing)) if spacing else parts
        times.append(np.linspace(first, last, max(parts, 1), endpoint=False)[1:])
    return np.concatenate(times)


def alternative_times(
    dynamics: Dynamics, burns: Burns, planned: np.ndarray, window: float, spacing: float
) -> dict[float, np.ndarray]:
    """By the time (s) of each `planned` burn that may move: the times offered in its place."""
    times, sizes = burns.times[planned], burns.sizes[planned]
    room = max(spacing, 1e-3 * dynamics.time_scale)
    offered = {}
    for k in np.argsort(-sizes[:-1], kind="stable")[: _MOVABLE if window else 0]:
        shifted = times[k] + window * _SHIFTS
        earliest = (times[k - 1] + times[k] + room) / 2 if k else dynamics.start
        shifted = shifted[(shifted >= earliest) & (shifted <= (times[k] + times[k + 1] - room) / 2)]
        clear = abs(shifted[:, None] - burns.times[~planned]).min(axis=1, initial=np.inf) >= room
        offered[float(times[k])] = shifted[clear]
    return offered


def holding_aims(
    dynamics: Dynamics,
    flown: Trajectory,
    weights: np.ndarray,
    owners: np.ndarray,
    steers: np.ndarray,
    firmness: float,
) -> Aims:
    """Square-root finite-horizon LQR: minimise sum |change|^2 / weight, plus the path offset.

    At the path's least range, a metre off it for a radian of the orbit costs `firmness` times
    the change of the largest burn that would remove it; elsewhere less, with the range.
    `owners` gives the burn that each time stands for, which is its own unless it is only offered.
    """
    nodes, influences = flown.burn_nodes, flown.influences
    ranges = np.maximum(np.linalg.norm(flown.states_rtn[:, :3], axis=1), 1.0)
    rates = np.sqrt(np.gradient(flown.times) / dynamics.time_scale**3) * ranges.min() / ranges
    away = firmness * rates[:, None, None] * np.linalg.inv(flown.transitions)[:, :3]
    gains, ahead = np.zeros((len(nodes), 3, 6)), {}
    gains[-1] = np.eye(3, 6, 3)
    to_go = min(dynamics.time_scale, dynamics.end - flown.burns.times[steers].max(initial=-np.inf))
    # The cost to go is |root @ error|^2. Roots keep the digits that its matrix would lose.
    root = np.diag(np.repeat([1 / (WEAK * to_go), 1.0], 3)) / math.sqrt(weights.min())
    root[3:] *= math.sqrt(weights.min() / weights[-1])

    def steer(k: int, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effort = np.eye(3, 9) / math.sqrt(weights[owners[k]])
        triangle = _root(effort, np.hstack([root @ influences[k], root]))
        return np.linalg.solve(triangle[:3, :3], triangle[:3, 3:]), triangle[3:, 3:]

    real = np.flatnonzero(owners == np.arange(len(nodes))).tolist()
    for later, k in itertools.pairwise(real[::-1]):
        ahead[k] = root = _root(root, *away[nodes[k] : nodes[later]])
        if steers[k]:
            root = steer(k, root)[1]
    for k in np.flatnonzero(steers[owners]).tolist():
        gains[k] = steer(k, ahead[owners[k]])[0]
    return flown.aims(gains)


def _root(*rows: np.ndarray) -> np.ndarray:
    """The QR factor R of these stacked blocks of rows M: R' R = M' M."""
    return np.linalg.qr(np.vstack(rows)).R


def choices_of(
    dynamics: Dynamics, flown: Trajectory, planned: np.ndarray, owners: np.ndarray, keep_out: float
) -> Choices:
    """Every combination of the times; with a keep-out, also on the nominal last arc or path."""
    burns, lengths = np.flatnonzero(planned), np.repeat([dynamics.time_scale, 1.0], 3)
    whitening = np.linalg.inv(flown.transitions[flown.burn_nodes[0]] * lengths)
    impulses_rtn, sizes = flown.burns.impulses_rtn[burns], flown.burns.sizes[burns, None]
    # The price must be above the plan's own marginal cost, or runs would leave its burns undone.
    jacobian = np.vstack(list((whitening @ flown.influences[burns]).mT))
    marginal = np.linalg.lstsq(jacobian, (impulses_rtn / np.maximum(sizes, 1e-12)).ravel())[0]
    whitening *= max(_CORRECTION_COST, 2 * math.hypot(*marginal))
    influences = whitening @ flown.influences
    effects = np.einsum("kij,kj->ki", influences[burns], impulses_rtn)
    candidates = [[k, *np.flatnonzero((owners == k) & ~planned)] for k in burns]
    slots = np.array(list(itertools.product(*candidates)))
    free, watch = np.ones(slots.shape), None
    if keep_out:
        slots = np.vstack([slots, slots, slots[0]])
        free = np.vstack([free, free * (burns != burns[-1]), 0 * burns])
        positions = flown.states_rtn[:, :3]
        steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        swept = np.cumsum(steps / np.linalg.norm(positions[1:], axis=1)) // _CHECK_ANGLE
        points = np.union1d(np.flatnonzero(np.diff(swept)) + 1, [len(steps)])
        points = points[points > flown.burn_nodes[0]]
        before = np.searchsorted(flown.burns.times, flown.times[points])
        back = np.linalg.inv(whitening @ flown.transitions[points])[:, :3] / keep_out
        nominal, so_far = positions[points] / keep_out, (before[:, None] > burns) @ effects
        watch = CheckPoints._make(
            (before, nominal, nominal - np.einsum("nij,nj->ni", back, so_far), back)
        )
    options = Options._make((slots, influences[slots], free))
    offered = np.isin(owners, burns)
    return Choices._make((options, impulses_rtn, whitening, effects.sum(axis=0), offered, watch))
