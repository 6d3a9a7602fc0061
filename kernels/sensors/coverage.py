"""Where and when a sensor works."""

import abc
import functools
import operator

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.sunlight import Sunlight
from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Reading, Scene, Sensor
from mcdisp.kernels.timeline import Tick


class Screened(Sensor):
    """Any sensor, silent unless some conditions hold."""

    sensor: Sensor

    @abc.abstractmethod
    def conditions(self, tick: Tick, scene: Scene) -> list[Array]:
        """Whether each holds at the end of a step."""

    def margins(self, tick: Tick, scene: Scene) -> dict[str, Array]:
        """By the key of each limit, a continuous quantity that is positive beyond it."""
        return {}

    def init(self, noise: Noise) -> Tree:
        return self.sensor.init(noise)

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        state, reading = self.sensor.step(state, tick, scene, noise)
        conditions = self.conditions(tick, scene)
        if reading.valid is not None:
            conditions.append(reading.valid)
        if scene.probed:
            due = True if reading.due is None else reading.due
            own = {k: jnp.where(due, v, -jnp.inf) for k, v in self.margins(tick, scene).items()}
            reading = reading._replace(margins=(reading.margins or {}) | own)
        return state, reading._replace(valid=functools.reduce(operator.and_, conditions))


class Limited(Screened):
    """Silent outside its limits of true range and during its outages."""

    min_range: Array | None  # m
    max_range: Array | None  # m
    outages: tuple[tuple[Array, Array], ...]  # s: silent from the first time until the second

    def conditions(self, tick: Tick, scene: Scene) -> list[Array]:
        time, position = tick.time + tick.dt, scene.state_rtn[:3]
        conditions = [(time < start) | (time >= end) for start, end in self.outages]
        if self.min_range is not None:
            conditions.append(position @ position >= self.min_range**2)
        if self.max_range is not None:
            conditions.append(position @ position <= self.max_range**2)
        return conditions

    def margins(self, tick: Tick, scene: Scene) -> dict[str, Array]:
        time, distance = tick.time + tick.dt, safe.norm(scene.state_rtn[:3])
        margins = {
            f"outages.{k}": jnp.minimum(time - start, end - time)
            for k, (start, end) in enumerate(self.outages)
        }
        if self.min_range is not None:
            margins["min_range"] = self.min_range - distance
        if self.max_range is not None:
            margins["max_range"] = distance - self.max_range
        return margins


class InView(Screened):
    """Silent unless the target is within a cone about the boresight.

    That is a stated direction; or else body +Z; or, with no attitude, where the target is expected.
    """

    cosine: Array  # of half the cone's angle
    boresight_rtn: Array | None  # (3,), of any length

    def conditions(self, tick: Tick, scene: Scene) -> list[Array]:
        axis, sight = self._axis_rtn(scene), -scene.state_rtn[:3]
        return [axis @ sight >= self.cosine * safe.sqrt((axis @ axis) * (sight @ sight))]

    def margins(self, tick: Tick, scene: Scene) -> dict[str, Array]:
        return {"field_of_view": _beyond(self._axis_rtn(scene), -scene.state_rtn[:3], self.cosine)}

    def _axis_rtn(self, scene: Scene) -> Array:
        if self.boresight_rtn is not None:
            return self.boresight_rtn
        if scene.attitude is not None:
            return scene.attitude.dcm_body_rtn[2]
        return -(scene.state_rtn[:3] if scene.predicted_rtn is None else scene.predicted_rtn)


class Lighted(Screened):
    """Silent while the target is in shadow, or while the Sun shines from near its direction.

    The chaser is taken to be in the target's light, so the Sun dazzles no sensor in an eclipse.
    """

    sunlight: Sunlight  # at the end of each step
    cosine: Array | None  # of the least angle between the target and the Sun
    needs_sunlight: bool = static()

    def conditions(self, tick: Tick, scene: Scene) -> list[Array]:
        (sun_rtn, lit), sight = tick.row(self.sunlight), -scene.state_rtn[:3]
        conditions = [lit] if self.needs_sunlight else []
        if self.cosine is not None:
            conditions.append(~lit | (sun_rtn @ sight <= self.cosine * safe.norm(sight)))
        return conditions

    def margins(self, tick: Tick, scene: Scene) -> dict[str, Array]:
        if self.cosine is None:
            return {}
        sun_rtn, lit = tick.row(self.sunlight)
        within = -_beyond(sun_rtn, -scene.state_rtn[:3], self.cosine)
        return {"sun_exclusion": jnp.where(lit, within, -jnp.inf)}


def _beyond(axis: Array, sight: Array, cosine: Array) -> Array:
    """How far a direction is outside a cone, as a chord of the unit sphere: nearly in rad."""
    return safe.norm(safe.unit(sight) - safe.unit(axis)) - safe.sqrt(2 - 2 * cosine)
