"""The variables of a dataset that run over the vehicles, or over their pairs."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcdisp.scenario.fleet import pair_names
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.views import label_of

Variables = Iterator[tuple[str, xr.Variable]]
Moments = Mapping[
    str, tuple[np.ndarray, np.ndarray]
]  # the mean (time, n) and covariance (time, n, n)

_STATES = {
    "state": ("vehicle_{}", "{} in the target's RTN frame"),
    "nav_error": ("vehicle_nav_{}_error", "{} estimate minus truth, in the partner's RTN frame"),
}


def _variable(dims: tuple[str, ...], values: Any, units: str, words: str) -> xr.Variable:
    return xr.Variable(dims, values, {"units": units, "long_name": words})


def coordinates(settings: Settings) -> dict[str, xr.Variable]:
    """Those of a scenario in which more vehicles than the chaser have a flight."""
    if not settings.has_fleet:
        return {}
    return {
        "vehicle": _variable(
            ("vehicle",), list(settings.vehicle_names()), "1", "name of the vehicle"
        ),
        "pair": _variable(("pair",), pair_names(settings), "1", "names of two vehicles"),
    }


def metrics(settings: Settings, variables: Mapping[Any, xr.Variable]) -> Variables:
    """`vehicle_METRIC` and `pair_METRIC`, from each one's own variable, or else NaN."""
    if not settings.has_fleet:
        return
    known, views = settings.all_metrics(), settings.views()
    names, runs = settings.vehicle_names(), variables["status"].size
    owned = {
        f"vehicle/{n}": {k: v.whole_metric(k) for k in v.all_metrics()} for n, v in views.items()
    }
    for key, metric in known.items():
        if metric.vehicle:
            dim = "pair" if "/" in metric.vehicle else "vehicle"
            own = key.removeprefix(f"{label_of(metric.vehicle)}.")
            owned.setdefault(f"{dim}/{metric.vehicle}", {})[own] = key
    for dim, members in (("vehicle", names), ("pair", pair_names(settings))):
        keys = [owned.get(f"{dim}/{name}", {}) for name in members]
        for name in dict.fromkeys(name for own in keys for name in own):
            first = known[next(own[name] for own in keys if name in own)]
            lacking = np.full(runs, np.nan)
            columns = [variables[own[name]].values if name in own else lacking for own in keys]
            if name == "delta_v" and "target" not in views:  # one that coasts spends nothing
                columns[0] = 0 * columns[1]
            words = first.long_name.removeprefix(f"{first.vehicle}: ").partition(", of ")[0]
            yield f"{dim}_{name}", _variable(("run", dim), np.stack(columns, 1), first.units, words)


def _stacked(
    settings: Settings, key: str, read: Callable[[str], Any], axis: int
) -> np.ndarray | None:
    """A series of every vehicle, along a new axis; None if none has it."""
    found = [read(f"series/vehicle/{k}/{key}") for k in range(len(settings.vehicle_names()))]
    if (like := next((each for each in found if each is not None), None)) is None:
        return None
    # The target is at the origin, and if it coasts it spends nothing.
    lacking = 0 * like if key in ("state", "delta_v") else np.full_like(like, np.nan)
    return np.stack([lacking if each is None else each for each in found], axis)


def _states(
    settings: Settings,
    form: str,
    dims: tuple[str, ...],
    read: Callable[[str], Any],
    words: str = "{}",
) -> Variables:
    for key, (name, what) in _STATES.items():
        if (states := _stacked(settings, key, read, dims.index("vehicle"))) is not None:
            for k, (part, units) in enumerate((("position", "m"), ("velocity", "m/s"))):
                own = (states[..., 3 * k : 3 * k + 3], units, words.format(what.format(part)))
                yield form.format(name.format(part)), _variable((*dims, "axis"), *own)


def samples(
    settings: Settings, form: str, dims: tuple[str, ...], columns: Mapping[str, np.ndarray]
) -> Variables:
    """The states among some columns, under names in which `{}` stands for their own."""
    yield from _states(settings, form, dims, columns.get)
    if (eci := columns.get("series/vehicle/0/eci")) is not None and "kept_run" in dims:
        own = ("kept_run", "time", "inertial_axis")
        yield "target_position_eci", _variable(own, eci[..., :3], "m", "target's inertial position")
        yield (
            "target_velocity_eci",
            _variable(own, eci[..., 3:], "m/s", "target's inertial velocity"),
        )
    spent = _stacked(settings, "delta_v", columns.get, dims.index("vehicle"))
    if spent is not None and "time" in dims:
        name = form.format("vehicle_cumulative_delta_v")
        yield name, _variable(dims, spent[..., 0], "m/s", "delta-v so far")


def statistics(settings: Settings, moments: Moments) -> Variables:
    """The mean and the standard deviation of each series over time."""

    def mean(name: str) -> np.ndarray | None:
        return moments[name][0] if name in moments else None

    def sigma(name: str) -> np.ndarray | None:
        if name not in moments:
            return None
        return np.sqrt(np.maximum(np.diagonal(moments[name][1], axis1=1, axis2=2), 0))

    dims = ("vehicle", "time")
    yield from _states(settings, "{}_mean", dims, mean, "mean {}")
    yield from _states(settings, "{}_std", dims, sigma, "standard deviation of {}")
    for key, units, words in (
        ("delta_v", "m/s", "mean delta-v so far"),
        ("nees", "1", "mean normalised estimation error squared"),
    ):
        if (values := _stacked(settings, key, mean, 0)) is not None:
            yield f"vehicle_{key}_mean", _variable(dims, values[..., 0], units, words)
