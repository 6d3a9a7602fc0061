"""Outliers in an ephemeris: what its states do that no flight could, with or without burns."""

import numpy as np

from mcdisp.formats.orbits.coasting import Body, coast
from mcdisp.formats.orbits.interpolation import TOLERATED, WEIGHT
from mcdisp.formats.orbits.steps import WIDEST_CHORD, Steps, steps_of

_LEAST_SLIP = 0.5  # m/s; the velocities of an analytic theory may be 0.2 off its positions' rate
_ROUNDING = 20.0  # m, with room for times that are rounded to the millisecond
_STANDS_OUT = 4.0


def is_forced(steps: Steps) -> bool:
    """Whether most intervals need more than natural forces."""
    return bool(np.median(steps.changes - steps.natural) > steps.noise)


def velocity_error(steps: Steps) -> float | None:
    """m/s: how far the velocities are from the positions' derivative, if they are throughout."""
    spans, residuals = np.diff(steps.seconds), steps.residuals[:, :3]
    # Rounding does not add up from one interval to the next.
    drift = np.linalg.norm(residuals.cumsum(axis=0), axis=1).max()
    if drift > _ROUNDING and np.median(_slips(steps) / spans) > _LEAST_SLIP:
        return float(np.median(np.linalg.norm(residuals, axis=1) / spans))
    return None


def position_jump(steps: Steps, k: int) -> float | None:
    """m: how far the position jumps in interval `k`, if no burn could move it so."""
    sizes = np.linalg.norm(steps.residuals[:, :3], axis=1)
    usual = np.median(sizes / np.diff(steps.seconds)) * np.diff(steps.seconds)[k]
    return float(sizes[k]) if _slips(steps)[k] > max(_ROUNDING, _STANDS_OUT * usual) else None


def outlier_row(
    body: Body, steps: Steps, states: np.ndarray, digit: float, k: int
) -> tuple[int, np.ndarray] | None:
    """A row near interval `k` without which the others agree, and its offset from their orbit.

    Leaving out a row beside a burn does not hide the burn.
    """
    seconds, width, first = steps.seconds, states.shape[1], max(k - 2, 0)
    sizes = _sizes(steps)
    excess = sizes - (steps.natural + steps.noise) * (np.diff(seconds) + WEIGHT)
    worst = first + int(excess[first : k + 3].argmax())
    if excess[worst] < TOLERATED:
        return None
    beside = 1 if width == 6 else 2  # rows on each side, which tell a velocity
    for row in (worst, worst + 1):
        if not beside <= row < len(seconds) - beside:
            continue
        rest = steps_of(body, np.delete(seconds, row), np.delete(states, row, axis=0), digit)
        left = max(_sizes(rest)[row - beside : row].max(), np.median(_sizes(rest)))
        if rest.angles[row - 1] < WIDEST_CHORD and sizes[worst] > _STANDS_OUT * left:
            due = coast(rest.body, rest.starts[row - 1], seconds[row] - seconds[row - 1])
            return row, states[row] - due[0, :width]
    return None


def _sizes(steps: Steps) -> np.ndarray:
    """(n,) m: each residual in position, plus `WEIGHT` times that in velocity."""
    return np.linalg.norm(steps.residuals[:, :3], axis=1) + WEIGHT * steps.changes


def _slips(steps: Steps) -> np.ndarray:
    """(n,) m: each residual in position, less the most that the one in velocity could make."""
    speed = steps.changes * (1 + steps.angles**2) + steps.natural + steps.noise
    slips = np.linalg.norm(steps.residuals[:, :3], axis=1) - speed * np.diff(steps.seconds)
    return np.where(steps.angles < WIDEST_CHORD, slips, 0.0)
