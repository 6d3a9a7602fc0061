"""The scores of real flights, on this process's threads or on Dask's workers."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from mcdisp.analysis.rare.chains import Scores, Task, Walked
from mcdisp.analysis.rare.journal import Journal
from mcdisp.analysis.rare.parts import Event
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Flown
from mcdisp.engine.given import Column, GivenCampaign, Points
from mcdisp.engine.layout import Layout
from mcdisp.execution.threads import map_in_order
from mcdisp.kernels.status import Status
from mcdisp.results.criteria import Criterion
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.requirements import Requirement

_CERTAIN = 40.0  # sigmas: beyond the threshold of any fault that may or may not happen
_SCORES = np.dtype([("score", "<f8"), ("unresolved", "?"), ("judged", "?"), ("aborted", "?")])

Done = tuple[Walked, bytes]  # with the scores of all its flights


class Judge(NamedTuple):
    """Scores flights for one event, as `results.requirements` judges a campaign's runs."""

    event: Event
    criterion: Criterion  # with this event's limit alone

    @classmethod
    def of(cls, requirement: Requirement, settings: Settings, event: Event) -> "Judge":
        """For one of a requirement's events."""
        criterion = Criterion.of(requirement, settings)
        if event.side == "max":
            return cls(event, criterion._replace(low=-np.inf))
        return cls(event, criterion._replace(high=np.inf))

    @property
    def limit(self) -> float:
        """Of this event's side."""
        return self.criterion.high if self.event.side == "max" else self.criterion.low

    def imposed(self, points: Points, columns: list[Column]) -> Points:
        """The same points, with this event's faults and in its tail."""
        tail = self.event.tail
        normals = points.normals.copy() if tail is None else tail.holding(points.normals)
        for name, happens in self.event.faults:
            normals[:, columns.index(Column(f"faults.{name}", 0, 0))] = _CERTAIN * (1 - 2 * happens)
        return points._replace(normals=normals)

    def scores(self, flown: Flown) -> Scores:
        """Impossible draws are left out, since their probability is known without flying."""
        found = self.criterion.assess(flown.metrics | {"status": flown.status})
        usable = np.isfinite(found.margin)
        failed = (found.margin == -np.inf) & (flown.status != Status.IMPOSSIBLE_DRAW)
        failed &= self.event.takes_failed
        aborted = usable & (flown.metrics.get("aborted", 0) == 1)
        if self.event.aborted is not None:
            usable &= aborted == self.event.aborted
        score = np.where(usable, -found.margin, np.where(failed, np.inf, -np.inf))
        return Scores(score, usable & found.unresolved, found.judged, aborted)


class _Flier:
    def __init__(self, campaign: GivenCampaign, judge: Judge) -> None:
        self._campaign, self._judge, self.record = campaign, judge, b""
        self._held: Any = None

    def hold(self, points: Points) -> None:
        self._held = self._campaign.noise(points)

    def attempt(self, moves: Points) -> Scores:
        campaign = self._campaign
        self._tried = campaign.noise(moves, self._held)
        points = self._judge.imposed(moves, campaign.drawn_once)
        scores = self._judge.scores(campaign.fly_points(points, self._tried))
        self.record += np.rec.fromarrays(list(scores), _SCORES).tobytes()
        return scores

    def keep(self, accepted: np.ndarray) -> None:
        self._held = self._campaign.either(accepted, self._tried, self._held)


class _Recalled:
    """Gives a task the scores that it had before, and so leads it to the same end."""

    def __init__(self, record: bytes) -> None:
        self._rows = np.frombuffer(record, _SCORES)

    def hold(self, points: Points) -> None:
        pass

    def attempt(self, moves: Points) -> Scores:
        rows, self._rows = np.split(self._rows, [len(moves.normals)])
        return Scores(*(rows[name].copy() for name in Scores._fields))

    def keep(self, accepted: np.ndarray) -> None:
        pass


def _do(campaign: GivenCampaign, judge: Judge, task: Task) -> Done:
    return task(flier := _Flier(campaign, judge)), flier.record


@dataclasses.dataclass
class Crew:
    """Does tasks in order, but for those that the journal has."""

    campaign: GivenCampaign
    journal: Journal
    count: Callable[[int], None]  # is told of flights as they end
    threads: int | None = None
    client: Any = None

    def fly(self, judge: Judge, tasks: Iterable[Task]) -> Iterator[Walked]:
        """What each task gives."""
        tasks = iter(tasks)
        for task in tasks:
            if (record := self.journal.read()) is None:
                tasks = itertools.chain([task], tasks)
                break
            self.count(len(record) // _SCORES.itemsize)
            yield task(_Recalled(record))
        for walked, record in self._map(judge, tasks):
            self.journal.write(record)
            self.count(len(record) // _SCORES.itemsize)
            yield walked

    def _map(self, judge: Judge, tasks: Iterable[Task]) -> Iterator[Done]:
        if self.client is None:
            return map_in_order(functools.partial(_do, self.campaign, judge), tasks, self.threads)
        order, submit = self._order, functools.partial(self.client.submit, pure=False)
        threads = 2 * sum(self.client.nthreads().values())  # each waits for one task
        return map_in_order(lambda t: submit(_on_worker, order, judge, t).result(), tasks, threads)

    @functools.cached_property
    def _order(self) -> Any:
        campaign = self.campaign
        # As NumPy arrays: a JAX array would be unpickled as float32.
        timeline, legs = jax.device_get((campaign.layout.timeline, campaign.layout.legs))
        layout = dataclasses.replace(campaign.layout, timeline=timeline, legs=legs)
        order = _Order(campaign.scenario, layout, campaign.asked.name)
        return self.client.submit(lambda: order, pure=False)


@dataclasses.dataclass
class _Order:
    scenario: Scenario
    layout: Layout
    backend: Choice

    @functools.cached_property
    def campaign(self) -> GivenCampaign:
        return GivenCampaign(self.scenario, self.layout, self.backend)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "campaign"}


def _on_worker(order: _Order, judge: Judge, task: Task) -> Done:
    return _do(order.campaign, judge, task)
