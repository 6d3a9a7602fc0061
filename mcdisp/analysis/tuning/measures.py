"""The statistics of the runs' metrics that a tuning minimises or limits."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcdisp.kernels.status import Status
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.tuning import Term

Metrics = Mapping[str, np.ndarray]  # (runs,), by name


class Estimate(NamedTuple):
    """A statistic of a sample of runs, as the mean of one term for each run."""

    influence: np.ndarray  # (runs,): the statistic plus each run's influence function
    gradients: dict[str, np.ndarray]  # (runs,): its derivative by each run's metrics

    @property
    def value(self) -> float:
        """The statistic."""
        return float(self.influence.mean()) if len(self.influence) else math.nan

    @property
    def error(self) -> float:
        """Its standard error; NaN from one run."""
        count = len(self.influence)
        return float(self.influence.std(ddof=1) / math.sqrt(count)) if count > 1 else math.nan

    def plus(self, other: "Estimate", factor: float = 1.0) -> "Estimate":
        """This statistic plus a multiple of another, from the same runs."""
        added = {k: self.gradients.get(k, 0.0) + factor * v for k, v in other.gradients.items()}
        return Estimate(self.influence + factor * other.influence, self.gradients | added)


class Measure(NamedTuple):
    """The mean of a metric over all runs, or over its tail (conditional value at risk)."""

    metric: str
    cvar: float | None = None  # the share of the runs that is left out
    side: int = 1  # 1 if the tail is of the highest values, -1 if of the lowest

    @property
    def label(self) -> str:
        """In words."""
        if self.cvar is None:
            return self.metric
        end = "highest" if self.side > 0 else "lowest"
        return f"{self.metric}, {end} {100 * (1 - self.cvar):.6g} %"

    def of(self, metrics: Metrics) -> Estimate:
        """Its estimate. CVaR is VaR + E[max(x - VaR, 0)] / (1 - cvar), for the upper tail."""
        values = metrics[self.metric]
        count = len(values)
        if self.cvar is None or not count:
            return Estimate(values, {self.metric: np.ones(count) / count})
        tail, order = (1 - self.cvar) * count, np.argsort(-self.side * values)
        shares = np.empty(count)
        shares[order] = np.clip(tail - np.arange(count), 0, 1) / tail
        edge = values[order[min(int(tail), count - 1)]]  # the value at risk
        return Estimate(edge + count * shares * (values - edge), {self.metric: shares})


class Aim(NamedTuple):
    """A weighted sum of measures, of which less is better."""

    terms: Mapping[Measure, float]  # their weights
    side: int = 1  # on which a limit of it lies

    @classmethod
    def stated(cls, table: Mapping[str, Term]) -> "Aim":
        """From `tune.minimize` or `tune.against`."""
        return cls(
            {
                Measure(name, term.cvar, 1 if term.weight >= 0 else -1): term.weight
                for name, term in table.items()
            }
        )

    @property
    def label(self) -> str:
        """In words."""
        words = (f"{w:g} x " * (w != 1) + each.label for each, w in self.terms.items() if w)
        return " + ".join(words).replace("+ -", "- ")

    def plus(self, other: "Aim", factor: float) -> "Aim":
        """This aim plus a multiple of another."""
        added = {k: self.terms.get(k, 0.0) + factor * v for k, v in other.terms.items()}
        return Aim({**self.terms, **added})

    def of(self, metrics: Metrics) -> Estimate:
        """Its estimate, with a gradient by each of `metrics`."""
        zeros = np.zeros(len(next(iter(metrics.values()))))
        total = Estimate(zeros, dict.fromkeys(metrics, zeros))
        for measure, weight in self.terms.items():
            total = total.plus(measure.of(metrics), weight)
        return total


class Constraint(NamedTuple):
    """A measure that must not pass a limit on its side."""

    measure: Measure | Aim
    limit: float  # SI
    margin: float = 2.0  # standard errors by which a search keeps it, to hold on other seeds

    @property
    def scale(self) -> float:
        """What an excess is relative to."""
        return abs(self.limit) or 1.0

    def excess(self, metrics: Metrics) -> Estimate:
        """How far the limit is passed, as a fraction of it; negative while it is kept."""
        influence, gradients = self.measure.of(metrics)
        factor = self.measure.side / self.scale
        return Estimate(
            factor * (influence - self.limit), {k: factor * v for k, v in gradients.items()}
        )


class Goal(NamedTuple):
    """What a `[tune]` table asks for."""

    terms: Mapping[Measure, float]  # the objective's weights
    constraints: list[Constraint]
    against: Aim = Aim({})  # a second aim, if it has terms

    @classmethod
    def of(cls, settings: Settings) -> "Goal":
        """The goal of a scenario that has the table."""
        assert settings.tune is not None
        known, period = settings.all_metrics(), settings.target.orbit.period()
        constraints = [
            Constraint(Measure(name, limit.cvar, side), value)
            for name, limit in settings.tune.limits.items()
            for side, value in limit.sides(known[name].units, period).items()
        ]
        aim, against = map(Aim.stated, (settings.tune.minimize, settings.tune.against))
        return cls(aim.terms, constraints, against)

    @property
    def aim(self) -> Aim:
        """The objective."""
        return Aim(self.terms)

    @property
    def measures(self) -> list[Measure]:
        """All that it looks at, each once."""
        limited = (each.measure for each in self.constraints if isinstance(each.measure, Measure))
        measures = [*self.terms, *self.against.terms, *limited]
        return list({measure.label: measure for measure in measures}.values())

    @property
    def metrics(self) -> list[str]:
        """The metrics behind them."""
        return sorted({measure.metric for measure in self.measures})

    def usable(self, runs: Any) -> np.ndarray:
        """Whether each run of a result or a table did not fail, and has all those metrics."""
        finite = [np.isfinite(np.asarray(runs[name])) for name in self.metrics]
        return np.all([np.asarray(runs["status"]) == Status.OK, *finite], axis=0)

    def cost(self, metrics: Metrics) -> Estimate:
        """The objective's estimate."""
        return self.aim.of(metrics)

    def penalised(self, metrics: Metrics, penalty: float) -> tuple[float, dict[str, np.ndarray]]:
        """cost + penalty sum max(excess, 0)^2, and its gradients by the runs' metrics."""
        total = self.cost(metrics)
        value = total.value
        for constraint in self.constraints:
            excess = constraint.excess(metrics)
            over = max(excess.value, 0.0)
            value, total = value + penalty * over**2, total.plus(excess, 2 * penalty * over)
        return value, total.gradients
