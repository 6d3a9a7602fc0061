"""The kept histories of a result, as relative orbital elements."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.analysis.vehicles import chosen_vehicle, partner_name
from mcdisp.compile import xla
from mcdisp.errors import ResultError, ResultWarning
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.lovell import lovell_from_rtn
from mcdisp.kernels.orbits.roe import roe_from_rtn
from mcdisp.results.dataset import variable
from mcdisp.results.storage import Result, open_result, scenario_of
from mcdisp.scenario.document.owners import CHASER, TARGET
from mcdisp.scenario.settings import Settings

_PARTS = ("position", "velocity")
_ELEMENTS = {
    "da": ("m", "mean height above the target"),
    "dlambda": ("m", "mean distance ahead"),
    "dex": ("m", "relative eccentricity vector, x"),
    "dey": ("m", "relative eccentricity vector, y"),
    "dix": ("m", "relative inclination vector, x"),
    "diy": ("m", "relative inclination vector, y"),
    "a_e": ("m", "semi-major axis of the relative ellipse"),
    "x_d": ("m", "radial centre of the relative ellipse"),
    "y_d": ("m", "along-track centre of the relative ellipse"),
    "beta": ("rad", "phase on the relative ellipse"),
    "z_max": ("m", "cross-track amplitude"),
    "gamma": ("rad", "cross-track phase, less beta"),
}


def about_target(result: xr.Dataset, vehicle: str) -> np.ndarray:
    """A vehicle's kept states (..., time, 6) in the target's RTN frame."""
    if "vehicle" in result.coords:
        parts = (result[f"vehicle_{part}"].sel(vehicle=vehicle) for part in _PARTS)
        return np.concatenate(list(parts), -1)
    states = np.concatenate([result[part] for part in _PARTS], -1)
    return states if vehicle == CHASER else np.where(np.isfinite(states), 0.0, np.nan)


def recorded_target(result: xr.Dataset, settings: Settings) -> np.ndarray | None:
    """The kept inertial states (..., time, 6) of a target that manoeuvres, if it has any."""
    if not settings.target.manoeuvres or "target_position_eci" not in result:
        return None
    return np.concatenate([result[f"target_{part}_eci"] for part in _PARTS], -1)


def elements(result: Result, vehicle: str | None = None) -> xr.Dataset:
    """The relative elements of each kept run at each record, over (kept_run, time).

    `da`, `dlambda`, `dex`, `dey`, `dix` and `diy` are the mean quasi-nonsingular elements times the
    semi-major axis. `a_e`, `x_d`, `y_d`, `beta`, `z_max` and `gamma` are Lovell's, which assume a
    circular orbit. With a filter, each has a twin that ends in `_estimate`.

    They are those of `vehicle` (default, the chaser) about the target. Only a chaser that flies
    about the target has the twins.
    """
    result = open_result(result, "run", "replay")
    if "position" not in result or not result["position"].size:
        raise ResultError("this result keeps no history; run with --keep, or replay a run")
    settings, like = scenario_of(result).settings, result["position"].isel(axis=0, drop=True)
    if any(path.startswith("target.orbit") for path in settings.varied_paths()):
        message = "the target's orbit is dispersed; these elements are about the nominal one"
        warnings.warn(message, ResultWarning, stacklevel=2)
    found, times = xr.Dataset(coords=like.coords), result["time"].values
    xla.use_disk_cache()
    vehicle, targets = chosen_vehicle(settings, vehicle), recorded_target(result, settings)
    states = {"": about_target(result, vehicle)}
    is_own = vehicle == CHASER and partner_name(settings.views()[CHASER]) == TARGET
    if is_own and "position_estimate" in result:
        states["_estimate"] = np.concatenate([result[f"{part}_estimate"] for part in _PARTS], -1)
    for suffix, states_rtn in states.items():
        with jax.enable_x64(True):
            orbit = settings.reference_orbit(float(times[-1]))
            shape = (-1, len(times), 6)
            own = None if targets is None else targets.reshape(shape)
            values = np.asarray(_convert(orbit, times, states_rtn.reshape(shape), own))
        for (name, (units, words)), column in zip(_ELEMENTS.items(), values, strict=True):
            words += ", as estimated" * bool(suffix)
            found[name + suffix] = variable(like.dims, column.reshape(like.shape), units, words)
    return found


@jax.jit
def _convert(
    orbit: ReferenceOrbit, times: Array, states_rtn: Array, targets_eci: Array | None
) -> Array:
    """(12, runs, times), from states (runs, times, 6). Without the target's, that coasts."""
    ephemeris, axes, n = orbit.ephemeris(), orbit.roe_axes(), orbit.mean_motion

    def both(time: Array, state_rtn: Array, target_eci: Array | None) -> Array:
        target_eci = ephemeris.at(time) if target_eci is None else target_eci
        roe = roe_from_rtn(orbit.target_forces.frame(target_eci, time), state_rtn, orbit.j2, axes)
        return jnp.concatenate([roe, jnp.stack(lovell_from_rtn(state_rtn, n))])

    return jax.vmap(jax.vmap(both, 0, 1), (None, 0, 0), 1)(times, states_rtn, targets_eci)
