"""Flying tiles with a scenario's external software."""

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
from mcdisp.engine.tile import Request
from mcdisp.external import trial
from mcdisp.external.flight import Flight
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
        assert scenario.code is not None and scenario.settings.software is not None
        self._code, self._spec = scenario.code, scenario.settings.software
        self._interface = self._spec.interface(scenario.settings)
        self._key = (self._code.digest, scenario.planned_as.to_toml())
        self._is_tried = self._code.is_debugged
        self.warnings = dict[str, None]()  # that its flights so far give cause for

    def fly(
        self, launch: Callable[[Request], Outcome], request: Request, draws: Draws, width: int
    ) -> tuple[Outcome, Failures]:
        """The outcome that `launch` gives of a tile of this width, and its software's failures."""

        def launch_with(runs: int, address: int) -> Outcome:
            link = _HostLink(Lanes(np.full(width, address, np.uint64)))  # type: ignore[arg-type]
            return jax.block_until_ready(launch(request._replace(runs=np.int32(runs), link=link)))

        def flight_of(runs: int, is_trial: bool) -> tuple[Flight, Outcome]:
            given = parameters[:runs], np.asarray(draws.possible[:runs])
            flight = Flight(self._code, self._interface, width, *given)
            return flight, flight.fly(lambda address: launch_with(runs, address), is_trial)

        runs = int(request.runs)
        parameters = self._spec.parameter_rows(draws.values, runs)
        with _trying:
            if not self._is_tried and not _passed.find(self._key):
                flight_of(min(runs, trial.RUNS), True)
                if runs >= trial.RUNS and draws.possible[: trial.RUNS].all():
                    _passed.keep(self._key, True)
            self._is_tried = True
        flight, outcome = flight_of(runs, False)
        self.warnings.update(dict.fromkeys(flight.warnings()))
        failed = np.flatnonzero(np.asarray(outcome.status)[:runs] == Status.SOFTWARE_FAILURE)
        return outcome, {slot: flight.failure(slot) for slot in failed.tolist()}
