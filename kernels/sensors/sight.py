"""The direction of the target, measured and modelled alike all over the sky.

Azimuth and elevation are only how a direction is reported. Errors are angles on the sky, across
the line of sight, and filters compare directions in axes centred on the reading.
"""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Tree, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2, sincos
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.sensors.base import Observable, Reading, Scene, when
from mcdisp.kernels.sensors.instrument import Instrument
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.kernels.timeline import Tick

_POLAR = 0.75  # the squared sine of the elevation, 60 degrees, beyond which azimuth gives no axis
_BESIDE_POLE = 1e-8  # rad; far below any sensor's noise, and far above rounding


def sky_axes(azimuth: Array, elevation: Array) -> Array:
    """Rows (3, 3): a direction, and those in which its azimuth and its elevation grow."""
    return _axes(*sincos(azimuth), *sincos(elevation))


def _axes(sin_az: Array, cos_az: Array, sin_el: Array, cos_el: Array) -> Array:
    return jnp.array(
        [
            [cos_el * cos_az, cos_el * sin_az, sin_el],
            [-sin_az, cos_az, 0.0],
            [-sin_el * cos_az, -sin_el * sin_az, cos_el],
        ]
    )


def axes_about(ahead: Array, side: Array | None = None) -> Array:
    """A right-handed triad (3, 3), by Gram-Schmidt from `ahead` and `side`, of length |ahead|.

    Without a `side` they lie along `sky_axes`, except near the poles, where those spin.
    """
    x, y, z = ahead
    low = z * z < _POLAR * (ahead @ ahead)
    across = jnp.stack([jnp.where(low, -y, 0.0), jnp.where(low, x, -z), jnp.where(low, 0.0, y)])
    if side is not None:
        side = jnp.cross(jnp.cross(ahead, side), ahead)
        across = jnp.where(side @ side > 0, side, across)
    across = safe.unit(across)
    return jnp.stack([ahead, safe.norm(ahead) * across, jnp.cross(ahead, across)])


def _off_pole(sight_rtn: Array) -> Array:
    """A direction (3,) that has an azimuth. No derivative would pass through a pole itself."""
    x, y, z = sight_rtn
    reach = _BESIDE_POLE * z
    is_polar = x * x + y * y <= 0.25 * reach * reach
    return jnp.stack([x + jnp.where(is_polar, jnp.where(z == 0, 1.0, reach), 0.0), y, z])


def _angles(sight_rtn: Array) -> Array:
    """Azimuth and elevation (2,) of a direction that is off the poles."""
    x, y, z = sight_rtn
    return jnp.stack([arctan2(y, x), arctan2(z, jnp.sqrt(x * x + y * y))])


class _Direction(Observable):
    """Channels: the range, unless it is not measured, then two for the direction."""

    ranged: bool = static()

    @property
    def scale_free(self) -> bool:
        return not self.ranged

    @property
    def angular(self) -> tuple[bool, ...]:
        return (False,) * self.ranged + (True, False)

    def _kept(self, channels: Array) -> Array:
        return channels if self.ranged else channels[1:]


class LineOfSight(_Direction):
    """The channels of `Lidar`, with or without the range."""

    def predict(self, state_rtn: Array) -> Array:
        return self._kept(Lidar().predict(state_rtn))

    def invert(self, measured: Array) -> Array:
        return Lidar().invert(measured) if self.ranged else super().invert(measured)

    def about(self, measured: Array, side_rtn: Array | None) -> tuple[Observable, Array]:
        return self._centred(measured, side_rtn, sky_axes(*measured[-2:]))

    def about_sight(
        self, measured: Array, side_rtn: Array | None, sight_rtn: Array
    ) -> tuple[Observable, Array]:
        x, y, z = sight_rtn
        flat = jnp.sqrt(x * x + y * y)
        per_flat, per_length = 1 / flat, 1 / jnp.sqrt(x * x + y * y + z * z)
        sky = _axes(y * per_flat, x * per_flat, z * per_length, flat * per_length)
        return self._centred(measured, side_rtn, sky)

    def _centred(
        self, measured: Array, side_rtn: Array | None, sky: Array
    ) -> tuple[Observable, Array]:
        axes, roll = sky, None
        if side_rtn is not None:
            axes = axes_about(sky[0], side_rtn)
            roll = sky[1:] @ axes[1:].T
        return Centred(self.ranged, axes, roll, sky[2, 2]), jnp.pad(measured[:-2], (0, 2))


class Centred(_Direction):
    """A line of sight as azimuth and sin(elevation), in axes centred on the reading."""

    axes_rtn: Array  # (3, 3), rows: ahead, side and up
    roll: Array | None  # (2, 2): from side and up to the axes of azimuth and elevation
    cosine: Array  # of the elevation ahead

    def predict(self, state_rtn: Array) -> Array:
        (ahead, side, up), distance = -(self.axes_rtn @ state_rtn[:3]), safe.norm(state_rtn[:3])
        channels = [distance, arctan2(side, ahead), up * safe.reciprocal(distance)]
        return self._kept(jnp.stack(channels))

    def jacobian(self, state_rtn: Array) -> Array:
        axes, position = self.axes_rtn, state_rtn[:3]
        (ahead, side, up), per_range = -(axes @ position), safe.reciprocal(safe.norm(position))
        line, per_flat = position * per_range, safe.reciprocal(ahead * ahead + side * side)
        d_azimuth = (side * per_flat) * axes[0] - (ahead * per_flat) * axes[1]
        return self._kept(
            jnp.stack([line, d_azimuth, -(axes[2] + up * per_range * line) * per_range])
        )

    def invert(self, measured: Array) -> Array:
        if not self.ranged:
            return super().invert(measured)
        (sine, cosine), flat = sincos(measured[1]), safe.sqrt(1 - measured[2] ** 2)
        return -measured[0] * jnp.stack([flat * cosine, flat * sine, measured[2]]) @ self.axes_rtn

    def reported(self, residual: Array) -> Array:
        level, elevation = residual[-2:] if self.roll is None else self.roll @ residual[-2:]
        azimuth = level * safe.reciprocal(self.cosine)
        return jnp.append(residual[:-2], jnp.stack([jnp.clip(azimuth, -jnp.pi, jnp.pi), elevation]))


class Sighting(Instrument):
    """An instrument whose observable is a `LineOfSight`. It is mounted on the body, if any.

    No pair of axes for a bias can be fixed all over the sky. So they start along azimuth and
    elevation, and follow the line of sight by parallel transport, as a tracking head does.
    """

    headed: bool = static(default=False)  # whether it follows those axes, and reports them

    def init(self, noise: Noise) -> Tree:
        return super().init(noise), jnp.zeros(3) if self.headed else None

    def step(self, state: Tree, tick: Tick, scene: Scene, noise: Noise) -> tuple[Tree, Reading]:
        (drawn, side_rtn), bias, sight_rtn = state, self.bias, -scene.state_rtn[:3]
        if self.random_bias is not None:
            drawn = self.random_bias.step(drawn, tick.dt, noise)
            bias = drawn if bias is None else bias + drawn
        distance = safe.norm(sight_rtn)
        if scene.attitude is not None:
            sight_rtn = scene.attitude.dcm_body_rtn @ sight_rtn @ scene.attitude.believed_body_rtn
        if self.dcm_sensor_rtn is not None:
            sight_rtn = self.dcm_sensor_rtn @ sight_rtn
        axes = axes_about(sight_rtn, side_rtn)

        def measure() -> tuple[Array, Array]:
            errors, seen = self.sigma * noise.normal(len(self.sigma)), axes
            ranges = distance + errors[:-2]
            if bias is not None:
                ranges, seen = ranges + bias[:-2], sky_axes(*bias[-2:]) @ axes
            seen_rtn = _off_pole(seen[0] + errors[-2:] @ seen[1:])
            return jnp.append(ranges, _angles(seen_rtn)), seen_rtn

        due, side_rtn = tick.row(self.schedule), axes[1] if self.headed else None
        sighted = when(due, measure, (jnp.zeros_like(self.sigma), jnp.array([1.0, 0.0, 0.0])))
        return (drawn, side_rtn), Reading(sighted[0], due, None, side_rtn, sighted=sighted)
