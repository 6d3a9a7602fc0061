"""The headline statistics of a result."""

import math
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.analysis.endings import endings, failed_runs
from mcdisp.analysis.fleet_summary import fleet_summary
from mcdisp.analysis.verify import verify
from mcdisp.results import notices, software
from mcdisp.results.binomial import percentile_bounds
from mcdisp.results.declarations import record_in
from mcdisp.results.plain_data import json_numbers
from mcdisp.results.storage import Result, open_result, scenario_of

_WORST_LISTED = 10
_PERCENTILES = (0.27, 1, 5, 50, 95, 99, 99.73)
_CONFIDENCE = 0.95  # of each bound on a percentile, one-sided
_FINAL_STATE = ("position_mean", "position_std", "velocity_mean", "velocity_std")
_FINAL_NAVIGATION = (
    "nav_position_error_mean",
    "nav_position_error_std",
    "filter_position_sigma",
    "nav_velocity_error_mean",
    "nav_velocity_error_std",
    "filter_velocity_sigma",
    "nees_mean",
)


def metric_names(result: xr.Dataset) -> list[str]:
    """The per-run scalars of a result that are outcomes, not draws or bookkeeping."""
    names = (str(k) for k, each in result.data_vars.variables.items() if each.dims == ("run",))
    return [n for n in names if n not in ("status", "failure_time") and not n.startswith("draw_")]


def details(result: xr.Dataset) -> dict[str, str]:
    """The metrics that would flood a table, unless the scenario names them, and whose they are.

    They are those of one repetition of a phase, of another vehicle than the chaser, or of a pair.
    """
    known = {name: record_in(name, result.variables[name].attrs) for name in metric_names(result)}
    parts = (known[part] for each in known.values() for part in each.parts if part in known)
    repeated = {(part.vehicle, part.phase) for part in parts}
    found = {
        name: each.vehicle
        for name, each in known.items()
        if each.vehicle or ((each.vehicle, each.phase) in repeated and not each.parts)
    }
    if not found:
        return found
    settings = scenario_of(result).settings
    named = {*settings.extra_metrics, *(each.metric for each in settings.requirements)}
    return {name: owner for name, owner in found.items() if name not in named}


def summary(result: Result) -> dict[str, Any]:
    """A campaign's statistics as plain data, in SI. Failed runs are counted, and in no statistic.

    The confidence bounds on percentiles do allow for them: each takes a run without a value to
    lie on its unfavourable side. A bound that needs more runs is None. The headline of a rare
    result is its verdicts, as `verify` gives them.

    With several vehicles there are also `vehicles` and `pairs`, which stands for the pairs' own
    metrics. With those or with repeated phases, `details` names the metrics that tables leave out.
    """
    result = open_result(result, "run", "replay", "rare")
    if result.attrs["kind"] == "rare":
        return verify(result)
    failures = {word: result["run"].values[k] for word, k in failed_runs(result).items()}
    navigated = "nees_mean" in result or "nav_position_rms" in result
    judged = "requirement" in result.dims and result.attrs["kind"] == "run"
    verification = verify(result) if judged else None
    if verification is None:
        notices.announce(notices.of(result))
    minor = details(result)
    names = [name for name in metric_names(result) if "/" not in minor.get(name, "")]
    return {
        "name": result.attrs["name"],
        "seed": int(result.attrs["seed"]),
        "runs": result.sizes["run"],
        "failed": int((result["status"] != 0).sum()),
        "failures": {
            word: {"count": len(runs), "first_runs": runs[:_WORST_LISTED].tolist()}
            for word, runs in failures.items()
        },
        "software_failures": software.failures(result, _WORST_LISTED),
        **endings(result),
        "duration": float(result["time"][-1]),
        "final": {
            name: json_numbers(result[name].values[-1])
            for name in (*_FINAL_STATE, *_FINAL_NAVIGATION * navigated)
            if name in result  # external software gives no covariance, and so no NEES
        },
        "metrics": {name: _statistics(result[name]) for name in names},
        **({"details": [name for name in names if name in minor]} if minor else {}),
        **fleet_summary(result),
        "percentile_confidence": _CONFIDENCE,
        "verification": verification,
        "warnings": verification["warnings"] if verification else notices.of(result),
    }


def _statistics(metric: xr.DataArray) -> dict[str, Any]:
    values = np.sort(metric.values[np.isfinite(metric.values)])
    missing = metric.size - len(values)
    statistics = dict.fromkeys(("mean", "std", "min", "median", "p99", "max"), math.nan)
    if len(values):
        ranks = np.percentile(values, [0, 50, 99, 100])
        statistics |= dict(zip(("min", "median", "p99", "max"), ranks, strict=True))
        statistics |= {
            "mean": values.mean(),
            "std": values.std(ddof=1) if len(values) > 1 else math.nan,
        }
    return {
        "units": metric.units,
        **{name: json_numbers(value) for name, value in statistics.items()},
        "missing": missing,
        "percentiles": _percentiles(values, missing),
    }


def _percentiles(ordered: np.ndarray, missing: int) -> dict[str, Any]:
    unknown = np.full(missing, np.inf)
    least, most = np.append(-unknown, ordered), np.append(ordered, unknown)
    values = np.percentile(ordered if len(ordered) else math.nan, _PERCENTILES)
    return {
        f"{percent:g}": {
            "value": json_numbers(value),
            "lower": json_numbers(percentile_bounds(least, percent / 100, _CONFIDENCE)[0]),
            "upper": json_numbers(percentile_bounds(most, percent / 100, _CONFIDENCE)[1]),
        }
        for percent, value in zip(_PERCENTILES, values, strict=True)
    }
