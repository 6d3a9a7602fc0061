"""Finding a way where no slope leads: runs that fail, values that are missing, and counts.

To a descent these are walls. It needs a start on their right side, and it ends too near them.
"""

from collections.abc import Callable

import numpy as np

from mcdisp.analysis.tuning.evaluations import Evaluations, Visit

_STRIDES = np.array([0.15, 0.3, 0.6, 1.2, 1.8, 2.5, 3.5, 5.0, 7.0])  # 7 is a factor of 1,100
_SCOUTING_TRIALS = 3
_TOUCHING = 0.02  # of the way that the search came
_MANY = 0.25  # of the tuning runs
# The trial runs first miss about 3.2 sigma before the mean does, and `_MANY` at 0.7 sigma. This
# share of the way between them leaves 4.7 sigma.
_RETREAT = 0.6


def scout(evaluations: Evaluations, here: Visit) -> Visit:
    """A point with fewer misses, from strides both ways along each coordinate; or `here`."""

    def on_trial(visit: Visit) -> float:
        return evaluations.misses(evaluations.trial(visit.place).margins).sum()

    def on_tuning(visit: Visit) -> float:
        return evaluations.misses(visit.margins).sum()

    for axis in np.eye(len(here.place)):
        if not evaluations.demands or not on_trial(here):
            break
        box, strides = evaluations.box, np.concatenate([-_STRIDES[::-1], _STRIDES])
        places = np.unique(np.clip(here.place + np.outer(strides, axis), box.low, box.high), axis=0)
        visits = [here, *(visit for place in places if (visit := evaluations.visit(place)))]
        fewest = min(map(on_tuning, visits))
        tied = [visit for visit in visits[1:] if on_tuning(visit) == fewest]
        # The middle of a clear stretch is the farthest from its walls.
        for k in np.argsort(abs(np.arange(len(tied)) - (len(tied) - 1) / 2))[:_SCOUTING_TRIALS]:
            here = min(here, tied[k], key=on_trial)
            if not on_trial(here):
                break
    return here


def retreat(evaluations: Evaluations, safe: Visit, found: Visit) -> Visit:
    """`found`, or a point on the way back to `safe` that keeps a margin from any wall."""

    def at(share: float) -> np.ndarray:
        place = safe.place + share * (found.place - safe.place)
        return (
            found.place if share == 1 else np.clip(place, evaluations.box.low, evaluations.box.high)
        )

    def blocked(share: float) -> float:
        """The share of the tuning runs that fail or miss there, and do not at `safe`."""
        if (flight := evaluations.flight(at(share))) is None:
            return 0.0
        more = evaluations.misses(flight.margins) - evaluations.misses(safe.margins)
        return max([(evaluations.counted & ~flight.ok).sum(), *more]) / len(flight.ok)

    def passes(share: float) -> bool:
        return evaluations.visit(at(share)) is not None and is_clear(evaluations, at(share), safe)

    if found is safe or (passes(1) and not blocked(1 + _TOUCHING)):
        return found
    wall = 1.0 if passes(1) else last_share(passes, 5)
    widths = _TOUCHING * 2 ** np.arange(0, 6, 0.5)
    width = next((width for width in widths if blocked(wall + width) >= _MANY), 1.0)
    share = max(wall - _RETREAT * width, wall / 2)
    return (evaluations.visit(at(share)) or safe) if passes(share) else safe


def is_clear(evaluations: Evaluations, place: np.ndarray, against: Visit) -> bool:
    """Whether no more of the trial runs fail or miss at a place than at another point."""
    trial = evaluations.trial(place)
    if not trial.failed and not evaluations.misses(trial.margins).any():
        return True
    other = evaluations.trial(against.place)
    more = evaluations.misses(trial.margins) > evaluations.misses(other.margins)
    return trial.failed <= other.failed and not more.any()


def last_share(passes: Callable[[float], bool], halvings: int) -> float:
    """By bisection, the greatest share of a way that passes, if 0 does and 1 does not."""
    low = 0.0
    for step in 0.5 ** np.arange(1, halvings + 1):
        low += step * passes(low + step)
    return low
