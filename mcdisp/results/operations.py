"""When each run was in which phase, where runs go their own ways."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.settings import Settings

_ROUNDING = 1e-9  # of the flight's length


def end_times(settings: Settings, metrics: Mapping[Any, ArrayLike]) -> np.ndarray:
    """s, (phases, runs). NaN where a run never entered the phase, or failed."""
    names = settings.phase_names()
    return np.stack([metrics[f"end_time_{identifier(name, names)}"] for name in names])


def runs_in_phases(ends: np.ndarray, times: np.ndarray, last: np.ndarray) -> np.ndarray:
    """(times, phases + 1): how many runs each phase, and the last coast, led up to each time.

    A run flies its phases in the order of their numbers, so each starts at the latest end before.
    `last` (runs,) has the times at which the runs end, after which they count nowhere.
    """
    flown = np.isfinite(ends[0])
    ends = np.vstack([ends[:, flown], last[flown]])
    starts = np.vstack([np.full(flown.sum(), -np.inf), np.fmax.accumulate(ends)[:-1]])
    before = times - _ROUNDING * times[-1]

    def passed(moments: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(moments), before)

    entered = ~np.isnan(ends)
    counts = [passed(s[k]) - passed(e[k]) for s, e, k in zip(starts, ends, entered, strict=True)]
    return np.stack(counts, axis=1)


def medians(values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """Of each row's finite values, where it has any."""
    found = [
        np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else np.nan for row in values
    ]
    return np.where(np.isnan(found), otherwise, found)
