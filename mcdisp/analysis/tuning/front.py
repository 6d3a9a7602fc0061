"""The trade-off between two aims, by the epsilon-constraint method, which finds any shape of front.

Each design is a search for the least of one aim, with the other held at a level. The first holds
the second aim where the start has it, and the next two hold nothing, and so find the ends. Each
further one halves the widest gap. Gaps are measured in asinh(aim / its size at the start), so an
end that lies decades away takes few of the designs.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from mcdisp.analysis.tuning.evaluations import SLACK, Visit
from mcdisp.analysis.tuning.measures import Constraint
from mcdisp.analysis.tuning.search import Search

_TIE = 1e-3  # the weight of the other aim, so that none of it is spent for nothing
_SAME = 5 * SLACK  # the distance within which two designs are one


def designs(search: Search) -> Iterator[tuple[Visit, str]]:
    """Each point that a search ends on, and why it ended. With one aim there is one."""
    goal = search.goal
    if not goal.against.terms:
        yield search.best_after(goal)
        return
    aims = (goal.aim, goal.against)

    def levels(visit: Visit) -> np.ndarray:
        return np.array([aim.of(visit.metrics).value for aim in aims])

    start = levels(search.evaluations.start)
    sizes, points, tried = np.where(start, abs(start), 1.0), list[np.ndarray](), set[bytes]()

    def problems() -> Iterator[tuple[int, list[Constraint]]]:
        # Only the first level has to hold on other runs, so only it has a margin.
        yield from ((0, [Constraint(goal.against, start[1])]), (0, []), (1, []))
        while True:
            front = np.reshape(points, (-1, 2))[undominated(points)]
            gaps = [
                pair for pair in itertools.pairwise(front) if np.add(*pair).tobytes() not in tried
            ]
            if not gaps:
                return
            one, other = max(gaps, key=lambda pair: np.linalg.norm(pair[1] - pair[0]).item())
            tried.add((one + other).tobytes())
            k = int(abs(other - one).argmax())
            yield 1 - k, [Constraint(aims[k], sizes[k] * np.sinh((one + other)[k] / 2), 0.0)]

    for k, held in itertools.islice(problems(), search.tuning.designs_sought):
        aim = aims[k].plus(aims[1 - k], _TIE * sizes[k] / sizes[1 - k])
        visit, stopped = search.best_after(
            goal._replace(terms=aim.terms, constraints=goal.constraints + held)
        )
        point = np.arcsinh(levels(visit) / sizes)
        if all(np.linalg.norm(point - each) > _SAME for each in points):
            points.append(point)
            yield visit, stopped


def undominated(points: list[np.ndarray]) -> list[int]:
    """The indices of the pairs that no other betters in both aims, by rising first aim."""
    kept = list[int]()
    for k in sorted(range(len(points)), key=lambda k: tuple(points[k])):
        if not kept or points[k][1] < points[kept[-1]][1]:
            kept.append(k)
    return kept
