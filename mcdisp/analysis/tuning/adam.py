"""The method `adam`: optax's Adam, on fresh runs at each step.

The rate falls to zero as a cosine. Limits and requirements g <= 0 enter by the augmented
Lagrangian: each gradient of one has the weight w = max(lambda + rho g, 0), and its multiplier
lambda follows a running mean of w. Some steps are also flown on the fixed tuning runs, and the best
of those is the result.
"""

import math

import jax
import numpy as np
import optax

from mcdisp.analysis.tuning.evaluations import SLACK, Evaluations
from mcdisp.analysis.tuning.iterates import GradientScreen, Iterates
from mcdisp.analysis.tuning.measures import Estimate
from mcdisp.analysis.tuning.sample import Flight, next_seed, tuning_of

_RATE = 0.02
_SECOND_DECAY = 0.95  # in a few hundred steps, the usual 0.999 never forgets the first gradients
_PENALTY = 5.0  # rho, in units of the objective
_FOLLOWING = 0.05  # the weight of the newest step in a running mean
_VISITS, _TRIALS = 40, 5  # in all
_CLIPPED = 3.0  # times the running mean of the gradient's norm


def descend(evaluations: Evaluations, iterates: Iterates, screen: GradientScreen) -> bool:
    """Take all the steps that are left, from the last iterate."""
    box, sample, steps = evaluations.box, evaluations.sample, iterates.left
    settings = evaluations.scenario.settings
    rate = tuning_of(evaluations.scenario).learning_rate or _RATE
    adam, place = optax.scale_by_adam(b2=_SECOND_DECAY), iterates.last.place
    with jax.enable_x64(True):
        state, update = adam.init(place), jax.jit(adam.update)
    lagrangian, usual = _Lagrangian(evaluations), 0.0
    for step in range(1, steps + 1):
        values, seed = box.values(place), next_seed(settings.seed, 2 + iterates.count)
        flight = sample.fly(values, seed)
        if flight.ok.sum() < evaluations.counted.sum() / 2:  # the steps were too long
            place, rate, iterates.is_blocked = iterates.last.place, rate / 2, True
        else:
            size = abs(evaluations.cost(iterates.last)) or 1.0
            found = sample.gradient(values, flight.ok, lagrangian.cotangents(flight, size), seed)
            gradient = screen(found * box.derivatives(place), 1.0)
            # One run that nearly diverges would fill Adam's moments for hundreds of steps.
            norm = float(np.linalg.norm(gradient))
            kept = min(norm, _CLIPPED * usual or norm)
            usual += (kept - usual) * (_FOLLOWING if usual else 1.0)
            with jax.enable_x64(True):
                direction, state = update(gradient * kept / (norm or 1.0), state)
            length = rate * (1 + math.cos(math.pi * (step - 1) / steps)) / 2
            place = box.clip(place - length * np.asarray(direction))
        iterates.count += 1
        if _is_due(step, steps, _VISITS):
            iterates.go_to(evaluations.visit(place) or iterates.last)
            iterates.report()
        if _is_due(step, steps, _TRIALS):
            evaluations.calibrate(iterates.last)
    iterates.go_to(evaluations.best_on_trial(_TRIALS))
    return True


def _is_due(step: int, steps: int, times: int) -> bool:
    return step * times // steps > (step - 1) * times // steps


class _Lagrangian:
    def __init__(self, evaluations: Evaluations) -> None:
        self._evaluations = evaluations
        self._multipliers = np.zeros(len(evaluations.excesses(evaluations.start)))

    def cotangents(self, flight: Flight, size: float) -> dict[str, np.ndarray]:
        """Its gradient by the metrics of the runs that flew, with the objective in `size`s."""
        evaluations, metrics = self._evaluations, flight.of_runs(flight.ok)
        excesses = [*evaluations.limit_excesses(metrics), *evaluations.predicted(flight.margins)]
        weights = np.maximum(self._multipliers + _PENALTY * np.add(excesses, SLACK), 0)
        self._multipliers += _FOLLOWING * (weights - self._multipliers)
        cost, limits = evaluations.goal.cost(metrics), evaluations.goal.constraints
        total = cost.plus(cost, 1 / size - 1)
        for limit, weight in zip(limits, weights, strict=False):
            total = total.plus(limit.excess(metrics), weight)
        for k in np.flatnonzero(weights[len(limits) :]):
            criterion = evaluations.sample.criteria[k]
            found = flight.table[criterion.metric]
            by_metric = np.where(found - criterion.low < criterion.high - found, 1.0, -1.0)
            by_metric *= evaluations.requirements[k].sensitivities(flight.margins[k])
            term = Estimate(0 * cost.influence, {criterion.metric: by_metric[flight.ok]})
            total = total.plus(term, weights[len(limits) + k])
        return total.gradients
