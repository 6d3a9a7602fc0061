"""Whether a tuned scenario is better than its start, on runs that it was not tuned on."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.measures import Estimate, Goal, Metrics
from mcdisp.results.dataset import Variables, variable
from mcdisp.results.requirements import judge
from mcdisp.scenario.settings import Settings

_SIGNIFICANT = 2.0  # standard errors
_LEAST_GAIN = 1e-6  # of the objective, for scenarios in which nothing is random
_NO_GAIN = "the objective did not fall by more than twice its standard error"


def estimates(goal: Goal, metrics: Metrics) -> dict[str, Estimate]:
    """The objective, any second aim and each measure, by their labels."""
    aims = {"objective": goal.aim} | ({"against": goal.against} if goal.against.terms else {})
    return {k: each.of(metrics) for k, each in (aims | {m.label: m for m in goal.measures}).items()}


class Compliance(NamedTuple):
    """How one campaign does against one requirement."""

    verdict: str  # as `verify` gives it
    runs: int  # that are judged
    failures: int  # with those that the method cannot vouch for
    met: bool  # verified, or short of that only for want of runs
    doubt: str | None = None  # why runs within the limits do not count

    @classmethod
    def of(cls, found: dict[str, Any]) -> "Compliance":
        """From what `judge` found of the requirement."""
        runs, failures = found["runs"], found["failures"] + found["unresolved"]
        met = bool(found["verified"] or (runs and not failures))
        doubt = None if found["verdict"] == "failed" else found["doubt"]
        return cls(found["verdict"], runs, failures, met, doubt)

    def is_worse_than(self, before: "Compliance") -> bool:
        """Whether something that the start showed is lost."""
        if self.verdict == "verified":
            return False
        lost = before.verdict == "verified" or (before.met and not self.met)
        more = self.failures - before.failures > _SIGNIFICANT * math.sqrt(before.failures)
        return lost or more or before.runs - self.runs > _SIGNIFICANT * math.sqrt(before.runs)

    def is_better_than(self, before: "Compliance") -> bool:
        """Whether the start did not meet it, and this does, or fails it half as often."""
        return not before.met and (self.met or 2 * self.failures < before.failures)


class Comparison(NamedTuple):
    """Two campaigns on the same draws, compared run by run where neither failed."""

    goal: Goal
    metrics: tuple[Metrics, Metrics]  # of the start and of the tuned scenario
    failed: tuple[int, int]
    nees: tuple[float, ...]  # means at the end; empty without a filter
    compliances: tuple[tuple[str, Compliance, Compliance], ...] = ()  # by requirement
    voided: tuple[str, ...] = ()  # why no gain would count, as a change of the truth

    @classmethod
    def of(
        cls,
        settings: Settings,
        start: xr.Dataset,
        tuned: xr.Dataset,
        voided: Iterable[str],
        tuned_settings: Settings | None = None,
    ) -> "Comparison":
        """Compare two results of a scenario. Tuned values may bring doubts of their own."""
        changed = tuned_settings or settings
        goal, both = Goal.of(settings), (start, tuned)
        ok = [goal.usable(each) for each in both]
        before, after = (
            {name: each[name].values[ok[0] & ok[1]] for name in goal.metrics} for each in both
        )
        nees = tuple(float(each["nees_mean"][-1]) for each in both if "nees_mean" in each)
        judged = zip(
            settings.requirements, judge(settings, start), judge(changed, tuned), strict=True
        )
        compliances = tuple((r.name, Compliance.of(a), Compliance.of(b)) for r, a, b in judged)
        failed = int((~ok[0]).sum()), int((~ok[1]).sum())
        return cls(goal, (before, after), failed, nees, compliances, tuple(voided))

    def objection(self) -> str | None:
        """Why the tuned scenario does not count as an improvement, or None if it does."""
        unmet = (
            f"requirement {name!r} is not met: {_shortfall(after)}"
            for name, _, after in self.compliances
            if not after.met
        )
        reasons = [*self._harms(), *self._losses(), *unmet]
        reasons += self.voided if self._gains() else [_NO_GAIN]
        return reasons[0] if reasons else None

    def worth_keeping(self, keep_requirements: bool, finished: bool = True) -> bool:
        """Whether the tuned values lose nothing, and gain something if the search has finished."""
        lost = any(self._harms()) or (keep_requirements and any(self._losses()))
        return not lost and (self._gains() or not finished)

    @property
    def is_acceptable(self) -> bool:
        """Whether the tuned values meet the requirements and the limits, and no more runs fail."""
        kept = not self._excesses(self.metrics[1]).any() and self.failed[1] <= self.failed[0]
        return kept and all(after.met for _, _, after in self.compliances)

    def variables(self) -> Variables:
        """Its part of the history."""
        before, after = (estimates(self.goal, metrics) for metrics in self.metrics)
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
        if self.compliances:
            names, *points = zip(*self.compliances, strict=True)
            yield "requirement", variable("requirement", list(names), "1", "its name")
            for key, words in (("verdict", "its verdict"), ("failures", "runs that do not pass")):
                values = [[getattr(each, key) for each in point] for point in points]
                yield f"judged_{key}", variable(("point", "requirement"), values, "1", words)

    def _harms(self) -> Iterator[str]:
        if self.failed[1] > self.failed[0]:
            yield f"{self.failed[1]} runs failed, against {self.failed[0]} at the start"
        before, after = (self._excesses(metrics) for metrics in self.metrics)
        if after.sum() > before.sum() or after[before == 0].any():
            yield "the limits are kept less well than at the start"

    def _losses(self) -> Iterator[str]:
        for name, before, after in self.compliances:
            if after.is_worse_than(before):
                how = "would be lost" if before.met else "is met less well"
                yield f"requirement {name!r} {how}: {_shortfall(after)}"

    def _gains(self) -> bool:
        if any(after.is_better_than(before) for _, before, after in self.compliances):
            return True
        for limit in self.goal.constraints:
            before, after = map(limit.excess, self.metrics)
            if before.value > 0 and _decreases(before, after):
                return True
        return _decreases(*map(self.goal.cost, self.metrics))

    def _excesses(self, metrics: Metrics) -> np.ndarray:
        values = [each.excess(metrics).value for each in self.goal.constraints]
        return np.maximum(np.nan_to_num(values, nan=math.inf), 0)


def _decreases(before: Estimate, after: Estimate) -> bool:
    """A paired test: whether the mean change is below zero by over two standard errors."""
    change = after.plus(before, -1.0)
    doubt = max(_SIGNIFICANT * np.nan_to_num(change.error), _LEAST_GAIN * abs(before.value))
    return bool(change.value < -doubt)


def _shortfall(compliance: Compliance) -> str:
    why = f" ({compliance.doubt})" if compliance.doubt else ""
    if not compliance.failures:
        return f"it judges only {compliance.runs:,} runs{why}"
    return f"{compliance.failures:,} of {compliance.runs:,} runs are not shown to pass{why}"
