"""The conditions of a phase's `until` and of an abort's `when`."""

import abc
import collections
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from pydantic import ValidationInfo, field_validator

from mcdisp.errors import InputError
from mcdisp.kernels.operations.signals import AngleWindow, Condition, Knowledge, Signal
from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Kind, kinds_of

_LIMITS = ("min", "max")


class _ScalarCondition(Condition):
    """Refuses, while tracing, a user's signal that is not one number."""

    def holds(self, known: Knowledge) -> Array:
        if (held := super().holds(known)).shape:
            name = type(self.signal).__name__
            raise InputError(f"the signal {name} must return one number, not shape {held.shape}")
        return held


class SignalSpec(Kind):
    """A signal within limits. It is judged at each step, on what the flight software knows."""

    role = "signal"
    kind_key = "signal"
    units: ClassVar[str] = ""  # SI
    bounds: ClassVar[tuple[float | None, float | None]] = (None, None)  # of its possible values
    is_cyclic: ClassVar[bool] = False  # whether it is an angle that wraps from 2 pi to 0
    from_reference: ClassVar[bool] = False  # whether it is measured from a law's reference
    reads: ClassVar[tuple[str, ...]] = ()  # paths of other tables, whose `known` draws it uses

    min: Any = None
    """Least value at which it holds, in the signal's dimension."""
    max: Any = None
    """Greatest value at which it holds."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        # Each number acts through the condition, which the probe of its abort or phase searches.
        fields = cls.model_fields.items()
        own = (key for key, field in fields if Quantity in map(type, field.metadata))
        cls.switches = cls.searched_switches = tuple(dict.fromkeys((*_LIMITS, *own)))

    @abc.abstractmethod
    def build(self, build: Build) -> Signal:
        """The kernel of the signal itself."""

    def needs(self, settings: Context) -> str | None:
        """What the scenario lacks for it, in words that follow "needs"; None if nothing."""
        return None

    def check_in(self, phases: Sequence[Any], settings: Context) -> Iterator[Problem]:
        """What is wrong with judging it in these phases."""
        blind = [phase.name for phase in phases if phase.law(settings) is None]
        if self.from_reference and len(blind) == len(phases):
            yield Problem("", f"{self.kind} needs a phase in which a law tracks a reference")
        elif self.from_reference and blind:
            message = f"no law tracks a reference in {blind[0]!r}, so {self.kind} is blind there"
            yield Problem("", f"{message}; leave that phase out with `during`", warning=True)

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.min is None and self.max is None:
            yield Problem("", "give min, max or both")
        if lack := self.needs(settings):
            yield Problem("signal", f"{self.kind} needs {lack}")

    def assemble(self, build: Build) -> Condition:
        """The signal with its limits."""
        signal = self.build(build)
        if self.is_cyclic:
            low, high = (x if y is None else y for x, y in ((0.0, self.min), (math.tau, self.max)))
            return AngleWindow(signal, jnp.asarray(low), jnp.asarray(high))
        # Rounding must not decide the step in which a time is reached.
        slack = SNAP * build.timeline.step * (self.units == "s" and not signal.is_continuous)
        low = None if self.min is None else self.min - slack
        return _ScalarCondition(signal, low, None if self.max is None else self.max + slack)

    def quantity(self, field: str) -> Quantity | None:
        return super().quantity(field) or (self._limit() if field in _LIMITS else None)

    @classmethod
    def _limit(cls) -> Quantity:
        return Quantity(cls.units, at_least=cls.bounds[0], at_most=cls.bounds[1])

    @field_validator(*_LIMITS)
    @classmethod
    def _in_si(cls, value: Any, info: ValidationInfo) -> Any:
        return cls._limit().parse(value, (info.context or {}).get("period"))

    @classmethod
    def unknown_key_message(cls, key: str) -> str:
        owners = [kind for kind, spec in kinds_of(cls.role).items() if key in spec.model_fields]
        hint = f"only the signal {' or '.join(owners)} has this key"
        return hint if owners else super().unknown_key_message(key)


def goal_paths(
    conditions: Sequence[SignalSpec], phases: Sequence[Any], settings: Context
) -> tuple[str, ...]:
    """The paths of the references that these conditions are measured from, in these phases."""
    if not any(each.from_reference for each in conditions):
        return ()
    return tuple(dict.fromkeys(path for each in phases for path in each.goal_paths(settings)))


def check_together(
    key: str, conditions: Sequence[SignalSpec], phases: Sequence[Any], settings: Context
) -> Iterator[Problem]:
    """Refuse conditions that can never all hold in any of these phases."""
    by_signal = collections.defaultdict(list)
    for each in conditions:
        yield from (problem._replace(key=key) for problem in each.check_in(phases, settings))
        if each.is_cyclic and None not in (each.min, each.max) and each.min > each.max:
            continue  # its window spans zero
        by_signal[each.kind, repr([pair for pair in each if pair[0] not in _LIMITS])].append(each)
    for (signal, _), same in by_signal.items():
        low = max((each.min for each in same if each.min is not None), default=-math.inf)
        high = min((each.max for each in same if each.max is not None), default=math.inf)
        if low > high:
            yield Problem(key, f"{signal} can never be at least {low:g} and at most {high:g}")
