"""The method `search`: the evolution strategy CMA-ES, of the library `cmaes`, on fixed runs.

It needs only the order of the points, so jumps and plateaus do not mislead it. A point ranks by
its violations, and then by its objective. Choices, which have no order, are tried one by one.
"""

import math

import numpy as np
from cmaes import CMA

from mcdisp.analysis.tuning.evaluations import Evaluations, Visit
from mcdisp.analysis.tuning.iterates import GradientScreen, Iterates
from mcdisp.scenario.tables.tuning import MANY_NUMBERS

_SIGMA = 0.5  # of the first generation, in coordinates
_LEAST_SPREAD = 1e-3
_FEWEST = 8  # points in a generation; not the number of cores, on which no result may depend
_SURVEYED = 32  # points that cover the stated bounds
_PATIENCE = 10  # generations without a gain, and one more for each number
_TRIAL_EVERY, _TRIALS = 8, 4  # generations; and points, at the end


def descend(evaluations: Evaluations, iterates: Iterates, screen: GradientScreen) -> bool:
    """Go on from the last iterate; whether that came to rest before the iterations ran out."""
    box, limit = evaluations.box, iterates.limit
    seed = (evaluations.scenario.settings.seed + iterates.count) % 2**32
    others = _try_neighbours(evaluations, iterates, box.is_choice)
    if not iterates.count:
        _survey(evaluations, iterates, seed)
    # A choice that lowers the objective may keep the constraints once the numbers suit it.
    level = evaluations.cost(iterates.last)
    centres = [iterates.last, *(each for each in others if evaluations.cost(each) < level)]
    settled = True
    for k, centre in enumerate(() if box.is_choice.all() else centres):
        iterates.limit = iterates.count + math.ceil((limit - iterates.count) / (len(centres) - k))
        settled = _evolve(evaluations, iterates, centre.place, seed) and settled
    _try_neighbours(evaluations, iterates, box.spacing > 0)
    iterates.go_to(evaluations.best_on_trial(_TRIALS))
    return settled


def _evolve(evaluations: Evaluations, iterates: Iterates, centre: np.ndarray, seed: int) -> bool:
    box = evaluations.box
    free = ~box.is_choice
    size = max(_FEWEST, 4 + int(3 * math.log(free.sum())))
    sigmas = np.minimum(_SIGMA, (box.high - box.low)[free] / 4).clip(_LEAST_SPREAD)
    strategy = CMA(np.zeros(free.sum()), 1.0, seed=seed, population_size=size)
    waited, reference = 0, evaluations.visit(centre) or iterates.last
    while iterates.left:
        places = np.tile(centre, (size, 1))
        places[:, free] += sigmas * [strategy.ask() for _ in range(size)]
        places = box.clip(places)
        visits = evaluations.visits(places)
        iterates.is_blocked |= None in visits
        # Among equals, as points that all fail, the nearer to the best so far comes first.
        distances = np.linalg.norm(places - reference.place, axis=1)
        order = sorted(range(size), key=lambda k: (evaluations.rank(visits[k]), distances[k]))
        scaled = (places - centre)[:, free] / sigmas
        strategy.tell([(scaled[k], position) for position, k in enumerate(order)])
        iterates.count += 1
        if not strategy.generation % _TRIAL_EVERY:
            evaluations.calibrate(evaluations.best())
        iterates.go_to(evaluations.best())
        iterates.report()
        waited += 1
        if (first := visits[order[0]]) and _is_better(evaluations, first, reference):
            waited, reference = 0, first
        if np.ptp(places, axis=0).max() < _LEAST_SPREAD or waited > _PATIENCE + free.sum():
            return True
    return False


def _is_better(evaluations: Evaluations, visit: Visit | None, other: Visit) -> bool:
    *violations, cost = evaluations.rank(other)
    return evaluations.rank(visit) < (*violations, cost - evaluations.negligible(other))


def _survey(evaluations: Evaluations, iterates: Iterates, seed: int) -> None:
    """Sobol' points within the stated bounds, since a duration has a minimum in each orbit."""
    box = evaluations.box
    if count := int((covered := box.is_bounded & (box.low < box.high)).sum()):
        from scipy.stats import qmc  # slow to import, and most tunings never come here

        places = np.tile(iterates.last.place, (_SURVEYED, 1))
        shares = qmc.Sobol(count, seed=seed).random(_SURVEYED)
        places[:, covered] = qmc.scale(shares, box.low[covered], box.high[covered])
        evaluations.visits(places)
        iterates.go_to(evaluations.best())


def _try_neighbours(
    evaluations: Evaluations, iterates: Iterates, chosen: np.ndarray
) -> list[Visit]:
    """Of each chosen number in turn: every other choice, or the next value on each side.

    It goes to any that is better, and returns all that it tried.
    """
    box, tried = evaluations.box, list[Visit]()
    for k in np.flatnonzero(chosen):
        values = iterates.last.values
        near = values[k] + box.spacing[k] * np.array([-1, 1])
        others = np.arange(box.most[k] + 1) if box.is_choice[k] else near
        is_own = np.arange(len(values)) == k
        places = [box.place(np.where(is_own, other, values)) for other in others]
        visits = evaluations.visits(
            np.where(is_own, box.clip(np.array(places)), iterates.last.place)
        )
        for visit in filter(None, visits):
            tried.append(visit)
            if _is_better(evaluations, visit, iterates.last):
                iterates.go_to(visit)
    return tried


def without_idle_changes(evaluations: Evaluations, found: Visit) -> tuple[Visit, list[int]]:
    """A point with every number back at its start that gains nothing, since those wander.

    With it come the numbers that changed none of the metrics at all.
    """
    best, idle = found, list[int]()
    for k in np.flatnonzero(found.place) if len(found.place) <= MANY_NUMBERS else ():
        visit = evaluations.visit(np.where(np.arange(len(found.place)) == k, 0.0, best.place))
        if visit is not None and not _is_better(evaluations, found, visit):
            if all(map(np.array_equal, visit.metrics.values(), best.metrics.values())):
                idle += [int(k)] * np.array_equal(visit.margins, best.margins)
            best = visit
    return best, idle
