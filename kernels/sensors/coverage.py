"""Where and when a sensor works."""

import functools
import operator

from jax import Array

from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Tick


class Limited(Sensor):
    """Any sensor, silent outside its limits of true range and during its outages."""

    sensor: Sensor
    min_range: Array | None  # m
    max_range: Array | None  # m
    outages: tuple[tuple[Array, Array], ...]  # s: silent from the first time until the second

    def init(self, noise: Noise) -> Tree:
        return self.sensor.init(noise)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        state, reading = self.sensor.step(state, tick, scene, noise)
        time, position = tick.time + tick.dt, scene.state_rtn[:3]
        conditions = [(time < start) | (time >= end) for start, end in self.outages]
        if self.min_range is not None:
            conditions.append(position @ position >= self.min_range**2)
        if self.max_range is not None:
            conditions.append(position @ position <= self.max_range**2)
        if reading.valid is not None:
            conditions.append(reading.valid)
        return state, reading._replace(valid=functools.reduce(operator.and_, conditions))
