"""A vehicle's scheduled `burns`."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np

from mcdisp.kernels.operations.schedule import BurnSchedule
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.fields import Count, Flag, Quantity, Velocity
from mcdisp.scenario.section import Section

_ENDLESS = 1e18  # s, or burns


class Burn(Section):
    """A burn at a stated time, whatever the phase. The actuator gives it, with its errors.

    The vehicle's own software knows when it fires, and the stated `delta_v`. A dispersion of
    `delta_v` is an execution error, unless it is `known`.
    """

    software_keys = ("delta_v",)

    time: Annotated[Any, Quantity("s", at_least=0)]
    """From t = 0."""
    delta_v: Velocity
    """In the vehicle's own RTN axes."""
    every: Annotated[Any, Quantity("s", above=0)] = None
    """It is repeated at this interval."""
    times: Count | None = None
    """How many burns that makes; as many as the flight has room for if omitted."""
    known: Flag = False
    """Whether vehicles that fly about this one are told of it as it fires."""
    actuator: str | None = None
    """Which of `[actuators]` gives it; that of the phase if omitted."""

    def dates(self, end: float) -> np.ndarray:
        """s: its nominal times, up to `end`."""
        if self.every is None:
            return np.array([self.time] if self.time <= end else [])
        count = min(math.floor((end - self.time) / self.every) + 1, self.times or math.inf)
        return self.time + self.every * np.arange(count)

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.every is None and self.times is not None:
            yield Problem("times", "this needs `every`")
        if self.every is not None and self.every < settings.time.step:
            yield Problem("every", "this must be at least time.step")
        if self.actuator is not None:
            yield from unknown_names(
                "actuator", [self.actuator], list(settings.actuators), "actuator"
            )
        if self.known and not settings.is_followed:
            yield Problem(
                "known", "this has no effect: no vehicle flies about this one", warning=True
            )


def schedule(burns: Sequence[Burn], engines: Sequence[str]) -> BurnSchedule:
    """The kernel, for a vehicle whose actuators have these names."""
    return BurnSchedule(
        jnp.array([burn.time for burn in burns], float),
        jnp.array([_ENDLESS if burn.every is None else burn.every for burn in burns], float),
        jnp.array([1 if b.every is None else b.times or _ENDLESS for b in burns], float),
        jnp.array([burn.delta_v for burn in burns], float).reshape(-1, 3),
        tuple(burn.known for burn in burns),
        tuple(-1 if burn.actuator is None else engines.index(burn.actuator) for burn in burns),
    )
