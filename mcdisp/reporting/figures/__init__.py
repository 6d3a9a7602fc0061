"""The report's figures. Each takes a result, or its path, and returns a matplotlib `Figure`.

They use no pyplot and change no matplotlib setting. One that has nothing to show of a result
raises `NothingToDraw`, which is a `ResultError`.
"""

from mcdisp.reporting.figures.canvas import NothingToDraw
from mcdisp.reporting.figures.designs import differences, side_by_side
from mcdisp.reporting.figures.docking import closing, contact, corridor
from mcdisp.reporting.figures.filtering import consistency, navigation, residuals
from mcdisp.reporting.figures.fleet import distances, least_distances, vehicle_delta_v, vehicles
from mcdisp.reporting.figures.geometry import arrival, trajectory
from mcdisp.reporting.figures.outcomes import burns, distributions, sensitivity
from mcdisp.reporting.figures.rotation import attitude, port_approach
from mcdisp.reporting.figures.safety import passive_drift, separation
from mcdisp.reporting.figures.studies import comparison, front, sweep, tuning
from mcdisp.reporting.figures.timelines import dispersion, history, phases, sigmas
from mcdisp.reporting.viewpoint import seen_from

__all__ = [
    "NothingToDraw",
    "arrival",
    "attitude",
    "burns",
    "closing",
    "comparison",
    "consistency",
    "contact",
    "corridor",
    "differences",
    "dispersion",
    "distances",
    "distributions",
    "front",
    "history",
    "least_distances",
    "navigation",
    "passive_drift",
    "phases",
    "port_approach",
    "residuals",
    "seen_from",
    "sensitivity",
    "separation",
    "side_by_side",
    "sigmas",
    "sweep",
    "trajectory",
    "tuning",
    "vehicle_delta_v",
    "vehicles",
]
