"""What `--json` prints of the results that are datasets: plain data, in SI."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.reporting.verdicts import sweep_verdicts
from mcdisp.results import notices
from mcdisp.results.plain_data import json_numbers

# Dimensions whose labels are keys.
_LABELLED = (
    "metric",
    "source",
    "model",
    "point",
    "vehicle",
    "pair",
)


def dataset_data(result: xr.Dataset) -> dict[str, Any]:
    """Every variable of a small dataset."""
    data = {str(name): _nested(values) for name, values in result.data_vars.items()}
    return {"name": result.attrs["name"], **data, "warnings": notices.of(result)}


def tuning_data(history: xr.Dataset) -> dict[str, Any]:
    """Of a tuning's history."""
    about = history.attrs
    counts = ("seed", "tuning_runs", "judging_runs")
    data = {key: about[key] for key in ("name", "objection", "stopped", "tuned_point")}
    data |= {"improved": bool(about["improved"]), **{key: int(about[key]) for key in counts}}
    fields = {
        "parameter": ("parameter_units", "parameter_note", "parameter_value", "parameter_choice"),
        "figure": ("figure_units", "figure_min", "figure_max", "judged_mean", "judged_error"),
        "requirement": ("judged_verdict", "judged_failures"),
    }
    for dim, names in fields.items():
        held = {name.partition("_")[2]: history[name] for name in names if name in history}
        data[f"{dim}s"] = [
            {"name": history[dim].values[k].item()}
            | {key: _nested(values.isel({dim: k})) for key, values in held.items()}
            for k in range(history.sizes.get(dim, 0))
        ]
    data |= {key: about[key] for key in ("method", "method_reason") if key in about}
    if "design" in history.sizes:
        data |= {"tuned_design": int(about["tuned_design"]), "designs": _designs(history)}
    failed = _nested(history["judged_failed"]) if "judged_failed" in history else None
    return data | {"failed": failed, "warnings": notices.of(history)}


def _designs(history: xr.Dataset) -> list[dict[str, Any]]:
    keys = ("objective", "objective_error", "against", "against_error", "value", "choice")
    held = {key: history[f"design_{key}"] for key in keys if f"design_{key}" in history}
    return [
        {key: _nested(values.isel(design=k)) for key, values in held.items()}
        for k in range(history.sizes["design"])
    ]


def sweep_data(result: xr.Dataset) -> dict[str, Any]:
    """Of a sweep."""
    dims, points = result.attrs["swept"].split(), []
    metrics = [name for name, each in result.data_vars.items() if each.dims == (*dims, "run")]
    metrics = [name for name in metrics if name not in ("status", "failure_time")]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all runs may fail
        means = result[metrics].mean("run")
    failed = (result["status"] != 0).sum("run")
    for place in np.ndindex(failed.shape):
        swept = (result[dim][k] for dim, k in zip(dims, place, strict=True))
        point = {
            "values": {each.long_name: _nested(each) for each in swept},
            "failed": int(failed.values[place]),
            "means": {name: json_numbers(means[name].values[place]) for name in metrics},
        }
        costs = (name for name in ("objective", "objective_error") if name in result)
        points.append(point | {name: json_numbers(result[name].values[place]) for name in costs})
    if "requirement_verified" in result:
        for point, (verdict, _) in zip(points, sweep_verdicts(result), strict=True):
            point["verdict"] = verdict
    about = {"name": result.attrs["name"], "seed": int(result.attrs["seed"])}
    return about | {"runs": result.sizes["run"], "points": points, "warnings": notices.of(result)}


def _nested(values: xr.DataArray) -> Any:
    if not values.dims:
        return json_numbers(item) if isinstance(item := values.item(), float) else item
    if (dim := values.dims[0]) in _LABELLED:
        return {str(each[dim].item()): _nested(each) for each in values}
    return [_nested(each) for each in values]
