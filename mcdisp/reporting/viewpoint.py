"""A result as one of its vehicles has it: under the chaser's names, so any figure serves it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.vehicles import chosen_view, own_metrics, partner_name
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.results import plans
from mcdisp.results.dataset import phase_variables, variable
from mcdisp.results.storage import Result, open_result, scenario_of
from mcdisp.scenario.document.owners import CHASER, TARGET
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

_SHARED = ("status", "failure_time", "runs_in_mean")
_PARTS = ("position", "velocity")


class Seen(NamedTuple):
    """What such a dataset was made from. It is the attribute `seen`, and is never saved."""

    whole: xr.Dataset
    vehicle: str


def whole_of(result: xr.Dataset) -> xr.Dataset:
    """The result of all the vehicles."""
    return result.attrs["seen"].whole if "seen" in result.attrs else result


def vehicle_of(result: xr.Dataset) -> str:
    """Whose `position` a result has."""
    return result.attrs["seen"].vehicle if "seen" in result.attrs else CHASER


def origin_of(result: xr.Dataset, view: Settings) -> str:
    """The vehicle from which `position` counts. Only the chaser's is kept from its partner."""
    return (vehicle_of(result) == CHASER and partner_name(view)) or TARGET


def seen_from(result: Result, vehicle: str | None) -> xr.Dataset:
    """A result for the figures, in which this vehicle has the chaser's place.

    Its states are in the target's frame. What a result keeps of the chaser alone is left out or
    NaN: the burns, readings, attitude, filter's sigmas, and the covariance before the end.
    """
    result = whole_of(open_result(result, "run", "replay", "lincov"))
    if vehicle in (None, CHASER):
        return result
    scenario = scenario_of(result)
    view = chosen_view(scenario.settings, vehicle, "flight of its own")
    assert vehicle is not None
    names = own_metrics(scenario.settings, vehicle) | {name: name for name in _SHARED}
    variables = {own: result.variables[name] for own, name in names.items() if name in result}
    variables |= _states(result, view, scenario.settings.vehicle_names().index(vehicle))
    variables |= _phases(result, view, stored_layout(result, scenario), variables)
    phases = [*view.phase_names(), "(coast)"][: variables["phase_end"].size]
    coordinates = {k: v for k, v in result.coords.variables.items() if k != "phase_name"}
    return xr.Dataset(
        variables,
        coordinates | {"phase_name": phases},
        result.attrs | {"seen": Seen(result, vehicle)},
    )


def stored_layout(result: xr.Dataset, scenario: Scenario) -> Layout:
    """The times of every vehicle's phases and planned burns."""
    return plans.stored_times(result, scenario) if "plan" in result.attrs else lay_out(scenario)


def _states(result: xr.Dataset, view: Settings, place: int) -> dict[str, xr.Variable]:
    found = {
        str(name).replace("vehicle_", "", 1): values.isel(vehicle=place)
        for name, values in result.data_vars.variables.items()
        if "vehicle" in values.dims and values.dims != ("run", "vehicle")
    }
    if "cumulative_delta_v_nominal" in found:
        found["delta_v_nominal"] = found.pop("cumulative_delta_v_nominal")
    if view.navigation is None:
        found.pop("nees_mean", None)
    zero, navigated = 0 * found["position_std"], view.navigation is not None
    for part in _PARTS:
        found[f"filter_{part}_sigma"] = zero * np.nan
        for key in () if navigated else ("mean", "std"):
            found[f"nav_{part}_error_{key}"] = zero * (np.nan if view.has_own_estimate else 1)
        if part in found:
            error = found[f"nav_{part}_error"] if navigated else 0.0
            found[f"{part}_estimate"] = found[part] + error
    if "position" in found:
        found["command"] = found["position"] * np.nan
    covariance = np.full((result.sizes["time"], 6, 6), np.nan)
    if "final_position" in found and (ok := result["status"].values == 0).sum() > 1:
        finals = np.hstack([found[f"final_{part}"].values[ok] for part in _PARTS])
        covariance[-1] = np.cov(finals.T)
    found["dispersion_covariance"] = xr.Variable(("time", "state", "other_state"), covariance)
    return found


def _phases(
    result: xr.Dataset, view: Settings, layout: Layout, metrics: dict[str, Any]
) -> Iterator[tuple[str, xr.Variable]]:
    times, legs = result["time"].values, layout.others[view.chaser.known_as][1]
    if view.sequenced and "run" in result.dims:
        own = {name: each.values for name, each in metrics.items() if each.dims == ("run",)}
        yield from phase_variables(view, layout, own, times)
        return
    ends = np.array([float(leg.end) for leg in legs])
    places = np.searchsorted(ends, times - 1e-9 * times[-1]).clip(max=len(ends) - 1)
    yield "phase", variable("time", places, "1", "index of the phase that led up to this time")
    yield "phase_end", variable("phase_name", ends, "s", "time at which the phase ends")
