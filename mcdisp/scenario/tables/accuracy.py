"""How far the steps of a scenario let its metrics be believed."""

import math

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.scenario.context import Context
from mcdisp.scenario.metric import Error

LONGEST_PIECE = 60.0  # s, that one cubic spans; no orbit above the ground turns 0.11 rad in it
# The most that the target may turn in one step at perigee, rad.
_INTEGRATED_TURN = 0.1  # RK4 then errs by under 0.1 % of the separation in an orbit
_QUADRATURE_TURN = 1.5  # for the response to thrust of a model with a known free motion
_DRIFT_TURN = 0.2


def is_integrated(settings: Context) -> bool:
    """Whether the true free motion comes from steps, and not from a formula."""
    truth = settings.environment.truth
    return truth not in LINEAR_MODELS or truth == "ltv"


def error_of_path(settings: Context, name: str = "path_error", factor: float = 1.0) -> Error:
    """The error of a figure that is found along the flown path, as a multiple of a metric."""
    engine = settings.actuator
    is_rated = getattr(engine, "max_thrust", None) and not engine.burn_engine(settings)
    if is_rated and any(phase.has_burns for phase in settings.all_phases()):
        remedy = "shorten time.step, or give actuator.burn_thrust so that burns take their time"
        return Error(name, factor, remedy)
    return Error(name, factor)


def error_at_port(settings: Context, name: str | None = None, is_rate: bool = False) -> Error:
    """The same for a figure of the ports. A rate errs by the slope of a bulge within a step."""
    name = name or ("port_error" if settings.rotates else "path_error")
    slope = 4 / min(settings.time.step, LONGEST_PIECE)  # 1/s
    return error_of_path(settings, name, slope if is_rate else 1.0)


def coarse_flight(settings: Context) -> str | None:
    """Why no metric of the flight can be believed, if that is so."""
    if is_integrated(settings) or _thrusts_within_steps(settings):
        return _too_long("time.step", settings.time.step, _INTEGRATED_TURN, settings)
    exact = settings.environment.truth.startswith("hcw")
    if exact or all(phase.law(settings) is None for phase in settings.phases):
        return None
    return _too_long("time.step", settings.time.step, _QUADRATURE_TURN, settings)


def _thrusts_within_steps(settings: Context) -> bool:
    """Whether thrust can start or stop within a step, which is flown only to second order."""
    engine = settings.actuator
    timed = engine.kind in ("on-off", "thrusters") or engine.burn_engine(settings) is not None
    cut = settings.chaser.dry_mass is not None or any(f.part == "actuator" for f in settings.faults)
    has_law = settings.guard is not None or any(p.law(settings) for p in settings.all_phases())
    return (timed and settings.thrusts()) or (cut and has_law)


def coarse_drift(step: float, settings: Context) -> str | None:
    """Why drifts on this step (s) cannot be believed, if that is so."""
    return _too_long("safety.passive.step", step, _DRIFT_TURN, settings)


def _too_long(key: str, step: float, turn: float, settings: Context) -> str | None:
    orbit = settings.target.orbit
    e = min(float(orbit.elements().e), 1.0)
    longest = turn * orbit.period() / math.tau * (1 - e) ** 1.5 / (1 + e) ** 0.5
    if not step > longest:
        return None
    return f"{key} is too long to tell on this orbit ({step:g} s; keep it below {longest:.3g} s)"
