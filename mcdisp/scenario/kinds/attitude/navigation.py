"""The `[attitude_navigation]` table."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from mcdisp.errors import InputError
from mcdisp.kernels.module import static
from mcdisp.kernels.rotation.dynamics import OrbitArc
from mcdisp.kernels.rotation.mekf import Estimate, Mekf, MekfState
from mcdisp.kernels.sensors.base import Reading
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.kinds.attitude.sensors import MEASURED, AngleSigmas
from mcdisp.scenario.kinds.sensors.base import by_channel
from mcdisp.scenario.section import Kind
from mcdisp.scenario.unused_keys import unused_keys

_RateSigmas = Annotated[Any, Quantity("rad/s", 3, at_least=0, collapses=True)]
_TARGET_KEYS = ("target_attitude_sigma", "target_rate_sigma", "target_rate_noise")


def by_kind(settings: Context) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """By name, the sensors of the chaser's rate, of its attitude, and of the relative attitude."""
    own = settings.attitude_sensors.items()
    return (
        {name: each for name, each in own if each.measures == "rate"},
        {name: each for name, each in own if each.measures != "rate"},
        {name: each for name, each in settings.sensors.items() if each.measures_attitude},
    )


def _model(spec: Any, build: Build) -> Any:
    if not isinstance(model := spec.model(build), expected := MEASURED[spec.measures][1]):
        raise InputError(
            f"the attitude sensor {spec.kind!r} measures {spec.measures!r}, so its `model` must "
            f"be of class {expected.__name__}, not {type(model).__name__}"
        )
    return model


class _CheckedMekf(Mekf):
    """Refuses, while tracing, a user's reading of another shape than its sensor declares."""

    declared: tuple[tuple[str, str], ...] = static()  # of each reading: the kind, what it measures

    def step(
        self, state: MekfState, arc: OrbitArc, torque: Array, readings: tuple[Reading, ...]
    ) -> MekfState:
        for (kind, measures), reading in zip(self.declared, readings, strict=True):
            if (shape := jnp.shape(reading.value)) != (expected := MEASURED[measures][:1]):
                raise InputError(
                    f"the sensor {kind!r} measures {measures!r}, so its reading must have shape "
                    f"{expected}, not {shape}"
                )
        return super().step(state, arc, torque, readings)


class MekfSpec(Kind):
    """A multiplicative EKF of the chaser's attitude and its gyro's bias, and one of the target's
    attitude and rate. Both start from the nominal values, so the dispersions are their errors."""

    role = "attitude navigation"
    kind = "mekf"

    attitude_sigma: AngleSigmas
    """The uncertainty of the chaser's attitude that the filter starts with."""
    bias_sigma: _RateSigmas = None
    """The same for the gyro's bias; the gyro's nominal `bias_sigma` if omitted."""
    gyro_noise_scale: Annotated[Any, Quantity(above=0)] = 1.0
    """Factor on the gyro's nominal `noise`, to allow for errors that the filter leaves out."""
    target_attitude_sigma: AngleSigmas = None
    """The uncertainty of the target's attitude that it starts with; a pose sensor needs it."""
    target_rate_sigma: _RateSigmas = 0.0
    """The same for the target's rate."""
    target_rate_noise: Annotated[Any, Quantity("rad/s^1.5", 3, at_least=0, collapses=True)] = 0.0
    """Root spectral density of the white angular acceleration that it assumes of the target."""

    def build(self, build: Build) -> Mekf:
        """The kernel."""
        settings, orbit = build.settings, build.true_orbit  # RTN is known: see `RotationState`
        gyros, trackers, pose_sensors = by_kind(settings)
        own = (gyros | trackers).values()
        gyro, *models = (_model(each, build) for each in own)
        declared = [(each.kind, each.measures) for each in own]
        chaser = settings.chaser.initial_attitude(orbit)
        target = settings.target.initial_attitude(orbit)
        bias_sigma = gyro.bias_sigma if self.bias_sigma is None else self.bias_sigma
        target_sigmas = (by_channel((self.target_attitude_sigma, 3)), self.target_rate_sigma)
        return _CheckedMekf(
            MekfState(
                Estimate.of(chaser.quaternion, jnp.zeros(3), (self.attitude_sigma, bias_sigma)),
                Estimate.of(target.quaternion, target.rate, target_sigmas),
                chaser.rate,
                jnp.zeros(()) if any(each.measures == "vector" for each in own) else None,
            ),
            by_channel((self.gyro_noise_scale * gyro.noise, 3)),
            by_channel((gyro.bias_walk, 3)),
            settings.chaser.rigid(settings).inverse,
            tuple(models),
            tuple(each.attitude_model(build) for each in pose_sensors.values()),
            settings.target.attitude_dynamics(settings),
            by_channel((self.target_rate_noise, 3)),
            (*declared, *((each.kind, "attitude") for each in pose_sensors.values())),
        )

    def check(self, settings: Context) -> Iterator[Problem]:
        gyros, trackers, pose_sensors = by_kind(settings)
        for name, each in trackers.items():
            if each.measures not in MEASURED:
                message = f"its class must set `measures` to one of {', '.join(MEASURED)}"
                yield Problem(f"/attitude_sensors.{name}.kind", message)
        if len(gyros) != 1:
            yield Problem("", f"it needs one gyro in [attitude_sensors], not {len(gyros)}")
        if not trackers:
            yield Problem("", "with no sensor of attitude, it only follows the gyro", warning=True)
        if not pose_sensors:
            yield from unused_keys(self, settings, "there is no pose sensor", *_TARGET_KEYS)
        elif self.target_attitude_sigma is None:
            yield Problem("target_attitude_sigma", "a pose sensor needs this")
