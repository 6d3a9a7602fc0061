"""From `[safety]` to the constraints of the `mpc` law, and whether a goal is within them."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.predictive.corridor import WithinCorridor
from mcdisp.kernels.predictive.plume import OutOfPlume
from mcdisp.kernels.predictive.safe_sets import OutsideEllipsoid, SafeSet
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import DockingGeometry, PortFrame
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.tables.ports import docking_geometry, has_port

# Each needs one of these keys of [safety].
CONSTRAINTS = {
    "corridor": ("corridor",),
    "keep_out": ("keep_out_radius", "ellipsoid"),
    "plume": ("plume",),
}
_ROUNDING = 1e-9


@dataclasses.dataclass
class Zones:
    """Those of a scenario that one law respects, with its margins."""

    settings: Context
    names: Sequence[str]
    margin: Any  # m
    cone_margin: Any  # rad
    plume_margin: Any  # rad

    @property
    def during(self) -> tuple[int, ...] | None:
        """The numbers of the phases in which its keep-out volumes bind; None is all."""
        if "keep_out" not in self.names or (during := self.settings.safety.during) is None:
            return None
        return tuple(map(self.settings.phase_names().index, during))

    @property
    def paths(self) -> tuple[str, ...]:
        """The tables and keys that the law reads."""
        keys = [key for name in self.names for key in CONSTRAINTS[name]]
        if "corridor" in self.names:
            cone = getattr(self.settings.safety, "corridor", None)
            keys += ["port", *["keep_out_radius"] * (getattr(cone, "range", None) is None)]
        return tuple(f"safety.{key}" for key in keys)

    def safe_sets(self) -> tuple[SafeSet, ...]:
        """The constraints on position."""
        sets: list[SafeSet] = [self._corridor()] if "corridor" in self.names else []
        for semi_axes in self._volumes().values():
            ordinary = len(self.settings.phases)
            sets.append(OutsideEllipsoid(jnp.asarray(semi_axes), self.during, ordinary))
        return tuple(sets)

    def out_of_plume(self) -> OutOfPlume | None:
        """The constraint on the direction of thrust."""
        if "plume" not in self.names:
            return None
        plume = self.settings.safety.plume
        return OutOfPlume(plume.half_angle + self.plume_margin, plume.range)

    def check(self) -> Iterator[Problem]:
        """That `[safety]` has each, and that the law can see to it."""
        safety = self.settings.safety
        for name in dict.fromkeys(self.names):
            if all(getattr(safety, key, None) is None for key in CONSTRAINTS[name]):
                keys = " or ".join(f"safety.{key}" for key in CONSTRAINTS[name])
                yield Problem("constraints", f"{name!r} needs {keys}; add that, or remove this")
            elif name == "corridor" and self.cone_margin > safety.corridor.half_angle:
                yield Problem("cone_margin", "this is more than safety.corridor.half_angle")
            elif key := self._in_other_axes(name):
                message = f'{name!r} needs safety.{key} in rtn, not in frame = "{safety.frame}"'
                yield Problem("constraints", f"{message}; remove one of the two")
        if "plume" in self.names and self.settings.actuator.is_pulsed:
            yield Problem(
                "constraints",
                "the law keeps its net thrust out of the plume, but a single thruster may still "
                "fire at the target; plume_impulse counts each",
                warning=True,
            )

    def check_goal(self, phase: Any, max_speed: Any) -> Iterator[Problem]:
        """An error if a phase's goal is out of reach; a warning if only some runs need it."""
        with jax.enable_x64(True):
            goal = phase.goal_rtn()
            reasons = [] if goal is None else [*self._breaches(phase, np.array(goal), max_speed)]
        for reason, is_sure in reasons:
            key = f"/{self.settings.phase_paths()[phase.name]}"
            message = f"mpc cannot reach this goal: {reason}"
            yield Problem(key, message, warning=bool(phase.until) or not is_sure)

    def _in_other_axes(self, name: str) -> str | None:
        """The key of a constraint's zone, if that is in a celestial frame."""
        safety, key = (
            self.settings.safety,
            {"corridor": "corridor", "keep_out": "ellipsoid"}.get(name),
        )
        return key if key and getattr(safety, key) is not None and safety.reads_orbit() else None

    def _bound_origins(self, phase: Any) -> list[bool]:
        """Whether keep-out volumes bind in a phase; in an abort's, for each one that it leaves."""
        aborts = (each for each in self.settings.aborts if any(p is phase for p in each.phases))
        origins = [p for abort in aborts for p in abort.origins(self.settings)] or [phase]
        during = self.settings.safety.during
        return [during is None or phase.name in during or p.name in during for p in origins]

    def _volumes(self) -> dict[str, Any]:
        """The semi-axes of each keep-out volume, m, by its key."""
        keys = CONSTRAINTS["keep_out"] if "keep_out" in self.names else ()
        stated = {key: getattr(self.settings.safety, key) for key in keys}
        return {key: semi_axes for key, semi_axes in stated.items() if semi_axes is not None}

    def _corridor(self) -> WithinCorridor:
        safety = self.settings.safety
        port, cone = safety.port, safety.corridor
        if self.settings.rotates:
            ports = docking_geometry(self.settings)
            frame = ports.frame()
            centre_body = frame.origin_body - ports.target_port
        else:
            axes = qt.matrix(DockingGeometry.axes(port.axis, port.up))
            frame, centre_body = PortFrame(jnp.asarray(port.position), axes), jnp.zeros(3)
        half_angle = jnp.maximum(cone.half_angle - self.cone_margin, 0.0)
        extent = safety.corridor_range()
        overtravel = jnp.minimum(port.reach, extent / 2)
        return WithinCorridor(frame, centre_body, half_angle, cone.radius, extent, overtravel)

    def _breaches(self, phase: Any, goal: np.ndarray, max_speed: Any) -> Iterator[tuple[str, bool]]:
        """Each reason, and whether it holds in every run. What depends on the attitude of a
        rotating target, or on the time, is not judged."""
        settings, safety = self.settings, self.settings.safety
        if phase.follows_port:
            if not has_port(settings):
                return
            frame = docking_geometry(settings).frame()
            goal = (goal.reshape(2, 3) @ np.asarray(frame.dcm_body_port).T).ravel()
            goal[:3] += np.asarray(frame.origin_body)
        is_still = not settings.target.rotates
        in_rtn, in_body = is_still or not phase.follows_port, is_still or phase.follows_port
        if phase.reads_orbit():
            in_rtn = in_body = False
        if max_speed is not None and in_rtn and (abs(goal[3:]) - max_speed > _ROUNDING).any():
            yield "its velocity is beyond max_speed; raise that, or slow the goal", True
        with_margin = ", with the law's margin" * bool(self.margin or self.cone_margin)
        for key, semi_axes in self._volumes().items():
            binds = self._bound_origins(phase)
            semi_axes = np.ones(3) * (semi_axes if in_rtn else np.min(semi_axes)) + self.margin
            if any(binds) and np.linalg.norm(goal[:3] / semi_axes) < 1 - _ROUNDING:
                cure = "move it, or name in safety.during the phases in which that binds"
                yield f"it is inside safety.{key}{with_margin}; {cure}", all(binds)
        if "corridor" not in self.names or not has_port(settings) or not in_body:
            return
        is_whole = safety.corridor_range() is not None
        if is_whole and (outside := self.margin - _depth(self._corridor(), goal[:3])) > _ROUNDING:
            cure = "move it, or widen the corridor" + ", or lower the margin" * bool(with_margin)
            yield f"it is {outside:.3g} m outside safety.corridor{with_margin}; {cure}", True


def _depth(corridor: WithinCorridor, position_body: np.ndarray) -> float:
    """m: inside the cone or the cylinder just behind the port, or else beyond the range."""
    origin, axes = np.asarray(corridor.port.origin_body), np.asarray(corridor.port.dcm_body_port)
    along, *across = (position_body - origin) @ axes
    angle, room = float(corridor.half_angle), float(corridor.radius) - math.hypot(*across)
    height = along if along < -float(corridor.overtravel) else max(along, 0.0)
    inside = height * math.sin(angle) + room * math.cos(angle)
    beyond = math.dist(position_body, np.asarray(corridor.centre_body)) - float(corridor.range)
    return max(inside, beyond)
