"""What the attitude filter believes about its sensors. Sigmas are scalars or (3,), in body axes."""

import abc

from jax import Array

from mcdisp.kernels.module import Module
from mcdisp.kernels.numerics.linalg import skew
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.state import AttitudeState


class GyroModel(Module):
    """A reading (3,) is the mean inertial rate over a step, plus a bias and white noise."""

    noise: Array  # rad/s^0.5: angle random walk
    bias_walk: Array  # rad/s^1.5
    bias_sigma: Array  # rad/s, at t = 0


class AttitudeModel(Module):
    """A reading (4,) is the attitude, after a small random rotation: q ⊗ exp(v)."""

    sigma: Array  # rad, of v

    def innovation(
        self, measured: Array, quaternion: Array, time: Array | None, rtn: AttitudeState
    ) -> tuple[Array, None]:
        """log(q* ⊗ measured), (3,) rad. Its Jacobian by the attitude error is the identity."""
        return qt.rotation_between(quaternion, measured), None


class VectorModel(Module, abc.ABC):
    """A reading (3,) is a known inertial vector r in body axes, plus white noise: A(q)' r + v."""

    sigma: Array  # of v, in the vector's units

    @abc.abstractmethod
    def reference(self, time: Array, rtn: AttitudeState) -> Array:
        """r (3,), at a time (s) when RTN has this attitude in the inertial frame."""

    def innovation(
        self, measured: Array, quaternion: Array, time: Array | None, rtn: AttitudeState
    ) -> tuple[Array, Array]:
        """measured - b, where b = A(q)' r, and its Jacobian by the attitude error, skew(b)."""
        assert time is not None
        predicted = self.reference(time, rtn) @ qt.matrix(quaternion)
        return measured - predicted, skew(predicted)
