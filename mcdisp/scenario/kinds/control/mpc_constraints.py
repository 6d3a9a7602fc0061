"""From `[safety]` to the constraints of the `mpc` law, and whether a goal is within them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.control.safe_sets import OutOfPlume, OutsideEllipsoid, SafeSet, WithinCorridor
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import DockingGeometry, PortFrame
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.tables.ports import docking_geometry

# The keys of [safety], of which each needs one.
CONSTRAINTS = {
    "corridor": ("corridor",),
    "keep_out": ("keep_out_radius", "ellipsoid"),
    "plume": ("plume",),
}
_ROUNDING = 1e-9  # m


def safe_sets(
    names: Sequence[str], settings: Context, during: tuple[int, ...] | None
) -> tuple[SafeSet, ...]:
    """The constraints on position. Keep-out volumes bind in the phases numbered `during`."""
    sets: list[SafeSet] = [_corridor(settings)] if "corridor" in names else []
    for semi_axes in _volumes(settings).values() if "keep_out" in names else ():
        sets.append(OutsideEllipsoid(jnp.ones(3) * semi_axes, during, len(settings.phases)))
    return tuple(sets)


def out_of_plume(names: Sequence[str], settings: Context, margin: Any) -> OutOfPlume | None:
    """The constraint on the direction of thrust, with a `margin` in rad."""
    if "plume" not in names:
        return None
    return OutOfPlume(settings.safety.plume.half_angle + margin, settings.safety.plume.range)


def _volumes(settings: Context) -> dict[str, Any]:
    """The semi-axes of each, m, by its key."""
    stated = {key: getattr(settings.safety, key) for key in CONSTRAINTS["keep_out"]}
    return {key: semi_axes for key, semi_axes in stated.items() if semi_axes is not None}


def _corridor(settings: Context) -> WithinCorridor:
    port, cone = settings.safety.port, settings.safety.corridor
    if settings.rotates:
        ports = docking_geometry(settings)
        frame = ports.frame()
        centre_body = frame.origin_body - ports.target_port
    else:
        axes = qt.matrix(DockingGeometry.axes(port.axis, port.up))
        frame, centre_body = PortFrame(jnp.asarray(port.position), axes), jnp.zeros(3)
    extent = settings.safety.keep_out_radius if cone.range is None else cone.range
    return WithinCorridor(frame, centre_body, cone.half_angle, cone.radius, extent)


def check_constraints(names: Sequence[str], settings: Context) -> Iterator[Problem]:
    """That `[safety]` has each, and that the law can see to it."""
    for name in dict.fromkeys(names):
        if all(getattr(settings.safety, key, None) is None for key in CONSTRAINTS[name]):
            keys = " or ".join(f"safety.{key}" for key in CONSTRAINTS[name])
            yield Problem("constraints", f"{name!r} needs {keys}; add that, or remove this")
    if "plume" in names and settings.actuator.is_pulsed:
        yield Problem(
            "constraints",
            "the law keeps its net thrust out of the plume, but a single thruster may still fire "
            "at the target; plume_impulse counts each",
            warning=True,
        )


def check_goal(
    phase: Any, names: Sequence[str], margin: float, max_speed: Any, settings: Context
) -> Iterator[Problem]:
    """An error if a phase's goal is out of reach; a warning if a condition may end it first."""
    with jax.enable_x64(True):
        if (goal := phase.goal_rtn()) is None:
            return
        reasons = list(_breaches(phase, np.asarray(goal), names, margin, max_speed, settings))
    for reason in reasons:
        key = f"/{settings.phase_paths()[phase.name]}"
        yield Problem(key, f"mpc cannot reach this goal: {reason}", warning=bool(phase.until))


def _breaches(
    phase: Any,
    goal: np.ndarray,
    names: Sequence[str],
    margin: float,
    max_speed: Any,
    settings: Context,
) -> Iterator[str]:
    safety, is_still = settings.safety, not settings.target.rotates
    if phase.follows_port:
        if safety is None or safety.port is None:
            return
        frame = docking_geometry(settings).frame()
        goal = (goal.reshape(2, 3) @ np.asarray(frame.dcm_body_port).T).ravel()
        goal[:3] += np.asarray(frame.origin_body)
    in_rtn, in_body = is_still or not phase.follows_port, is_still or phase.follows_port
    if (
        max_speed is not None
        and in_rtn
        and (abs(goal[3:]) > np.asarray(max_speed) + _ROUNDING).any()
    ):
        yield "its velocity is beyond max_speed; raise that, or slow the goal"
    with_margin = f", with the law's margin of {margin:g} m" * bool(margin)
    if "keep_out" in names and (safety.during is None or phase.name in safety.during):
        for key, semi_axes in _volumes(settings).items():
            semi_axes = np.ones(3) * (semi_axes if in_rtn else np.min(semi_axes))
            if np.linalg.norm(goal[:3] / (semi_axes + margin)) < 1 - _ROUNDING:
                cure = "move it, or name in safety.during the phases in which that binds"
                yield f"it is inside safety.{key}{with_margin}; {cure}"
    is_whole = "corridor" in names and safety.port is not None
    if is_whole and in_body and (safety.corridor.range or safety.keep_out_radius):
        depth = _depth_in_corridor(_corridor(settings), goal[:3]) - margin
        if depth < -_ROUNDING:
            cure = "move it, or widen the corridor" + ", or lower the margin" * bool(margin)
            yield f"it is {-depth:.3g} m outside safety.corridor{with_margin}; {cure}"


def _depth_in_corridor(corridor: WithinCorridor, position_body: np.ndarray) -> float:
    """m: inside the cone or the cylinder behind the port, or else beyond the range."""
    origin, axes = np.asarray(corridor.port.origin_body), np.asarray(corridor.port.dcm_body_port)
    along, *across = (position_body - origin) @ axes
    angle, room = float(corridor.half_angle), float(corridor.radius) - math.hypot(*across)
    inside = max(along, 0.0) * math.sin(angle) + room * math.cos(angle)
    beyond = math.dist(position_body, np.asarray(corridor.centre_body)) - float(corridor.range)
    return max(inside, beyond)
