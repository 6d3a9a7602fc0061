"""The report's figures. Each takes a result, or its path, and returns a matplotlib `Figure`.

They use no pyplot and change no matplotlib setting. One that has nothing to show of a result
raises `NothingToDraw`, which is a `ResultError`.
"""

from mcdisp.reporting.figures.canvas import NothingToDraw
from mcdisp.reporting.figures.filtering import consistency, navigation, residuals
from mcdisp.reporting.figures.geometry import arrival, trajectory
from mcdisp.reporting.figures.outcomes import burns, distributions, sensitivity
from mcdisp.reporting.figures.studies import comparison, sweep, tuning
from mcdisp.reporting.figures.timelines import dispersion, history, sigmas

__all__ = [
    "NothingToDraw",
    "arrival",
    "burns",
    "comparison",
    "consistency",
    "dispersion",
    "distributions",
    "history",
    "navigation",
    "residuals",
    "sensitivity",
    "sigmas",
    "sweep",
    "trajectory",
    "tuning",
]
