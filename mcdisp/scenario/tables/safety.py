"""The `[safety]` table: what is watched at every step of every run."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

from mcdisp.kernels.monitors import docking
from mcdisp.kernels.monitors.approach import KeepOut, KeepOutDuring, Zones
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.in_axes import InAxes
from mcdisp.kernels.numerics import safe
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.fields import Length, Position, Quantity, one_of
from mcdisp.scenario.metric import Exposure, Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.accuracy import error_at_port, error_of_path
from mcdisp.scenario.tables.body_fields import Direction, are_parallel
from mcdisp.scenario.tables.celestial import CELESTIAL, celestial_frame, check_frame
from mcdisp.scenario.tables.outcomes import completed
from mcdisp.scenario.tables.passive import Passive
from mcdisp.scenario.tables.plume import Plume
from mcdisp.scenario.tables.ports import PORTS, alignment_metrics, at_contact, rotating_docking
from mcdisp.scenario.tables.ranges import in_pieces


def _at_most(stated: float, settings: Context, path: str) -> float:
    """The most that the size at this path can be in any run."""
    return math.inf if path in settings.varied_paths() else stated


class Port(Section):
    """The target's port, in `safety.frame`, or its body axes if it rotates. Runs report contact."""

    axis: Annotated[Any, Quantity("", 3)]
    """Direction from the port to an approaching chaser."""
    position: Position = (0.0, 0.0, 0.0)
    """Where the chaser's port, or else its centre of mass, is at contact."""
    reach: Length = 10.0
    """Crossing the port's plane farther from the port than this is not a contact."""
    up: Direction = None
    """The side that matches the chaser port's `up`: +Z if omitted, or +X for an axis near Z."""
    radius: Annotated[Any, Quantity("m", at_least=0, traced=False)] = docking.PORT_RADIUS
    """A crossing this near the port strikes it. The nearest crossing is the contact, but one that
    is slower than an earlier one must be nearer by this much, or be the first to strike."""

    def check(self, settings: Context) -> Iterator[Problem]:
        if not math.hypot(*self.axis) > 1e-100:
            yield Problem("axis", "a direction cannot be zero")
        elif self.up is not None and are_parallel(self.up, self.axis):
            yield Problem("up", "this must point away from the axis")
        if self.radius > max(self.reach, docking.PORT_RADIUS):
            yield Problem("radius", "what is beyond reach has no effect; raise that", warning=True)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        offset, rate = error_at_port(settings), error_at_port(settings, is_rate=True)
        reach = _at_most(self.reach, settings, "safety.port.reach")
        return {
            "contact": Metric.flag("whether the chaser reached the port", goal=PORTS),
            "contact_time": Metric.size("s", "time of contact", goal=PORTS, scope="at contact"),
            "contact_closing_rate": at_contact("m/s", "closing rate", rate),
            "contact_lateral_rate": at_contact("m/s", "lateral rate", rate),
            "contact_lateral_offset": at_contact("m", "lateral offset", offset, reach),
            **alignment_metrics(settings),
        }


class Corridor(Section):
    """A cone about the port's axis, in which the chaser must stay until contact."""

    half_angle: Annotated[Any, Quantity("rad", at_least=0, below=math.pi / 2)]
    """Angle between the axis and the wall."""
    radius: Annotated[Any, Quantity("m", at_least=0)] = 0.0
    """Radius in the port's plane. A chaser that docks needs some."""
    range: Length = None
    """The corridor binds within this distance of the target; `keep_out_radius` if omitted."""

    def metrics(self, settings: Context) -> dict[str, Metric]:
        extent = self.range or settings.safety.keep_out_radius or 0.0
        goal = ("safety.corridor", "safety.keep_out_radius", *PORTS)
        flags = {"corridor_entered": "whether the chaser came where the corridor binds"}
        exposure = [Exposure(("corridor_entered",), "comes where the corridor binds")]
        if settings.aborts:  # the part of an approach before an abort says nothing of the rest
            flags["corridor_completed"] = "whether the run made contact or flew on without an abort"
            words = "flies its approach to the end, without an abort"
            exposure.append(Exposure(("corridor_completed",), words, of_mission=True))
        if settings.phases and (last := settings.phases[-1]).until:
            late = f"timed_out_{identifier(last.name, settings.phase_names())}"
            words = f"makes contact, or ends the phase {last.name!r} before its time-out"
            exposure.append(Exposure(("contact",), words, of_mission=True, unless=late))
        key = "safety.keep_out_radius" if self.range is None else "safety.corridor.range"
        margin = Metric(
            "m",
            "least margin to the corridor's wall",
            bounds=(-_at_most(extent, settings, key), math.inf),
            goal=goal,
            exposure=tuple(exposure),
            error=error_at_port(settings),
            doubt=settings.safety.corridor_doubt(),
            scope=f"within {extent:g} m of the target, until contact",
            topic="corridor",
        )
        return {"corridor_margin": margin} | {
            name: Metric.flag(words, goal=goal, yields_name=True) for name, words in flags.items()
        }


class Safety(Section):
    """Volumes and limits about the target. They are measured; only `mpc` steers by them."""

    phase_keys = {"during": "all"}  # noqa: RUF012

    keep_out_radius: Length = None
    """Radius of the keep-out sphere."""
    ellipsoid: Annotated[Any, Quantity("m", 3, above=0)] = None
    """Semi-axes of the keep-out or approach ellipsoid."""
    frame: Annotated[str | None, one_of("rtn", *CELESTIAL, noun="frame")] = None
    """Axes of `ellipsoid`, `port` and `corridor`, named as a goal's are; `rtn` if omitted."""
    during: tuple[str, ...] | None = None
    """The phases in which `keep_out_margin` and `ellipsoid_ratio` are measured; all if omitted.
    They bind too in an abort, or a coast to `time.duration`, that follows one of these."""
    port: Port | None = None
    corridor: Corridor | None = None
    plume: Plume | None = None
    passive: Passive | None = None

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.corridor is not None and self.port is None:
            yield Problem("corridor", "this needs [safety.port], which gives its axis")
        if self.corridor is not None and (self.corridor.range or self.keep_out_radius) is None:
            yield Problem("corridor.range", "give this, or safety.keep_out_radius")
        elif reason := self.corridor_doubt():
            yield Problem("corridor.range", reason, warning=True)
        if self.during is not None:
            yield from self._check_during(self.during, settings.phase_names())
        if self.frame in CELESTIAL:
            yield from self._check_frame(settings)

    def reads_orbit(self) -> bool:
        return self.frame in CELESTIAL and (self.ellipsoid is not None or self.port is not None)

    def _check_frame(self, settings: Context) -> Iterator[Problem]:
        yield from check_frame(self.frame, settings)
        if not self.reads_orbit():
            yield Problem("frame", "this has no effect without ellipsoid or port", warning=True)
        if self.port is not None and settings.rotates:
            reason = 'where a vehicle rotates or a phase has frame = "port"'
            yield Problem("frame", f"{reason}, the port is in the target's body axes; remove this")
        if self.ellipsoid is not None and self.passive is not None:
            message = "drifts are searched in rtn, so there is no passive_ellipsoid_ratio"
            yield Problem("frame", f"{message}; use keep_out_radius for them", warning=True)
        signals = [each for phase in settings.all_phases() for each in phase.until]
        signals += [each for abort in settings.aborts for each in abort.when]
        if any(each.kind == "corridor_margin" for each in signals):
            yield Problem("frame", "the signal corridor_margin needs a corridor in rtn")

    def port_and_corridor(self) -> tuple[docking.Port, docking.Corridor | None]:
        """Their kernels, with the port fixed in `frame`."""
        port, cone = self.port, self.corridor
        assert port is not None
        kernel = docking.Port(port.position, safe.unit(port.axis), port.reach, port.radius)
        if cone is None:
            return kernel, None
        return kernel, docking.Corridor(cone.half_angle, cone.radius, self.corridor_range())

    def corridor_range(self) -> Any:
        """m, within which the corridor binds; None if neither key gives it."""
        assert self.corridor is not None
        return self.keep_out_radius if self.corridor.range is None else self.corridor.range

    def corridor_doubt(self) -> str | None:
        """Why the corridor binds no approach to the port, if that is so."""
        if self.corridor is None or self.port is None:
            return None
        extent = self.corridor.range or self.keep_out_radius
        if extent is None or extent > math.hypot(*self.port.position):
            return None
        return f"the corridor binds within {extent:g} m of the target, and the port is beyond that"

    def _check_during(self, during: tuple[str, ...], names: tuple[str, ...]) -> Iterator[Problem]:
        if not during:
            yield Problem("during", "name at least one phase, or remove this key")
        yield from unknown_names("during", during, names, "phase")
        if self.keep_out_radius is None and self.ellipsoid is None:
            message = "this has no effect without keep_out_radius or ellipsoid"
            yield Problem("during", message, warning=True)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        volumes = {}
        if self.keep_out_radius is not None:
            radius = _at_most(self.keep_out_radius, settings, "safety.keep_out_radius")
            volumes["keep_out_margin"] = Metric(
                "m",
                "least distance outside the keep-out sphere",
                bounds=(-radius, math.inf),
                goal=("safety.keep_out_radius",),
                error=error_of_path(settings),
            )
        if self.ellipsoid is not None:
            volumes["ellipsoid_ratio"] = Metric.size(
                "1",
                "least range over that of the ellipsoid",
                goal=("safety.ellipsoid",),
                error=error_of_path(settings, factor=1 / min(self.ellipsoid)),
            )
        in_rtn = {
            k: v for k, v in volumes.items() if k != "ellipsoid_ratio" or not self.reads_orbit()
        }
        drifts = {} if self.passive is None else self.passive.metrics_of(in_rtn, settings)
        if self.during is None:
            return volumes | drifts
        bound = [each.name for each in settings.phases if each.name in self.during]
        exposure = completed(bound[-1], settings) if bound else ()
        scope = f"in the phases {', '.join(self.during)}, and in any abort from them"
        return {k: v._replace(exposure=exposure, scope=scope) for k, v in volumes.items()} | drifts

    def monitors(self, build: Build) -> list[Monitor]:
        true = build.true.safety  # so that a dispersed port really is elsewhere
        assert true is not None
        zones = Zones(optional(true.keep_out_radius), optional(true.ellipsoid))
        monitors: list[Monitor] = []
        if zones.radius is not None or zones.semi_axes_rtn is not None:
            listed = tuple(map(build.settings.phase_names().index, self.during or ()))
            during = KeepOutDuring(zones, listed, len(build.settings.phases))
            monitors.append(during if self.during else KeepOut(zones))
        rotating = []
        if true.port is not None:
            aborts = range(len(build.settings.phases), len(build.settings.phase_names()))
            port, corridor = true.port_and_corridor()
            watcher = docking.Docking(port, corridor, tuple(aborts))
            if build.true.rotates:
                rotating.append(rotating_docking(watcher, build.true))
            else:
                monitors.append(watcher)
        if self.frame is not None and self.reads_orbit():
            orbit, frame = build.true_orbit, celestial_frame(self.frame, build.true, build.span)
            monitors = [InAxes(tuple(monitors), frame, orbit.target_forces.frame(orbit.target_eci))]
            zones = zones.replace(semi_axes_rtn=None)  # for the drifts
        monitors = in_pieces(build, monitors) + rotating
        if true.plume is not None:
            monitors.append(true.plume.monitor(build.true))
        if true.passive is not None:
            monitors.append(true.passive.monitor(build, zones))
        return monitors
