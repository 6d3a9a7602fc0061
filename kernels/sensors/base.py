"""The role of a sensor, and the flight software's model of one."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.attitude import Attitude
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics.angles import wrap
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import Tick


class Scene(NamedTuple):
    """What is there to be sensed at the end of a step."""

    state_rtn: Array  # (6,), true
    predicted_rtn: Array | None = None  # (3,): the position that the flight software expects
    attitude: Attitude | None = None  # None in a scenario without pointing
    bodies: Tree = None  # a `rotation.state.Bodies`, if the chaser has an inertia
    probed: bool = False  # whether readings should carry their `margins`


class Reading(NamedTuple):
    """A sensor's output in one step. None stands for "always", and costs nothing."""

    value: Array  # (channels,)
    due: Array | None  # whether the schedule has a sample now: the same in every run
    valid: Array | None  # whether this run got one
    side_rtn: Array | None = None  # (3,): of a direction, the axis of the first of its two biases
    # By the key of each limit, how far beyond it this step's sample is; -inf without a sample.
    margins: dict[str, Array] | None = None
    # `value` itself, and the vector (3,) that its last two channels are the angles of.
    sighted: tuple[Array, Array] | None = None

    @property
    def sight_rtn(self) -> Array | None:
        """That vector, of any length; None if there is none, or `value` has since been replaced."""
        return self.sighted[1] if self.sighted and self.sighted[0] is self.value else None

    @property
    def measured(self) -> Array | bool:
        """Whether `value` is a measurement."""
        return (True if self.due is None else self.due) & (
            True if self.valid is None else self.valid
        )


class Sensor(Module, abc.ABC):
    """The true instrument, with all its errors."""

    def init(self, noise: Noise) -> Tree:
        """Its state at t = 0."""
        return ()

    @abc.abstractmethod
    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        """Sample the scene at the end of a step."""


class Observable(Module, abc.ABC):
    """An error-free measurement function of the relative state."""

    @property
    @abc.abstractmethod
    def angular(self) -> tuple[bool, ...]:
        """For each channel, whether it is an angle that wraps round."""

    @property
    def reads(self) -> int:
        """How many leading states it depends on: 3 for position alone, else 6."""
        return 3

    @property
    def scale_free(self) -> bool:
        """Whether it is the same for every positive multiple of the state, as a direction is."""
        return False

    @abc.abstractmethod
    def predict(self, state_rtn: Array) -> Array:
        """h(x): the measurement (channels,) of the first `reads` states."""

    def jacobian(self, state_rtn: Array) -> Array:
        """H = dh/dx, (channels, reads)."""
        return jax.jacfwd(self.predict)(state_rtn[: self.reads])

    def linearised(self, state_rtn: Array) -> Callable[[Array], Array]:
        """The product of `jacobian` with the first `reads` rows of a vector or a matrix."""
        jacobian = self.jacobian(state_rtn)
        return lambda rows: jacobian @ rows[: self.reads]

    def invert(self, measured: Array) -> Array:
        """The first `reads` states that give this measurement, where it determines them."""
        raise TypeError(f"a measurement of {type(self).__name__} does not fix the position")

    def residual(self, measured: Array, predicted: Array) -> Array:
        """Measured minus predicted, with angles wrapped to [-pi, pi)."""
        difference = measured - predicted
        if not any(self.angular):
            return difference
        return jnp.where(np.array(self.angular), wrap(difference), difference)

    def about(self, measured: Array, side_rtn: Array | None) -> tuple["Observable", Array]:
        """Itself and a measurement, in coordinates that are regular near that measurement."""
        return self, measured

    def about_sight(
        self, measured: Array, side_rtn: Array | None, sight_rtn: Array
    ) -> tuple["Observable", Array]:
        """The same as `about`, where the measured direction is at hand as a vector (3,) too."""
        return self.about(measured, side_rtn)

    def reported(self, residual: Array) -> Array:
        """A residual in those coordinates as one in the sensor's channels, to first order."""
        return residual


class MeasurementModel(Module):
    """What a filter believes about a sensor."""

    observable: Observable
    sigma: Array  # (channels,), of its white noise

    def variance(self, predicted: Array) -> Array:
        """The noise variance (channels,) of a measurement predicted to have this value."""
        return self.sigma**2

    def about(
        self, measured: Array, side_rtn: Array | None = None, sight_rtn: Array | None = None
    ) -> tuple["MeasurementModel", Array]:
        """The model and a measurement as filters compare them: see `Observable.about`."""
        if sight_rtn is None:
            observable, measured = self.observable.about(measured, side_rtn)
        else:
            observable, measured = self.observable.about_sight(measured, side_rtn, sight_rtn)
        return self.replace(observable=observable), measured


def when(due: Array | None, act: Callable[[], Tree], idle: Tree) -> Tree:
    """`act()` on the steps that are due, at no cost on the others, which give `idle`."""
    return act() if due is None else jax.lax.cond(due, act, lambda: idle)
