"""A stand-in for the flights of a rare search: any function of standard normals, in NumPy."""

import numpy as np
from scipy.special import ndtri

from mcdisp.analysis.rare.chains import Scores
from mcdisp.analysis.rare.estimate import estimate
from mcdisp.analysis.rare.levels import Space
from mcdisp.analysis.rare.parts import search_parts
from mcdisp.analysis.rare.tallies import Tally

GROUP = 1200  # chains in a task


class Flier:
    """Its noise is two numbers. Moves treat all directions alike, so two stand for any number."""

    def __init__(self, score):
        self.score, self.held = score, 0.0

    def _blend(self, noise, points):
        for keys, steps in zip(points.keys.swapaxes(0, 1), points.steps.T[..., None], strict=True):
            noise = np.sqrt(1 - steps**2.0) * noise + steps * ndtri((keys + 0.5) / 2**32)
        return noise

    def hold(self, points):
        self.held = self._blend(0.0, points)

    def attempt(self, moves):
        self.tried = self._blend(self.held, moves)
        score = self.score(moves.normals, self.tried)
        no = np.zeros(len(score), bool)
        return Scores(score, no, ~no, no, no.astype(int), score > 0, score > 0, ~no)

    def keep(self, accepted):
        self.held = np.where(accepted[:, None], self.tried, self.held)


def search(metric, seed, budget=100_000, size=6, faults=None, allowed=1e-6, **limits):
    """The estimate and the parts, for `metric(normals, noise, **faults)` to pass `min` or `max`."""

    def space_of(event):
        def score(normals, noise):
            normals = normals if event.tail is None else event.tail.holding(normals)
            faults = dict(event.faults)
            if event.rest is not None:
                happens = event.rest.draw(normals[:, size:])
                faults |= dict(zip(event.rest.names, happens.T, strict=True))
            excess = metric(normals, noise, **faults) - limits[event.side]
            return excess if event.side == "max" else -excess

        width = size + (0 if event.rest is None else len(event.rest.names))
        return Space(
            lambda tasks: (t(Flier(score)) for t in tasks), width, GROUP, limits[event.side]
        )

    division = search_parts(space_of, list(limits), faults or {}, {}, (seed,), budget)
    return estimate(division, 0.0, Tally(1.0), allowed, 0.9), division
