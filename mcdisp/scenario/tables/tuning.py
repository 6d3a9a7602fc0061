"""The `[tune]` table: what to vary, what to minimise, and within which limits."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from mcdisp.errors import suggestion
from mcdisp.formats.units import to_si
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.dispersed import parts_of
from mcdisp.scenario.document.editing import split_element
from mcdisp.scenario.document.paths import join, sections, traced_parameter
from mcdisp.scenario.fields import Count, Flag, Quantity
from mcdisp.scenario.section import Section

MOST_TUNING_RUNS = 100_000

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Level = Annotated[_Number, Field(gt=0, lt=1)]


class Tunable(NamedTuple):
    """A parameter, or one element of it, as a tuning sees it."""

    whole: str  # its path in the parameter tree
    element: int | None
    quantity: Quantity  # of the whole
    nominal: np.ndarray  # of the whole, SI; a vector if an element is meant

    @classmethod
    def find(cls, settings: Context, path: str) -> "Tunable":
        """Look up `path` or `path[k]`. Raises ValueError, saying why, if it cannot vary."""
        whole, element = split_element(path)
        quantity, value = traced_parameter(settings, whole)
        if element is None:
            return cls(whole, None, quantity, np.asarray(value))
        if quantity.size is None:
            raise ValueError("this is one value, not a vector")
        if element >= quantity.size:
            raise ValueError(f"it has {quantity.size} elements, counted from 0")
        return cls(whole, element, quantity, np.full(quantity.size, value))

    def elements(self) -> list["Tunable"]:
        """Each number that it stands for."""
        if self.element is not None or self.nominal.ndim == 0:
            return [self]
        return [self._replace(element=k) for k in range(self.nominal.size)]

    @property
    def path(self) -> str:
        """As users write it."""
        return self.whole if self.element is None else f"{self.whole}[{self.element}]"

    @property
    def value(self) -> np.ndarray:
        """Its nominal value, SI."""
        return self.nominal if self.element is None else self.nominal[self.element]

    @property
    def unit(self) -> str:
        """The SI unit of its first or only number."""
        return self.quantity.units[self.element or 0]


def switch_behind(settings: Context, whole: str) -> str | None:
    """Why gradients cannot see what a parameter does, if its table says so."""
    for path, section in sections(settings):
        if whole in (join(path, field) for field in section.switches):
            return "it acts through a switch"
        if not section.differentiable and whole.startswith(f"{path}."):
            return f"{path} acts through a switch, and is not differentiable"
    return None


class Term(Section):
    """One metric's share of the objective. A bare number stands for its weight."""

    weight: _Number = 1.0
    """Cost of one SI unit of the metric. A negative weight rewards it."""
    cvar: _Level | None = None
    """With 0.95, the mean of the worst 5 % of the runs counts, not the mean of all."""


class Limit(Section):
    """A constraint on a metric's mean over the runs."""

    max: Any = None
    """The most that is allowed."""
    min: Any = None
    """The least that is allowed."""
    cvar: _Level | None = None
    """With 0.95, the mean of the worst 5 % of the runs is limited, not the mean of all."""

    def sides(self, unit: str, period: float) -> dict[int, float]:
        """The limits in SI: the upper under 1, the lower under -1. Raises ValueError."""
        stated = {1: self.max, -1: self.min}
        unit = "" if unit == "1" else unit
        return {sign: to_si(v, unit, period) for sign, v in stated.items() if v is not None}


def _as_term(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"weight": value}


_TermOrWeight = Annotated[Term, BeforeValidator(_as_term, json_schema_input_type=Term | float)]


def _dotted(table: Any) -> Any:
    """Unquoted dotted keys arrive as nested tables."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = _dotted(value) if isinstance(value, Mapping) else {"": value}
        flat |= {join(key.strip('"'), rest): item for rest, item in inner.items()}
    return flat


class Tuning(Section):
    """What `mcdisp tune` varies and minimises.

    A parameter is any path that could be dispersed, and is not; positive ones stay positive without
    `bounds`. The search keeps two standard errors inside `limits`, so that they hold on other
    seeds. A `cvar` needs enough `runs` to put ten or more in its tail. A warning says if the mean
    miss or delta-v doubles, or the closest approach halves, and nothing limits it.

    The tuning runs have the scenario's seed plus 2^32. The scenario's own runs judge: at most
    10,000 of them, unless a requirement needs more. Too few to verify a requirement are made up to
    enough, if 10,000 will do. Each `+/-` that is printed is a standard error; that of a change
    comes from pairing the runs. A few points are also flown on trial runs, as many as judge (at
    most 10,000) and with a third seed, since 99.73 % on 900 runs needs a margin of about 4.5 sigma.

    For a requirement on a continuous metric, the tail of the tuning runs is extrapolated until it
    agrees with the rare quantile of the trial runs; its gradient costs a flight for each parameter
    while it binds. For a metric that is 0 or 1, a count or NaN, and for failed runs, no step may
    add a miss, and the result is drawn back from where the trial runs begin to miss; if the start
    misses, a scan along each parameter looks for a point that does not. A requirement that is out
    of reach is held where the start has it, or nearer if that halves its failures, and the rest is
    tuned.

    Directions come from optax's L-BFGS and step lengths from a line search, and limits are kept by
    the method of multipliers. Positive parameters move by factors. Before it ends, the search
    scans along each of them, because one that is far too small has almost no gradient.
    """

    parameters: Annotated[list[str], Field(min_length=1)]
    """Paths to vary. Each element of a vector varies alone; `path[k]` names one, from 0."""
    minimize: Annotated[dict[str, _TermOrWeight], Field(min_length=1)]
    """Weights by metric: the objective is the weighted sum of their means."""
    limits: dict[str, Limit] = Field(default_factory=dict)
    """Constraints, by metric."""
    bounds: Annotated[dict[str, list[Any]], BeforeValidator(_dotted)] = Field(default_factory=dict)
    """`[low, high]` by path."""
    runs: Annotated[Count, Field(le=MOST_TUNING_RUNS)] = 96
    """Runs to tune on."""
    iterations: Count = 60
    """The most gradients to take."""
    keep_requirements: Flag = True
    """Whether `[[requirements]]` constrain the search. They judge its result either way."""

    def named_metrics(self) -> set[str]:
        """The metrics that it mentions."""
        return {*self.minimize, *self.limits}

    def varied_paths(self, settings: Context) -> set[str]:
        """The parameters that it varies, wholly or in part; `check` reports wrong paths."""
        found = (_look_up(settings, path) for path in self.parameters)
        return {tunable.whole for tunable in found if isinstance(tunable, Tunable)}

    def numbers(self, settings: Context) -> list[Tunable]:
        """Every single number that it varies."""
        return [one for path in self.parameters for one in Tunable.find(settings, path).elements()]

    def interval(self, number: Tunable, settings: Context) -> tuple[float, float]:
        """The stated bounds of a number in SI, or infinite ones. Raises ValueError."""
        pair = self.bounds.get(number.path, self.bounds.get(number.whole))
        if pair is None:
            return -np.inf, np.inf
        if len(pair) != 2:
            raise ValueError("write the bounds as [low, high]")
        low, high = (to_si(end, number.unit, settings.target.orbit.period()) for end in pair)
        if not low < high:
            raise ValueError("the first bound must be below the second")
        return low, high

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from self._check_metrics(settings)
        wrong = [
            Problem("parameters", f"{path}: {found}")
            for path in self.parameters
            if isinstance(found := _look_up(settings, path), ValueError)
        ]
        yield from wrong or dict.fromkeys(self._check_numbers(settings))

    def _check_metrics(self, settings: Context) -> Iterator[Problem]:
        known = settings.all_metrics()
        for key, table in (("minimize", self.minimize), ("limits", self.limits)):
            for name in (name for name in table if name not in known):
                yield Problem(key, f"no metric {name!r}{suggestion(name, known)}")
        if not any(term.weight for term in self.minimize.values()):
            yield Problem("minimize", "every weight is zero")
        for name in (name for name in self.limits if name in known):
            try:
                sides = self.limits[name].sides(known[name].units, settings.target.orbit.period())
            except ValueError as error:
                yield Problem(f"limits.{name}", str(error))
                continue
            if not sides or sides.get(-1, -np.inf) >= sides.get(1, np.inf):
                yield Problem(f"limits.{name}", "give max, or min, or both with min below max")

    def _check_numbers(self, settings: Context) -> Iterator[Problem]:
        numbers = self.numbers(settings)
        dispersed = {part for path in settings.dispersions for part in parts_of(path)}
        for k, number in enumerate(numbers):
            before = (other.element for other in numbers[:k] if other.whole == number.whole)
            if any(None in (e, number.element) or e == number.element for e in before):
                yield Problem("parameters", f"{number.whole} is named twice")
            if number.whole in dispersed:
                message = "is dispersed, so the runs do not fly its stated value; remove one use"
                yield Problem("parameters", f"{number.whole} {message}")
            try:
                self.interval(number, settings)
            except ValueError as error:
                key = number.path if number.path in self.bounds else number.whole
                yield Problem(f'bounds."{key}"', str(error))
        tuned = {name for number in numbers for name in (number.path, number.whole)}
        for path in (path for path in self.bounds if path not in tuned):
            yield Problem("bounds", f"{path} is not tuned{suggestion(path, sorted(tuned))}")


def _look_up(settings: Context, path: str) -> Tunable | ValueError:
    try:
        return Tunable.find(settings, path)
    except ValueError as error:
        return error
