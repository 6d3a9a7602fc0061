"""The scores of real flights, on this process's threads or on Dask's workers."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mcdisp.analysis.rare.chains import Scores, Task, Walked, join, take
from mcdisp.analysis.rare.events import Event
from mcdisp.analysis.rare.levels import UNTHROWN
from mcdisp.analysis.rare.switches import bit
from mcdisp.engine.campaign import Flown
from mcdisp.engine.standard_normal_space import Column, GivenCampaign, Points
from mcdisp.execution.checkpoints import Checkpoints
from mcdisp.execution.cluster import Workers
from mcdisp.execution.job import Job
from mcdisp.execution.threads import map_in_order
from mcdisp.kernels.probed import Trace
from mcdisp.kernels.status import Status
from mcdisp.results.criteria import Criterion
from mcdisp.results.partial import Partial

_CERTAIN = 40.0  # sigmas: beyond the threshold of any fault that may or may not happen
_MOST_BLOCKS = 200  # of checkpoints, so an interruption loses 0.5 % of the budget, or one task


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchJob(Job):
    """The flights of a rare search, numbered in the order in which its tasks fly them."""

    flights: int  # the whole budget

    @property
    def span(self) -> range:
        return range(self.flights)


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
            normals[:, columns.index(_deciding(name))] = _CERTAIN * (1 - 2 * happens)
        if rest is not None:
            places = [columns.index(_deciding(name)) for name in rest.names]
            normals[:, places] = _CERTAIN * (1 - 2 * rest.draw(normals[:, places]))
        return points._replace(normals=normals)

    def scores(self, flown: Flown, trace: Trace) -> Scores:
        """Impossible draws are left out, since their probability is known without flying."""
        event, runs = self.event, flown.metrics | {"status": flown.status}
        other = {"min": {"high": np.inf}, "max": {"low": -np.inf}}.get(event.side, {})
        whole, found = self.criterion.assess(runs), self.criterion._replace(**other).assess(runs)  # type: ignore[arg-type]
        usable, possible = np.isfinite(found.margin), flown.status != Status.IMPOSSIBLE_DRAW
        failed = (found.margin == -np.inf) & possible & event.takes_failed
        flags = (x == 1 for k, x in flown.metrics.items() if k.rpartition(".")[2] == "aborted")
        aborted = usable & np.any([np.zeros_like(usable), *flags], axis=0)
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


class _Simulated:
    """A `Scorer` that flies, and records the scores of all its flights."""

    def __init__(self, campaign: GivenCampaign, judge: Judge) -> None:
        self._campaign, self._judge, self.record = campaign, judge, list[Scores]()
        self._held: Any = None

    def hold(self, points: Points) -> None:
        self._held = self._campaign.noise(points)

    def attempt(self, moves: Points) -> Scores:
        campaign = self._campaign
        self._tried = campaign.noise(moves, self._held)
        points = self._judge.imposed(moves, campaign.drawn_once)
        self.record.append(self._judge.scores(*campaign.fly_traced(points, self._tried)))
        return self.record[-1]

    def keep(self, accepted: np.ndarray) -> None:
        self._held = self._campaign.either(accepted, self._tried, self._held)


def _simulate(judge: Judge, campaign: GivenCampaign, task: Task) -> tuple[Walked, Scores]:
    return task(scorer := _Simulated(campaign, judge)), join(scorer.record)


class _ScoreLog:
    """The scores of all flights in their order, as checkpoints whose blocks end where tasks do.

    As a `Scorer` it reads them back, and so leads each task to the end that it had before.
    """

    def __init__(self, checkpoints: Checkpoints, note: Callable[[Scores], None], size: int) -> None:
        self._checkpoints, self._note, self._size = checkpoints, note, size
        self._saved = {block.start: block for block in checkpoints.saved}
        self._flights, self._unread, self._unsaved = 0, range(0), list[Scores]()

    def has_next(self) -> bool:
        """Whether the next task's scores are saved."""
        if block := self._saved.pop(self._flights, None):
            self._unread, self._scores = block, Scores(**self._checkpoints.load(block).rows)
        return self._flights in self._unread

    def hold(self, points: Points) -> None:
        pass

    def attempt(self, moves: Points) -> Scores:
        first, count = self._flights - self._unread.start, len(moves.normals)
        self._flights += count
        self._note(scores := take(self._scores, slice(first, first + count)))
        return scores

    def keep(self, accepted: np.ndarray) -> None:
        pass

    def add(self, scores: Scores) -> None:
        """Take those of a task that was flown. Nothing is read after that."""
        self._saved.clear()
        self._unsaved.append(scores)
        if (count := sum(len(each.score) for each in self._unsaved)) >= self._size:
            block = range(self._flights, self._flights + count)
            self._checkpoints.add(block, Partial(join(self._unsaved)._asdict(), {}, {}, {}))
            self._flights, self._unsaved = block.stop, []


class Evaluator:
    """Does the searches' tasks in order. Those that the checkpoints hold are not flown again."""

    def __init__(
        self,
        campaign: GivenCampaign,
        job: SearchJob,
        checkpoints: Checkpoints | None,
        count: Callable[[int], None],
        threads: int | None,
        client: Any,
    ) -> None:
        """`count` is told of flights as they end. Without a Dask `client`, threads fly them."""
        self.campaign, self.count, self._threads = campaign, count, threads
        self.exposed = 0  # flights so far that put their requirement to the test
        self._log = checkpoints and _ScoreLog(checkpoints, self._note, job.flights // _MOST_BLOCKS)
        self._workers = None
        if client is not None:
            build = functools.partial(GivenCampaign, backend=campaign.asked.name, probed=True)
            self._workers = Workers(client, build, job.scenario, campaign.layout, job.fingerprint)

    def fly(self, judge: Judge, tasks: Iterable[Task]) -> Iterator[Walked]:
        """What each task gives."""
        tasks, log = iter(tasks), self._log
        while log and log.has_next() and (task := next(tasks, None)):
            yield task(log)
        work = functools.partial(_simulate, judge)
        if self._workers is None:
            done = map_in_order(functools.partial(work, self.campaign), tasks, self._threads)
        else:
            done = self._workers.map(work, tasks)
        for walked, scores in done:
            if log:
                log.add(scores)
            self._note(scores)
            yield walked

    def _note(self, scores: Scores) -> None:
        self.exposed += int(scores.exposed.sum())
        self.count(len(scores.score))


def _deciding(fault: str) -> Column:
    """The number that decides whether a flight has a fault; see `command._faults` for names."""
    return Column(fault if "." in fault else f"faults.{fault}", 0, 0)
