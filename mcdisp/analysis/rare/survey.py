"""Plain flights before the searches, which show the switches to search and what flights lack."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcdisp.analysis.rare import chains, switches
from mcdisp.analysis.rare.events import Event, Faults, Survey
from mcdisp.analysis.rare.flights import Evaluator, Judge
from mcdisp.analysis.rare.tallies import Count
from mcdisp.analysis.rare.verdict import too_rare
from mcdisp.engine.campaign import Flown
from mcdisp.engine.probes import unprobed
from mcdisp.kernels.probed import Trace
from mcdisp.results.criteria import Criterion

_FLIGHTS = (100, 1000)  # the fewest and the most
_SHARE = 0.004  # of the budget


class Surveyor:
    """Surveys one requirement's flights, under any faults."""

    def __init__(
        self, evaluator: Evaluator, criterion: Criterion, seed: Sequence[int], budget: int
    ) -> None:
        self._evaluator, self._criterion, self._seed = evaluator, criterion, tuple(seed)
        self._flights, self._surveys = (
            int(np.clip(_SHARE * budget, *_FLIGHTS)),
            dict[Faults, Survey](),
        )
        self.unsearched = dict.fromkeys(unprobed(evaluator.campaign.settings))  # paths of switches

    def __call__(self, faults: Faults) -> Survey:
        """The survey with these faults. A scenario without probes needs none."""
        if (probes := self._evaluator.campaign.probes) and faults not in self._surveys:
            judge = self._judge(faults)
            flown = list(self._fly(judge))
            scores = chains.join([judge.scores(*each) for each in flown])
            trace = chains.join([trace for _, trace in flown])
            self.unsearched |= dict.fromkeys(switches.silent(probes, trace))
            self._evaluator.exposed += int(scores.exposed.sum())
            self._evaluator.count(self._flights)
            plain = Count.of(scores.fails, scores.doubted)
            self._surveys[faults] = Survey(switches.seldom_thrown(probes, trace), plain)
        return self._surveys.get(faults, Survey())

    def lack(self, faults: Faults) -> str:
        """Why no flight with these faults is judged."""
        criterion, (flown, _) = self._criterion, next(self._fly(self._judge(faults)))
        runs = flown.metrics | {"status": flown.status}
        untested = criterion.assess(runs).untested
        if criterion.given and not untested.any():
            return too_rare(criterion.given)
        most = criterion.most_lacking(runs, untested)
        return f"no flight that passes it {most.words}, so it was not put to the test"

    def _judge(self, faults: Faults) -> Judge:
        return Judge(Event("both", True, faults), self._criterion)

    def _fly(self, judge: Judge) -> Iterator[tuple[Flown, Trace]]:
        campaign = self._evaluator.campaign
        points = campaign.random_points(self._flights, (*self._seed, len(self._surveys)))
        points = judge.imposed(points, campaign.drawn_once)
        for first in range(0, self._flights, campaign.tile):
            yield campaign.fly_traced(chains.take(points, slice(first, first + campaign.tile)))
