"""What every `[[outputs]]` table has."""

import abc
import re
from collections.abc import Iterator, Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from mcdisp.errors import InputError
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.timeline import Tick
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind

# The first words of a result's other variables.
_TAKEN = re.compile(
    "(run|runs|kept|time|axis|state|other|status|failure|phase|position|velocity|final|nav|filter"
    "|nees|nis|command|cumulative|dispersion|draw|burn|requirement|measurement|prefit|postfit"
    "|delta|metric|source|sensitivity)(_|$)"
)


class _OneScalar(Monitor):
    """A monitor's one metric, under the name that a scenario gives it.

    It refuses, while the loop is traced, values that a result cannot hold.
    """

    inner: Monitor
    name: str = static()

    def init(self, state_rtn: Array) -> Tree:
        return self.inner.init(state_rtn)

    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        return self.inner.step(state, tick, view)

    def metrics(self, state: Tree) -> dict[str, Array]:
        scalars = self.inner.metrics(state)
        if not isinstance(scalars, Mapping):
            found = "something other than a dict"
        elif len(scalars) != 1:
            found = f"{len(scalars)} values"
        elif shape := jnp.shape(*scalars.values()):
            found = f"an array of shape {shape}"
        else:
            (value,) = scalars.values()
            return {self.name: value.astype(float)}
        raise InputError(
            f"the metric {self.name!r} gives {found}; its `metrics` must return a dict of one "
            "scalar, so give each value an [[outputs]] table of its own"
        )


class MetricSpec(Kind):
    """A per-run metric of a plug-in's own. To declare more than its units, override `record`."""

    role = "metric"
    units: ClassVar[str] = "1"  # SI

    name: str
    """The metric's name in results and requirements."""

    @abc.abstractmethod
    def build(self, build: Build) -> Monitor:
        """The kernel, whose `metrics` gives one scalar, under any name."""

    def record(self, settings: Context) -> Metric:
        """What it is: by default, a number of the whole flight that every run puts to the test."""
        return Metric(self.units, self.name.replace("_", " "))

    def metrics(self, settings: Context) -> dict[str, Metric]:
        return {self.name: self.record(settings)}

    def monitors(self, build: Build) -> list[Monitor]:
        true = next(output for output in build.true.outputs if output.name == self.name)
        return [_OneScalar(true.build(build), self.name)]

    def check(self, settings: Context) -> Iterator[Problem]:
        others = (each.metrics(settings) for _, each in sections(settings) if each is not self)
        namesakes = [metrics[self.name] for metrics in others if self.name in metrics]
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,99}", self.name):
            yield Problem("name", "use lower-case letters, digits and underscores")
        elif _TAKEN.match(self.name) or not all(each.yields_name for each in namesakes):
            yield Problem("name", "results use this name, or its first word, for something else")
        elif namesakes:
            message = f"this replaces the built-in metric of the {namesakes[0].long_name}"
            yield Problem("name", f"{message}; rename it to have both", warning=True)
