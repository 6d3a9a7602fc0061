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
from mcdisp.analysis.rare.levels import UNTHROWN
from mcdisp.analysis.rare.parts import Event
from mcdisp.analysis.rare.switches import bit
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Flown
from mcdisp.engine.layout import Layout
from mcdisp.engine.standard_normal_space import Column, GivenCampaign, Points
from mcdisp.execution.threads import map_in_order
from mcdisp.kernels.probed import Trace
from mcdisp.kernels.status import Status
from mcdisp.results.criteria import Criterion
from mcdisp.scenario.scenario import Scenario

_CERTAIN = 40.0  # sigmas: beyond the threshold of any fault that may or may not happen
_SCORES = np.dtype([(k, {"score": "<f8", "thrown": "<i8"}.get(k, "?")) for k in Scores._fields])

Done = tuple[Walked, bytes]  # with the scores of all its flights


class Judge(NamedTuple):
    """Scores flights for one event, as `results.requirements` judges a campaign's runs."""

    event: Event
    criterion: Criterion  # of the whole requirement

    @property
    def limit(self) -> float:
        """Of this event's side."""
        return self.criterion.high if self.event.side == "max" else self.criterion.low

    def imposed(self, points: Points, columns: list[Column]) -> Points:
        """The same points, with this event's faults and in its tail."""
        tail, rest = self.event.tail, self.event.rest
        normals = points.normals.copy() if tail is None else tail.holding(points.normals)
        for name, happens in self.event.faults:
            normals[:, columns.index(Column(f"faults.{name}", 0, 0))] = _CERTAIN * (1 - 2 * happens)
        if rest is not None:
            places = [columns.index(Column(f"faults.{name}", 0, 0)) for name in rest.names]
            normals[:, places] = _CERTAIN * (1 - 2 * rest.draw(normals[:, places]))
        return points._replace(normals=normals)

    def scores(self, flown: Flown, trace: Trace) -> Scores:
        """Impossible draws are left out, since their probability is known without flying."""
        event, runs = self.event, flown.metrics | {"status": flown.status}
        other = {"min": {"high": np.inf}, "max": {"low": -np.inf}}.get(event.side, {})
        whole, found = self.criterion.assess(runs), self.criterion._replace(**other).assess(runs)  # type: ignore[arg-type]
        usable, possible = np.isfinite(found.margin), flown.status != Status.IMPOSSIBLE_DRAW
        failed = (found.margin == -np.inf) & possible & event.takes_failed
        aborted = usable & (flown.metrics.get("aborted", 0) == 1)
        if event.aborted is not None:
            usable &= aborted == event.aborted
        score = np.where(usable, -found.margin, np.where(failed, np.inf, -np.inf))
        thrown = np.zeros(len(score), np.int64)
        for k, switch in enumerate(event.switches):
            throws, signal = switch.of(trace, flown.metrics)
            thrown |= throws * bit(k)
            if k == event.switch:
                usable &= throws
                score = np.where(throws, score, np.where(possible, _towards(signal), -np.inf))
        usable &= (allowed := thrown & event.barred == 0)
        fails = (whole.margin < 0) & possible
        return Scores(
            np.where(allowed, score, -np.inf),
            usable & found.unresolved,
            whole.judged,
            aborted,
            thrown,
            fails,
            fails | whole.unresolved,
            whole.exposed,
        )


def _towards(signal: np.ndarray) -> np.ndarray:
    """The score of a flight that has yet to throw a switch. It is below any of the metric's."""
    return UNTHROWN * np.exp(40 - np.minimum(np.arcsinh(signal), 39))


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
        scores = self._judge.scores(*campaign.fly_traced(points, self._tried))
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
class Executor:
    """Does tasks in order, but for those that the journal has."""

    campaign: GivenCampaign
    journal: Journal
    count: Callable[[int], None]  # is told of flights as they end
    threads: int | None = None
    client: Any = None
    exposed: int = 0  # flights so far that put their requirement to the test

    def fly(self, judge: Judge, tasks: Iterable[Task]) -> Iterator[Walked]:
        """What each task gives."""
        tasks = iter(tasks)
        for task in tasks:
            if (record := self.journal.read()) is None:
                tasks = itertools.chain([task], tasks)
                break
            self._note(record)
            yield task(_Recalled(record))
        for walked, record in self._map(judge, tasks):
            self.journal.write(record)
            self._note(record)
            yield walked

    def _note(self, record: bytes) -> None:
        rows = np.frombuffer(record, _SCORES)
        self.exposed += int(rows["exposed"].sum())
        self.count(len(rows))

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
        return GivenCampaign(self.scenario, self.layout, self.backend, probed=True)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "campaign"}


def _on_worker(order: _Order, judge: Judge, task: Task) -> Done:
    return _do(order.campaign, judge, task)
