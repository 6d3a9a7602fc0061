"""The `[software]` table."""

import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from mcdisp.errors import located, suggestion
from mcdisp.external.interface import Interface
from mcdisp.kernels.external import Layout
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import SampledNavigationError
from mcdisp.scenario.arrays import MOST_LISTED, is_block, names_file, read_array
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Duration, Quantity
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.tracking import tracking_metrics, tracking_monitors

_Forms = tuple[tuple[str, Quantity], ...]  # of the parameters, by name

_FORCES = ("acceleration", "impulse", "on_times")
_EVENTS = ("impulse", "abort")  # they act at the call, and are not held
_NEEDS = {
    "attitude_estimate": "chaser.inertia",
    "torque": "chaser.inertia",
    "on_times": 'an actuator of the kind "thrusters"',
    "abort": "an [[aborts]] table",
    "impulse": "an actuator that gives burns",
}


class _Parameters(Section):
    """Numbers in SI, under the software's own names."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import the class, so it is sent the table."""
        names = type(self).model_fields
        forms = tuple((name, self.quantity(name)) for name in names)
        return _parameters, (forms, {name: getattr(self, name) for name in names})


@functools.cache
def _parameters_class(forms: _Forms) -> type[_Parameters]:
    fields = {name: Annotated[Any, quantity] for name, quantity in forms}
    return type("Parameters", (_Parameters,), {"__annotations__": fields, "__module__": __name__})


def _parameters(forms: _Forms, table: Mapping[str, Any], context: Any = None) -> _Parameters:
    return _parameters_class(forms).model_validate(table, context=context)


def _form_of(name: str, value: Any, context: Mapping[str, Any]) -> Quantity:
    """The software declares nothing, so a parameter has the shape of its value."""
    with located(name):
        shape = read_array(value, name, context.get("sources")).shape
    if 0 in shape:
        raise ValueError(f"{name} is an empty list; give it a number, or remove it")
    is_typed = not names_file(value) and not is_block(value)
    if is_typed and len(shape) <= 1 and math.prod(shape) <= MOST_LISTED:
        return Quantity("", shape[0] if shape else None, is_unit_known=False)
    return Quantity("", is_unit_known=False, shape=shape)


def _read_parameters(table: Any, info: ValidationInfo) -> _Parameters | None:
    if not isinstance(table, Mapping):
        raise ValueError("expected a table of numbers, as { rate = 0.02 }")
    for name in table:
        if not re.fullmatch(r"(?!model_)[A-Za-z]\w*", name) or hasattr(_Parameters, name):
            raise ValueError(f"a parameter cannot be named {name[:100]!r}; choose another name")
    context = {"sources": (info.context or {}).get("sources")}
    forms = tuple((name, _form_of(name, value, context)) for name, value in table.items())
    return _parameters(forms, table, context) if table else None


class SoftwareSpec(Section):
    """[Your own flight software](software.md), which `--software` names."""

    whole_step_keys = ("period",)

    period: Duration = None
    """Between calls, a whole number of steps; one step if omitted."""
    inputs: tuple[str, ...] = ()
    """What it is given, joined in this order into one vector."""
    outputs: tuple[str, ...]
    """What it gives back, likewise."""
    parameters: Annotated[
        Any, BeforeValidator(_read_parameters, json_schema_input_type=dict[str, Any])
    ] = None
    """Its own numbers, in SI and without units. Each can be set and dispersed, as
    `software.parameters.NAME`; a percentage is then a share of its value. An array, typed or in an
    `.npz` file, joins the vector row by row."""
    timeout: Duration = 10.0
    """On the clock, for one call. A run whose software takes longer has hung, and fails."""

    @property
    def is_law(self) -> bool:
        """Whether it commands force, and so stands in for `[control]`."""
        return any(name in _FORCES for name in self.outputs)

    @property
    def acts_at_once(self) -> bool:
        """Whether each call needs a step of zero length."""
        return any(name in _EVENTS for name in self.outputs)

    def layouts(self, settings: Context) -> tuple[Layout, Layout]:
        """Of its inputs and of its outputs."""
        inputs, outputs = _sizes(settings)
        return tuple((k, inputs[k]) for k in self.inputs), tuple(
            (k, outputs[k]) for k in self.outputs
        )

    def interface(self, settings: Context) -> Interface:
        """All that its code must fit."""
        sizes = tuple((name, np.size(value)) for name, value in self._nominals().items())
        period = settings.time.step * settings.time.steps_in(self.period or settings.time.step)
        names = {
            f"sensors.{k}": [c.name for c in s.channels()] for k, s in settings.sensors.items()
        }
        names |= {"phase": [*settings.phase_names()], "abort": [a.name for a in settings.aborts]}
        names["on_times"] = [*settings.actuator.thruster_names()]
        numbered = tuple((k, tuple(names[k])) for k in (*self.inputs, *self.outputs) if k in names)
        return Interface(*self.layouts(settings), sizes, period, self.timeout, _EVENTS, numbered)

    def parameter_rows(self, drawn: Mapping[str, Any], runs: int) -> np.ndarray:
        """(runs, P): the vector of parameters, given those that were drawn, by their paths."""
        columns = [np.zeros((runs, 0))]
        for name, nominal in self._nominals().items():
            values = drawn.get(f"software.parameters.{name}", [np.asarray(nominal)] * runs)
            columns.append(np.reshape(values, (runs, -1)))
        return np.hstack(columns)

    def _nominals(self) -> dict[str, Any]:
        names = () if self.parameters is None else type(self.parameters).model_fields
        return {name: getattr(self.parameters, name) for name in names}

    def metrics(self, settings: Context) -> dict[str, Metric]:
        metrics = tracking_metrics(settings) if self.is_law else {}
        if "estimate" in self.outputs:
            for part, units in (("position", "m"), ("velocity", "m/s")):
                words = f"RMS over the software's calls of its {part} error"
                metrics[f"nav_{part}_rms"] = Metric.size(units, words)
        return metrics

    def monitors(self, build: Build) -> list[Monitor]:
        monitors = tracking_monitors(self, build) if self.is_law else []
        return monitors + [SampledNavigationError(build.timeline.calls)] * (
            "estimate" in self.outputs
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        if not self.outputs:
            yield Problem("outputs", 'name at least one, as ["acceleration"]')
        for key, sizes in zip(("inputs", "outputs"), _sizes(settings), strict=True):
            for name in dict.fromkeys(names := getattr(self, key)):
                if name not in sizes:
                    yield Problem(key, f"none is named {name[:100]!r}{suggestion(name, sizes)}")
                elif not sizes[name]:
                    yield Problem(key, f"{name} needs {_NEEDS[name]}")
                elif names.count(name) > 1:
                    yield Problem(key, f"{name} is listed twice")
        if "on_times" in self.outputs and {"acceleration", "impulse", "torque"} & {*self.outputs}:
            yield Problem("outputs", "on_times sets every thruster; ask for no force or torque too")
        if "on_times" in self.outputs:
            yield from self._overridden(settings)
        if {"torque", "on_times"} & {*self.outputs} and settings.attitude_control is not None:
            message = "[software] stands in for its law; its goal only measures the attitude error"
            yield Problem("/attitude_control", message, warning=True)

    def _overridden(self, settings: Context) -> Iterator[Problem]:
        cure = "remove it, or give acceleration and torque in place of on_times"
        if settings.guard is not None:
            yield Problem("/guard", f"the software's on_times set every thruster; {cure}")
        for phase in settings.all_phases():
            if phase.has_burns or phase.law(settings) not in (None, self):
                own = f"phase {phase.name!r} has burns or a law of its own"
                yield Problem("outputs", f"on_times sets every thruster, and {own}; {cure}")


def _sizes(settings: Context) -> tuple[dict[str, int], dict[str, int]]:
    """Of every input and every output; zero if the scenario lacks what it needs."""
    has_inertia, actuator = settings.chaser.inertia is not None, settings.actuator
    inputs = {"time": 1, "phase": 1, "estimate": 6, "reference": 6}
    inputs["attitude_estimate"] = 7 * has_inertia
    inputs |= {f"sensors.{k}": 2 + len(each.channels()) for k, each in settings.sensors.items()}
    for name, sensor in settings.attitude_sensors.items():
        inputs[f"attitude_sensors.{name}"] = 2 + sensor.reading_length
    outputs = {"acceleration": 3, "impulse": 3 * actuator.gives_burns, "torque": 3 * has_inertia}
    outputs |= {"on_times": len(actuator.thruster_names()), "estimate": 6}
    return inputs, outputs | {"abort": int(bool(settings.aborts))}
