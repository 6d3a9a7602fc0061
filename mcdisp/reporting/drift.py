"""The free drift that comes nearest, flown again from the state that a result keeps of it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.compile import xla
from mcdisp.engine.structure import Structure
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.monitors.drift import LinearDrift
from mcdisp.results.draws import as_drawn, recorded_draws
from mcdisp.scenario.document.paths import traced_values, with_values
from mcdisp.scenario.scenario import Scenario

_POINTS = 8000


class Drift(NamedTuple):
    """One run's drift after its worst loss of thrust."""

    run: int
    lost_at: float  # s from the start
    nearest: float  # m, as the campaign found it
    elapsed: np.ndarray  # (points,) s from the loss
    positions: np.ndarray  # (points, 3) m


def worst_drift(result: xr.Dataset, scenario: Scenario) -> Drift | None:
    """In that run's own forces. None if the result lacks the state or a draw, or a plug-in.

    It also lacks where a partner that manoeuvres was at the time, about which the drift is flown.
    """
    if "passive_loss_position" not in result or result["passive_min_range"].isnull().all():
        return None
    run = result.isel(run=np.nanargmin(result["passive_min_range"]))
    settings = scenario.settings
    if settings.views()["chaser"].partner_manoeuvres:
        return None
    if scenario.missing and settings.environment.forces:
        return None
    if len(recorded_draws(run, settings)) < len(settings.dispersions):
        return None
    assert settings.safety is not None and settings.safety.passive is not None
    start = float(run["passive_loss_time"])
    elapsed = np.linspace(0, settings.safety.passive.horizon, _POINTS)
    state = np.append(run["passive_loss_position"], run["passive_loss_velocity"])
    xla.use_disk_cache()
    with jax.enable_x64(True):
        drawn = {k: np.asarray(v) for k, v in traced_values(as_drawn(run, settings)).items()}
        orbit = _orbit(Structure(settings, float(result["time"][-1])), drawn)
        if (model := LINEAR_MODELS.get(settings.environment.truth)) is not None:
            linear = LinearDrift(model.about(orbit.replace(span=orbit.span + elapsed[-1])))
            states = _linear(linear, state, start + elapsed)
        else:
            # The target is brought to the time of the loss by the same compiled function.
            targets = _coast(orbit, np.zeros(6), np.linspace(0, start, _POINTS))[1]
            orbit = orbit.replace(target_eci=np.asarray(targets)[-1])
            states = _coast(orbit, state, start + elapsed)[0]
        positions = np.asarray(states)[:, :3]
    return Drift(int(run["run"]), start, float(run["passive_min_range"]), elapsed, positions)


@xla.quick_jit(loops=False, static_argnums=0)
def _orbit(structure: Structure, values: dict[str, Array]) -> ReferenceOrbit:
    return with_values(structure.settings, values).reference_orbit(structure.span)


@xla.quick_jit(loops=True)
def _coast(orbit: ReferenceOrbit, state_rtn: Array, times: Array) -> tuple[Array, Array]:
    return orbit.coast(state_rtn, times, times[0])


@jax.jit
def _linear(drift: LinearDrift, state_rtn: Array, times: Array) -> Array:
    def advance(own: Array, time: Array) -> tuple[Array, Array]:
        return drift.step(own, time, times[1] - times[0]), drift.relative(own, time)

    return jax.lax.scan(advance, drift.init(times[0], jnp.asarray(state_rtn)), times)[1]
