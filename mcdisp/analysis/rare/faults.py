"""The combinations of unlikely faults: the likeliest one by one, and the rest together."""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr


def combinations(faults: Mapping[str, float]) -> Iterator[tuple[float, dict[str, bool]]]:
    """Every combination of faults that are less likely than not, likeliest first."""
    names = sorted(faults, key=faults.__getitem__, reverse=True)
    odds = [faults[name] / (1 - faults[name]) for name in names]
    waiting = [(-math.prod(1 - each for each in faults.values()), tuple[int, ...]())]
    while waiting:
        weight, chosen = heapq.heappop(waiting)
        yield -weight, {name: k in chosen for k, name in enumerate(names)}
        if (after := chosen[-1] + 1 if chosen else 0) < len(names):
            heapq.heappush(waiting, (weight * odds[after], (*chosen, after)))
            if chosen:
                swapped = weight * odds[after] / odds[after - 1]
                heapq.heappush(waiting, (swapped, (*chosen[:-1], after)))


class Rest(NamedTuple):
    """All combinations but some. Each fault is drawn in turn, given those before it.

    A node of the tree stands for the faults drawn so far. Node 0 is any start that no listed
    combination has, after which the faults have their own probabilities.
    """

    names: tuple[str, ...]
    probability: float  # of a flight being among them
    chances: tuple[np.ndarray, ...]  # for each fault, (nodes,): that it happens
    children: tuple[np.ndarray, ...]  # likewise, (nodes, 2): the next node without and with it

    @classmethod
    def of(cls, faults: Mapping[str, float], listed: Sequence[Mapping[str, bool]]) -> "Rest":
        """By sums of positive terms, so that a tiny rest keeps its digits."""
        names = tuple(faults)
        starts = list(dict.fromkeys(tuple(each[name] for name in names) for each in listed))
        left, chances, children = np.array([1.0] + [0.0] * len(starts)), [], []
        for name in reversed(names):
            nodes = {start: k for k, start in enumerate(starts, 1)}
            starts = list(dict.fromkeys(start[:-1] for start in starts))
            after = np.array(
                [(0, 0), *([nodes.get((*start, x), 0) for x in (False, True)] for start in starts)]
            )
            masses = left[after] * (1 - faults[name], faults[name])
            left = masses.sum(axis=1)
            chances.append(np.divide(masses[:, 1], left, np.zeros(len(left)), where=left > 0))
            children.append(after)
        return cls(names, float(left[-1]), tuple(chances[::-1]), tuple(children[::-1]))

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """Which faults happen (flights, faults), from a standard normal for each."""
        happens = np.zeros(normals.shape, bool)
        node = np.full(len(normals), len(self.chances[0]) - 1)  # the root
        for k, (chance, after) in enumerate(zip(self.chances, self.children, strict=True)):
            happens[:, k] = (ndtr(normals[:, k]) < chance[node]) | (chance[node] == 1)
            node = after[node, happens[:, k].astype(int)]
        return happens
