"""Whether a tuned scenario is better than its start, on runs that it was not tuned on."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.measures import Estimate, Goal, Metrics
from mcdisp.results.dataset import Variables, variable

_SIGNIFICANT = 2.0  # standard errors
_LEAST_GAIN = 1e-6  # of the objective, for scenarios in which nothing is random


def figures(goal: Goal, metrics: Metrics) -> dict[str, Estimate]:
    """The objective and each measure, by their labels."""
    return {"objective": goal.cost(metrics)} | {m.label: m.of(metrics) for m in goal.measures}


class Judgement(NamedTuple):
    """Two campaigns on the same draws, compared run by run where neither failed."""

    goal: Goal
    metrics: tuple[Metrics, Metrics]  # of the start and of the tuned scenario
    failed: tuple[int, int]
    nees: tuple[float, ...]  # means at the end; empty without a filter

    @classmethod
    def of(cls, goal: Goal, start: xr.Dataset, tuned: xr.Dataset) -> "Judgement":
        """Compare two results."""
        ok = [
            np.isfinite(each[goal.metrics].to_dataarray().values).all(axis=0)
            for each in (start, tuned)
        ]
        before, after = (
            {name: each[name].values[ok[0] & ok[1]] for name in goal.metrics}
            for each in (start, tuned)
        )
        nees = tuple(float(each["nees_mean"][-1]) for each in (start, tuned) if "nees_mean" in each)
        return cls(goal, (before, after), (int((~ok[0]).sum()), int((~ok[1]).sum())), nees)

    def objection(self) -> str | None:
        """Why the tuned scenario does not count as better, or None if it does."""
        if self.failed[1] > self.failed[0]:
            return f"{self.failed[1]} runs failed, against {self.failed[0]} at the start"
        before, after = (self._excess(metrics) for metrics in self.metrics)
        if before != after:
            return None if after < before else "the limits are kept less well than at the start"
        start, tuned = (self.goal.cost(metrics) for metrics in self.metrics)
        change = tuned.plus(start, -1.0)
        doubt = max(_SIGNIFICANT * np.nan_to_num(change.error), _LEAST_GAIN * abs(start.value))
        if change.value < -doubt:
            return None
        return "the objective did not fall by more than twice its standard error"

    def variables(self) -> Variables:
        """Its part of the history."""
        before, after = (figures(self.goal, metrics) for metrics in self.metrics)
        dims, mixed = ("point", "figure"), "as figure_units"
        means = [[each.value for each in point.values()] for point in (before, after)]
        errors = [[each.error for each in point.values()] for point in (before, after)]
        paired = [after[label].plus(before[label], -1.0).error for label in before]
        yield "judged_mean", variable(dims, means, mixed, "figure on runs not tuned on")
        yield "judged_error", variable(dims, errors, mixed, "its standard error")
        yield (
            "judged_change_error",
            variable("figure", paired, mixed, "standard error of its change"),
        )
        yield "judged_failed", variable("point", list(self.failed), "1", "runs that failed")
        if self.nees:
            yield "judged_nees", variable("point", list(self.nees), "1", "mean NEES at the end")

    def _excess(self, metrics: Metrics) -> float:
        total = sum(max(each.excess(metrics).value, 0.0) for each in self.goal.constraints)
        return math.inf if math.isnan(total) else total
