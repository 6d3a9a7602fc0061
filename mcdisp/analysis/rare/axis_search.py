"""Flights with one normal far out, which look for a way to fail that the chains passed by.

Chains follow what is worst at each level. A way to fail that starts mild and grows steeply, such
as a lognormal's tail, has died out among them long before it becomes the likeliest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mcdisp.analysis.rare.chains import Scatter
from mcdisp.analysis.rare.levels import Space
from mcdisp.engine.draws import FURTHEST
from mcdisp.execution.gather import cut

_NEAREST = 2.0  # sigmas; the first level has flights enough within this
_RADII = (3, 12)  # the fewest and the most points on each side of a normal
_SLACK = 0.5  # sigmas by which the other draws may bring a failure nearer


class Tail(NamedTuple):
    """The flights in which one of the normals that are drawn once is far out on one side."""

    column: int
    sign: int
    start: float  # sigmas

    @property
    def probability(self) -> float:
        """Of a flight being among them."""
        return float(ndtr(-self.start))

    def holding(self, normals: np.ndarray) -> np.ndarray:
        """Standard normals (flights, n), mapped to their distribution within this tail."""
        normals = normals.copy()
        further = self.probability * ndtr(-self.sign * normals[:, self.column])
        normals[:, self.column] = -self.sign * ndtri(further)
        return normals


def most_axis_points(space: Space) -> int:
    """The flights that `search_axes` takes if it may."""
    return 2 * space.size * _RADII[1]


class AxisSearch(NamedTuple):
    """What the axis search of one event found."""

    tails: Sequence[Tail] = ()  # in which flights fail, likeliest first
    flights: int = 0
    # An estimate that is too low on average: each failing point stands for the draws between it
    # and the next one out, and the normals' tails overlap.
    probability: float = 0.0


def search_axes(space: Space, seed: tuple[int, ...], bound: float, budget: int) -> AxisSearch:
    """Look in the tails that are likelier than `bound`."""
    furthest = min(-ndtri(min(bound, 0.5)), FURTHEST)
    count = min(budget, most_axis_points(space)) // (2 * space.size or 1)
    if furthest <= _NEAREST or count < _RADII[0]:
        return AxisSearch()
    radii, spacing = np.linspace(_NEAREST, furthest, count, retstep=True)
    column, sign, radius = np.meshgrid(range(space.size), (1, -1), radii, indexing="ij")
    columns, values = column.ravel(), (sign * radius).ravel()
    groups = cut(range(len(values)), space.group)
    tasks = (Scatter((*seed, g.start), g, space.size, (columns[g], values[g])) for g in groups)
    scores = np.concatenate([each.sample.scores.score for each in space.fly(tasks)])
    # By their number, not the nearest of them: that one may have failed for another reason.
    failing = (scores > 0).reshape(column.shape).sum(axis=-1)
    tails = [
        Tail(int(k), (1, -1)[side], float(furthest - failing[k, side] * spacing - _SLACK))
        for k, side in np.argwhere(failing)
    ]
    masses = ndtr(-radius.ravel()) - ndtr(-radius.ravel() - spacing)
    probability = float(masses[scores > 0].sum()) / space.size
    return AxisSearch(sorted(tails, key=lambda tail: tail.start), len(values), probability)
