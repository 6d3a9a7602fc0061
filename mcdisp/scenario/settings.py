"""The top table of a scenario."""

import collections
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from mcdisp.errors import suggestion
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.scenario.dispersion import Dispersed
from mcdisp.scenario.environment import Environment
from mcdisp.scenario.fields import Count, one_of
from mcdisp.scenario.guard import GuardSpec
from mcdisp.scenario.paths import identifier, sections
from mcdisp.scenario.phase import PhaseSpec
from mcdisp.scenario.pointing import PointingSpec
from mcdisp.scenario.requirement import Requirement
from mcdisp.scenario.roles import ActuatorSpec, ControlSpec, NavigationSpec
from mcdisp.scenario.safety import Safety
from mcdisp.scenario.section import ByKind, Metric, Problem, Section
from mcdisp.scenario.sensor import SensorSpec
from mcdisp.scenario.timing import Time
from mcdisp.scenario.tuning import Tuning
from mcdisp.scenario.vehicles import Chaser, Target

FORMAT_VERSION = 1
MOST_RUNS = 100_000_000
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
    sensors: dict[str, Annotated[SensorSpec, ByKind("sensor")]] = Field(default_factory=dict)
    navigation: Annotated[NavigationSpec | None, ByKind("navigation")] = None
    control: Annotated[ControlSpec | None, ByKind("control")] = None
    guard: GuardSpec | None = None
    actuator: Annotated[ActuatorSpec, ByKind("actuator")] = Field(
        default={"kind": "ideal"}, validate_default=True
    )
    pointing: PointingSpec | None = None
    phases: tuple[Annotated[PhaseSpec, ByKind("phase")], ...] = ()
    dispersions: dict[str, Any] = Field(default_factory=dict)
    safety: Safety | None = None
    requirements: tuple[Requirement, ...] = ()
    tune: Tuning | None = None

    def reference_orbit(self, span: float) -> ReferenceOrbit:
        """The target's orbit and both vehicles' forces, for models that serve `span` seconds."""
        target, chaser = (
            vehicle.forces(self.environment) for vehicle in (self.target, self.chaser)
        )
        return ReferenceOrbit(self.target.orbit.state_eci(), target, chaser, span)

    def varied_paths(self) -> set[str]:
        """The parameters that take other values than the stated ones."""
        drawn = {part for path in self.dispersions for part in Dispersed.find(self, path).parts}
        return drawn if self.tune is None else drawn | self.tune.varied_paths(self)

    def named_metrics(self) -> frozenset[str]:
        """The metrics that the scenario mentions."""
        named = frozenset(self.extra_metrics) | {each.metric for each in self.requirements}
        return named if self.tune is None else named | self.tune.named_metrics()

    def all_metrics(self) -> dict[str, Metric]:
        """Every per-run scalar that this scenario's runs report."""
        return {k: v for _, section in sections(self) for k, v in section.metrics(self).items()}

    def metrics(self, settings: "Settings") -> dict[str, Metric]:
        goal = "the last goal" if any(phase.has_goal for phase in self.phases) else "the target"
        metrics = {
            "delta_v": Metric("m/s", "delta-v"),
            "miss_distance": Metric("m", f"final distance from {goal}"),
            "miss_speed": Metric("m/s", f"final speed relative to {goal}"),
            "min_range": Metric("m", "closest approach"),
        }
        for phase in self.phases:
            name = identifier(phase.name)
            metrics[f"delta_v_{name}"] = Metric("m/s", f"delta-v in phase {phase.name}")
            if phase.has_goal:
                metrics[f"miss_distance_{name}"] = Metric("m", f"miss after phase {phase.name}")
        return metrics

    def check(self, settings: "Settings") -> Iterator[Problem]:
        yield from _check_names("sensors", list(self.sensors), ())
        yield from _check_names("phases", [phase.name for phase in self.phases], ("mean", "std"))
        if self.control is not None and all(p.law(self) is not self.control for p in self.phases):
            yield Problem("control", "no phase uses this law", warning=True)
        known = self.all_metrics()
        for name in self.extra_metrics:
            if name not in known:
                yield Problem("extra_metrics", f"no metric {name!r}{suggestion(name, known)}")


def _check_names(key: str, names: list[str], reserved: tuple[str, ...]) -> Iterator[Problem]:
    counts = collections.Counter(map(identifier, names))
    for name in dict.fromkeys(names):
        if not name.strip() or len(name) > 100 or "." in name or name in reserved:
            rule = f", and not be {' or '.join(reserved)}" if reserved else ""
            yield Problem(key, f"the name {name!r} must have 1 to 100 characters and no dot{rule}")
        elif counts[identifier(name)] > 1:
            yield Problem(key, f"the name {name!r} is used twice, or differs only in punctuation")
