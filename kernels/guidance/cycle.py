"""Alternating periods of thrust and observation."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.timeline import Tick


class Cycle(Module):
    """Thrust for `move` seconds, then drift and look for `observe`, over and over from `start`.

    A step belongs to the part that holds its middle. Methods also take a whole timeline's ticks.
    """

    start: Array  # s
    move: float
    observe: float

    def number(self, tick: Tick) -> Array:
        """How many cycles are over."""
        return jnp.floor(self._elapsed(tick) / (self.move + self.observe))

    def observing(self, tick: Tick) -> Array:
        """Whether this step is one of observation, with the thrusters off."""
        return self._elapsed(tick) % (self.move + self.observe) >= self.move

    def _elapsed(self, tick: Tick) -> Array:
        return tick.time + tick.dt / 2 - self.start
