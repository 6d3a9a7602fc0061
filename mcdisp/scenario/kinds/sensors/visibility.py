"""What can be told before a flight of how long it lasts, and of where the target will be."""

from typing import Any

import numpy as np

from mcdisp.kernels.orbits.frames import DCM_LVLH_RTN
from mcdisp.scenario.context import Context
from mcdisp.scenario.kinds.phases.base import GoalPhaseSpec


def longest_flight(settings: Context) -> float:
    """s; infinite if that is left to planning or to events."""
    time: Any = settings.time
    durations = [phase.duration for phase in settings.phases]
    if None in durations or settings.aborts:
        return np.inf
    return max(sum(durations), time.duration or 0.0) or np.inf


def stated_route_rtn(settings: Context) -> np.ndarray | None:
    """The chaser's start and each phase's goal (n, 3), if the scenario states them all."""
    chaser, phases = settings.chaser, settings.phases
    if not phases or not all(isinstance(p, GoalPhaseSpec) and p.goal_frame is None for p in phases):
        return None
    if settings.is_about_another:
        return None
    places = [(chaser.position, chaser.frame), *((phase.to, phase.frame) for phase in phases)]
    if chaser.orbit is not None or chaser.roe is not None or any(p is None for p, _ in places):
        return None
    return np.array([np.asarray(p) @ DCM_LVLH_RTN if axes == "lvlh" else p for p, axes in places])
