"""Discretisation errors of metrics, and the step sizes beyond which they are unreliable."""

from typing import Any

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.scenario.context import Context
from mcdisp.scenario.metric import Error

LONGEST_PIECE = 60.0  # s, that one cubic spans; no orbit above the ground sweeps 0.11 rad in it
# The greatest angle that the target may sweep in one step at perigee, rad.
_INTEGRATED_ANGLE = 0.1  # RK4 then errs by under 0.1 % of the separation in an orbit
_TIMED_ANGLE = 0.1  # for a correction of second order in that angle
_DRIFT_ANGLE = 0.2


def is_integrated(settings: Context) -> bool:
    """Whether the true free motion comes from steps, and not from a formula."""
    truth = settings.environment.truth
    return truth not in LINEAR_MODELS or truth == "ltv"


def error_of_path(settings: Context, name: str = "path_error", factor: float = 1.0) -> Error:
    """The error of a metric that is found along the flown path, as a multiple of another."""
    for path in _thrusts_of_impulses(settings):
        remedy = f"shorten time.step, or give {path} so that burns take their time"
        return Error(name, factor, remedy)
    return Error(name, factor)


def error_at_port(settings: Context, name: str | None = None, is_rate: bool = False) -> Error:
    """The same at the ports. A parabolic error e over a step dt errs by 4 e / dt in rate."""
    name = name or ("port_error" if settings.rotates else "path_error")
    per_second = 4 / min(settings.time.step, LONGEST_PIECE)  # 1/s
    return error_of_path(settings, name, per_second if is_rate else 1.0)


def truer_changes(settings: Context) -> dict[str, Any]:
    """Changes for `Scenario.set` to higher fidelity: a nonlinear truth, and finite burns."""
    changes = dict[str, Any]()
    if settings.environment.truth in LINEAR_MODELS:
        changes["environment.truth"] = "cowell"
    for view in settings.views().values():
        changes |= {view.whole_path(k): thrust for k, thrust in _thrusts_of_impulses(view).items()}
    return changes


def _thrusts_of_impulses(settings: Context) -> dict[str, float]:
    """For each engine whose impulses could take their time: its `burn_thrust` (N), by path."""
    thrusts = {}
    for own in [*map(settings.with_engine, settings.actuators)] or [settings]:
        engine = own.actuator
        could_last = hasattr(engine, "burn_thrust") and engine.burn_engine(own) is None
        mean = engine.propulsion(own).max_thrust if could_last and own.demand().burns else None
        if mean is not None:
            thrusts[f"{own.actuator_path}.burn_thrust"] = engine.rated(mean)
    return thrusts


def angle_per_step(settings: Context) -> float:
    """The angle, rad, that the nominal target sweeps in one step at perigee."""
    return settings.time.step * settings.target.orbit.perigee_rate()


def coarse_flight(settings: Context) -> str | None:
    """Why a metric that no audit has measured cannot be believed, if that is so."""
    if not is_integrated(settings):
        return None
    return _too_long("time.step", settings.time.step, _INTEGRATED_ANGLE, settings)


def coarse_timing(settings: Context) -> str | None:
    """Why thrust that is known only by its moments within a step cannot be believed, if so."""
    return _too_long("time.step", settings.time.step, _TIMED_ANGLE, settings)


def coarse_drift(step: float, settings: Context) -> str | None:
    """Why drifts on this step (s) cannot be believed, if that is so."""
    return _too_long("safety.passive.step", step, _DRIFT_ANGLE, settings)


def _too_long(key: str, step: float, angle: float, settings: Context) -> str | None:
    longest = angle / settings.target.orbit.perigee_rate()
    if not step > longest:
        return None
    return f"{key} is too long to tell on this orbit ({step:g} s; keep it below {longest:.3g} s)"
