"""Constraints that have no gradient: runs that fail, values that are missing, and counts.

A descent needs a start that is feasible for them, and it ends too near their boundary.
"""

from collections.abc import Callable

import numpy as np

from mcdisp.analysis.tuning.evaluations import Evaluations, Visit
from mcdisp.scenario.tables.tuning import MANY_NUMBERS

_STEPS = np.array([0.15, 0.3, 0.6, 1.2, 1.8, 2.5, 3.5, 5.0, 7.0])  # 7 is a factor of 1,100
_MOST_TRIALS = 3
_TOUCHING = 0.02  # of the way that the search came
_MANY = 0.25  # of the tuning runs
# The trial runs first miss about 3.2 sigma before the mean does, and `_MANY` at 0.7 sigma. This
# share of the way between them leaves 4.7 sigma.
_BACK_OFF = 0.6


def find_feasible(evaluations: Evaluations, here: Visit) -> Visit:
    """A point with fewer misses, from a scan of each coordinate both ways; or `here`."""

    def on_trial(visit: Visit) -> float:
        return evaluations.misses(evaluations.trial(visit.place).margins).sum()

    def on_tuning(visit: Visit) -> float:
        return evaluations.misses(visit.margins).sum()

    for axis in np.eye(len(here.place)) if len(here.place) <= MANY_NUMBERS else ():
        if not evaluations.requirements or not on_trial(here):
            break
        box, steps = evaluations.box, np.concatenate([-_STEPS[::-1], _STEPS])
        places = np.unique(box.clip(here.place + np.outer(steps, axis)), axis=0)
        visits = [here, *filter(None, evaluations.visits(places))]
        fewest = min(map(on_tuning, visits))
        tied = [visit for visit in visits[1:] if on_tuning(visit) == fewest]
        # The middle of a feasible interval is the farthest from its boundaries.
        for k in np.argsort(abs(np.arange(len(tied)) - (len(tied) - 1) / 2))[:_MOST_TRIALS]:
            here = min(here, tied[k], key=on_trial)
            if not on_trial(here):
                break
    return here


def back_off(evaluations: Evaluations, safe: Visit, found: Visit) -> Visit:
    """`found`, or a point on the way back to `safe` that keeps a margin from the boundary."""

    box = evaluations.box

    def at(share: float) -> np.ndarray:
        place = np.where(
            box.is_choice, found.place, safe.place + share * (found.place - safe.place)
        )
        return found.place if share == 1 else box.clip(place)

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
    boundary = 1.0 if passes(1) else bisect_share(passes, 5)
    widths = _TOUCHING * 2 ** np.arange(0, 6, 0.5)
    width = next((width for width in widths if blocked(boundary + width) >= _MANY), 1.0)
    share = max(boundary - _BACK_OFF * width, boundary / 2)
    return (evaluations.visit(at(share)) or safe) if passes(share) else safe


def is_clear(evaluations: Evaluations, place: np.ndarray, against: Visit) -> bool:
    """Whether no more of the trial runs fail or miss at a place than at another point."""
    trial = evaluations.trial(place)
    if not trial.failed and not evaluations.misses(trial.margins).any():
        return True
    other = evaluations.trial(against.place)
    more = evaluations.misses(trial.margins) > evaluations.misses(other.margins)
    return trial.failed <= other.failed and not more.any()


def bisect_share(passes: Callable[[float], bool], halvings: int) -> float:
    """By bisection, the greatest share of a way that passes, if 0 does and 1 does not."""
    low = 0.0
    for step in 0.5 ** np.arange(1, halvings + 1):
        low += step * passes(low + step)
    return low
