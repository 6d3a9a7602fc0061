"""The error of each linear model against the nonlinear motion."""

import functools
import math
import tomllib
from collections.abc import Callable, Iterable, Iterator

import jax
import numpy as np
import xarray as xr
from jax import Array

from mcdisp.compile import xla
from mcdisp.engine.layout import lay_out
from mcdisp.errors import InputError
from mcdisp.files import PathLike
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS, schaub_map
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.results.dataset import skeleton, state_variables, variable
from mcdisp.scenario.context import Problem
from mcdisp.scenario.document.editing import write_toml
from mcdisp.scenario.document.owners import EQUIPMENT
from mcdisp.scenario.fields import Quantity, pick
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

_MAP = "schaub-linear"  # no model to fly with, so it is compared only on request
_CIRCULAR = 1e-12  # an eccentricity that is only rounding
_DRIFT_KEYS = ("name", "description", "time", "environment", "target", "chaser")
_OF_A_FLEET = ("burns", "partner", "broadcasts")
_NOT_IN_DRIFT = {
    "chaser": _OF_A_FLEET,
    "target": (*_OF_A_FLEET, *EQUIPMENT, "dry_mass", "process_noise"),
}
_SAMPLE_ANGLE = math.radians(2)  # of the target's motion at perigee, between looks at the error
_MOST_SAMPLES = 200_000
_CHUNK = 512  # times in one compiled call, so that no duration or time grid compiles anew
_LEAST_SPAN = 2.0**15  # s; spans are rounded up to a power of two for the same reason


def compare(
    scenario: Scenario | PathLike,
    *,
    models: Iterable[str] | None = None,
    duration: float | str | None = None,
    tolerance: float | str | None = None,
) -> xr.Dataset:
    """Let the nominal chaser drift under each linear model, and under the scenario's full forces.

    It drifts about the target, which coasts too, and any further vehicles are left out.
    There is no thrust, noise or dispersion. `models` defaults to all but `schaub-linear`, and
    `duration` to the length of a run. With a `tolerance` (a length) the result says which models
    keep their position error within it. The largest errors are sought between the records too.
    """
    names, limit = _read_models(models), _read_tolerance(tolerance)
    scenario = _free_drift(load(scenario), duration)
    settings, layout = scenario.settings, lay_out(scenario)
    times = np.union1d(layout.record_times, _samples(settings, layout.duration))
    span = max(2.0 ** math.ceil(math.log2(layout.duration)), _LEAST_SPAN)
    xla.use_disk_cache()
    with jax.enable_x64(True):
        orbit, start_rtn = xla.jit_once(lambda: _start(settings, span))()
        orbit, start_rtn = jax.tree.map(np.asarray, (orbit, start_rtn))
        truth = _truth(scenario, orbit, start_rtn, times)
        drifts, reasons = zip(
            *(_drift(name, settings, orbit, start_rtn, times) for name in names), strict=True
        )
    errors = np.stack(drifts) - truth
    worst = np.linalg.norm(errors.reshape(len(names), -1, 2, 3), axis=-1).max(axis=1)
    records = np.searchsorted(times, layout.record_times)
    truth, errors = truth[records], errors[:, records]
    omitted = [", ".join(_omitted(name, settings)) for name in names]
    dataset = skeleton(scenario, layout, "compare").drop_vars("phase")
    dataset = dataset.drop_dims(["phase_name", "state", "other_state"])
    dataset["model"] = variable("model", names, "1", "linear model, from the simplest")
    dataset = dataset.assign(
        dict(state_variables("{}_truth", ("time",), truth, "{} in nonlinear drift"))
        | dict(state_variables("{}_error", ("model", "time"), errors, "{}, model minus truth"))
        | {
            "max_position_error": variable("model", worst[:, 0], "m", "largest position error"),
            "max_velocity_error": variable("model", worst[:, 1], "m/s", "largest velocity error"),
            "omits": variable("model", omitted, "1", "effects here that the model leaves out"),
            "refusal": variable("model", list(reasons), "1", "why the model does not apply"),
        }
    )
    if limit is not None:
        within = (worst[:, 0] <= limit).astype(np.int8)
        dataset["within_tolerance"] = variable("model", within, "1", "1 if the model is so close")
        dataset["tolerance"] = variable((), limit, "m", "largest acceptable position error")
    return dataset


def _read_models(models: Iterable[str] | None) -> list[str]:
    words = [models] if isinstance(models, str) else models or LINEAR_MODELS
    try:
        chosen = {pick(word, [*LINEAR_MODELS, _MAP], "linear model") for word in words}
    except ValueError as error:
        raise InputError(str(error)) from None
    return [name for name in (*LINEAR_MODELS, _MAP) if name in chosen]


def _read_tolerance(tolerance: float | str | None) -> float | None:
    try:
        return None if tolerance is None else Quantity("m", above=0).parse(tolerance)
    except ValueError as error:
        raise InputError(f"tolerance: {error}") from None


def _free_drift(scenario: Scenario, duration: float | str | None) -> Scenario:
    """The scenario without its flight software. Planning a phase is slow, and is mostly spared."""
    if duration is None:
        duration = scenario.settings.time.duration
    if duration is None:
        lengths = [phase.duration for phase in scenario.settings.phases]
        is_stated = None not in lengths and not scenario.settings.has_fleet
        duration = sum(lengths) if is_stated else lay_out(scenario).duration
    tables = tomllib.loads(scenario.to_toml())
    tables = {key: tables[key] for key in _DRIFT_KEYS if key in tables}
    for name, keys in _NOT_IN_DRIFT.items():
        tables[name] = {key: value for key, value in tables[name].items() if key not in keys}
    tables["time"]["duration"] = scenario.settings.time.step
    return Scenario(write_toml(tables), scenario.source).set({"time.duration": duration})


def _samples(settings: Settings, duration: float) -> np.ndarray:
    count = math.ceil(duration * settings.target.orbit.perigee_rate() / _SAMPLE_ANGLE)
    return np.linspace(0, duration, min(count, _MOST_SAMPLES) + 1)


def _chunks(times: np.ndarray) -> Iterator[np.ndarray]:
    """Each starts with the last time of the one before; the last time of all is repeated."""
    for first in range(0, len(times) - 1, _CHUNK - 1):
        yield times.take(np.arange(first, first + _CHUNK), mode="clip")


def _start(settings: Settings, span: float) -> tuple[ReferenceOrbit, Array]:
    orbit = settings.reference_orbit(span)
    return orbit, settings.chaser.start_rtn(orbit)


def _truth(
    scenario: Scenario, orbit: ReferenceOrbit, start_rtn: Array, times: np.ndarray
) -> np.ndarray:
    coast, parts = _nonlinear(), [np.array([[start_rtn, orbit.target_eci]])]
    for chunk in _chunks(times):
        state_rtn, target_eci = parts[-1][-1]
        flown = coast(orbit.replace(target_eci=target_eci, span=0.0), state_rtn, chunk, chunk[0])
        parts.append(np.stack(flown, axis=1)[1:])
    states, targets = np.concatenate(parts)[: len(times)].swapaxes(0, 1)
    environment, radius = scenario.settings.environment, np.linalg.norm(targets[:, :3], axis=1)
    lowest = np.minimum(radius, np.linalg.norm(states[:, :3] + np.outer(radius, [1, 0, 0]), axis=1))
    floor = (orbit.body.radius + environment.reentry_altitude) * environment.detects_reentry
    if not (flying := lowest >= floor).all():
        when = times[flying.argmin()]
        message = (
            f"left to drift, a vehicle re-enters by t = {when:.0f} s; give a shorter --duration"
        )
        raise scenario.error(Problem("", message))
    return states


def _drift(
    name: str, settings: Settings, orbit: ReferenceOrbit, start_rtn: Array, times: np.ndarray
) -> tuple[np.ndarray, str]:
    """A model's states; or NaN, and why it has none."""
    refusal = schaub_map.refusal if name == _MAP else LINEAR_MODELS[name].refusal
    reason = refusal(settings.target.orbit.elements())
    if reason is None:
        parts = [np.array([start_rtn])]
        for chunk in _chunks(times):
            state_rtn = start_rtn if name == _MAP else parts[-1][-1]
            parts.append(np.asarray(_coasting(name)(orbit, state_rtn, chunk))[1:])
        states = np.concatenate(parts)[: len(times)]
        if np.isfinite(states).all():
            return states, ""
        reason = "its coordinates cannot describe this chaser, which is too far or too fast"
    return np.full((len(times), 6), np.nan), reason


@functools.cache
def _nonlinear() -> Callable[..., tuple[Array, Array]]:
    return xla.jit(ReferenceOrbit.coast)


@functools.cache
def _coasting(name: str) -> Callable[..., Array]:
    def coast(orbit: ReferenceOrbit, start_rtn: Array, times: Array) -> Array:
        return LINEAR_MODELS[name].about(orbit).coast(start_rtn, times)

    return xla.jit_once(schaub_map.schaub_linear if name == _MAP else coast)


def _omitted(name: str, settings: Settings) -> list[str]:
    name = "schaub" if name == _MAP else name
    eccentric = settings.target.orbit.elements().e > _CIRCULAR
    omitted = ["eccentricity"] if eccentric and "eccentricity" in LINEAR_MODELS[name].omits else []
    return omitted + settings.environment.omitted_by(name)
