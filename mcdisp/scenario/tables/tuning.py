"""The `[tune]` table: what to vary, what to minimise, and within which limits."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from mcdisp.errors import suggestion
from mcdisp.formats.units import to_si
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.dispersed import parts_of
from mcdisp.scenario.document.labels import plain_label
from mcdisp.scenario.document.paths import is_within, join
from mcdisp.scenario.fields import Count, Flag, one_of
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.tunables import Tunable

MOST_TUNING_RUNS = 100_000
MANY_NUMBERS = 50  # beyond which a flight for each number costs too much
_DESIGNS = 7
_ITERATIONS, _MANY_ITERATIONS = 60, 400

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Level = Annotated[_Number, Field(gt=0, lt=1)]


class Term(Section):
    """One metric's share of the objective. A bare number stands for its weight."""

    weight: _Number = 1.0
    """Cost of one SI unit of the metric. A negative weight rewards it."""
    cvar: _Level | None = None
    """With 0.95, the mean of the worst 5 % of the runs counts, not the mean of all."""
    vehicle: str | None = None
    """Whose metric it is. `"bravo.delta_v"` as the metric's name says the same."""


class Limit(Section):
    """A constraint on a metric's mean over the runs."""

    max: Any = None
    """The most that is allowed."""
    min: Any = None
    """The least that is allowed."""
    cvar: _Level | None = None
    """With 0.95, the mean of the worst 5 % of the runs is limited, not the mean of all."""
    vehicle: str | None = None
    """Whose metric it is. `"bravo.delta_v"` as the metric's name says the same."""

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


def _by_metric(table: Any) -> Any:
    """With each vehicle in its metric's name, be it a key `vehicle` or an unquoted dotted key."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if not isinstance(value, Mapping) or not value:
            flat[key] = value
        elif value.keys().isdisjoint(Term.model_fields | Limit.model_fields):
            flat |= {f"{key}.{rest}": item for rest, item in _by_metric(value).items()}
        elif isinstance(whose := value.get("vehicle"), str):
            label = ".".join(map(plain_label, whose.split("/")))
            flat[f"{label}.{key}"] = {k: v for k, v in value.items() if k != "vehicle"}
        else:
            flat[key] = value
    return flat


def _own_names(table: Any) -> Any:
    """The chaser's own metrics have no prefix."""
    if not isinstance(table := _by_metric(table), Mapping):
        return table
    return {_OF_CHASER.sub("", key): value for key, value in table.items()}


_OF_CHASER = re.compile(r"^chaser\.(?!.*(\.|min_separation$))")
_Metrics = BeforeValidator(_own_names)
_ByPath = Annotated[dict[str, list[Any]], BeforeValidator(_dotted)]
_Method = Annotated[str, one_of("auto", "gradient", "adam", "search", noun="method")]


class Tuning(Section):
    """What `mcdisp tune` varies and minimises. [Tuning](tuning.md) describes the methods.

    A parameter is any number of the scenario, or any key with `choices`. Positive ones stay
    positive without `bounds`. The search keeps two standard errors inside `limits`, so that they
    hold on other seeds. A `cvar` needs enough `runs` to put ten or more in its tail. A warning says
    if the mean miss or delta-v doubles, or the closest approach halves, and nothing limits it.

    The tuning runs have the scenario's seed plus 2^32. The scenario's own runs judge: at most
    10,000 of them, unless a requirement needs more. Too few to verify a requirement are made up to
    enough, if 10,000 will do. Each `+/-` that is printed is a standard error; that of a change
    comes from pairing the runs. A few points are also flown on trial runs, as many as judge (at
    most 10,000) and with a third seed, since 99.73 % on 900 runs needs a margin of about 4.5 sigma.

    For a requirement on a continuous metric, the tail of the tuning runs is extrapolated until it
    agrees with the rare quantile of the trial runs. For a metric that is 0 or 1, a count or NaN,
    and for failed runs, no step may add a miss, and the result is drawn back from where the trial
    runs begin to miss; if the start misses, a scan along each parameter looks for a point that does
    not. A requirement that is out of reach is held where the start has it, or nearer if that halves
    its failures, and the rest is tuned.
    """

    parameters: Annotated[list[str], Field(min_length=1)]
    """Paths to vary. Each element varies alone; `path[k]` or `path[i][j]` names one, from 0."""
    minimize: Annotated[dict[str, _TermOrWeight], Field(min_length=1), _Metrics]
    """Weights by metric: the objective is the weighted sum of their means."""
    against: Annotated[dict[str, _TermOrWeight], _Metrics] = Field(default_factory=dict)
    """A second aim, in the form of `minimize`. The result is then a front of designs."""
    designs: Annotated[Count, Field(ge=3, le=50)] | None = None
    """How many designs of the front to seek; 7 if omitted."""
    limits: Annotated[dict[str, Limit], _Metrics] = Field(default_factory=dict)
    """Constraints, by metric."""
    bounds: _ByPath = Field(default_factory=dict)
    """`[low, high]` by path."""
    choices: _ByPath = Field(default_factory=dict)
    """The values to try, by path, for a parameter such as a name, a flag or a whole table."""
    method: _Method = "auto"
    """`gradient` on fixed runs, `adam` on fresh ones at each step, or `search` with no gradient."""
    runs: Annotated[Count, Field(le=MOST_TUNING_RUNS)] = 96
    """Runs to tune on."""
    iterations: Count | None = None
    """The most gradients or generations. If omitted, 60; or 400 for `adam` or over 50 numbers."""
    learning_rate: Annotated[_Number, Field(gt=0, le=1)] | None = None
    """Adam's longest step, as a share of each parameter's size; 0.02 if omitted."""
    keep_requirements: Flag = True
    """Whether `[[requirements]]` constrain the search. They judge its result either way."""

    @property
    def holds_the_plan(self) -> bool:
        """Whether its method must fly every point on the start's plans and time grid."""
        return self.method in ("gradient", "adam")

    @property
    def designs_sought(self) -> int:
        """How many searches it makes at the most."""
        return (self.designs or _DESIGNS) if self.against else 1

    def completed(self, settings: Context) -> "Tuning":
        """With the iterations that suit its method, if it states none."""
        if self.iterations is not None:
            return self
        found = (self._look_up(settings, path) for path in self.parameters)
        count = sum(each.value.size for each in found if isinstance(each, Tunable))
        is_long = self.method == "adam" or count > MANY_NUMBERS
        return self.model_copy(update={"iterations": _MANY_ITERATIONS if is_long else _ITERATIONS})

    def named_metrics(self) -> set[str]:
        """The metrics that it mentions."""
        return {*self.minimize, *self.against, *self.limits}

    def varied_paths(self, settings: Context) -> set[str]:
        """The traced parameters that it varies, wholly or in part; `check` reports wrong paths."""
        found = (self._look_up(settings, path) for path in self.parameters)
        return {each.whole for each in found if isinstance(each, Tunable) and each.quantity.traced}

    def tunable(self, settings: Context, path: str) -> Tunable:
        """One of its parameters. Raises ValueError, saying why, if that cannot vary."""
        if path in self.choices:
            return Tunable.choice(path, self.choices[path])
        return Tunable.find(settings, path)

    def numbers(self, settings: Context) -> list[Tunable]:
        """Every single number that it varies."""
        return [one for path in self.parameters for one in self.tunable(settings, path).elements()]

    def interval(self, number: Tunable, settings: Context) -> tuple[float, float]:
        """The stated bounds of a number in SI, or infinite ones. Raises ValueError."""
        if not self.bounds:
            return -np.inf, np.inf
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
        if self.designs is not None and not self.against:
            yield Problem("designs", "this has no effect without `against`", warning=True)
        found = {path: self._look_up(settings, path) for path in self.parameters}
        wrong = [
            Problem("parameters", f"{path}: {each}")
            for path, each in found.items()
            if isinstance(each, ValueError)
        ]
        if wrong:
            yield from wrong
            return
        tunables = [self.tunable(settings, path) for path in self.parameters]
        yield from dict.fromkeys(self._check_tunables(tunables, settings))
        yield from dict.fromkeys(self._check_bounds(tunables, settings))

    def _check_metrics(self, settings: Context) -> Iterator[Problem]:
        known = settings.all_metrics()
        aims = {"minimize": self.minimize, "against": self.against}
        for key, table in (aims | {"limits": self.limits}).items():
            for name in (name for name in table if name not in known):
                yield Problem(key, f"no metric {name!r}{suggestion(name, known)}")
        for key, terms in aims.items():
            if terms and not any(term.weight for term in terms.values()):
                yield Problem(key, "every weight is zero")
        if self.against == self.minimize:
            yield Problem("against", "this is the same as `minimize`; name another aim")
        for name in (name for name in self.limits if name in known):
            try:
                sides = self.limits[name].sides(known[name].units, settings.target.orbit.period())
            except ValueError as error:
                yield Problem(f"limits.{name}", str(error))
                continue
            if not sides or sides.get(-1, -np.inf) >= sides.get(1, np.inf):
                yield Problem(f"limits.{name}", "give max, or min, or both with min below max")

    def _check_tunables(self, tunables: list[Tunable], settings: Context) -> Iterator[Problem]:
        for k, each in enumerate(tunables):
            before = (other.element for other in tunables[:k] if other.whole == each.whole)
            if any(None in (e, each.element) or e == each.element for e in before):
                yield Problem("parameters", f"{each.whole} is named twice")
            for chosen in self.choices:
                if each.whole != chosen and is_within(each.whole, chosen):
                    message = f"{each.whole} is within {chosen}, which has choices; tune it later"
                    yield Problem("parameters", message)
            if self.holds_the_plan and (why := needs_search(settings, each)):
                yield Problem("parameters", f'{each.whole} {why}; use method = "search"')
        for path, values in self.choices.items():
            if path not in self.parameters:
                yield Problem("choices", f"{path} is not tuned; add it to `parameters`")
            elif not values:
                yield Problem("choices", f"{path} needs at least one value to try")
            if path in self.bounds:
                yield Problem("bounds", f"{path} has choices; give it one or the other")

    def _check_bounds(self, tunables: list[Tunable], settings: Context) -> Iterator[Problem]:
        for path in self.bounds:
            named = self._look_up(settings, path)
            is_tuned = isinstance(named, Tunable) and any(
                each.whole == named.whole
                and (named.element is None or each.nominal.ndim)
                and (None in (each.element, named.element) or each.element == named.element)
                for each in tunables
            )
            if not isinstance(named, Tunable) or not is_tuned:
                yield Problem("bounds", f"{path} is not tuned{suggestion(path, self.parameters)}")
            elif path != named.path:
                yield Problem("bounds", f"write {path} as {named.path}")
            else:
                own = [each for each in tunables if each.whole == named.whole]
                alike = named.is_array or named.element is not None
                for number in [named] if alike else (n for each in own for n in each.elements()):
                    try:
                        self.interval(number, settings)
                    except ValueError as error:
                        yield Problem(f'bounds."{path}"', str(error))

    def _look_up(self, settings: Context, path: str) -> Tunable | ValueError:
        try:
            return self.tunable(settings, path)
        except ValueError as error:
            return error


def needs_search(settings: Context, tunable: Tunable) -> str | None:
    """Why each value of a parameter must be flown as a scenario of its own, if it must."""
    if tunable.choices:
        return "has choices"
    if not tunable.quantity.traced:
        return "shapes the time grid, the plan or the program"
    if any(tunable.whole in parts_of(path) for path in settings.dispersions):
        return "is dispersed, so the runs are drawn about it"
    return None
