"""Which metrics a parameter changes by moving what they are measured from.

A metric's record names the tables or keys of its goal. A phase's table also holds gains and speeds,
so there the parameter is perturbed, the scenario is planned again, and what the phase aims at is
compared. That serves a plug-in's phase too.
"""

import contextlib
import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from mcdisp.engine.campaign import Campaign
from mcdisp.errors import ScenarioError
from mcdisp.kernels.closed_loop import ClosedLoop, Loop
from mcdisp.kernels.module import Tree
from mcdisp.scenario.document.paths import is_within, traced_parameter, traced_values
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.outcomes import mission_metrics, phase_metrics

_DELTA = 1e-3  # of a value, or of its SI unit if it is 0
_ROUNDING = 1e-10


def phases_of(settings: Settings) -> list[tuple[str, int, int]]:
    """The path of each phase of each vehicle, the vehicle's number, and the phase's."""
    return [
        (view.whole_path(path), vehicle, k)
        for vehicle, view in enumerate(settings.views().values())
        for k, path in enumerate(view.phase_paths().values())
    ]


class GoalDependence:
    """What the parameter at the path `whole` moves."""

    def __init__(
        self, scenario: Scenario, whole: str, plans: bool, other: Scenario | None = None
    ) -> None:
        """`plans` is whether a plan may depend on it. `other` has another value of it.

        That is needed if it is not traced; by default it is nudged.
        """
        self._scenario, self._whole, self._plans, self._other = scenario, whole, plans, other
        settings = scenario.settings
        self._metrics, self._phases = settings.all_metrics(), phases_of(settings)
        # An abort is a true outcome, by whichever way the phases lead to their goals.
        mishaps = {name for name, metric in self._metrics.items() if metric.is_mishap}
        self._of_ends = mishaps | {
            view.whole_metric(name)
            for view in settings.views().values()
            for name in (*mission_metrics(view), *phase_metrics(view))
        }
        self._of_ends |= {k for k, v in self._metrics.items() if self._of_ends & set(v.parts)}

    def moved_among(self, names: Iterable[str]) -> list[str]:
        """Those of these metrics that are measured from something that it moves."""
        return sorted(
            name
            for name in names
            if any(self._moves(path, name in self._of_ends) for path in self._metrics[name].goal)
        )

    def moves_a_goal(self) -> bool:
        """Whether it moves where any phase ends, or any other goal than a phase's way there."""
        paths = {path for metric in self._metrics.values() for path in metric.goal}
        return any(self._moves(path, True) for path in sorted(paths))

    def _moves(self, path: str, at_end: bool) -> bool:
        places = [(vehicle, k) for own, vehicle, k in self._phases if own == path]
        if not places:
            return is_within(self._whole, path)
        if not at_end and self._whole.rpartition(".")[0] == path:
            return True
        if not self._plans:
            return False
        if self._loops is None:
            return is_within(self._whole, path)
        vehicle, k = places[-1]
        loops = [each.vehicle(vehicle) for each in self._loops]
        goal = loops[0].monitoring.goals.phases[k]
        if at_end and goal.is_final and self._is_retimed:
            return False  # a goal that moves, as one in orbital elements does, is met elsewhere
        if _differ(*(loop.monitoring.goals.phases[k].state for loop in loops)):
            return True
        if at_end and not (is_within(self._whole, path) and _guidance_ends(loops[0], k)):
            return False
        if at_end and self._other is not None and goal.state is not None:
            # Guidance holds its times, so it differs although it leads to the same place.
            return _differ(*(_guided_goals(loop, k) for loop in loops))
        return _differ(*(loop.software.pilot.phases[k].guidance for loop in loops))

    @functools.cached_property
    def _is_retimed(self) -> bool:
        """Whether the other scenario differs in no traced number."""
        own = traced_values(self._scenario.settings)
        return self._other is not None and traced_values(self._other.settings) == own

    @functools.cached_property
    def _loops(self) -> tuple[ClosedLoop, ClosedLoop] | None:
        """The nominal loop, and that with another value; None if they cannot be compared."""
        if self._other is not None:
            with contextlib.suppress(ScenarioError):
                if phases_of(self._other.settings) == self._phases:
                    return Campaign(self._scenario).nominal, Campaign(self._other).nominal
            return None
        quantity, value = traced_parameter(self._scenario.settings, self._whole)
        change = _DELTA * np.where(value, np.abs(value), 1.0)
        for nudged in (np.add(value, change), np.subtract(value, change)):
            with contextlib.suppress(ScenarioError):
                other = self._scenario.set({self._whole: quantity.written(nudged.tolist())})
                return Campaign(self._scenario).nominal, Campaign(other).nominal
        return None


def _guidance_ends(loop: Loop, k: int) -> bool:
    """Whether it is the k-th phase's guidance that says where a run should end."""
    phase = loop.software.pilot.phases[k]
    if loop.monitoring.goals.phases[k].state is None:
        return True

    def own_goal() -> Tree:
        tick = loop.timeline.tick(jnp.int32(0))
        return phase.guidance.step(phase.guidance.init(), tick, jnp.zeros(6))[1].goal_rtn

    with jax.enable_x64(True):
        return jax.eval_shape(own_goal) is not None


def _guided_goals(loop: Loop, k: int) -> Tree:
    """Where the k-th phase's guidance says a run should end, at the grid's first and last steps."""

    def goals(loop: Loop, steps: np.ndarray) -> Tree:
        guidance = loop.software.pilot.phases[k].guidance
        ticks = (loop.timeline.tick(step).replace(entering=True) for step in steps)
        return [guidance.step(guidance.init(), tick, jnp.ones(6))[1].goal_rtn for tick in ticks]

    with jax.enable_x64(True):
        return jax.jit(goals)(loop, np.array([0, loop.timeline.steps - 1], np.int32))


def _differ(one: Tree, other: Tree) -> bool:
    ours, theirs = ([np.asarray(x, float) for x in jax.tree.leaves(tree)] for tree in (one, other))
    return [x.shape for x in ours] != [x.shape for x in theirs] or not all(
        np.allclose(a, b, _ROUNDING, 0, equal_nan=True) for a, b in zip(ours, theirs, strict=True)
    )
