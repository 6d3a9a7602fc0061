"""Sensors that are read together."""

from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Streams, Tick


class SensorSuite(Module):
    """Each has its own state and its own stream of noise."""

    sensors: tuple[Sensor, ...] = ()
    noise_sources: tuple[str, ...] = static(default=())

    def init(self, noise: Streams) -> tuple[Tree, ...]:
        """Their states at t = 0."""
        pairs = zip(self.sensors, self.noise_sources, strict=True)
        return tuple(sensor.init(noise[source]) for sensor, source in pairs)

    def step(
        self, states: tuple[Tree, ...], tick: Tick, scene: Scene, noise: Streams
    ) -> tuple[tuple[Tree, ...], tuple[Reading, ...]]:
        """Sample the scene at the end of a step."""
        parts = zip(self.sensors, states, self.noise_sources, strict=True)
        sensed = [sensor.step(own, tick, scene, noise[source]) for sensor, own, source in parts]
        return tuple(own for own, _ in sensed), tuple(reading for _, reading in sensed)
