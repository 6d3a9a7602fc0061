"""The residuals of an ephemeris: each state less the coast from the one before."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcdisp.formats.orbits.coasting import Body, coast

LEAST_BURN = 0.01  # m/s; times rounded to the millisecond make jumps nearly as large
WIDEST_CHORD = 1.0  # rad of orbit, between two positions from which a velocity is found
_WIDEST_STEP = 20.0  # rad; over more, a burn is not told from natural forces
_FEWEST_TO_JUDGE = 5
_LAMBERT_STEPS = 40
_LONGEST_STEP = 7 * 86_400.0  # s


class Steps(NamedTuple):
    """The n intervals between n + 1 inertial states, each coasted from its start."""

    body: Body  # with J2 or without, whichever fits the states better
    seconds: np.ndarray  # (n + 1,)
    angles: np.ndarray  # (n,) rad of orbit, at the pace of the interval's lowest point
    starts: np.ndarray  # (n, 6); for positions alone, with the velocity that reaches the next
    residuals: np.ndarray  # (n, 6): the next start minus the coast; zero where it cannot be told
    natural: np.ndarray  # (n,) m/s: the largest residual in velocity that needs no thrust
    noise: float  # m/s, of a residual, from the digits printed
    has_velocities: bool = True  # without, a residual is the velocity's jump at a row

    @property
    def changes(self) -> np.ndarray:
        """(n,) m/s, the size of each residual in velocity."""
        return np.linalg.norm(self.residuals[:, 3:], axis=1)

    @property
    def roughness(self) -> float:
        """The median residual, as a multiple of the natural one."""
        return float(np.median(self.changes / np.maximum(self.natural, 1e-30)))

    def is_jump(self, k: int) -> bool:
        """Whether an interval holds a burn that its neighbours do not share."""
        changes, spans = self.changes, np.diff(self.seconds)
        beside = [j for j in (k - 1, k + 1) if 0 <= j < len(spans)]
        alone = all(changes[k] * spans[j] > 3 * changes[j] * spans[k] for j in beside)
        if not alone and self.roughness < 1:  # a neighbour may hold another burn
            shared = (self.residuals[j, 3:] * spans[k] / spans[j] for j in beside)
            alone = all(np.linalg.norm(self.residuals[k, 3:] - x) > changes[k] / 2 for x in shared)
        return alone and changes[k] > self.natural[k] + self.noise + LEAST_BURN

    def impulse_time(self, k: int) -> float:
        """When an impulse in an interval came: where the arcs from its two ends meet."""
        start, end = self.seconds[k : k + 2]
        times = np.linspace(start, end, 33)
        after = coast(self.body, self.starts[k], end - start) + self.residuals[k]
        gaps = coast(self.body, after, times - end) - coast(
            self.body, self.starts[k], times - start
        )
        nearest = np.linalg.norm(gaps[:, :3], axis=1).argmin()
        apart, parting = gaps[nearest, :3], gaps[nearest, 3:]
        since = apart @ parting / max(parting @ parting, 1e-30)
        return float(np.clip(times[nearest] - since, start, end))

    def burns(self, first: float, last: float) -> Iterator[tuple[float, float, float]]:
        """The start, end (s) and size (m/s) of each burn that acts between two times."""
        changes = self.changes
        thrusting = np.diff(changes > self.natural, prepend=False, append=False)
        for begin, stop in np.flatnonzero(thrusting).reshape(-1, 2):
            start, end = self.seconds[[begin, stop]]
            # Summed as vectors, the rounding of the states in between cancels.
            size = float(np.linalg.norm(self.residuals[begin:stop, 3:].sum(axis=0)))
            if size < LEAST_BURN + self.noise or end < first or start >= last:
                continue
            if stop - begin == 1 and self.angles[begin] < WIDEST_CHORD:
                start = end = self.impulse_time(begin)
            elif not self.has_velocities:
                start = self.seconds[begin + 1]
            overlap = min(end, last) - max(start, first)
            is_within = first < start < last
            if is_within if start == end else size * overlap / (end - start) > LEAST_BURN:
                yield start, end, size


def steps_of(body: Body, seconds: np.ndarray, states: np.ndarray, digit: float) -> Steps:
    """`states` is (n + 1, 6), or (n + 1, 3) for positions alone.

    `digit` is the last printed place of the velocities (m/s), or of those positions (m).
    """
    models = dict.fromkeys([body, body._replace(j2=0.0)])
    tried = (_steps(model, seconds, states, digit) for model in models)
    steps = min(tried, key=lambda each: np.median(each.changes))
    if len(seconds) <= _FEWEST_TO_JUDGE:
        return steps
    # A file from a simpler model than nature shows smaller burns.
    return steps._replace(natural=steps.natural * min(10 * steps.roughness, 1.0))


def allowing_for_theory(steps: Steps, body: Body, roughness: float) -> Steps:
    """Steps with a higher threshold of burns, for an analytic theory, which errs by up to J2."""
    distance, spans = body.distance(steps.starts), np.diff(steps.seconds)
    bulge = 5 * body.j2 * body.mu * body.radius**2 / distance**4 * spans
    theory = np.minimum(bulge, 3 * roughness * steps.natural)
    return steps._replace(natural=np.maximum(steps.natural, theory))


def _steps(body: Body, seconds: np.ndarray, states: np.ndarray, digit: float) -> Steps:
    spans, lowest = np.diff(seconds), _lowest(body, states)
    angles = np.where(spans > _LONGEST_STEP, _WIDEST_STEP, spans * np.sqrt(body.mu / lowest**3))
    # An error along the track grows with the angle flown.
    natural = body.neglected(lowest) * spans * (1 + 1.5 * angles)
    residuals = np.zeros((len(spans), 6))
    if states.shape[1] == 6:
        near = angles < _WIDEST_STEP
        residuals[near] = states[1:][near] - coast(body, states[:-1][near], spans[near])
        return Steps(body, seconds, angles, states[:-1], residuals, natural, 2 * digit)
    near, starts, ends = angles < WIDEST_CHORD, *np.zeros((2, len(spans), 6))
    starts[near], ends[near] = _lambert(body, states[:-1][near], states[1:][near], spans[near])
    joined = np.flatnonzero(near[:-1] & near[1:])
    residuals[joined, 3:] = starts[joined + 1, 3:] - ends[joined, 3:]
    natural[:-1] = np.maximum(natural[:-1], natural[1:])
    return Steps(body, seconds, angles, starts, residuals, natural, 4 * digit / spans.min(), False)


def _lowest(body: Body, states: np.ndarray) -> np.ndarray:
    """The least distance from the centre in each interval: an end's, or the periapsis."""
    distance = body.distance(states)
    lowest = np.minimum(distance[:-1], distance[1:])
    if states.shape[1] == 3:
        return lowest
    position, velocity = states[:, :3], states[:, 3:]
    rising = (position * velocity).sum(axis=1) >= 0
    latus = np.square(np.cross(position, velocity)).sum(axis=1) / body.mu
    inverse_a = 2 / distance - np.square(velocity).sum(axis=1) / body.mu
    periapsis = latus / (1 + np.sqrt(np.maximum(1 - latus * inverse_a, 0)))
    passed = np.clip(periapsis[:-1], body.radius / 2, lowest)
    return np.where(rising[1:] & ~rising[:-1], passed, lowest)


def _lambert(
    body: Body, here: np.ndarray, there: np.ndarray, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lambert's problem, by shooting: the end states (n, 6) of arcs between positions (n, 3)."""
    rate = np.sqrt(body.mu / body.distance(here) ** 3)[:, None]
    # Lagrange's f and g of a circle give the first guess, and each correction.
    f, g = np.cos(rate * spans[:, None]), np.sin(rate * spans[:, None]) / rate
    starts = np.hstack([here, (there - f * here) / g])
    ends, aiming, before = starts.copy(), np.arange(len(here)), np.inf
    for _ in range(_LAMBERT_STEPS):
        ends[aiming] = coast(body, starts[aiming], spans[aiming])
        miss = there[aiming] - ends[aiming, :3]
        size = np.linalg.norm(miss, axis=1)
        closing = (size > 1e-5) & (size < 0.7 * before)  # or these positions are on no orbit
        aiming, before = aiming[closing], size[closing]
        starts[aiming, 3:] += miss[closing] / g[aiming]
    return starts, ends
