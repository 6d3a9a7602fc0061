"""A scenario's `[tune]` objective as a function that JAX can differentiate.

The campaign is flown beside the caller's computation, not inside it. So it is float64 and uses
every core, whatever the caller has configured or compiled.
"""

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.analysis.tuning.methods import check_differentiable
from mcdisp.analysis.tuning.sample import Resources, Sample, for_tuning
from mcdisp.analysis.tuning.truth import side_effect, with_truth_held
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import check_backend
from mcdisp.execution.threads import aside
from mcdisp.files import PathLike
from mcdisp.kernels.module import one_revision, revision
from mcdisp.results import notices
from mcdisp.scenario.context import Problem
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.tables.tunables import Tunable, switch_behind

_PENALTY = 100.0  # the cost of a measure that passes its limit by all of that limit

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def objective(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    threads: int | None = None,
    backend: Choice = "auto",
) -> Callable[[Mapping[str, Any]], Any]:
    """The cost that a scenario's `[tune]` table describes, as a function of parameter values.

    The function takes values in SI by path, for any parameters that can vary, and flies the same
    runs at each call. `jax.grad`, `jax.jit` and `jax.vmap` work on it; second derivatives do not.
    Each limit adds 100 times the square of its relative excess. Failed runs are left out, with a
    warning; if all fail the cost is infinite. The time grid, the plans and the true first error
    stay the scenario's. Requirements add nothing.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        runs, seed: of the campaign; by default those that `tune` would tune on.
        threads: to fly on. By default they fill the machine.
        backend: as for `run`.
    """
    check_backend(backend)
    scenario = for_tuning(load(scenario), runs, seed)
    check_differentiable(scenario)
    notices.announce(scenario.warnings)
    function_of = functools.cache(functools.partial(_Function, scenario, threads, backend))

    made_at = revision()

    def cost(values: Mapping[str, Any]) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(dict(values)))
        arrays: Any = jnp if traced else np
        given = {path: arrays.asarray(values[path], float) for path in sorted(values)}
        with one_revision(made_at):
            function = aside(function_of, tuple((path, a.shape) for path, a in given.items()))
        notices.announce(function.warnings)
        pairs = zip(given.values(), function.shapes, strict=True)
        parts = (arrays.broadcast_to(*pair).ravel() for pair in pairs)
        point = arrays.concatenate([np.zeros(0), *parts])
        return function.traced(point) if traced else function.evaluate(point, False)[0]

    return cost


class _Function:
    """The cost for one choice of paths, of their values end to end."""

    def __init__(
        self, scenario: Scenario, threads: int | None, backend: Choice, shapes: Shapes
    ) -> None:
        if shapes:  # so that they are checked, and omitted ones are made present
            table = {"parameters": [path for path, _ in shapes], "method": "gradient"}
            table |= {"bounds": None, "choices": None}  # type: ignore[dict-item]
            scenario = scenario.set({f"tune.{key}": value for key, value in table.items()})
            scenario = with_truth_held(scenario, (path for path, _ in shapes))
        tunables = [_shaped(scenario, path, shape) for path, shape in shapes]
        effects = (side_effect(scenario, tunable.whole) for tunable in tunables)
        self.warnings = [effect.words for effect in effects if effect and effect.voids]
        self._revision = revision()
        self.shapes = [tunable.value.shape for tunable in tunables]
        self.scenario = scenario
        self.sample = Sample(scenario, tunables, Resources(threads, backend))
        self.traced = jax.custom_jvp(lambda point: self._call(point, False)[0])
        self.traced.defjvp(self._jvp)

    def evaluate(self, point: np.ndarray, with_gradient: bool) -> np.ndarray:
        """The cost, followed by its gradient if that is wanted."""
        with one_revision(self._revision):
            flight, gradient = aside(self.sample.fly, point), np.zeros(len(point) * with_gradient)
        if failed := int((~flight.ok).sum()):
            message = f"{failed} of {len(flight.ok)} runs failed, and are left out of the cost"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        if not flight.ok.any():
            return np.append(math.inf, gradient)
        value, gradients = self.sample.goal.penalised(flight.of_runs(flight.ok), _PENALTY)
        if with_gradient:
            gradient = self.sample.gradient(point, flight.ok, gradients)
        return np.append(value, gradient)

    def _jvp(self, points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        for whole in dict.fromkeys(number.whole for number in self.sample.numbers):
            if why := switch_behind(self.scenario.settings, whole):
                warnings.warn(f"the gradient by {whole} means nothing: {why}", stacklevel=2)
        found = self._call(points[0], True)
        return found[0], found[1:] @ tangents[0]

    def _call(self, point: Array, with_gradient: bool) -> Array:
        dtype, size = point.dtype, 1 + len(point) * with_gradient
        if not isinstance(point, jax.core.Tracer):
            return jnp.asarray(self.evaluate(np.asarray(point, float), with_gradient), dtype)

        # Bytes go in and out: the thread that calls back may not have float64 on.
        def on_host(data: Array) -> np.ndarray:
            values = np.asarray(data).ravel().view(dtype).astype(float)
            return self.evaluate(values, with_gradient).astype(dtype)[:, None].view(np.uint8)

        result = jax.ShapeDtypeStruct((size, dtype.itemsize), np.uint8)
        data = jax.lax.bitcast_convert_type(point, np.uint8)
        data = jax.pure_callback(on_host, result, data, vmap_method="sequential")
        return jax.lax.bitcast_convert_type(data, dtype)


def _shaped(scenario: Scenario, path: str, shape: tuple[int, ...]) -> Tunable:
    """A parameter in the shape that it is given in. One value stands for all of a vector."""
    tunable = Tunable.find(scenario.settings, path)
    whole = tunable.shape if tunable.element is None else ()
    if shape not in ((), whole) or (tunable.is_array and shape != whole):
        wanted = f"{whole[0]} values, or one for all" if whole else "one value"
        wanted = f"shape {whole}" if tunable.is_array else wanted
        raise scenario.error(Problem(path, f"expected {wanted}, not an array of shape {shape}"))
    return tunable._replace(nominal=np.full(shape, tunable.nominal)) if shape else tunable
