"""Ignition times of finite burns."""

import itertools

import numpy as np

_ROUNDING = 1e-9
_CLEARANCE = 60.0  # s that a correction keeps from a long burn, where there is room


def ignitions(
    centres: np.ndarray, lengths: np.ndarray, start: float, end: float, margin: float = 0.0
) -> np.ndarray:
    """s: each burn centred on its impulse's time, but moved to lie between `start` and `end`.

    The last is given `margin` more of its length, for runs that need a longer one. A burn of no
    length is a correction, which makes way for the others. Raises ValueError if burns overlap.
    """
    for centre, length in zip(centres, lengths, strict=True):
        if length > (end - start) * (1 + _ROUNDING):
            raise ValueError(f"{_burn(centre, length)}, which is longer than the phase")
    times = np.maximum(np.minimum(centres - lengths / 2, end - lengths), start)
    planned = np.flatnonzero(lengths > 0)
    for one, other in itertools.pairwise(planned):
        if times[one] + lengths[one] > times[other] + _ROUNDING * end:
            both = (_burn(centres[k], lengths[k]) for k in (one, other))
            raise ValueError(f"{' and '.join(both)}, so they would overlap")
    if len(planned):
        last = planned[-1]
        free = start if len(planned) == 1 else times[planned[-2]] + lengths[planned[-2]]
        times[last] = min(times[last], max(end - (1 + margin) * lengths[last], free))
    for k in np.flatnonzero(lengths == 0):
        low = max((times[j] + lengths[j] for j in planned if j < k), default=-np.inf)
        high = min((times[j] for j in planned if j > k), default=np.inf)
        clearance = min(_CLEARANCE, (high - low) / 2)
        times[k] = min(max(times[k], low + clearance, start), high - clearance, end)
    return np.maximum.accumulate(np.maximum(times, start))


def _burn(centre: float, length: float) -> str:
    return f"the burn at t = {centre:.6g} s takes {length:.4g} s at actuator.burn_thrust"
