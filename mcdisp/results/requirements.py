"""Judging a campaign's runs against the scenario's requirements."""

import numpy as np
import xarray as xr

from mcdisp.results import binomial
from mcdisp.scenario.requirement import Requirement
from mcdisp.scenario.settings import Settings

# What the dataset holds of a requirement: units and long name, by key of `judge`.
VARIABLES = {
    "metric": ("1", "per-run variable that is judged"),
    "min": ("as the metric", "least value that passes"),
    "max": ("as the metric", "greatest value that passes"),
    "probability": ("1", "required probability of passing"),
    "confidence": ("1", "required one-sided confidence"),
    "failures": ("1", "runs that do not pass, failed runs included"),
    "lower_bound": ("1", "lower confidence bound on the probability of passing"),
    "upper_bound": ("1", "upper confidence bound on the probability of passing"),
    "verified": ("1", "whether the lower bound reaches the required probability"),
}


def margins(requirement: Requirement, settings: Settings, result: xr.Dataset) -> np.ndarray:
    """How far inside its limits each run is. It is -inf for a failed run or a missing value."""
    (low, high), values = requirement.limits(settings), result[requirement.metric].values
    usable = np.isfinite(values) & (result["status"].values == 0)
    values = np.where(usable, values, 0.0)
    return np.where(usable, np.minimum(values - low, high - values), -np.inf)


def least(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the `count` least values, rising. Of equal values the first comes first."""
    places = np.arange(len(values))
    if len(values) > count:  # sorting a million would take far longer
        places = places[~(values > np.partition(values, count - 1)[count - 1])]
    return places[np.argsort(values[places], kind="stable")[:count]]


def judge(requirement: Requirement, settings: Settings, result: xr.Dataset) -> dict:
    """One requirement's entry in each of `VARIABLES`. An absent limit is NaN."""
    runs, confidence = result.sizes["run"], requirement.confidence
    failures = int((margins(requirement, settings, result) < 0).sum())
    low, high = (x if np.isfinite(x) else np.nan for x in requirement.limits(settings))
    bound = binomial.lower_bound(runs, failures, confidence)
    return {
        "metric": requirement.metric,
        "min": low,
        "max": high,
        "probability": requirement.probability,
        "confidence": confidence,
        "failures": failures,
        "lower_bound": bound,
        "upper_bound": binomial.upper_bound(runs, failures, confidence),
        "verified": bound >= requirement.probability,
    }
