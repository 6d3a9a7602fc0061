"""What a table may ask of the rest of its scenario, and what it answers with.

Tables are given the scenario's `Settings`, but are written against `Context`, so none of them
imports the class that holds them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

from mcdisp.environment.centre import Centre
from mcdisp.errors import suggestion
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.orbits.elements import Elements
from mcdisp.scenario.metric import Metric


class Problem(NamedTuple):
    """Something wrong or doubtful in a scenario."""

    key: str  # relative to the section that reports it; a leading "/" makes it absolute
    message: str
    warning: bool = False

    def __str__(self) -> str:
        return f"{self.key}: {self.message}" if self.key else self.message


class Doubt(Problem):
    """A warning that the flight is not the one described. It withholds every verdict."""

    def __new__(cls, key: str, message: str, warning: bool = True) -> Self:
        return super().__new__(cls, key, message, warning)


def unknown_names(
    key: str, names: Iterable[str], known: Sequence[str], noun: str
) -> Iterator[Problem]:
    """An error for each of the names under `key` that is not known, with the nearest that is."""
    for name in names:
        if name not in known:
            yield Problem(key, f"no {noun} is named {name[:100]!r}{suggestion(name, known)}")


class Grid(Protocol):
    """The `[time]` table."""

    step: float
    epoch: str | None

    def steps_in(self, period: float) -> int: ...
    def check_period(self, key: str, period: float | None) -> Iterator[Problem]: ...


class Conic(Protocol):
    """An orbit at t = 0."""

    @property
    def centre(self) -> Centre: ...
    def elements(self) -> Elements: ...
    def period(self) -> float: ...
    def perigee_rate(self) -> float: ...


class Orbiter(Protocol):
    """The `[target]` table."""

    inertia: Any
    centre_of_mass: Any

    @property
    def orbit(self) -> Conic: ...
    @property
    def rotates(self) -> bool: ...
    def arm(self, position: Any) -> Any: ...
    def initial_attitude(self, orbit: ReferenceOrbit) -> Any: ...
    def attitude_dynamics(self, settings: "Context") -> Any: ...


class Context(Protocol):
    """A scenario, as its own tables see it. What is `Any` is of a class that its user knows."""

    runs: int
    environment: Any
    chaser: Any
    navigation: Any
    control: Any
    guard: Any
    actuator: Any
    pointing: Any
    safety: Any
    software: Any
    attitude_control: Any
    attitude_navigation: Any
    sensors: dict[str, Any]
    attitude_sensors: dict[str, Any]
    dispersions: dict[str, Any]
    phases: tuple[Any, ...]
    aborts: tuple[Any, ...]
    faults: tuple[Any, ...]
    outputs: tuple[Any, ...]
    requirements: tuple[Any, ...]

    @property
    def time(self) -> Grid: ...
    @property
    def target(self) -> Orbiter: ...
    def reference_orbit(self, span: float) -> ReferenceOrbit: ...
    def model_copy(self, *, update: Mapping[str, Any]) -> Self: ...
    def all_phases(self) -> tuple[Any, ...]: ...
    def has_variable_start(self, phase: str) -> bool: ...
    def floats(self, phase: str) -> bool: ...  # its released name
    def looks_ahead(self) -> bool: ...
    def thrusts(self) -> bool: ...
    def commands_force(self) -> bool: ...
    def commands_acceleration(self) -> bool: ...
    def commands_burns(self) -> bool: ...
    def commands_torque(self) -> bool: ...
    def software_gives(self, output: str) -> bool: ...
    def default_law(self) -> Any: ...
    @property
    def sequenced(self) -> bool: ...
    @property
    def rotates(self) -> bool: ...
    def known_paths(self) -> frozenset[str]: ...
    def phase_names(self) -> tuple[str, ...]: ...
    def phase_paths(self) -> dict[str, str]: ...
    def varied_paths(self, on_one_plan: bool = False) -> set[str]: ...
    def named_metrics(self) -> frozenset[str]: ...
    def all_metrics(self) -> dict[str, Metric]: ...
