"""The `[[requirements]]` tables."""

import collections
import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import Field, model_validator

from mcdisp.errors import located, suggestion
from mcdisp.formats.units import to_si
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.document.labels import plain_label
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Section

Probability = Annotated[Any, Quantity(above=0, below=1, traced=False)]
_FAILURE = Quantity(at_least=1e-14, below=1)  # 1 minus a smaller share would lose its digits


class Requirement(Section):
    """A per-run metric must be within limits, with a probability shown at a confidence."""

    name: str = ""
    """Shown in verdicts; the metric's name if omitted."""
    metric: str
    """A per-run scalar of the dataset, such as `delta_v`."""
    vehicle: str | None = None
    """Whose metrics it and `given` name: a vehicle, or a pair as "a/b"; else the chaser's."""
    min: Any = None
    """Least value that passes, in the metric's dimension."""
    max: Any = None
    """Greatest value that passes, in the metric's dimension."""
    given: dict[str, Any] = Field(default_factory=dict)
    """Metrics that are 0 or 1, as `{ aborted = 0 }`: only runs with these values are judged."""
    probability: Probability = 0.9973
    """The share of all possible runs that must pass."""
    failure_probability: Probability = None
    """The share that may fail, as `1e-6`: another way to write `probability`."""
    confidence: Probability = 0.9
    """One-sided confidence with which the campaign must show that."""

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        whose = f" of {table['vehicle']}" if "vehicle" in table else ""
        table = {"name": f"{table.get('metric')}{whose}"} | table
        if table.get("failure_probability") is None:
            return table
        if "probability" in table:
            raise ValueError("give either probability or failure_probability, not both")
        with located("failure_probability"):
            share = _FAILURE.parse(table["failure_probability"])
        others = {key: value for key, value in table.items() if key != "failure_probability"}
        return others | {"probability": 1 - share}

    def resolved(self, settings: Context) -> "Requirement":
        """With the names that its vehicle's metrics have among all."""
        if any(self._check_vehicle(settings)):
            return self
        is_of_pair = "/" in (self.vehicle or "") or self.metric.endswith("min_separation")
        if is_of_pair and not settings.has_fleet and self.metric not in settings.all_metrics():
            own = self.metric.removeprefix("pair_").replace("min_separation", "min_range")
            return self.model_copy(update={"metric": own})  # the only pair is the chaser's
        if self.vehicle is None or (is_of_pair and not settings.has_fleet):
            return self
        names, known = settings.vehicle_names(), settings.all_metrics()
        label = ".".join(map(plain_label, sorted(self.vehicle.split("/"), key=names.index)))

        def named(metric: str) -> str:
            own = f"{label}.{metric.removeprefix('pair_').removeprefix('vehicle_')}"
            if own in known or "." not in metric:
                return own if own in known or label != "chaser" else metric
            return metric if metric in known else metric.removeprefix("chaser.")

        given = {named(name): value for name, value in self.given.items()}
        return self.model_copy(update={"metric": named(self.metric), "given": given})

    def _check_vehicle(self, settings: Context) -> Iterator[Problem]:
        own = [] if self.vehicle is None else self.vehicle.split("/", 1)
        yield from unknown_names("vehicle", own, settings.vehicle_names(), "vehicle")

    def limits(self, settings: Context) -> tuple[float, float]:
        """The least and the greatest value that pass, in SI; infinite where there is no limit."""
        return self._limit("min", settings), self._limit("max", settings)

    def _limit(self, key: str, settings: Context) -> float:
        if (written := getattr(self, key)) is None:
            return -math.inf if key == "min" else math.inf
        unit = settings.all_metrics()[self.metric].units
        return to_si(written, "" if unit == "1" else unit, settings.target.orbit.period())

    def asks_for_aborts(self, settings: Context) -> bool:
        """Whether `given` keeps only runs that abort."""
        known, wanted = settings.all_metrics(), [k for k, value in self.given.items() if value == 1]
        own = settings.view_of(self.metric).whole_metric("aborted")
        return any(own in (name, *known[name].implies) for name in wanted)

    def scope(self, settings: Context) -> str:
        """In words, what a verdict on it covers."""
        metric = settings.all_metrics()[self.metric]
        part = "the whole flight" if metric.phase is None else f"the phase {metric.phase}"
        given = " and ".join(f"{name} = {value:g}" for name, value in self.given.items())
        whose = f", for {metric.vehicle}" * bool(metric.vehicle)
        return (metric.scope or part) + whose + f"; given {given}" * bool(given)

    def doubt(self, settings: Context) -> str | None:
        """Why no campaign of this scenario can verify it, if that is so."""
        metric = settings.all_metrics()[self.metric]
        if metric.doubt:
            return metric.doubt
        (low, high), (least, greatest) = self.limits(settings), metric.bounds
        if self.metric in self.given:
            least = greatest = self.given[self.metric]
        elif any(self.given.get(flag) == 0 for flag in metric.implies):
            least = greatest = 0.0
        if low <= least and greatest <= high:
            return f"no value of {self.metric} can be outside these limits"
        return None

    def _check_given(self, known: dict[str, Metric]) -> Iterator[Problem]:
        for name, value in self.given.items():
            if name not in known:
                message = f"this scenario has no metric {name!r}{suggestion(name, known, 40)}"
                yield Problem("given", message)
            elif known[name].units != "1" or known[name].error is not None:
                yield Problem("given", f"{name} is not a metric that is 0 or 1")
            elif not isinstance(value, int | float) or value not in (0, 1):
                yield Problem(f"given.{name}", "must be 0 or 1")

    def check(self, settings: Context) -> Iterator[Problem]:
        if not self.name.strip() or len(self.name) > 200 or "\0" in self.name:
            yield Problem("name", "a name must have 1 to 200 characters, none of them NUL")
        if unknown := list(self._check_vehicle(settings)):
            yield from unknown
            return
        known = settings.all_metrics()
        yield from (wrong := list(self._check_given(known)))
        if self.metric not in known:
            if self.vehicle in set(settings.vehicle_names()) - set(settings.views()):
                yield Problem(
                    "vehicle", f"the {self.vehicle} only coasts, so it has no such metric"
                )
                return
            message = f"this scenario has no metric {self.metric!r}"
            yield Problem("metric", message + suggestion(self.metric, known, 40))
            return
        if self.min is None and self.max is None:
            yield Problem("", "give min, max or both")
            return
        limits = []
        for key in ("min", "max"):
            try:
                limits.append(self._limit(key, settings))
            except ValueError as error:
                yield Problem(key, str(error))
        if limits != sorted(limits):
            yield Problem("min", "must not exceed max")
        elif len(limits) == 2 and not wrong and (reason := self.doubt(settings)):
            yield Problem("", f"this cannot be verified: {reason}", warning=True)


def check_names_differ(requirements: Iterable[Requirement]) -> Iterator[Problem]:
    """An error for each name that several requirements have."""
    names = (getattr(each, "name", None) for each in requirements)  # some may be broken
    for name, count in collections.Counter(n for n in names if isinstance(n, str)).items():
        if count > 1 and name.strip():
            message = "two requirements have this name; give each its own"
            yield Problem(f"requirements.{name}.name", message)
