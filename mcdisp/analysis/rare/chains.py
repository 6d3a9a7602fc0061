"""Markov chains that stay above a threshold of the score, and keep the normals' distribution.

The move is preconditioned Crank-Nicolson, z' = sqrt(1 - s^2) z + s x, with a step for each
principal axis of the chains' heads (after Papaioannou et al. 2015).
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from mcdisp.engine.standard_normal_space import Points

LENGTH = 10  # of a chain, with its head
_ACCEPTANCE = 0.4  # that the steps are adapted to
_GAIN = 1.5
_APART_SCALE = 1.5  # at first, of the moves that leave the noise alone
_SMALLEST_WIDTH = 1e-12
_HEADS_PER_SAMPLE = 4  # relatives count as fewer independent samples


class Scores(NamedTuple):
    """How some flights went."""

    score: np.ndarray  # above 0 is a failure; -inf is a flight that this event leaves out
    unresolved: np.ndarray  # whether the method's own error could make it a failure
    judged: (
        np.ndarray
    )  # whether it meets the requirement's `given`, and is not left out as untested
    aborted: np.ndarray
    thrown: np.ndarray  # a bit for each of the switches that are searched
    # These three are by the whole requirement, whatever the event.
    fails: np.ndarray
    doubted: np.ndarray  # whether it fails or is unresolved
    exposed: np.ndarray  # whether it put the requirement to the test


class Scorer(Protocol):
    """Flies one group of chains, whose present noise it holds."""

    def hold(self, points: Points) -> None:
        """Start from these."""

    def attempt(self, moves: Points) -> Scores:
        """Fly these, with their streams added to the noise that is held."""

    def keep(self, accepted: np.ndarray) -> None:
        """Hold the last attempt's noise for these chains."""


class Sample(NamedTuple):
    """Some flights of one level. Every array has them on its first axis."""

    points: Points
    scores: Scores
    ancestor: np.ndarray  # which flight of the first level each descends from


def take(tree: Any, places: Any) -> Any:
    """Some rows of every array."""
    return jax.tree.map(lambda array: array[places], tree)


def join(trees: Sequence[Any]) -> Any:
    """The rows of all. Recipes of noise are filled up to the longest."""

    def joined(*arrays: np.ndarray) -> np.ndarray:
        shape = np.max([array.shape for array in arrays], axis=0)
        whole, first = np.zeros((sum(map(len, arrays)), *shape[1:]), arrays[0].dtype), 0
        for array in arrays:
            whole[first:][tuple(map(slice, array.shape))] = array
            first += len(array)
        return whole

    return jax.tree.map(joined, *trees)


def compact(points: Points) -> Points:
    """The same points, without the streams that do nothing or that a later one wipes out."""
    fresh = points.steps >= 1
    wiped = fresh[:, ::-1].cumsum(axis=1)[:, ::-1] > fresh
    steps = np.where(wiped, 0, points.steps)
    order = np.argsort(steps == 0, axis=1, kind="stable")
    order = order[:, : (steps > 0).sum(axis=1).max(initial=0)]
    rows = np.arange(len(steps))[:, None]
    return points._replace(keys=points.keys[rows, order], steps=steps[rows, order])


class Shape(NamedTuple):
    """The directions in which the heads are confined, and so in which steps must be shorter."""

    axes: np.ndarray  # (n, k), orthonormal
    widths: np.ndarray  # (k,), standard deviations

    @classmethod
    def of(cls, normals: np.ndarray) -> "Shape":
        """Those narrower than chance would make any (the edge of Marchenko and Pastur's law)."""
        count, size = normals.shape
        centred = normals - normals.mean(axis=0)
        # Not a matrix product, whose rounding may depend on the number of threads.
        variances, axes = np.linalg.eigh(np.einsum("ij,ik->jk", centred, centred) / count)
        edge = max(1 - np.sqrt(size * _HEADS_PER_SAMPLE / count), 0) ** 2
        narrow = (variances < edge / 2) & (edge > 0)
        return cls(axes[:, narrow], np.sqrt(np.maximum(variances[narrow], _SMALLEST_WIDTH**2)))

    def move(
        self, normals: np.ndarray, fresh: np.ndarray, scale: np.ndarray, others: float = 1.0
    ) -> np.ndarray:
        """Each row's proposal. Its step is `scale` times the width, and at most 1.

        `others` stands for the width of all other directions.
        """

        def moved(old: np.ndarray, new: np.ndarray, widths: Any) -> np.ndarray:
            steps = np.minimum(scale[:, None] * widths, 1)
            return np.sqrt(1 - steps**2) * old + steps * new

        along = [np.einsum("ij,jk->ik", each, self.axes) for each in (normals, fresh)]
        change = moved(*along, self.widths) - moved(*along, others)  # type: ignore[call-arg]
        return moved(normals, fresh, others) + np.einsum("ik,jk->ij", change, self.axes)


class Walked(NamedTuple):
    """What a task gives back."""

    sample: Sample
    scale: float = np.nan  # as adapted by its end
    accepted: int = 0


def _keys(random: np.random.Generator, *shape: int) -> np.ndarray:
    return random.integers(2**32, size=(*shape, 2), dtype=np.uint32)


class Scatter(NamedTuple):
    """A task: independent flights, for the first level or the axis search."""

    seed: tuple[int, ...]
    ancestors: range
    size: int  # normals that are drawn once
    placed: tuple[np.ndarray, np.ndarray] | None = None  # of each flight, a column and its value

    def __call__(self, scorer: Scorer) -> Walked:
        random, count = np.random.default_rng(self.seed), len(self.ancestors)
        normals, steps = random.standard_normal((count, self.size)), np.ones((count, 1), np.float32)
        if self.placed is not None:
            normals[np.arange(count), self.placed[0]] = self.placed[1]
        points = Points(normals, _keys(random, count, 1), steps, _keys(random, count))
        return Walked(Sample(points, scorer.attempt(points), np.array(self.ancestors)))


class Walk(NamedTuple):
    """A task: a group of chains, from their heads to their ends."""

    seed: tuple[int, ...]
    heads: Sample
    threshold: float
    shape: Shape
    scale: float
    # The short steps that a switch's signal needs would all but stop the chains in the directions
    # that the metric depends on. So these moves leave the noise alone, and have their own step.
    apart: Collection[int] = ()
    is_narrow: bool = False  # whether they also keep to the narrow axes

    def __call__(self, scorer: Scorer) -> Walked:
        random, count = np.random.default_rng(self.seed), len(self.heads.ancestor)
        now = self.heads._replace(points=compact(self.heads.points))
        visited, total = [now], 0
        scales = [np.full(count, self.scale), np.full(count, _APART_SCALE)]
        scorer.hold(now.points)
        for move in range(LENGTH - 1):
            apart = move in self.apart
            old, scale = now.points, scales[apart]
            steps = np.minimum(scale * (not apart), 1).astype(np.float32)[:, None]
            fresh = random.standard_normal(old.normals.shape)
            normals = self.shape.move(old.normals, fresh, scale, not (apart and self.is_narrow))
            # A key cannot move a little, so it is renewed now and then.
            grain = np.where(random.random((count, 1)) < steps**2, _keys(random, count), old.grain)
            moves = Points(normals, _keys(random, count, 1), steps, grain)
            scores = scorer.attempt(moves)
            scorer.keep(accepted := scores.score > self.threshold)
            choose = _chooser(accepted)
            points = Points(
                choose(normals, old.normals),
                np.hstack([old.keys, moves.keys]),
                np.hstack([old.steps, steps * accepted[:, None]]),
                choose(grain, old.grain),
            )
            now = Sample(points, Scores(*map(choose, scores, now.scores)), now.ancestor)
            visited.append(now)
            total += int(accepted.sum())
            if count > 1:  # by the others alone: a chain that set its own step would be biased
                others = (accepted.sum() - accepted) / (count - 1)
                scale = scale * np.exp(_GAIN * (others - _ACCEPTANCE))
                scales[apart] = np.minimum(scale, 1 / self.shape.widths.min(initial=1))
        return Walked(join(visited), float(np.exp(np.log(scales[0]).mean())), total)


def _chooser(accepted: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return lambda new, old: np.where(accepted.reshape(-1, *[1] * (new.ndim - 1)), new, old)


Task = Scatter | Walk
