"""What a thread or a worker flies for a tuning. Each call returns plain arrays by name."""

import dataclasses
import threading
from collections.abc import Iterable, Sequence

import numpy as np

from mcdisp.analysis.tuning.measures import Metrics
from mcdisp.compile.backends import Choice
from mcdisp.compile.recent import Recent
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import Draws
from mcdisp.engine.gradients import Values, Variant
from mcdisp.engine.layout import Layout, lay_out
from mcdisp.errors import ScenarioError
from mcdisp.execution.gather import cut
from mcdisp.execution.journal import key_of
from mcdisp.execution.threads import map_sharing
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tunables import Tunable

Table = dict[str, np.ndarray]

_TILE = 48  # the default sample then fills two cores


def by_whole(numbers: Sequence[Tunable], point: np.ndarray) -> dict[str, np.ndarray]:
    """The whole parameters, SI, with these numbers at the values of a point."""
    nominals = {number.whole: number.nominal for number in numbers}
    values = {whole: nominal.astype(float) for whole, nominal in nominals.items()}
    for number, value in zip(numbers, point, strict=True):
        values[number.whole].flat[number.element or 0] = value
    return values


def joined(tiles: Iterable[Table]) -> Table:
    """The runs of some tiles, end to end."""
    tables = list(tiles)
    return {name: np.hstack([table[name] for table in tables]) for name in tables[0]}


@dataclasses.dataclass(frozen=True)
class Request:
    """At most one tile of runs, with some values changed."""

    values: Values
    seed: int
    runs: np.ndarray
    weights: Metrics = dataclasses.field(default_factory=dict)  # of its metrics, for a gradient

    def __len__(self) -> int:
        return len(self.runs)


@dataclasses.dataclass(frozen=True)
class Point:
    """All the runs of another scenario."""

    scenario: Scenario

    def __len__(self) -> int:
        return self.scenario.settings.runs


class Flights:
    """Of one scenario and its variations."""

    def __init__(self, backend: Choice, scenario: Scenario, layout: Layout) -> None:
        self._campaign, self._backend = Campaign(scenario, None, layout, backend), backend
        self.tile = self._campaign.tile = min(self._campaign.tile, _TILE)
        self._variants, self._assembling = Recent(2), threading.Lock()

    def fly(self, request: Request, threads: int = 1) -> Table:
        """The metrics and the status of the runs, on the scenario's plans."""
        return _fly(self._variant(request).campaign, request.runs, self._draws(request), threads)

    def pull(self, request: Request, threads: int = 1) -> Table:
        """The gradient of their weighted metrics, by each of the values."""
        return self._variant(request).gradient(self._draws(request), request.weights, threads)

    def fly_anew(self, point: Point, threads: int = 1) -> Table:
        """As `fly`, with the point's own plans; empty if it has none."""
        try:
            layout = lay_out(point.scenario)
        except ScenarioError:
            return {}
        campaign = Campaign(point.scenario, self.tile, layout, self._backend)

        def fly(runs: np.ndarray, threads: int) -> Table:
            return _fly(campaign, runs, campaign.sampler.draw(runs), threads)

        return joined(map_sharing(fly, [*cut(np.arange(len(point)), self.tile)], threads))

    def _variant(self, request: Request) -> Variant:
        key = key_of(*request.values, *request.values.values())
        with self._assembling:  # once, for all the tiles of a point
            if (variant := self._variants.find(key)) is None:
                self._variants.keep(key, variant := Variant(self._campaign, request.values))
        return variant

    def _draws(self, request: Request) -> Draws:
        return self._campaign.sampler.draw(request.runs, seed=request.seed)


def _fly(campaign: Campaign, runs: np.ndarray, draws: Draws, threads: int) -> Table:
    flown = campaign.fly_draws(runs, draws, histories=0, statistics=False, threads=threads)
    return flown.metrics | {"status": flown.status}
