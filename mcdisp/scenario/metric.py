"""What a per-run metric declares about itself. Nothing reads its meaning from its name."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

NOT_NEGATIVE = (0.0, math.inf)


class Exposure(NamedTuple):
    """Evidence that a run put a metric to the test.

    A run shows it if one of `metrics` has a value: 1 for a flag, and any finite one otherwise.
    It shows it too if the flag `unless` is 0.
    """

    metrics: tuple[str, ...]
    words: str  # what such a run does, as "enters the corridor"
    of_mission: bool = False  # whether a requirement that is given an abort does without it
    if_set: bool = False  # of a flag: it is needed only where a requirement is given 1
    unless: str | None = None  # a flag; only the runs that have it need the evidence


class Error(NamedTuple):
    """A run's value is uncertain by `factor` times that run's value of the metric `name`."""

    name: str
    factor: float = 1.0
    remedy: str = "shorten time.step"


@dataclasses.dataclass(frozen=True)
class Metric:
    """A per-run scalar of the dataset. It unpacks as `(units, long_name)`."""

    units: str  # SI; "1" for a pure number
    long_name: str
    _: dataclasses.KW_ONLY
    is_flag: bool = False  # whether it is 0 or 1
    bounds: tuple[float, float] = (-math.inf, math.inf)  # its least and greatest possible values
    phase: str | None = None  # the phase that it is of; None for the whole flight
    goal: tuple[str, ...] = ()  # paths of the tables or keys that it is measured from
    exposure: tuple[Exposure, ...] = ()  # a run within the limits counts only if it shows all
    needs_completion: bool = False  # whether it proves nothing of a phase or mission cut short
    is_budget: bool = False  # whether it is propellant spent, which an empty tank understates
    is_deadline: bool = False  # whether its phase's time-out understates it
    error: Error | None = None  # each run's own estimate of the method's error
    doubt: str | None = None  # why no run's value can be believed in this scenario
    implies: tuple[str, ...] = ()  # of a flag: the flags that are 1 whenever it is
    is_mishap: bool = False  # of a flag: whether a run that has it left the planned mission
    cause: str | None = None  # of a flag: the fault that it shows, which must change the flight
    over_losses: bool = False  # whether it is the least over all moments of a loss of thrust
    scope: str = ""  # in words, the part of the flight that it covers, if not its phase or all
    topic: str = ""  # what a report shows it with: "drift", "corridor", "contact" or "sequence"
    yields_name: bool = False  # whether a user's metric of its name replaces it, with a warning
    warning: str = ""  # what a run did if it is not zero, to be said unless a requirement limits it
    over_repeats: str = ""  # of a phase: "sum", "max" or "min", which joins its repetitions' values
    parts: tuple[str, ...] = ()  # the metrics that it joins so
    vehicle: str = ""  # whose it is, unless the chaser's or of the whole run; "a/b" for a pair

    @classmethod
    def flag(cls, long_name: str, **more: Any) -> "Metric":
        """A metric that is 0 or 1."""
        return cls("1", long_name, is_flag=True, bounds=(0.0, 1.0), **more)

    @classmethod
    def size(cls, units: str, long_name: str, **more: Any) -> "Metric":
        """A metric that cannot be negative."""
        return cls(units, long_name, bounds=NOT_NEGATIVE, **more)

    def __iter__(self) -> Iterator[str]:
        return iter((self.units, self.long_name))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: Any) -> Any:
        return (self.units, self.long_name)[index]

    def _replace(self, **changes: Any) -> "Metric":
        return dataclasses.replace(self, **changes)


def flown(phase: str, label: str) -> Exposure:
    """That a run flies a phase, which metrics call `label`, where runs have their own phases."""
    return Exposure((f"end_time_{label}",), f"flies the phase {phase!r}")
