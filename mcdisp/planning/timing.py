"""Times t_j and sizes u_j of burns along one axis, such that sum u_j effect(t_j) = need.

Time is an angle (the mean motion times the time) and a burn's size is a length (its delta-v over
the mean motion). Effects on relative elements are then of order one.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import linprog, minimize

from mcdisp.planning.newton_timing import DAMPING, LONGEST_MOVE, MOST_GUESSES, refined

_MOST_SAMPLES = 1000
_SHORTFALL = 0.02  # of the least cost: so much can be left to small components on other axes
_MAX_COST = 10  # times the least cost; two huge burns an instant apart can meet almost any need
_SHORTFALL_COST = 10  # of a metre left over, beside a metre of burn
_WORTH = 0.01  # of the cost: what a third burn must be able to save
_CANDIDATES = 14  # the most of the cheapest plan's times, from which three are picked
_DESCENTS = 6
_TIE = 2e-3  # timings whose costs differ by less than this fraction are equally good


class Timing(NamedTuple):
    """Burns along one axis."""

    angles: np.ndarray  # (burns,) rad, rising
    sizes: np.ndarray  # (burns,) m, signed
    shortfall: float  # m: the length of what is left of the need
    serves: bool  # whether that is small, and the cost reasonable


def best_timing(
    effects: CubicSpline, need: np.ndarray, slack: float = 0.0, guess: np.ndarray | None = None
) -> Timing:
    """The cheapest timing that serves, and of equally cheap ones the first to finish.

    `effects` gives the result (k,) of a unit burn at any angle, and has evenly spaced knots. Each
    burn has a time and a size, so k / 2 of them can meet `need` (k,), m. With a `guess` of the
    angles, only that is refined.
    A shortfall of `slack` m is always allowed. If none serves, the result is the best compromise.
    """
    least = (abs(need) / abs(effects(effects.x)).max(axis=0)).max()
    max_cost = _MAX_COST * least + slack
    angles = _guesses(effects, need) if guess is None else guess[None]
    angles, sizes, shortfalls = refined(effects, need, max_cost, angles)
    spent = abs(sizes).sum(axis=1)
    serve = (shortfalls <= _SHORTFALL * least + slack) & (spent <= max_cost)
    costs = np.where(serve, spent + _SHORTFALL_COST * shortfalls, np.inf)
    costs = costs if serve.any() else spent + shortfalls
    best = np.argmin(np.where(costs <= costs.min() * (1 + _TIE), angles[:, -1], np.inf))
    return Timing(angles[best], sizes[best], float(shortfalls[best]), bool(serve[best]))


def three_burns(effects: CubicSpline, need: np.ndarray, max_cost: float) -> np.ndarray | None:
    """The angles (3,) of the cheapest three burns found; None if they cannot beat `max_cost` m.

    A linear program gives the cheapest plan with any number of burns. Its burns lie where its
    primer peaks, so three of those times, or the ends, seed a descent.
    """
    grid, scale = effects.x, np.linalg.norm(need)
    units = abs(effects(grid)).max(axis=0)
    rows, wanted = (effects(grid) / units).T, need / units / scale
    program = linprog(np.ones(2 * len(grid)), A_eq=np.hstack([rows, -rows]), b_eq=wanted)
    if not program.success or program.fun * scale > (1 - _WORTH) * max_cost:
        return None
    primer = np.pad(abs(program.eqlin.marginals @ rows), 1)
    peaks = np.flatnonzero((primer[1:-1] >= primer[:-2]) & (primer[1:-1] > primer[2:]))
    peaks = peaks[np.linspace(0, len(peaks) - 1, min(len(peaks), _CANDIDATES)).round().astype(int)]
    used = np.flatnonzero(program.x) % len(grid)
    candidates = np.unique(grid[[0, len(grid) // 2, -1, *peaks, *used]])
    seeds = np.array(list(itertools.combinations(candidates, 3)))
    sizes, shortfalls = _fit(effects(seeds) / units, wanted)
    order = np.argsort(abs(sizes).sum(axis=1) + _SHORTFALL_COST * shortfalls, kind="stable")

    def residual(x: np.ndarray) -> np.ndarray:
        return x[3:] @ effects(x[:3]) / units - wanted

    def jacobian(x: np.ndarray) -> np.ndarray:
        return (np.vstack([x[3:, None] * effects(x[:3], 1), effects(x[:3])]) / units).T

    best, ceiling = None, (1 - _WORTH) * max_cost / scale
    for k in order[:_DESCENTS]:
        found = minimize(
            lambda x: (abs(x[3:]).sum(), np.append(np.zeros(3), np.sign(x[3:]))),
            np.append(seeds[k], sizes[k]),
            jac=True,
            method="SLSQP",
            bounds=[grid[[0, -1]]] * 3 + [(None, None)] * 3,
            constraints={"type": "eq", "fun": residual, "jac": jacobian},
            options={"maxiter": 100, "ftol": 1e-9},
        )
        if found.fun < ceiling and np.linalg.norm(residual(found.x)) < 1e-6:
            best, ceiling = np.sort(found.x[:3]), found.fun * (1 - _TIE)
    return best


def _guesses(effects: CubicSpline, need: np.ndarray) -> np.ndarray:
    first, last = effects.x[[0, -1]]
    samples = np.linspace(
        first, last, min(math.ceil((last - first) / LONGEST_MOVE) + 4, _MOST_SAMPLES)
    )
    count = len(need) // 2
    places = itertools.chain.from_iterable(itertools.combinations(range(len(samples)), count))
    chosen = np.fromiter(places, int).reshape(-1, count)
    angles, (sizes, shortfalls) = samples[chosen], _fit(effects(samples)[chosen], need)
    return angles[np.argsort(abs(sizes).sum(axis=1) + shortfalls, kind="stable")[:MOST_GUESSES]]


def _fit(rows: np.ndarray, need: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each guess, the least-squares multiples of its `rows` (m, k), and what they leave."""
    normal = rows @ rows.swapaxes(1, 2)
    normal += DAMPING * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(rows.shape[1])
    multiples = np.linalg.solve(normal, rows @ need[..., None])[..., 0]
    return multiples, np.linalg.norm(need - np.einsum("gm,gmk->gk", multiples, rows), axis=1)
