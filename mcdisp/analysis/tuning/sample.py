"""The same runs, flown again and again with other parameter values: common random numbers."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.flights import Flights, Point, Request, Table, by_whole, joined
from mcdisp.analysis.tuning.measures import Goal, Metrics
from mcdisp.compile.backends import Choice
from mcdisp.engine.layout import lay_out
from mcdisp.execution.cluster import Workers
from mcdisp.execution.gather import cut
from mcdisp.execution.job import Job
from mcdisp.execution.journal import Journal, key_of
from mcdisp.execution.run import check_executor, run
from mcdisp.execution.threads import map_sharing
from mcdisp.results.criteria import Criterion
from mcdisp.scenario.context import Problem
from mcdisp.scenario.kinds.dispersions.tabulated import table_rows
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.requirements import Requirement
from mcdisp.scenario.tables.tunables import Tunable
from mcdisp.scenario.tables.tuning import Tuning

_SEED_OFFSET = 2**32


def tuning_of(scenario: Scenario) -> Tuning:
    """A scenario's `[tune]` table. Raises ScenarioError if it has none."""
    if scenario.settings.tune is None:
        example = 'parameters = ["control.damping"] and minimize = { delta_v = 1.0 }'
        raise scenario.error(Problem("tune", f"this table is required; it holds, say, {example}"))
    return scenario.settings.tune


def next_seed(seed: int, sets: int = 1) -> int:
    """The seed of another set of runs."""
    return (seed + sets * _SEED_OFFSET) % 2**63


def for_tuning(scenario: Scenario, runs: int | None, seed: int | None) -> Scenario:
    """The scenario with the runs to tune on. By default they are none of its own."""
    tuning = tuning_of(scenario)
    runs = (
        min([tuning.runs, *table_rows(scenario.settings.dispersions).values()])
        if runs is None
        else runs
    )
    seed = next_seed(scenario.settings.seed) if seed is None else seed
    return scenario.set({"runs": runs, "seed": seed, "tune.runs": runs})


@dataclasses.dataclass(frozen=True)
class Resources:
    """Where a study flies, and what it has flown before."""

    threads: int | None = None
    backend: Choice = "auto"
    client: Any = None  # of a Dask cluster, which then flies everything
    journal: Journal = dataclasses.field(default_factory=Journal)


class Flight(NamedTuple):
    """The sample at one point."""

    table: Table  # (runs,): every metric, and the status
    ok: np.ndarray  # (runs,): whether the run did not fail, and has all that the goal names
    margins: np.ndarray  # (requirements, runs)
    named: Sequence[str]  # the goal's metrics

    def of_runs(self, chosen: np.ndarray) -> Metrics:
        """The goal's metrics of the runs that a mask chooses."""
        return {name: self.table[name][chosen] for name in self.named}


class Sample:
    """A scenario's runs as a function of some parameters, which are laid end to end in a vector."""

    def __init__(
        self,
        scenario: Scenario,
        tunables: Sequence[Tunable],
        resources: Resources,
        requirements: Sequence[Requirement] = (),
    ) -> None:
        check_executor(resources.threads, None)
        settings, layout = scenario.settings, lay_out(scenario)
        self.goal, self.resources = Goal.of(settings), resources
        self.criteria = [Criterion.of(each, settings) for each in requirements]
        self.numbers = [number for tunable in tunables for number in tunable.elements()]
        self._runs, self._seed = np.arange(settings.runs), settings.seed
        build = functools.partial(Flights, resources.backend)
        self._workers = None
        if resources.client is None:
            self._flights = build(scenario, layout)
            self.tile = self._flights.tile
        else:
            identity = Job(scenario, 0, options=("tune", resources.backend)).fingerprint
            self._workers = Workers(resources.client, build, scenario, layout, identity)
            (self.tile,) = self._workers.map(getattr, ["tile"])

    def fly(self, point: np.ndarray, seed: int | None = None) -> Flight:
        """Fly every run, of the scenario's seed or another, with the parameters at `point`, SI.

        The plans and the time grid stay the scenario's.
        """
        values, seed = by_whole(self.numbers, point), self._seed if seed is None else seed

        def work() -> Table:
            requests = [Request(values, seed, runs) for runs in cut(self._runs, self.tile)]
            return joined(self._map(Flights.fly, requests))

        return self._flight(self.resources.journal.once(key_of("fly", point, seed), work))

    def fly_anew(self, scenarios: Sequence[Scenario]) -> list[Flight | None]:
        """Fly each scenario with plans of its own; None for one that cannot be planned."""
        keys = [key_of("anew", each.to_toml()) for each in scenarios]
        work = functools.partial(self._map, Flights.fly_anew)
        tables = self.resources.journal.map(keys, [*map(Point, scenarios)], work)
        return [self._flight(table) if table else None for table in tables]

    def gradient(
        self, point: np.ndarray, chosen: np.ndarray, cotangents: Metrics, seed: int | None = None
    ) -> np.ndarray:
        """The gradient of a statistic, given that by the metrics of the chosen runs.

        Only runs that count are flown, so one that failed cannot spoil it.
        """
        values, seed = by_whole(self.numbers, point), self._seed if seed is None else seed
        runs, names = self._runs[chosen], sorted(cotangents)

        def work() -> Table:
            counting = np.flatnonzero(np.any(list(cotangents.values()), axis=0))
            requests = [
                Request(values, seed, runs[rows], {k: cotangents[k][rows] for k in names})
                for rows in cut(counting, self.tile)
            ]
            parts = list(self._map(Flights.pull, requests))
            return {
                k: sum((part[k] for part in parts), np.zeros_like(v)) for k, v in values.items()
            }

        key = key_of("gradient", point, seed, runs, names, *(cotangents[k] for k in names))
        found = self.resources.journal.once(key, work)
        return np.array([found[number.whole].flat[number.element or 0] for number in self.numbers])

    def run(self, scenario: Scenario, runs: int, seed: int) -> xr.Dataset:
        """A whole campaign of a scenario like this one. The same tile needs no new compilation."""
        given = self.resources
        where = {"threads": given.threads} if given.client is None else {"client": given.client}
        return run(scenario, runs, seed, keep=0, tile=self.tile, backend=given.backend, **where)

    def margins(self, runs: Any) -> np.ndarray:
        """How far inside each requirement each run of a result or a table surely is.

        It has the shape (requirements, runs).
        """
        rows = []
        for criterion in self.criteria:
            found = criterion.assess(runs)
            error = np.nan_to_num(found.error, nan=np.inf)
            rows.append(found.margin - np.where(np.isfinite(found.margin), error, 0.0))
        return np.reshape(rows, (len(rows), len(runs["status"])))

    def _flight(self, table: Table) -> Flight:
        return Flight(table, self.goal.usable(table), self.margins(table), self.goal.metrics)

    def _map(self, work: Callable[..., Table], items: Sequence[Any]) -> Iterator[Table]:
        if self._workers is not None:
            return self._workers.map(work, items)
        return map_sharing(functools.partial(work, self._flights), items, self.resources.threads)
