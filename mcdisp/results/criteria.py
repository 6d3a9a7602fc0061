"""How each run stands against a requirement. Every verdict, of every command, starts here."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcdisp.kernels.status import Status
from mcdisp.results.audits import Finding
from mcdisp.results.censoring import Censoring
from mcdisp.scenario.metric import Error, Exposure
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.requirements import Requirement

Runs = Mapping[Any, Any]  # `status` and the metrics, each (runs,): a dataset will do


class Assessment(NamedTuple):
    """Arrays (runs,)."""

    # How far inside the limits a run is. It is -inf for a failed run or a missing value, and inf
    # for a run that is left out: by `given`, or because it passes without having been tested.
    margin: np.ndarray
    error: np.ndarray  # of the method, in the metric's units
    censored: np.ndarray  # whether it is within the limits on part of a phase or mission
    untested: np.ndarray  # whether it is left out for want of evidence
    exposed: np.ndarray  # whether it put the requirement to the test

    @property
    def judged(self) -> np.ndarray:
        """Whether a run counts at all."""
        return self.margin < np.inf

    @property
    def inside(self) -> np.ndarray:
        """Whether it counts, and is within the limits."""
        return (self.margin >= 0) & self.judged

    @property
    def close(self) -> np.ndarray:
        """Whether it is within the limits by less than the method's error."""
        return self.inside & ~self.censored & ~(self.margin >= self.error)

    @property
    def unresolved(self) -> np.ndarray:
        """Whether it is within the limits, and yet cannot be counted as passing."""
        return self.censored | self.close


class Criterion(NamedTuple):
    """A requirement, with what the records of its metrics say of it. It holds only plain data."""

    metric: str
    low: float
    high: float
    given: dict[str, Any]
    exposure: tuple[Exposure, ...]
    flags: frozenset[str]  # those of the metrics in `exposure` that are flags
    error: Error | None
    censoring: Censoring | None
    method_error: float = 0.0  # that the audit measured

    @classmethod
    def of(cls, requirement: Requirement, settings: Settings) -> "Criterion":
        """Before any audit."""
        known, given = settings.all_metrics(), requirement.given
        needed = [each for each in known[requirement.metric].exposure if not each.if_set]
        for name, value in given.items():
            needed += [each for each in known[name].exposure if value == 1 or not each.if_set]
        if requirement.asks_for_aborts(settings):
            needed = [each for each in needed if not each.of_mission]
        flags = {name for each in needed for name in each.metrics if known[name].is_flag}
        return cls(
            requirement.metric,
            *requirement.limits(settings),
            given,
            tuple(dict.fromkeys(needed)),
            frozenset(flags),
            known[requirement.metric].error,
            Censoring.of(requirement, settings),
        )

    def audited(self, finding: Finding) -> "Criterion":
        """With the error that an audit has measured, if any has."""
        error = finding.method_error
        return self if np.isnan(error) else self._replace(method_error=error)

    def assess(self, runs: Runs) -> Assessment:
        """How these runs stand."""
        values, ok = np.asarray(runs[self.metric]), np.asarray(runs["status"]) == Status.OK
        usable, other = np.isfinite(values) & ok, np.zeros(len(ok), bool)
        for name, wanted in self.given.items():
            found = np.asarray(runs[name])
            other |= ok & np.isfinite(found) & (found != wanted)
            usable &= found == wanted
        values = np.where(usable, values, 0.0)
        margin = np.where(usable, np.minimum(values - self.low, self.high - values), -np.inf)
        short = np.zeros_like(ok) if self.censoring is None else self.censoring.among(runs) & ok
        shown = np.all([np.ones_like(ok), *(self.shows(each, runs) for each in self.exposure)], 0)
        inside = margin >= 0
        untested = inside & ~short & ~shown
        error = np.full(len(ok), self.method_error)
        if self.error is not None and self.error.name in runs:
            error = np.maximum(error, self.error.factor * np.asarray(runs[self.error.name]))
        exposed = ~ok | (usable & (~inside | (shown & ~short)))
        margin = np.where(other | untested, np.inf, margin)
        return Assessment(margin, error, inside & short, untested, exposed)

    def shows(self, exposure: Exposure, runs: Runs) -> np.ndarray:
        """Which runs give this evidence. A result from before it was recorded is not asked."""
        if not all(name in runs for name in exposure.metrics):
            return np.ones(len(runs["status"]), bool)
        found = {name: np.asarray(runs[name]) for name in exposure.metrics}
        signs = [v == 1 if k in self.flags else np.isfinite(v) for k, v in found.items()]
        if exposure.unless is not None:
            signs.append(np.asarray(runs[exposure.unless]) == 0)
        return np.any(signs, 0)

    def most_lacking(self, runs: Runs, untested: np.ndarray) -> Exposure:
        """The evidence that most of the untested runs do not give."""
        return max(self.exposure, key=lambda each: (untested & ~self.shows(each, runs)).sum())
