"""What schema classes can ask for while they build their kernels."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.environment.ephemerides import place_table
from mcdisp.kernels.dynamics.gravity_field import with_expansion
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.linear.base import LinearModel, Propagator
from mcdisp.kernels.dynamics.reference import Ephemeris, ReferenceOrbit
from mcdisp.kernels.dynamics.sunlight import Sunlight
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.timeline import Timeline
from mcdisp.scenario.context import Context


@dataclasses.dataclass
class Build:
    """One run's scenario, twice. Quantities are JAX tracers here: no `if` may depend on one."""

    settings: Context  # as the flight software knows it
    true: Context  # with every dispersion applied
    timeline: Timeline
    span: float  # s; at least the length of a run
    _jitted: dict[Any, Any] = dataclasses.field(default_factory=dict, kw_only=True)
    expansion: Series | None = dataclasses.field(default=None, kw_only=True)  # of a gravity field

    @property
    def duration(self) -> Array:
        """s, of the grid: no run is longer."""
        return self.timeline.end_times[-1]

    @functools.cached_property
    def orbit(self) -> ReferenceOrbit:
        """The nominal orbit and forces."""
        return with_expansion(self.settings.reference_orbit(self.span), self.expansion)

    @functools.cached_property
    def true_orbit(self) -> ReferenceOrbit:
        """The true orbit and forces."""
        return with_expansion(self.true.reference_orbit(self.span), self.expansion)

    @functools.cached_property
    def frame_rate(self) -> Array:
        """rad/s: the mean motion of the true orbit."""
        return self.true_orbit.mean_motion

    def nominal(self) -> "Build":
        """The same, with a truth that is just as the flight software knows it."""
        return Build(
            self.settings, self.settings, self.timeline, self.span, expansion=self.expansion
        )

    def seen_by(self, table: Any) -> "Build":
        """The same, with the scenario as one of its tables sees it."""
        return self.with_engine(self.settings.seen_by(table).engine_name)

    def with_engine(self, name: str | None) -> "Build":
        """The same, with one of `[actuators]` as the actuator; with None, all together."""
        if name == self.settings.engine_name:
            return self
        own = copy.copy(self)
        own.settings, own.true = self.settings.with_engine(name), self.true.with_engine(name)
        return own

    def on_true_orbit(self) -> "TrueOrbitBuild":
        """The same, for flight software that would know the true orbit."""
        fields = (self.settings, self.true, self.timeline, self.span)
        return TrueOrbitBuild(*fields, self, _jitted=self._jitted, expansion=self.expansion)

    def once(self, function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
        """A function with its first arguments given, traced once however many phases call it.

        The trace is kept for this assembly alone, since a user's force may change before the next.
        """
        if (key := (function, static)) not in self._jitted:
            self._jitted[key] = jax.jit(lambda *arguments: function(*static, *arguments))
        return self._jitted[key]

    def ephemeris(self) -> Ephemeris:
        """Of `orbit`."""
        return self.once(ReferenceOrbit.ephemeris)(self.orbit)

    def model(self, name: str) -> LinearModel:
        """A linear model about the nominal orbit."""
        return LINEAR_MODELS[name].about(self.orbit)

    def propagator(self, name: str) -> Propagator:
        """That model, tabulated for every step."""
        return Propagator.of(self.model(name), self.timeline)

    def sunlight(self, orbit: ReferenceOrbit) -> Sunlight:
        """On the target of an orbit, at the end of each step. It needs `check_epoch`."""
        return Sunlight.of(orbit, self.sun_eci(), self.timeline.end_times)

    def sun_eci(self) -> Series:
        """m, from the central body. It needs `check_epoch`."""
        return place_table("sun", self.settings.target.orbit.centre, self.span)

    def schedule(self, period: float | None) -> Array | None:
        """Which steps (steps,) end on a multiple of `period`; None if all do."""
        stride = 1 if period is None else self.settings.time.steps_in(period)
        if stride == 1 and self.timeline.regular:
            return None
        return (self.timeline.node >= 0) & (self.timeline.node % stride == 0)


@dataclasses.dataclass
class TrueOrbitBuild(Build):
    """Its `orbit` is the true one. Errors are measured from the goals that are built with it."""

    source: Build
    was_asked: bool = False  # for the orbit, by anything that was built with it

    @property
    def orbit(self) -> ReferenceOrbit:
        """The true orbit and forces."""
        self.was_asked = True
        return self.source.true_orbit


def optional(value: Any, size: int | None = None) -> Array | None:
    """A field that may be omitted, as an array of `size` elements if that is given."""
    if value is None:
        return None
    return jnp.asarray(value) if size is None else jnp.broadcast_to(jnp.asarray(value), size)
