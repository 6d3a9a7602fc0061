"""Flying tiles with a scenario's external software."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from mcdisp.compile.kernel import hosted
from mcdisp.compile.lane_rules import Lanes
from mcdisp.compile.recent import Recent
from mcdisp.engine.draws import Draws
from mcdisp.engine.outcomes import Outcome
from mcdisp.engine.tile import Linking, Request
from mcdisp.external import trial
from mcdisp.external.flight import Flight, fly
from mcdisp.kernels.external import Link
from mcdisp.kernels.status import Status
from mcdisp.scenario.scenario import Scenario

Failures = dict[int, tuple[float, str]]  # by a run's place in its tile: the time (s) and the cause

_passed, _trying = Recent(64), threading.Lock()  # test flights


class _HostLink(Link):
    peer: Any

    def exchange(self, wanted: Array, inputs: Array, size: int) -> Array:
        return hosted.exchange(self.peer, wanted, inputs, size)


class LinkedSoftware:
    """A scenario's code. The first tile that it flies is preceded by a test flight."""

    def __init__(self, scenario: Scenario) -> None:
        """Raises ScenarioError if the scenario has been given none."""
        scenario.check_code()
        assert scenario.code is not None
        views = scenario.settings.views()
        self._numbers = [k for k, view in enumerate(views.values()) if view.software is not None]
        self._views = {name: view for name, view in views.items() if view.software is not None}
        self._codes: dict[str, Any] = {name: scenario.code.of_vehicle(name) for name in self._views}
        self._key = (scenario.code.digest, scenario.planned_as.to_toml())
        self._is_tried = all(code.is_debugged for code in self._codes.values())
        self.warnings = dict[str, None]()  # that its flights so far give cause for

    @property
    def is_several(self) -> bool:
        """Whether several vehicles have software. A kernel has one host, so XLA flies them."""
        return len(self._views) > 1

    def fly(
        self, launch: Callable[[Request], Outcome], request: Request, draws: Draws, width: int
    ) -> tuple[Outcome, Failures]:
        """The outcome that `launch` gives of a tile of this width, and its software's failures."""

        def launch_with(runs: int, *addresses: int) -> Outcome:
            links = (_HostLink(Lanes(np.full(width, each, np.uint64))) for each in addresses)  # type: ignore[arg-type]
            linking = Linking(dict(zip(self._numbers, links, strict=True)))
            return jax.block_until_ready(
                launch(request._replace(runs=np.int32(runs), link=linking))
            )

        def flight_of(runs: int, is_trial: bool) -> tuple[list[Flight], Outcome]:
            flights = [self._flight(name, draws, runs, width) for name in self._views]
            return flights, fly(flights, functools.partial(launch_with, runs), is_trial)

        runs = int(request.runs)
        with _trying:
            if not self._is_tried and not _passed.find(self._key):
                flight_of(min(runs, trial.RUNS), True)
                if runs >= trial.RUNS and draws.possible[: trial.RUNS].all():
                    _passed.keep(self._key, True)
            self._is_tried = True
        flights, outcome = flight_of(runs, False)
        self.warnings.update(dict.fromkeys(line for each in flights for line in each.warnings()))
        failed = np.flatnonzero(np.asarray(outcome.status)[:runs] == Status.SOFTWARE_FAILURE)
        return outcome, {slot: self._failure(flights, slot) for slot in failed.tolist()}

    def _flight(self, vehicle: str, draws: Draws, runs: int, width: int) -> Flight:
        view = self._views[vehicle]
        assert view.software is not None
        drawn = {own: x for path, x in draws.values.items() if (own := view.own_path(path))}
        parameters = view.software.parameter_rows(drawn, len(draws.possible))[:runs]
        interface = view.software.interface(view)
        return Flight(self._codes[vehicle], interface, width, parameters, draws.possible[:runs])

    def _failure(self, flights: list[Flight], slot: int) -> tuple[float, str]:
        """The earliest of a run's, with the vehicle's name if several have software."""
        named = list(zip(self._views, flights, strict=True))
        failing = [each for each in named if each[1].has_failed(slot)] or named
        time, cause, name = min((*flight.failure(slot), name) for name, flight in failing)
        return time, f"{name}: {cause}" if self.is_several else cause
