"""The `[navigation.sensors.NAME]` table."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from pydantic import PrivateAttr

from mcdisp.kernels.sensors.bias import GaussMarkov
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag, Quantity
from mcdisp.scenario.kinds.sensors.base import SensorSpec
from mcdisp.scenario.section import Section
from mcdisp.scenario.unused_keys import unused_keys


class _ByChannel(Quantity):
    """A quantity in the units of a sensor's channels. It stays as written until they are known."""

    def parse(self, value: Any, period: float | None = None) -> Any:
        return value.tolist() if hasattr(value, "tolist") else value

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        one = {"type": ["number", "string"]}
        return {"anyOf": [one, {"type": "array", "items": one}]}


class SensorUse(Section):
    """What a filter believes of one sensor. None of it changes the sensor."""

    noise_scale: Annotated[Any, Quantity(above=0)] = 1.0
    """Factor on the sensor's nominal sigmas of white noise."""
    estimate_bias: Flag = False
    """Estimate its biases as part of the state."""
    bias_sigma: Annotated[Any, _ByChannel(at_least=0)] = None
    """The biases that it allows for, estimated or not: a list with a sigma for each channel, or
    one sigma for the channels of its unit. The sensor's nominal ones serve for the rest."""
    bias_time_constant: Annotated[Any, Quantity("s", above=0)] = None
    """Their correlation time; the sensor's nominal one if omitted."""
    misalignment_sigma: Annotated[Any, Quantity("rad", 3, at_least=0, collapses=True)] = None
    """The rotation of its readings that the filter allows for, as further constant biases
    about the axes of RTN. In a fix of position its effect grows with the range."""

    _form: Quantity | None = PrivateAttr(None)  # of `bias_sigma`, once it is read
    _refusal: str | None = PrivateAttr(None)  # why it could not be

    def quantity(self, field: str) -> Quantity | None:
        return self._form if field == "bias_sigma" and self._form else super().quantity(field)

    def __repr_args__(self) -> Any:
        # A compiled loop is keyed by this, and the units decide which channels are meant.
        return [*super().__repr_args__(), ("form", self._form)]

    @property
    def models_bias(self) -> bool:
        """Whether the filter allows for the sensor's biases."""
        return self.estimate_bias or self.states_bias

    @property
    def states_bias(self) -> bool:
        """Whether this table gives the size of any."""
        return self.bias_sigma is not None or self.misalignment_sigma is not None

    def fitted(self, sensor: SensorSpec) -> "SensorUse":
        """This table with `bias_sigma` in SI, or else with the reason why it cannot be read."""
        if self.bias_sigma is None:
            return self
        units = tuple(channel.units for channel in sensor.channels())
        forms = [Quantity(units, len(units), at_least=0, collapses=True)]
        if len(set(units)) > 1 and not isinstance(self.bias_sigma, list | tuple):
            forms = [Quantity(unit, at_least=0) for unit in dict.fromkeys(units)]
        reasons = []
        for form in forms:
            try:
                sigma = form.parse(self.bias_sigma)
            except ValueError as error:
                reasons.append(str(error))
            else:
                read = self.model_copy(update={"bias_sigma": sigma})
                read._form = form
                return read
        listed = ", ".join(f"{name} ({unit})" for name, unit in sensor.channels())
        refused = SensorUse()
        refused._refusal = f"{reasons[0]}; the sensor's channels are {listed}"
        return refused

    def assumed_bias(self, sensor: SensorSpec) -> GaussMarkov:
        """The process that the filter takes the biases of a nominal sensor to follow."""
        zeros, form = jnp.zeros(len(sensor.channels())), self._form
        bias = sensor.random_bias() or GaussMarkov(zeros, zeros)
        if form is not None:
            stated = np.array([channel.units in form.units for channel in sensor.channels()])
            bias = bias.replace(sigma=jnp.where(stated, jnp.asarray(self.bias_sigma), bias.sigma))
        time = self.bias_time_constant
        return bias if time is None else bias.replace(rate=zeros + 1 / time)

    def with_misalignment(self, bias: GaussMarkov) -> GaussMarkov:
        """That process, followed by the three angles of a misalignment if it allows for one."""
        if self.misalignment_sigma is None:
            return bias
        sigma = jnp.broadcast_to(jnp.asarray(self.misalignment_sigma), 3)
        return GaussMarkov(jnp.append(bias.sigma, sigma), jnp.pad(bias.rate, (0, 3)))

    def check(self, settings: Context) -> Iterator[Problem]:
        if self._refusal is not None:
            yield Problem("bias_sigma", self._refusal)
        elif not self.models_bias:
            reason = "the filter allows for no bias; give bias_sigma or estimate_bias"
            yield from unused_keys(self, settings, reason, "bias_time_constant")
