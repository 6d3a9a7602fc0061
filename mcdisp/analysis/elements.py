"""The kept histories of a result, as relative orbital elements."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.compile import xla
from mcdisp.errors import ResultError, ResultWarning
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.lovell import lovell_from_rtn
from mcdisp.kernels.orbits.roe import roe_from_rtn
from mcdisp.results.dataset import variable
from mcdisp.results.storage import Result, open_result, scenario_of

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


def elements(result: Result) -> xr.Dataset:
    """The relative elements of each kept run at each record, over (kept_run, time).

    `da`, `dlambda`, `dex`, `dey`, `dix` and `diy` are the mean quasi-nonsingular elements times the
    semi-major axis. `a_e`, `x_d`, `y_d`, `beta`, `z_max` and `gamma` are Lovell's, which assume a
    circular orbit. With a filter, each has a twin that ends in `_estimate`.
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
    for suffix in ("", "_estimate") if "position_estimate" in result else ("",):
        states_rtn = np.concatenate([result[f"position{suffix}"], result[f"velocity{suffix}"]], -1)
        with jax.enable_x64(True):
            orbit = settings.reference_orbit(float(times[-1]))
            values = np.asarray(_convert(orbit, times, states_rtn.reshape(-1, len(times), 6)))
        for (name, (units, words)), column in zip(_ELEMENTS.items(), values, strict=True):
            words += ", as estimated" * bool(suffix)
            found[name + suffix] = variable(like.dims, column.reshape(like.shape), units, words)
    return found


@jax.jit
def _convert(orbit: ReferenceOrbit, times: Array, states_rtn: Array) -> Array:
    """(12, runs, times), from states (runs, times, 6)."""
    ephemeris, axes, n = orbit.ephemeris(), orbit.roe_axes(), orbit.mean_motion

    def both(time: Array, state_rtn: Array) -> Array:
        roe = roe_from_rtn(ephemeris.frame(time), state_rtn, orbit.j2, axes)
        return jnp.concatenate([roe, jnp.stack(lovell_from_rtn(state_rtn, n))])

    return jax.vmap(jax.vmap(both, 0, 1), (None, 0), 1)(times, states_rtn)
