"""The top table of a scenario."""

import collections
import contextlib
import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from jax import Array
from pydantic import Field

from mcdisp.errors import suggestion
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.module import is_built_in
from mcdisp.kernels.roster import of_vehicle
from mcdisp.scenario import fleet, kinds
from mcdisp.scenario.context import Context, Demand, Problem
from mcdisp.scenario.document.dispersed import Dispersed, parts_of
from mcdisp.scenario.document.owners import CHASER, TARGET, in_whole, seen_by
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.equipment import OtherVehicle, Target
from mcdisp.scenario.fields import Count, one_of
from mcdisp.scenario.kinds.actuators import assignment
from mcdisp.scenario.kinds.actuators.base import ActuatorSpec
from mcdisp.scenario.kinds.actuators.engines import check_choices
from mcdisp.scenario.kinds.attitude.control import AttitudeControlSpec
from mcdisp.scenario.kinds.attitude.navigation import MekfSpec
from mcdisp.scenario.kinds.attitude.sensors import AttitudeSensorSpec
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.kinds.metrics.base import MetricSpec
from mcdisp.scenario.kinds.navigation.base import NavigationSpec
from mcdisp.scenario.kinds.phases.aborts import AbortSpec
from mcdisp.scenario.kinds.phases.base import PhaseSpec
from mcdisp.scenario.kinds.phases.repeat import repetitions, totals
from mcdisp.scenario.kinds.pointing.kinematic import PointingSpec
from mcdisp.scenario.kinds.sensors.base import SensorSpec
from mcdisp.scenario.knowledge import check_known
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import ByKind, Section
from mcdisp.scenario.tables.environment import Environment
from mcdisp.scenario.tables.faults import FaultSpec
from mcdisp.scenario.tables.guard import GuardSpec
from mcdisp.scenario.tables.outcomes import mission_metrics, phase_metrics
from mcdisp.scenario.tables.ranges import range_metrics
from mcdisp.scenario.tables.requirements import Requirement, check_names_differ
from mcdisp.scenario.tables.rotation_checks import check_rotation
from mcdisp.scenario.tables.safety import Safety
from mcdisp.scenario.tables.software import SoftwareSpec
from mcdisp.scenario.tables.time import Time
from mcdisp.scenario.tables.tuning import Tuning
from mcdisp.scenario.tables.vehicles import Chaser
from mcdisp.scenario.views import Viewpoint, label_of, partner_of, view

kinds.register_all()

FORMAT_VERSION = 1
MOST_RUNS = 100_000_000
_MOST_SOBOL_DIMENSIONS = 21_201  # of Joe and Kuo's direction numbers
_ENGINE_KEY = re.compile(r"(?<![\w.])actuator(?=\.\w)")
# These say what to do with the loop, not what is in it: changing them never recompiles.
CAMPAIGN_KEYS = (
    "name",
    "description",
    "runs",
    "seed",
    "sampling",
    "dispersions",
    "requirements",
    "tune",
)


class Settings(Section):
    """A validated scenario, in SI."""

    # Unlike a cached property, no copy or pickle takes a slot along.
    __slots__ = ("_metrics", "_views")
    viewpoint: ClassVar[Viewpoint | None] = None  # set on each of `views`, if there are several
    # Set by `with_engine`: the name of the one that is `actuator`, and what stood for them all.
    engine_name: ClassVar[str | None] = None
    all_engines: ClassVar[ActuatorSpec | None] = None

    format_version: Count = FORMAT_VERSION
    """Version of the scenario format."""
    name: str = "scenario"
    """Shown in summaries; the file's name if omitted."""
    description: str = ""
    """Free text."""
    runs: Annotated[Count, Field(le=MOST_RUNS)] = 1000
    """Number of runs."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """Seed of every random draw."""
    sampling: Annotated[str, one_of("random", "lhs", "sobol", noun="sampling")] = "random"
    """How dispersions are sampled."""
    extra_metrics: tuple[str, ...] = ()
    """Costly metrics to compute although no requirement or tuning names them."""
    time: Time
    environment: Environment = Field(default_factory=Environment)
    target: Target
    chaser: Chaser
    vehicles: dict[str, OtherVehicle] = Field(default_factory=dict)
    sensors: dict[str, Annotated[SensorSpec, ByKind("sensor")]] = Field(default_factory=dict)
    navigation: Annotated[NavigationSpec | None, ByKind("navigation")] = None
    control: Annotated[ControlSpec | None, ByKind("control")] = None
    guard: GuardSpec | None = None
    actuator: Annotated[ActuatorSpec, ByKind("actuator")] = Field(
        default={"kind": "ideal"}, validate_default=True
    )
    actuators: dict[str, Annotated[ActuatorSpec, ByKind("actuator")]] = Field(default_factory=dict)
    pointing: PointingSpec | None = None
    attitude_sensors: dict[str, Annotated[AttitudeSensorSpec, ByKind("attitude sensor")]] = Field(
        default_factory=dict
    )
    attitude_navigation: Annotated[MekfSpec | None, ByKind("attitude navigation")] = None
    attitude_control: Annotated[AttitudeControlSpec | None, ByKind("attitude control")] = None
    software: SoftwareSpec | None = None
    phases: tuple[Annotated[PhaseSpec, ByKind("phase")], ...] = ()
    aborts: tuple[AbortSpec, ...] = ()
    faults: tuple[FaultSpec, ...] = ()
    dispersions: dict[str, Any] = Field(default_factory=dict)
    safety: Safety | None = None
    outputs: tuple[Annotated[MetricSpec, ByKind("metric")], ...] = ()
    requirements: tuple[Requirement, ...] = ()
    tune: Tuning | None = None

    def reference_orbit(self, span: float) -> ReferenceOrbit:
        """The target's orbit and both vehicles' forces, for models that serve `span` seconds."""
        environment, orbit, safety = self.environment, self.target.orbit, self.safety
        beyond = 0.0 if safety is None or safety.passive is None else safety.passive.horizon
        seen = self.viewpoint
        target, chaser = (
            environment.forces_on(vehicle, orbit.centre, span + beyond)
            for vehicle in (self.target if seen is None or seen.partner else None, self.chaser)
        )
        is_targets = seen is None or seen.is_pair or seen.partner in (None, TARGET)
        target_eci = orbit.state_eci(target.body.mu) if is_targets else seen.partner_eci()  # type: ignore[union-attr]
        return ReferenceOrbit(target_eci, target, chaser, span, orbit.node, beyond)

    def start_rtn(self, orbit: ReferenceOrbit) -> Array:
        """The chaser's relative state (6,) at t = 0, about that orbit."""
        return (self.viewpoint or self.chaser).start_rtn(orbit)

    def vehicle_names(self) -> tuple[str, ...]:
        """Of all the scenario's vehicles, in the order of results."""
        return TARGET, CHASER, *self.whole.vehicles

    @property
    def has_fleet(self) -> bool:
        """Whether any vehicle but the chaser has a flight of its own. A view has no other."""
        return bool(self.vehicles) or self.target.manoeuvres

    @property
    def whole(self) -> "Settings":
        """The scenario that it is a view of; else itself."""
        return self if self.viewpoint is None else self.viewpoint.whole

    def views(self) -> dict[str, "Settings"]:
        """The own scenario of each vehicle that has a flight, by its name. The chaser is first."""
        if not self.has_fleet:
            return {self.chaser.known_as: self}
        with contextlib.suppress(AttributeError):
            return object.__getattribute__(self, "_views")
        names = (CHASER, *[TARGET] * self.target.manoeuvres, *self.vehicles)
        object.__setattr__(self, "_views", {name: view(self, name) for name in names})
        return self.views()

    def view_of(self, metric: str) -> "Settings":
        """The view that a metric is of: the chaser's, unless it is another vehicle's own."""
        views = self.views()
        return views.get(self.all_metrics()[metric].vehicle) or next(iter(views.values()))

    def own_path(self, path: str) -> str | None:
        """A path of the whole scenario as this view has it; None if it does not."""
        seen = self.viewpoint
        return path if seen is None else seen_by(path, seen.vehicle, seen.partner)

    def whole_path(self, path: str) -> str:
        """The inverse of that."""
        seen = self.viewpoint
        return path if seen is None else in_whole(path, seen.vehicle, seen.partner)

    def whole_metric(self, name: str) -> str:
        """The name that the whole scenario has for one of this view's metrics."""
        return of_vehicle(name, label_of(self.chaser.known_as))

    def seen_by(self, table: Section) -> "Settings":
        """The scenario in which one of its tables is checked, planned and built."""
        return self.with_engine(assignment.for_table(table, self)) if self.actuators else self

    def with_engine(self, name: str | None) -> "Settings":
        """With one of `[actuators]` as its `actuator`; with None, all of them together."""
        name = name if name in self.actuators else None
        if name == self.engine_name:
            return self
        together = self.all_engines or self.actuator
        engine = together if name is None else self.actuators[name]
        changes = {"actuator": engine, "engine_name": name, "all_engines": together}
        return self.model_copy(update=changes)

    def with_engine_of(self, phase: PhaseSpec | None) -> "Settings":
        """With the one that gives a phase's continuous thrust."""
        return self.with_engine(assignment.for_thrust(phase, self)) if self.actuators else self

    @property
    def actuator_path(self) -> str:
        """The path of the table that is its `actuator`."""
        return "actuator" if self.engine_name is None else f"actuators.{self.engine_name}"

    def naming_engine(self, text: str) -> str:
        """A message, with that path in the keys that it names."""
        return _ENGINE_KEY.sub(lambda _: self.actuator_path, text)

    def demand(self) -> Demand:
        """What is asked of that table."""
        if self.engine_name is not None:
            return assignment.demand(self.engine_name, self)
        forces = self.commands_acceleration(), self.commands_burns(), self.has_unplanned_burns()
        return Demand(self.all_phases(), *forces, self.thrusts())

    @property
    def is_about_another(self) -> bool:
        """Whether the chaser's partner is not the target, from which its start is stated."""
        return self.viewpoint is not None and self.viewpoint.partner != TARGET

    @property
    def partner_manoeuvres(self) -> bool:
        """Whether the vehicle that the chaser flies about may do more than coast."""
        if (seen := self.viewpoint) is None or seen.partner is None:
            return False
        return seen.is_pair or seen.partner != TARGET or seen.whole.target.manoeuvres

    @property
    def is_followed(self) -> bool:
        """Whether any vehicle flies about the chaser."""
        whole, name = self.whole, self.chaser.known_as
        return any(partner_of(whole, other) == name for other in whole.vehicle_names())

    @property
    def hears_burns(self) -> bool:
        """Whether its partner tells of any burn."""
        return self.viewpoint is not None and fleet.hears_burns(self.whole, self.viewpoint.partner)

    def all_phases(self) -> tuple[PhaseSpec, ...]:
        """The phases, then those of each abort, as `tick.phase` numbers them; a coast is next."""
        return (*self.phases, *(phase for abort in self.aborts for phase in abort.phases))

    def phase_names(self) -> tuple[str, ...]:
        """The names of all those."""
        return tuple(phase.name for phase in self.all_phases())

    def phase_paths(self) -> dict[str, str]:
        """The path of each one's table, by its name."""
        paths = {phase.name: f"phases.{phase.place}" for phase in self.phases}
        for abort in self.aborts:
            paths |= {p.name: f"aborts.{abort.name}.phases.{p.place}" for p in abort.phases}
        return paths

    @property
    def sequenced(self) -> bool:
        """Whether each run has its own phase."""
        return bool(self.aborts) or any(phase.until for phase in self.phases)

    @property
    def logs_burns(self) -> bool:
        """Whether burns take time or have times of their own, so that no one instant shows each."""
        return self.sequenced or self._has_finite_burns()

    def _has_finite_burns(self) -> bool:
        whole = self.with_engine(None)
        return whole.actuator.burn_engine(whole) is not None

    def has_variable_start(self, phase: str) -> bool:
        """Whether runs start the phase of this name at times of their own."""
        place = self.phase_names().index(phase)
        return place >= len(self.phases) or any(each.until for each in self.phases[:place])

    floats = has_variable_start  # its released name

    @property
    def rotates(self) -> bool:
        """Whether the loop follows the vehicles' attitudes."""
        ported = any(phase.follows_port for phase in self.all_phases())
        return self.chaser.rotates or self.target.rotates or ported

    def software_gives(self, output: str) -> bool:
        """Whether `[software]` has this output."""
        return self.software is not None and output in self.software.outputs

    def default_law(self) -> ControlSpec | SoftwareSpec | None:
        """What tracks the reference in a phase that has no law of its own."""
        return self.software if self.software is not None and self.software.is_law else self.control

    def looks_ahead(self) -> bool:
        """Whether any phase's law previews the reference."""
        laws = (phase.law(self) for phase in self.all_phases())
        return any(isinstance(law, ControlSpec) and law.looks_ahead for law in laws)

    def thrusts(self) -> bool:
        """Whether anything commands the actuator."""
        rotated = self.commands_torque() and bool(self.with_engine(None).actuator.thruster_names())
        return self.commands_force() or rotated or self.commands_duties()

    def commands_force(self) -> bool:
        """Whether guidance or control asks for any."""
        return self.commands_acceleration() or self.commands_burns()

    def commands_acceleration(self) -> bool:
        """Whether anything asks for a continuous thrust."""
        laws = any(phase.law(self) for phase in self.all_phases())
        return self.guard is not None or laws or self.software_gives("acceleration")

    def commands_burns(self) -> bool:
        """Whether anything asks for an impulse."""
        return self.commands_planned_burns() or self.has_unplanned_burns()

    def commands_planned_burns(self) -> bool:
        """Whether any burn has a step of its own."""
        return self.software_gives("impulse") or any(p.has_burns for p in self.all_phases())

    def has_unplanned_burns(self) -> bool:
        """Whether any has none."""
        return bool(self.chaser.burns) or self.guides_unplanned_burns()

    def guides_unplanned_burns(self) -> bool:
        """Whether a phase decides on such burns, or copies them."""
        return any(p.burns_unplanned or p.inherited("copy_burns") for p in self.all_phases())

    def burns_in_own_axes(self) -> bool:
        """Whether commands must say that a burn is in the vehicle's own RTN axes."""
        takes_time = self.has_unplanned_burns() and self._has_finite_burns()
        return takes_time or any(phase.burns_in_own_axes for phase in self.all_phases())

    def tells_orbit(self) -> bool:
        """Whether any table needs the partner's frame in flight."""
        return any(section.reads_orbit() for _, section in sections(self))

    def commands_torque(self) -> bool:
        """Whether anything asks for one."""
        return self.software_gives("torque") or self.attitude_control is not None

    def commands_duties(self) -> bool:
        """Whether anything says for how long each thruster is on."""
        return self.software_gives("on_times") or any(p.commands_duties for p in self.all_phases())

    def has_own_tables(self) -> bool:
        """Whether any table is of a user's class."""
        return not all(is_built_in(type(section)) for _, section in sections(self))

    def known_paths(self) -> frozenset[str]:
        """The dispersed parameters whose drawn values the flight software is told."""
        told = (path for path, dispersion in self.dispersions.items() if dispersion.known)
        return frozenset(part for path in told for part in parts_of(path))

    def varied_paths(self, on_one_plan: bool = False) -> set[str]:
        """The parameters that take other values than the stated ones; or that do on one plan."""
        if self.viewpoint is not None:
            own = map(self.own_path, self.whole.varied_paths(on_one_plan))
            return {path for path in own if path is not None}
        drawn = {part for path in self.dispersions for part in Dispersed.find(self, path).parts}
        if self.tune is None or (on_one_plan and not self.tune.holds_the_plan):
            return drawn
        return drawn | self.tune.varied_paths(self)

    def named_metrics(self) -> frozenset[str]:
        """The metrics that the scenario mentions."""
        if self.viewpoint is not None:  # every vehicle computes them, so that like ones stay alike
            named = {name.rpartition(".")[2] for name in self.whole.named_metrics()}
            named |= {"path_error"} if fleet.is_judged(self.whole) else set()
        else:
            named = {*self.extra_metrics, *(each.metric for each in self.requirements)}
            named |= set() if self.tune is None else self.tune.named_metrics()
        for name, own in repetitions(self.all_phases()).items():
            stems = [key.removesuffix(name) for key in named if key.endswith(f"_{name}")]
            named.update(stem + each for stem in stems for each in own)
        return frozenset(named)

    @property
    def has_own_estimate(self) -> bool:
        """Whether external software does the navigation."""
        return self.software is not None and "estimate" in self.software.outputs

    def all_metrics(self) -> dict[str, Metric]:
        """Every per-run scalar that this scenario's runs report."""
        if self.engine_name is not None:
            return self.with_engine(None).all_metrics()
        # Each requirement asks for them, and finding them visits every requirement.
        with contextlib.suppress(AttributeError):
            return dict(object.__getattribute__(self, "_metrics"))
        metrics = fleet.metrics(self) if self.has_fleet else self._own_metrics()
        object.__setattr__(self, "_metrics", metrics)
        return dict(metrics)

    def _own_metrics(self) -> dict[str, Metric]:
        metrics = dict[str, Metric]()
        for _, section in sections(self):
            own = section.metrics(self.seen_by(section))
            if section.is_placeholder:  # it has all of a result's, and may have replaced one
                name = getattr(section, "name", None)
                kept = {k for k, v in metrics.items() if k != name or not v.yields_name}
                own = {k: v for k, v in own.items() if k not in kept}
            metrics |= own
        return metrics | totals(metrics, self)

    def metrics(self, settings: Context) -> dict[str, Metric]:
        metrics = mission_metrics(self) | range_metrics(self) | phase_metrics(self)
        if self.actuator.has_tank(self):
            has_own = any(
                x.tank_load() is not None for x in (self.actuator, *self.actuators.values())
            )
            words = (
                "whether a tank ran dry" if has_own else "whether the chaser reached its dry mass"
            )
            metrics["out_of_propellant"] = Metric.flag(words, is_mishap=True)
        return metrics

    def _check_sampling(self) -> Iterator[Problem]:
        if self.sampling == "sobol":
            count = sum(Dispersed.find(self, path).nominal.size for path in self.dispersions)
            if count > _MOST_SOBOL_DIMENSIONS:
                message = f"sobol serves {_MOST_SOBOL_DIMENSIONS:,} numbers, and {count:,} are"
                yield Problem("sampling", f"{message} dispersed; use lhs or random")

    def check(self, settings: Context) -> Iterator[Problem]:
        if not self.has_fleet:
            yield from self._check_vehicle()
        if self.viewpoint is None:
            yield from self._check_campaign()

    def _check_campaign(self) -> Iterator[Problem]:
        yield from check_names_differ(self.requirements)
        yield from check_known(self)
        yield from self._check_sampling()
        yield from fleet.check(self) if self.has_fleet else ()
        known = self.all_metrics()
        for name in self.extra_metrics:
            if name not in known:
                yield Problem("extra_metrics", f"no metric {name!r}{suggestion(name, known)}")

    def _check_vehicle(self) -> Iterator[Problem]:
        repeated = list(repetitions(self.all_phases()))
        yield from _check_names("sensors", list(self.sensors), ())
        yield from _check_names("phases", [*self.phase_names(), *repeated], ("mean", "std"))
        yield from _check_names("aborts", [abort.name for abort in self.aborts], ())
        yield from _check_names("faults", [fault.name for fault in self.faults], ())
        yield from _check_names("attitude_sensors", list(self.attitude_sensors), ())
        yield from _check_names("actuators", list(self.actuators), ())
        yield from check_choices(self)
        yield from check_rotation(self)
        if self.chaser.dry_mass is not None and not self.actuator.has_tank(self):
            message = "no propellant is counted; give actuator.specific_impulse"
            message = self.with_engine(next(iter(self.actuators), None)).naming_engine(message)
            yield Problem("chaser.dry_mass", message, warning=True)
        laws = (phase.law(self) for phase in self.all_phases())
        if self.control is not None and all(law is not self.control for law in laws):
            cause = ", since [software] stands in for it" * (self.default_law() is not self.control)
            yield Problem("control", f"no phase uses this law{cause}", warning=True)
        known = self.all_metrics()
        for name, metric in known.items():
            needed = [*metric.implies, *(each for e in metric.exposure for each in e.metrics)]
            needed += [e.unless for e in metric.exposure if e.unless is not None]
            lacking = [each for each in needed if each not in known]
            if metric.phase is not None and metric.phase not in self.phase_names():
                lacking.append(metric.phase)
            if lacking and name in self.named_metrics():
                message = f"the metric {name} declares {lacking[0]!r}, which this scenario lacks"
                yield Problem("", message)


def _check_names(key: str, names: list[str], reserved: tuple[str, ...]) -> Iterator[Problem]:
    counts = collections.Counter(names)
    for name in dict.fromkeys(names):
        if not name.strip() or len(name) > 100 or "." in name or name in reserved:
            rule = f", and not be {' or '.join(reserved)}" if reserved else ""
            yield Problem(key, f"the name {name!r} must have 1 to 100 characters and no dot{rule}")
        elif counts[name] > 1:
            yield Problem(key, f"the name {name!r} is used twice")
