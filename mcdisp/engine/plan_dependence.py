"""Which parameters the phases' plans and times depend on, by changing them and planning again."""

import contextlib
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from mcdisp.engine.layout import lay_out
from mcdisp.errors import ScenarioError
from mcdisp.scenario.document.paths import traced_parameter
from mcdisp.scenario.scenario import Scenario

_NUDGE = 1e-4  # of a value, or of its SI unit if it is 0


def planned_from(scenario: Scenario, paths: Sequence[str]) -> Iterator[str]:
    """Those of these traced parameters that change the plan, found by bisection."""
    for nudge in (_NUDGE, -_NUDGE):
        changes = {}
        for k, path in enumerate(paths):
            quantity, value = traced_parameter(scenario.settings, path)
            # Unequal shares, since a plan may depend on the ratio of two parameters.
            change = nudge * np.exp(k / len(paths)) * np.where(value, np.abs(value), 1.0)
            changes[path] = quantity.written(np.add(value, change).tolist())
        with contextlib.suppress(ScenarioError):
            both = (scenario, scenario.set(changes))
            ours, theirs = (jax.tree.leaves(lay_out(each).legs) for each in both)
            if len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs)):
                return
            if len(paths) == 1:
                yield paths[0]
            break
    if len(paths) > 1:
        yield from planned_from(scenario, paths[: len(paths) // 2])
        yield from planned_from(scenario, paths[len(paths) // 2 :])
