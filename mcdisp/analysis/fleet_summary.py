"""What a summary says of several vehicles: a few figures of each, and of each pair."""

from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.endings import endings_of
from mcdisp.analysis.vehicles import fault_flags, own_metrics, partner_name
from mcdisp.results.plain_data import json_numbers
from mcdisp.results.storage import scenario_of
from mcdisp.scenario.document.owners import owner_of
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.settings import Settings

_FINAL = ("position_mean", "position_std", "nav_position_error_std", "nees_mean")


def fleet_summary(result: xr.Dataset) -> dict[str, Any]:
    """The `vehicles` and the `pairs` of a summary; neither, with one chaser and a passive target.

    A vehicle's `metrics` has the result's name for each of its own. The nearest pair comes first.
    """
    if "vehicle" not in result.coords:
        return {}
    settings = scenario_of(result).settings
    vehicles = {name: _vehicle(result, settings, name) for name in settings.views()}
    return {"vehicles": vehicles, "pairs": pairs(result)}


def _vehicle(result: xr.Dataset, settings: Settings, name: str) -> dict[str, Any]:
    view, place = settings.views()[name], settings.vehicle_names().index(name)
    faults = {
        own.removeprefix("faults."): int((result[flag].values == 1).sum())
        for path, flag in fault_flags(settings).items()
        for owner, own in [owner_of(path)]
        if owner == name
    }
    held = (key for key in _FINAL if f"vehicle_{key}" in result)
    ended = endings_of(result, view)
    return {
        "partner": partner_name(view),
        "metrics": {k: v for k, v in own_metrics(settings, name).items() if v in result},
        "final": {key: json_numbers(result[f"vehicle_{key}"].values[place, -1]) for key in held},
        "endings": ended["endings"],
        "phases": ended["phases"],
        "repeats_timed_out": _late_repeats(result, view),
        "faults": faults,
    }


def _late_repeats(result: xr.Dataset, view: Settings) -> dict[str, int]:
    """By repeated phase, the runs in which any of its repetitions timed out."""
    names = (phase.stands_in[-1] for phase in view.all_phases() if phase.stands_in and phase.until)
    flags = {n: view.whole_metric(f"timed_out_{identifier(n, view.phase_names())}") for n in names}
    return {name: int((result[flag].values == 1).sum()) for name, flag in flags.items()}


def pairs(result: xr.Dataset) -> dict[str, dict[str, Any]]:
    """By pair, the nearest first: its closest approach in all runs (m), and which run and when."""
    ranges, found = result["pair_min_range"].values, {}
    for k in nearest_first(ranges):
        if not np.isfinite(own := ranges[:, k]).any():
            continue
        worst = np.nanargmin(own)
        figures = {"min": own[worst], "p1": np.nanpercentile(own, 1), "median": np.nanmedian(own)}
        figures["time"] = result["pair_min_range_time"].values[worst, k]
        if "pair_passive_min_range" in result:
            figures["passive_min"] = np.fmin.reduce(result["pair_passive_min_range"].values[:, k])
        found[str(result["pair"].values[k])] = {
            **{key: json_numbers(value) for key, value in figures.items()},
            "run": int(result["run"].values[worst]),
        }
    return found


def nearest_first(ranges: np.ndarray) -> np.ndarray:
    """The order of the columns of (samples, pairs) by their least value."""
    return np.argsort(np.fmin.reduce(ranges, initial=np.inf), kind="stable")
