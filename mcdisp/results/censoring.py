"""The runs whose metric is of a phase or a mission that they did not fly to its end."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.requirements import Requirement


class Censoring(NamedTuple):
    """Part of a phase is cheaper, shorter and farther off than the whole, so it proves nothing."""

    reason: str
    phase: str | None = None  # as in metrics; None for the whole mission
    following: str | None = None  # the mission's next phase
    by_abort: bool = True  # whether leaving it for an abort counts
    by_timeout: bool = False
    by_tank: bool = False  # whether running dry counts
    prefix: str = ""  # of the names of its vehicle's metrics

    @classmethod
    def of(cls, requirement: Requirement, settings: Settings) -> "Censoring | None":
        """None if every run's value is what the requirement asks about."""
        view, metric = (
            settings.view_of(requirement.metric),
            settings.all_metrics()[requirement.metric],
        )
        prefix, asks_for_aborts = view.whole_metric(""), requirement.asks_for_aborts(settings)
        given = {
            k.removeprefix(prefix): v for k, v in requirement.given.items() if k.startswith(prefix)
        }
        found = cls._of(
            requirement.model_copy(update={"given": given}), metric, view, asks_for_aborts
        )
        return found and found._replace(prefix=prefix)

    @classmethod
    def _of(
        cls, requirement: Requirement, metric: Metric, settings: Settings, asks_for_aborts: bool
    ) -> "Censoring | None":
        can_run_dry = "out_of_propellant" in settings.all_metrics()
        left = cls._by_sequence(requirement, metric, settings, asks_for_aborts)
        is_budget = metric.is_budget and requirement.max is not None
        if not (is_budget and can_run_dry) or "out_of_propellant" in requirement.given:
            return left
        dry = "they ran out of propellant, so they spent less than they needed"
        if left is None:
            return cls(dry, by_abort=False, by_tank=True)
        return left._replace(reason=f"{dry}; or {left.reason}", by_tank=True)

    @classmethod
    def _by_sequence(
        cls, requirement: Requirement, metric: Metric, settings: Settings, asks_for_aborts: bool
    ) -> "Censoring | None":
        if not settings.sequenced or not metric.needs_completion:
            return None
        by_abort = bool(settings.aborts) and not asks_for_aborts
        if (name := metric.phase) is None:
            advice = "give { aborted = 0 }, or judge a phase's own metric"
            return cls(f"an abort came before its arrival; {advice}") if by_abort else None
        own = identifier(name, settings.phase_names())
        for abort in settings.aborts:
            if any(phase.name == name for phase in abort.phases):
                advice = f"give {{ aborted_{identifier(abort.name, settings.aborts)} = 1 }}"
                return cls(f"they do not fly the phase {name!r}; {advice}", own, by_abort=False)
        mission = [identifier(phase.name, settings.phase_names()) for phase in settings.phases]
        following = dict(pairwise(mission)).get(own)
        is_deadline = metric.is_deadline and requirement.max is not None
        by_timeout = is_deadline and requirement.given.get(f"timed_out_{own}") != 1
        causes = [f"the phase {name!r} timed out"] if by_timeout else []
        if settings.aborts:
            causes.append(f"an abort came before the end of the phase {name!r}")
        reason = f"{', or '.join(causes)}; use given to leave such runs out"
        return cls(reason, own, following, by_abort, by_timeout) if causes else None

    def among(self, metrics: Mapping[Any, Any]) -> np.ndarray:
        """Those runs, from the per-run metrics."""
        if self.prefix:
            own = (k for k in map(str, metrics) if k.startswith(self.prefix))
            metrics = {name.removeprefix(self.prefix): metrics[name] for name in own}
        dry = np.asarray(metrics.get("out_of_propellant", 0) == 1) & self.by_tank
        return dry | self._left(metrics)

    def _left(self, metrics: Mapping[Any, Any]) -> np.ndarray:
        left = np.asarray(metrics.get("aborted", 0) == 1) & self.by_abort
        if self.phase is None:
            return left
        if self.following is not None:
            left = left & np.isnan(np.asarray(metrics[f"end_time_{self.following}"]))
        unflown = np.isnan(np.asarray(metrics[f"end_time_{self.phase}"]))
        # A phase that times out has had its full length, even if an abort follows.
        timed_out = np.asarray(metrics.get(f"timed_out_{self.phase}", 0) == 1)
        return unflown | np.where(timed_out, self.by_timeout, left)
