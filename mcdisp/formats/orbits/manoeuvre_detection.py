"""Burns beside the epoch in an ephemeris of positions alone.

Lambert arcs that join the positions meet at each row with a jump in velocity. An impulse at the
share u of an interval puts 1 - u of itself in the jump before and u in the jump after. So those two
bound what any burn between them did, although they cannot tell how long it lasted.
"""

from typing import NamedTuple

import numpy as np

from mcdisp.formats.orbits.coasting import coast
from mcdisp.formats.orbits.steps import WIDEST_CHORD, Steps

_UNSEEN = 10.0  # a jump that no row shows, in sizes of the other: a burn in the outer tenth
_STANDS_OUT = 4.0
_PARALLEL = 0.9  # the cosine between two jumps of one impulse


class DetectedBurn(NamedTuple):
    """What the jumps at the ends of an interval say of the state at time zero."""

    size: float  # m/s, of both
    without_burn: np.ndarray  # (6,), the state if no burn lay between the two rows
    bound: np.ndarray  # (2,), m and m/s: how far from that a burn may have put it
    impulse: tuple[float, np.ndarray] | None  # if one fits: its time (s), and the state then found


def detect_burn(steps: Steps, k: int) -> DetectedBurn | None:
    """For interval `k`, which holds time zero; or None if its jumps need no burn."""
    seconds, spans = steps.seconds, np.diff(steps.seconds)
    near = steps.angles < WIDEST_CHORD
    rows = [int(j) + 1 for j in np.flatnonzero(near[:-1] & near[1:])]
    steady = _steady_thrust(steps, [row for row in rows if row not in (k, k + 1)])
    jumps = {
        row: steps.residuals[row - 1, 3:]
        - (steady[0] + steady[1] * seconds[row]) * (spans[row - 1] + spans[row]) / 2
        for row in rows
    }
    sizes = {row: float(np.linalg.norm(jump)) for row, jump in jumps.items()}
    # A burn is split between two jumps, so each must show against the file's own smoothness.
    threshold = steps.natural * min(_STANDS_OUT * steps.roughness, 1.0) + steps.noise
    significant = {row for row in rows if sizes[row] > threshold[row - 1]}
    if not significant & {k, k + 1}:
        return None

    def most(row: int, other: int, beyond: int) -> float:
        if row not in sizes:
            return _UNSEEN * sizes[other]
        # A second burn, the other way, may have cancelled this jump.
        return max(sizes[row], sizes[beyond]) if {other, beyond} <= significant else sizes[row]

    first, second = most(k, k + 1, k - 1), most(k + 1, k, k + 2)
    since, until = max(-seconds[k], 1e-9), max(seconds[k + 1], 1e-9)
    speed = max(min(first, second * until / since), min(second, first * since / until))
    # Gravity's gradient stretches both.
    bound = np.array([min(first * since, second * until), speed]) * (1 + steps.angles[k] ** 2)
    without_burn = coast(steps.body, steps.starts[k], since)[0]
    without_burn += np.append(-steady[0] * since * until / 2, steady[0] * (since - until) / 2)
    impulse = None
    alone = significant & {k - 1, k, k + 1, k + 2} == {k, k + 1} and not steady.any()
    if alone and jumps[k] @ jumps[k + 1] > _PARALLEL * first * second:
        impulse = _impulse(steps, k)
    return DetectedBurn(sizes.get(k, 0.0) + sizes.get(k + 1, 0.0), without_burn, bound, impulse)


def _steady_thrust(steps: Steps, rows: list[int]) -> np.ndarray:
    """(2, 3): the acceleration at time zero and its rate, if the nearest two of `rows` share it."""
    seconds = steps.seconds
    before, after = [r for r in rows if seconds[r] < 0], [r for r in rows if seconds[r] >= 0]
    pair = np.array(before[-1:] + after[:1] if before and after else before[-2:] + after[:2], int)
    if len(pair) == 2 and (steps.changes > steps.natural / 2 + steps.noise)[pair - 1].all():
        pushes = (
            2 * steps.residuals[pair - 1, 3:] / (seconds[pair + 1] - seconds[pair - 1])[:, None]
        )
        weaker, stronger = sorted(np.linalg.norm(pushes, axis=1))
        if stronger < 2 * weaker:
            rate = (pushes[1] - pushes[0]) / (seconds[pair[1]] - seconds[pair[0]])
            return np.array([pushes[0] - rate * seconds[pair[0]], rate])
    return np.zeros((2, 3))


def _impulse(steps: Steps, k: int) -> tuple[float, np.ndarray]:
    """Where the arcs of the intervals on either side meet, and the state on that of time zero."""
    arcs, dates = steps.starts[[k - 1, k + 1]], steps.seconds[[k - 1, k + 1]]
    impulse_time = steps.seconds[k : k + 2].mean()
    for _ in range(3):
        before, after = coast(steps.body, arcs, impulse_time - dates)
        apart, parting = (after - before).reshape(2, 3)
        impulse_time -= apart @ parting / (parting @ parting)
        impulse_time = np.clip(impulse_time, *steps.seconds[k : k + 2])
    return float(impulse_time), coast(steps.body, arcs, -dates)[int(impulse_time <= 0)]
