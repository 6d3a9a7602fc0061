"""The state between those of an ephemeris, and an estimate of its error.

As in Encke's method, a coast from the state before is the reference, and only the small remainder
is interpolated. The polynomial grows one state at a time, to whichever side changes it less, as in
ENO schemes: that keeps it from crossing a burn. The last changes estimate its error.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mcdisp.formats.orbits.coasting import coast
from mcdisp.formats.orbits.manoeuvre_detection import detect_burn
from mcdisp.formats.orbits.steps import WIDEST_CHORD, Steps

MOST_POINTS = 10
WEIGHT = 50.0  # s: an error of 2 cm/s counts as one of a metre
TOLERATED = 2.0  # m, or 4 cm/s
_NEAREST, _FARTHEST = 0.2, 30  # between the states used, in lengths of the epoch's interval

Fit = Callable[[np.ndarray, np.ndarray], np.ndarray]  # times and remainders to the remainder at 0


class Estimate(NamedTuple):
    """An interpolated state."""

    state: np.ndarray  # (6,)
    error: np.ndarray  # (2,), m and m/s
    jump: float | None = None  # s, the time of an impulse between the two nearest states
    burn: float = 0.0  # m/s, of a burn that positions alone show beside the epoch

    @property
    def weighted_error(self) -> float:
        """m: the error in position plus `WEIGHT` times that in velocity."""
        return _weighted_error(self.error)


def interpolate(steps: Steps, states: np.ndarray, k: int) -> Estimate:
    """The state at time zero, which lies in interval `k` of `steps`, made of these states."""
    before, after = steps.seconds[k : k + 2]
    if states.shape[1] == 6 and (steps.is_jump(k) or steps.angles[k] > WIDEST_CHORD):
        forwards, backwards = coast(steps.body, states[k : k + 2], -steps.seconds[k : k + 2])
        gap = _sizes(backwards - forwards)
        if steps.is_jump(k):
            impulse_time = steps.impulse_time(k)
            return Estimate(forwards if impulse_time > 0 else backwards, gap, impulse_time)
        share = before / (before - after)
        return Estimate(forwards + share * (backwards - forwards), 2 * min(share, 1 - share) * gap)

    smooth = _smooth(steps, states, k)
    if states.shape[1] == 6 or (burn := detect_burn(steps, k)) is None:
        return smooth
    # Positions fit a polynomial across a burn too well for its changes to show the error.
    jump, state = burn.impulse or (None, smooth.state)
    error = np.maximum(_sizes(state - burn.without_burn) + burn.bound, smooth.error)
    return Estimate(state, error, jump, burn.size)


def _smooth(steps: Steps, states: np.ndarray, k: int) -> Estimate:
    before, near = steps.seconds[k], _spread(steps.seconds, k)
    start, seconds, k = steps.starts[k], steps.seconds[near], near.index(k)
    arc = coast(steps.body, start, np.append(seconds, 0.0) - before)
    remainders = states[near] - arc[:-1, : states.shape[1]]
    best = min(
        _candidates(steps, seconds, remainders, k, start), key=lambda each: each.weighted_error
    )
    return best._replace(state=arc[-1] + best.state)


def _spread(seconds: np.ndarray, k: int) -> list[int]:
    """The rows about an interval that may be used. Close ones would magnify their rounding."""
    span, rows = seconds[k + 1] - seconds[k], []
    for outwards in (range(k, -1, -1), range(k + 1, len(seconds))):
        rows.append(outwards[0])
        for row in outwards:
            if _NEAREST <= abs(seconds[row] - seconds[rows[-1]]) / span <= _FARTHEST:
                rows.append(row)
    return sorted(rows)


def _candidates(
    steps: Steps, seconds: np.ndarray, remainders: np.ndarray, k: int, start: np.ndarray
) -> Iterator[Estimate]:
    """Remainders at time zero. Those from the two nearest states alone have bounds for errors."""
    pair, span = slice(k, k + 2), seconds[k + 1] - seconds[k]
    if remainders.shape[1] == 3:
        force = steps.body.neglected(steps.body.distance(start))
        if len(seconds) == 2:
            bound = force * np.array([span**2 / 8, span / 2])
            yield Estimate(_positions(seconds, remainders), bound)
        yield from _grown(_positions, seconds, remainders, k)
        return
    position, velocity = _sizes(remainders[k + 1])
    bound = np.array([position / 4 + velocity * span / 8, velocity / 2])
    yield Estimate(_lagrange(seconds[pair], remainders[pair]), bound)
    bound = np.array([position / 4, abs(1.5 * position / span - 0.75 * velocity) + velocity / 4])
    yield Estimate(_hermite(seconds[pair], remainders[pair]), bound)
    # Hermite's is the better, unless the velocities are not the positions' derivative, as SGP4's.
    yield from _grown(_hermite, seconds, remainders, k)
    yield from _grown(_lagrange, seconds, remainders, k)


def _grown(fit: Fit, seconds: np.ndarray, remainders: np.ndarray, k: int) -> Iterator[Estimate]:
    """Fits through ever more states, each with the changes that led to it and from it."""
    first, stop = k, k + 2
    value, change = fit(seconds[first:stop], remainders[first:stop]), None
    while stop - first < min(MOST_POINTS, len(seconds)):
        sides = [(a, b) for a, b in ((first - 1, stop), (first, stop + 1)) if a >= 0]
        fits = {(a, b): fit(seconds[a:b], remainders[a:b]) for a, b in sides if b <= len(seconds)}
        changes = {side: _sizes(wider - value) for side, wider in fits.items()}
        if fit is not _lagrange:  # a velocity may be unchanged just here, as midway, and not nearby
            for sizes in changes.values():
                sizes[1] = max(sizes[1], 4 * sizes[0] / (seconds[k + 1] - seconds[k]))
        first, stop = side = min(changes, key=lambda side: _weighted_error(changes[side]))
        yield Estimate(value, changes[side] + (changes[side] if change is None else change))
        value, change = fits[side], changes[side]
    if change is not None:
        yield Estimate(value, 2 * change)


def _lagrange(seconds: np.ndarray, remainders: np.ndarray) -> np.ndarray:
    return _positions(seconds, remainders)[:6]


def _positions(seconds: np.ndarray, remainders: np.ndarray) -> np.ndarray:
    """The value and the derivative at zero of the interpolating polynomial, end to end."""
    from scipy.interpolate import KroghInterpolator

    return KroghInterpolator(seconds, remainders).derivatives(0.0, 2).ravel()


def _hermite(seconds: np.ndarray, remainders: np.ndarray) -> np.ndarray:
    """At a repeated node, the second value is the derivative."""
    return _positions(np.repeat(seconds, 2), remainders.reshape(-1, 3))


def _sizes(difference: np.ndarray) -> np.ndarray:
    return np.linalg.norm(difference.reshape(2, 3), axis=1)


def _weighted_error(error: np.ndarray) -> float:
    return float(error[0] + WEIGHT * error[1])
