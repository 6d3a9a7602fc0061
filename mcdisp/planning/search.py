"""The global search over burn times, in a linear model (Gogibus et al. section 4.2).

The cost has dozens of local minima and is infinite at singular durations, so the search is
multi-start: grids of times give seeds, and the best few are optimised locally. The paper's
intermediate position is the freedom that three impulses have left once they arrive.
"""

import itertools

import numpy as np
from scipy.ndimage import minimum_filter

from mcdisp.planning.convex import sparse_burns
from mcdisp.planning.dynamics import Burns, least_range
from mcdisp.planning.linearised import Linearised

WORTH = 1e-4  # the fraction of the cost that a plan must save, to displace a simpler one
_PAIR_TIMES = 160  # of the grid from which the first two of three burns are taken
_SKIRT_STRIDE = 10  # of those times, one in this many is tried with each way round a keep-out
_REWEIGHTINGS = 12
_SEEDS = 8
_CONTENDER = 1.25  # times the best cost so far: a costlier optimum is not worth a keep-out descent
_FINALISTS = 3  # of each kind; the nonlinear dynamics can change their order


def candidates(problem: Linearised) -> list[Burns]:
    """The best local optima of two burns, of up to three, and of up to `max_burns`, in turn."""
    most, last = problem.limits.max_burns, len(problem.times) - 1
    found = _finalists(problem, _grid_seeds(problem, np.arange(last)[:, None]))
    if most == 2:
        return found
    nodes, impulses = sparse_burns(problem.influences, problem.gap)
    choices = np.setdiff1d(np.union1d(_spread_nodes(problem), nodes), [last])
    pairs = np.stack(np.meshgrid(choices, choices, indexing="ij"), axis=-1)
    convex = Burns(problem.times[nodes], impulses).with_zeros_at(problem.times[-1])
    seeds = [*_grid_seeds(problem, pairs), *_thinned(problem, convex, 3)]
    if problem.limits.keep_out:
        seeds += _skirting_seeds(problem)
    found += _finalists(problem, seeds)
    if most > 3:
        seeds = _thinned(problem, convex, most)
        if problem.limits.keep_out and found:
            seeds += _detours(problem, min(found, key=lambda burns: burns.total))
        found += _finalists(problem, seeds)
    return found


def simplified(problem: Linearised, burns: Burns) -> Burns:
    """The plan without those burns that save next to nothing."""
    while len(burns.times) > 2:
        fewer = _one_fewer(problem, burns, ceiling := burns.total * (1 + WORTH))
        if fewer is None or fewer.total > ceiling:
            break
        burns = fewer
    return burns


def _finalists(problem: Linearised, seeds: list[Burns]) -> list[Burns]:
    optima: list[Burns] = []
    for seed in seeds:
        ceiling = _CONTENDER * min((burns.total for burns in optima), default=np.inf)
        optima += filter(None, [problem.descend(seed, ceiling)])
    distinct: list[Burns] = []
    for burns in sorted(optima, key=lambda burns: burns.total):
        if not distinct or burns.total > distinct[-1].total * (1 + WORTH):
            distinct.append(burns)
    return [simplified(problem, burns) for burns in distinct[:_FINALISTS]]


def _spread_nodes(problem: Linearised) -> np.ndarray:
    """Nodes that are closer where the influence of a burn changes faster, as at perigee."""
    shapes = problem.influences / np.linalg.norm(problem.influences, axis=(1, 2), keepdims=True)
    arc = np.append(0, np.linalg.norm(np.diff(shapes, axis=0), axis=(1, 2)).cumsum())
    return np.searchsorted(arc, np.linspace(0, arc[-1], _PAIR_TIMES, endpoint=False))


def _grid_seeds(problem: Linearised, grid: np.ndarray) -> list[Burns]:
    """The best local minima on a grid (..., burns - 1) of the nodes of all burns but the last."""
    grid = np.concatenate([grid, np.full((*grid.shape[:-1], 1), len(problem.times) - 1)], axis=-1)
    allowed = (np.diff(problem.times[grid]) >= problem.limits.spacing).all(axis=-1)
    costs, impulses = np.full(allowed.shape, np.inf), np.zeros((*grid.shape, 3))
    costs[allowed], impulses[allowed] = _cheapest(problem.influences[grid[allowed]], problem.gap)
    surfaces = [costs]
    if problem.limits.keep_out:
        clear = allowed.copy()
        clear[allowed] = _keeps_out(problem, grid[allowed], impulses[allowed])
        surfaces.append(np.where(clear, costs, np.inf))
    seeds: list[Burns] = []
    for surface in surfaces:
        minima = np.isfinite(surface) & (surface == minimum_filter(surface, 3, mode="nearest"))
        best = np.argsort(surface[minima], kind="stable")[:_SEEDS]
        seeds += map(Burns, problem.times[grid[minima][best]], impulses[minima][best])
    return seeds


def _skirting_seeds(problem: Linearised) -> list[Burns]:
    """Three burns that keep out by way of an intermediate position around the sphere.

    The cheapest plan at every pair of times may enter it, as when the chaser starts towards it.
    """
    last = len(problem.times) - 1
    pairs = itertools.combinations(np.unique(_spread_nodes(problem)[::_SKIRT_STRIDE]), 2)
    nodes = np.array([(*pair, last) for pair in pairs])
    nodes = nodes[(np.diff(problem.times[nodes]) >= problem.limits.spacing).all(axis=1)]
    ways = np.array([way for way in itertools.product((-1, 0, 1), repeat=3) if any(way)])
    waypoints = np.vstack([ways * 1.2, ways * 3.0]) * problem.limits.keep_out
    first, middle, final = (problem.influences[column] for column in nodes.T)
    offsets = waypoints - problem.free[nodes[:, 1], None]
    leaving = offsets @ np.linalg.pinv(problem.back[nodes[:, 1]] @ first).mT
    later = (problem.gap - leaving @ first.mT) @ np.linalg.pinv(np.dstack([middle, final])).mT
    impulses = np.dstack([leaving, later]).reshape(-1, 3, 3)
    sets = np.repeat(nodes, len(waypoints), axis=0)
    costs = np.linalg.norm(impulses, axis=-1).sum(axis=-1)
    clear = np.flatnonzero(_keeps_out(problem, sets, impulses))
    best = clear[np.argsort(costs[clear], kind="stable")[: _SEEDS // 2]]
    return list(map(Burns, problem.times[sets[best]], impulses[best]))


def _cheapest(influences: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Costs and impulses for sets of times (sets, burns, 6, 3), by reweighted least squares."""
    grams, weights = influences @ influences.mT, np.ones(influences.shape[:2])
    slack = 1e-12  # keeps singular times solvable; what it leaves of the gap is charged for
    for _ in range(_REWEIGHTINGS if influences.shape[1] > 2 else 1):
        gram = np.einsum("sk,skij->sij", weights, grams) + slack * np.eye(6)
        dual = np.linalg.solve(gram, gap)
        impulses = weights[..., None] * np.einsum("skij,si->skj", influences, dual)
        sizes = np.linalg.norm(impulses, axis=-1)
        weights = sizes / (sizes.sum(axis=1, keepdims=True) + np.finfo(float).tiny) + 1e-6
    return sizes.sum(axis=1) + 1e4 * slack * np.linalg.norm(dual, axis=1), impulses


def _keeps_out(problem: Linearised, nodes: np.ndarray, impulses: np.ndarray) -> np.ndarray:
    """Whether each plan seems to stay outside the sphere, on a coarse grid."""
    effects = np.einsum("skij,skj->ski", problem.influences[nodes], impulses)
    coarse, ranges = slice(None, None, len(problem.times) // 200 + 1), [np.zeros(0)]
    for first in range(0, len(nodes), 1000):
        batch = slice(first, first + 1000)
        positions = problem.positions(problem.times[nodes[batch]], effects[batch], coarse)
        ranges.append(least_range(positions))
    return np.concatenate(ranges) >= problem.limits.keep_out


def _without(burns: Burns, k: int) -> Burns:
    """The plan with one burn added to the burn nearest in time."""
    times, impulses = np.delete(burns.times, k), np.delete(burns.impulses_rtn, k, axis=0)
    impulses[abs(times - burns.times[k]).argmin()] += burns.impulses_rtn[k]
    return Burns(times, impulses)


def _one_fewer(problem: Linearised, burns: Burns, ceiling: float = np.inf) -> Burns | None:
    trials = (problem.descend(_without(burns, k), ceiling) for k in range(len(burns.times) - 1))
    return min(filter(None, trials), key=lambda burns: burns.total, default=None)


def _thinned(problem: Linearised, burns: Burns, most: int) -> list[Burns]:
    """A seed of 2 to `most` burns from a plan of any number, if there is one."""
    while (gaps := np.diff(burns.times)).size > 1 and gaps.min() < problem.limits.spacing:
        burns = _without(burns, int(gaps.argmin()))
    while len(burns.times) > most:
        burns = _one_fewer(problem, burns) or _without(burns, int(burns.sizes[:-1].argmin()))
    return [burns] if len(burns.times) > 1 else []


def _detours(problem: Linearised, burns: Burns) -> list[Burns]:
    """Plans with ever more burns. The convex plan ignores the keep-out, so it cannot seed them."""
    found: list[Burns] = []
    times = np.linspace(problem.times[0], problem.times[-1], _SEEDS, endpoint=False)
    while len(burns.times) < problem.limits.max_burns:
        trials = (problem.descend(burns.with_zeros_at(time)) for time in times)
        best = min(filter(None, trials), key=lambda burns: burns.total, default=burns)
        if best.total >= burns.total * (1 - WORTH):
            break
        found.append(burns := best)
    return found
