"""The `[safety]` table: what is watched at every step of every run. Vectors are in RTN."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import jax.numpy as jnp

from mcdisp.errors import suggestion
from mcdisp.kernels.constants import MU
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.monitors import docking
from mcdisp.kernels.monitors.approach import KeepOut, Zones
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.passive import Drift, LinearDrift, NonlinearDrift, PassiveSafety
from mcdisp.kernels.numerics import safe
from mcdisp.scenario.fields import Duration, Length, Position, Quantity
from mcdisp.scenario.roles import optional
from mcdisp.scenario.section import Metric, Problem, Section

if TYPE_CHECKING:
    from mcdisp.scenario.build import Build
    from mcdisp.scenario.settings import Settings

_MOST_DRIFT_STEPS = 1_000_000


class Port(Section):
    """The docking port. With it, runs report their contact."""

    axis: Annotated[Any, Quantity("", 3)]
    """Direction from the port to an approaching chaser."""
    position: Position = (0.0, 0.0, 0.0)
    """Where the chaser's centre of mass is at contact."""
    reach: Length = 10.0
    """Crossing the port's plane farther from the port than this is not a contact."""

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if not math.hypot(*self.axis) > 1e-100:
            yield Problem("axis", "a direction cannot be zero")

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        return {
            "contact": Metric("1", "whether the chaser reached the port"),
            "contact_time": Metric("s", "time of contact"),
            "contact_closing_rate": Metric("m/s", "closing rate at contact"),
            "contact_lateral_rate": Metric("m/s", "lateral rate at contact"),
            "contact_lateral_offset": Metric("m", "lateral offset at contact"),
        }


class Corridor(Section):
    """A cone about the port's axis, in which the chaser must stay until contact."""

    half_angle: Annotated[Any, Quantity("rad", at_least=0, below=math.pi / 2)]
    """Angle between the axis and the wall."""
    radius: Annotated[Any, Quantity("m", at_least=0)] = 0.0
    """Radius in the port's plane. A chaser that docks needs some."""
    range: Length = None
    """The corridor binds within this distance of the target; `keep_out_radius` if omitted."""

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        return {"corridor_margin": Metric("m", "least margin to the corridor's wall")}


class Passive(Section):
    """Free drifts, as if thrust were lost at each of a set of times."""

    horizon: Duration = 86400.0
    """How long each drift lasts."""
    every: Duration = 60.0
    """Longest time between losses. Thrust is also lost after each burn and each phase."""
    until: str | None = None
    """The last phase in which thrust is lost; all if omitted."""
    step: Duration = 60.0
    """Longest integration step of a drift."""

    def check(self, settings: "Settings") -> Iterator[Problem]:
        names = [phase.name for phase in settings.phases]
        if self.until is not None and self.until not in names:
            hint = suggestion(self.until, names)
            yield Problem("until", f"no phase is named {self.until!r}{hint}")
        if self.horizon / self.step > _MOST_DRIFT_STEPS:
            yield Problem("horizon", f"a drift would take over {_MOST_DRIFT_STEPS:,} steps")
        orbit = settings.target.orbit.elements()
        perigee_rate = math.sqrt(MU * (1 + orbit.e) / (orbit.a * (1 - orbit.e)) ** 3)
        if self.step * perigee_rate > 0.2:
            yield Problem("step", "this is coarse for the orbit: drifts will err", warning=True)

    def monitor(self, build: "Build", zones: Zones) -> Monitor:
        """The kernel, in the true dynamics."""
        truth, timeline = build.true.environment.truth, build.timeline
        drift: Drift
        if truth in LINEAR_MODELS:
            orbit = build.true.reference_orbit(build.span + self.horizon)
            drift = LinearDrift(LINEAR_MODELS[truth].about(orbit))
        else:
            drift = NonlinearDrift(build.true_orbit, build.true_orbit.ephemeris())
        stride = min(max(math.floor(self.every / timeline.step + 1e-9), 1), 2**30)
        phase = jnp.asarray(timeline.ticks.phase)
        losses = (timeline.node >= 0) & (timeline.node % stride == 0)
        losses |= (timeline.ticks.burn >= 0) | (jnp.diff(phase, append=-1) != 0)
        if self.until is not None:
            losses &= phase <= [each.name for each in build.settings.phases].index(self.until)
        steps = math.ceil(self.horizon / self.step)
        return PassiveSafety(drift, zones, losses, jnp.asarray(self.horizon / steps), steps)


class Safety(Section):
    """Volumes and limits about the target. They are measured, and do not steer the chaser."""

    keep_out_radius: Length = None
    """Radius of the keep-out sphere."""
    ellipsoid: Annotated[Any, Quantity("m", 3, above=0)] = None
    """Semi-axes of the keep-out or approach ellipsoid."""
    port: Port | None = None
    corridor: Corridor | None = None
    passive: Passive | None = None

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if self.corridor is not None and self.port is None:
            yield Problem("corridor", "this needs [safety.port], which gives its axis")
        if self.corridor is not None and (self.corridor.range or self.keep_out_radius) is None:
            yield Problem("corridor.range", "give this, or safety.keep_out_radius")

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        metrics = {}
        if self.keep_out_radius is not None:
            metrics["keep_out_margin"] = Metric("m", "least distance outside the keep-out sphere")
        if self.ellipsoid is not None:
            metrics["ellipsoid_ratio"] = Metric("1", "least range over that of the ellipsoid")
        if self.passive is not None:
            drifting = {"min_range": Metric("m", "closest approach"), **metrics}
            for name, (units, words) in drifting.items():
                metrics[f"passive_{name}"] = Metric(units, f"{words} after a loss of thrust")
            metrics["passive_loss_time"] = Metric("s", "time of the loss that drifts nearest")
        return metrics

    def monitors(self, build: "Build") -> list[Monitor]:
        true = build.true.safety  # so that a dispersed port really is elsewhere
        assert true is not None
        zones = Zones(optional(true.keep_out_radius), optional(true.ellipsoid))
        monitors: list[Monitor] = []
        if zones.radius is not None or zones.semi_axes_rtn is not None:
            monitors.append(KeepOut(zones))
        if (port := true.port) is not None:
            corridor = None
            if (cone := true.corridor) is not None:
                extent = true.keep_out_radius if cone.range is None else cone.range
                corridor = docking.Corridor(cone.half_angle, cone.radius, extent)
            kernel = docking.Port(port.position, safe.unit(port.axis), port.reach)
            monitors.append(docking.Docking(kernel, corridor))
        if true.passive is not None:
            monitors.append(true.passive.monitor(build, zones))
        return monitors
