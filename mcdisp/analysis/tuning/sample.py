"""The same runs, flown again and again with other parameter values: common random numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.measures import Goal, Metrics
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import Campaign
from mcdisp.engine.draws import Draws
from mcdisp.engine.gradients import Variant
from mcdisp.execution.gather import cut
from mcdisp.execution.run import check_executor, run
from mcdisp.execution.threads import map_sharing
from mcdisp.results.criteria import Criterion
from mcdisp.scenario.context import Problem
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.requirements import Requirement
from mcdisp.scenario.tables.tuning import Tunable, Tuning

_TILE = 48  # the default sample then fills two cores
_SEED_OFFSET = 2**32


def tuning_of(scenario: Scenario) -> Tuning:
    """A scenario's `[tune]` table. Raises ScenarioError if it has none."""
    if scenario.settings.software is not None:
        message = "tune needs gradients, and your own code has none; try its parameters with sweep"
        raise scenario.error(Problem("software", message))
    if scenario.settings.tune is None:
        example = 'parameters = ["control.damping"] and minimize = { delta_v = 1.0 }'
        raise scenario.error(Problem("tune", f"this table is required; it holds, say, {example}"))
    return scenario.settings.tune


def next_seed(seed: int) -> int:
    """The seed of another set of runs."""
    return (seed + _SEED_OFFSET) % 2**63


def for_tuning(scenario: Scenario, runs: int | None, seed: int | None) -> Scenario:
    """The scenario with the runs to tune on. By default they are none of its own."""
    tuning = tuning_of(scenario)
    runs = tuning.runs if runs is None else runs
    seed = next_seed(scenario.settings.seed) if seed is None else seed
    return scenario.set({"runs": runs, "seed": seed, "tune.runs": runs})


class Flight(NamedTuple):
    """The sample at one point."""

    variant: Variant
    metrics: dict[str, np.ndarray]  # (runs,), those that the goal names
    ok: np.ndarray  # (runs,): whether the run did not fail and has them all
    margins: np.ndarray  # (requirements, runs)

    def of_runs(self, chosen: np.ndarray) -> Metrics:
        """The metrics of the runs that a mask chooses."""
        return {name: values[chosen] for name, values in self.metrics.items()}


class Sample:
    """A scenario's runs as a function of some parameters, which are laid end to end in a vector."""

    def __init__(
        self,
        scenario: Scenario,
        tunables: Sequence[Tunable],
        threads: int | None = None,
        requirements: Sequence[Requirement] = (),
        backend: Choice = "auto",
    ) -> None:
        check_executor(threads, None)
        self.goal, self.campaign = Goal.of(scenario.settings), Campaign(scenario, backend=backend)
        self._threads, self._requirements, self._backend = threads, requirements, backend
        self.campaign.tile = min(self.campaign.tile, _TILE)
        self.numbers = [number for tunable in tunables for number in tunable.elements()]
        self._runs = np.arange(scenario.settings.runs)
        self._draws = self.campaign.sampler.draw(self._runs)

    def fly(self, point: np.ndarray) -> Flight:
        """Fly every run with the parameters at `point`, SI."""
        values = {number.whole: number.nominal.astype(float) for number in self.numbers}
        for number, value in zip(self.numbers, point, strict=True):
            values[number.whole][_place(number)] = value
        variant = Variant(self.campaign, values)

        def fly(runs: np.ndarray, threads: int) -> dict[str, np.ndarray]:
            flown = variant.campaign.fly_draws(
                runs, self._draws_of(runs), histories=0, statistics=False, threads=threads
            )
            return flown.metrics | {"status": flown.status}

        tiles = list(map_sharing(fly, [*cut(self._runs, self.campaign.tile)], self._threads))
        result = xr.Dataset({k: ("run", np.hstack([t[k] for t in tiles])) for k in tiles[0]})
        metrics = {name: result[name].values for name in self.goal.metrics}
        return Flight(variant, metrics, self.goal.usable(result), self.margins(result))

    def run(self, scenario: Scenario, runs: int, seed: int) -> xr.Dataset:
        """A whole campaign of a scenario like this one. The same tile needs no new compilation."""
        tile, threads = self.campaign.tile, self._threads
        return run(scenario, runs, seed, keep=0, threads=threads, tile=tile, backend=self._backend)

    def margins(self, result: xr.Dataset) -> np.ndarray:
        """How far inside each requirement each run surely is: (requirements, runs)."""
        settings, rows = self.campaign.settings, []
        for each in self._requirements:
            found = Criterion.of(each, settings).assess(result)
            error = np.nan_to_num(found.error, nan=np.inf)
            rows.append(found.margin - np.where(np.isfinite(found.margin), error, 0.0))
        return np.reshape(rows, (len(rows), result.sizes["run"]))

    def gradient(self, flight: Flight, chosen: np.ndarray, cotangents: Metrics) -> np.ndarray:
        """The gradient of a statistic, given that by the metrics of the chosen runs.

        Only runs that count are flown, so one that failed cannot spoil it.
        """
        runs = self._runs[chosen]

        def vjp(rows: np.ndarray, threads: int) -> np.ndarray:
            weights = {name: values[rows] for name, values in cotangents.items()}
            draws = self._draws_of(runs[rows])
            found: Mapping[str, Any] = flight.variant.gradient(draws, weights, threads)
            return np.array([found[number.whole][_place(number)] for number in self.numbers])

        counting = np.flatnonzero(np.any(list(cotangents.values()), axis=0))
        parts = map_sharing(vjp, [*cut(counting, self.campaign.tile)], self._threads)
        return sum(parts, np.zeros(len(self.numbers)))

    def _draws_of(self, runs: np.ndarray) -> Draws:
        return jax.tree.map(lambda array: array[runs], self._draws)


def _place(number: Tunable) -> tuple[int, ...]:
    return () if number.element is None else (number.element,)
