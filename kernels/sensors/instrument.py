"""A sensor that reports an observable with the usual errors."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Observable, Reading, Scene, Sensor, when
from mcdisp.kernels.sensors.bias import GaussMarkov
from mcdisp.kernels.timeline import Tick


class Instrument(Sensor):
    """Measurement = observable(state in the sensor's axes) + biases + white noise."""

    observable: Observable
    sigma: Array  # (channels,)
    schedule: Array | None  # (steps,) bool; None samples in every step
    bias: Array | None = None  # (channels,)
    dcm_sensor_rtn: Array | None = None  # (3, 3): its misalignment
    random_bias: GaussMarkov | None = None  # its value is the sensor's state

    def init(self, noise: Noise) -> Tree:
        return () if self.random_bias is None else self.random_bias.init(noise)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        if self.random_bias is not None:
            state = self.random_bias.step(state, tick.dt, noise)

        def measure() -> Array:
            seen = scene.state_rtn
            if self.dcm_sensor_rtn is not None:
                seen = (seen.reshape(2, 3) @ self.dcm_sensor_rtn.T).ravel()
            value = self.observable.predict(seen) + self.sigma * noise.normal(len(self.sigma))
            if self.random_bias is not None:
                value += state
            return value if self.bias is None else value + self.bias

        due = tick.row(self.schedule)
        return state, Reading(when(due, measure, jnp.zeros_like(self.sigma)), due, None)
