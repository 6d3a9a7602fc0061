"""The `mount` of a sensor."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp

from mcdisp.kernels.attitude import DeltaQuaternion
from mcdisp.kernels.rotation.sensors import Mounted, Mounting
from mcdisp.kernels.sensors.base import Sensor
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.body_fields import BodyPosition, Direction


class Mount(Section):
    """Where a sensor is in the chaser's body. Its limits of range and view count from there."""

    switches = ("boresight",)
    searched_switches = switches  # by the probe of the field of view

    position: BodyPosition = (0.0, 0.0, 0.0)
    """In the chaser's body axes."""
    boresight: Direction = None
    """The axis of its field of view, in the same axes; +Z if omitted. Dispersed, it also misaligns
    a sensor of direction."""
    marker: BodyPosition = None
    """The point that it measures, in the target's body axes; the centre of mass if omitted."""

    def mounting(self, settings: Context) -> Mounting:
        """The kernel's part, on the vehicles of `settings`."""
        axes = jnp.eye(3)
        if self.boresight is not None:
            axes = DeltaQuaternion.between(axes[2], jnp.asarray(self.boresight)).of(axes)
        marker = jnp.zeros(3) if self.marker is None else settings.target.arm(self.marker)
        return Mounting(settings.chaser.arm(self.position), marker, axes)

    def check(self, settings: Context) -> Iterator[Problem]:
        if settings.chaser.inertia is None:
            yield Problem("", "a mount rotates with the chaser, so it needs chaser.inertia")


def mounted(sensor: Sensor, build: Build, name: str, corrected: bool = True) -> Sensor:
    """The named true sensor on its mount, if any. `corrected` takes the lever arm out again."""
    true, nominal = build.true.sensors[name], build.settings.sensors[name]
    if not isinstance(true.mount, Mount):  # a user's kind may have its own key of that name
        return sensor
    observable = nominal.model(build).observable if corrected else None
    places = (true.mount.mounting(build.true), nominal.mount.mounting(build.settings))
    return Mounted(sensor, *places, observable, nominal.invertible)


def mounts(settings: Any) -> list[Mount]:
    """Those of all sensors."""
    return [each.mount for each in settings.sensors.values() if isinstance(each.mount, Mount)]
