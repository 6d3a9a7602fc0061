"""The points that a search ended on, judged on the scenario's own runs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning import remarks
from mcdisp.analysis.tuning.evaluations import Evaluations, Visit
from mcdisp.analysis.tuning.front import undominated
from mcdisp.analysis.tuning.holdout import Comparison
from mcdisp.analysis.tuning.measures import Estimate
from mcdisp.analysis.tuning.truth import SideEffect, cut_short, side_effect, side_effects
from mcdisp.errors import ScenarioError
from mcdisp.execution.journal import key_of
from mcdisp.results import notices
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.accuracy import coarse_flight

_SIGNIFICANT = 2.0  # standard errors


class Design(NamedTuple):
    """A point as the scenario that would be written."""

    visit: Visit
    scenario: Scenario
    effects: list[SideEffect]
    comparison: Comparison | None = None  # with the start, once it is judged
    cut: tuple[str, ...] = ()  # the outcomes that it makes commoner
    warnings: tuple[str, ...] = ()  # of the judging
    doubts: tuple[str, ...] = ()  # those that withhold verdicts

    @classmethod
    def of(cls, evaluations: Evaluations, start: Scenario, visit: Visit) -> "Design":
        """Before it is judged."""
        effects = dict.fromkeys(_effects(evaluations, start, visit))
        return cls(visit, evaluations.restate(start, visit.values), [*effects])

    def judged(self, start: Scenario, before: xr.Dataset, after: xr.Dataset) -> "Design":
        """Given the campaigns of the start and of this."""
        settings, own = start.settings, self.scenario.settings
        cut = tuple(cut_short(settings, before, after))
        voided = [effect.words for effect in self.effects if effect.voids]
        voided += [*filter(None, [coarse_flight(settings)]), *_doubts(own, after), *cut]
        return self._replace(
            comparison=Comparison.of(settings, before, after, voided, own),
            cut=cut,
            warnings=(*cut, *remarks.of_results(settings, before, after)),
            doubts=tuple(remarks.doubts_of(before, after)),
        )

    @property
    def is_sound(self) -> bool:
        """Whether it was judged to meet the requirements and the limits, and to lose no runs."""
        return self.comparison is not None and self.comparison.is_acceptable and not self.cut

    def aims(self, point: int = 1) -> tuple[Estimate, Estimate]:
        """The objective and the second aim on the judging runs. `point` 0 is the start."""
        assert self.comparison is not None
        goal, metrics = self.comparison.goal, self.comparison.metrics[point]
        return goal.aim.of(metrics), goal.against.of(metrics)


def judging_campaign(
    scenario: Scenario, evaluations: Evaluations, runs: int, seed: int
) -> xr.Dataset:
    """The scenario's own runs."""
    sample, key = evaluations.sample, key_of("judging", scenario.to_toml(), runs, seed)
    return sample.resources.journal.once(key, lambda: sample.run(scenario, runs, seed))


def front_of(designs: Sequence[Design]) -> list[Design]:
    """Those that meet the requirements and the limits, and that no other betters in both aims."""
    sound = [design for design in designs if design.is_sound]
    levels = [np.array([aim.value for aim in design.aims()]) for design in sound]
    return [sound[k] for k in undominated(levels)]


def preferred(front: Sequence[Design]) -> Design:
    """The one of least objective that is no worse than the start in the second aim, or nearest."""
    for design in front:
        change = design.aims()[1].plus(design.aims(0)[1], -1.0)
        if change.value <= _SIGNIFICANT * np.nan_to_num(change.error):
            return design
    return front[-1]


def _effects(evaluations: Evaluations, start: Scenario, visit: Visit) -> Iterator[SideEffect]:
    numbers, first = evaluations.numbers, evaluations.start.values
    moved = {numbers[k].whole: numbers[k] for k in np.flatnonzero(visit.values != first).tolist()}
    for whole, number in moved.items():
        if number.quantity.traced:
            yield from filter(None, [side_effect(start, whole)])
            continue
        is_own = [each.whole == whole for each in numbers]
        try:
            other = evaluations.restate(start, np.where(is_own, visit.values, first))
        except ScenarioError:  # it is valid only with the other changes
            other = evaluations.restate(start, visit.values)
        yield from side_effects(start, other, whole)


def _doubts(settings: Settings, tuned: xr.Dataset) -> list[str]:
    """Why the objective and its limits cannot be believed, as tuned."""
    assert settings.tune is not None
    known = settings.all_metrics()
    own = (known[name].doubt for name in sorted(settings.tune.named_metrics()))
    return [*filter(None, own), *notices.doubts(tuned)]
