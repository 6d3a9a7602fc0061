"""Hamilton unit quaternions (4,), scalar first. q rotates body vectors into a frame: q v q*."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.angles import arctan2

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
_TERMS = 12  # Taylor terms of the half angle's sine and cosine: error 1e-12 at 2 pi


def product(first: Array, second: Array) -> Array:
    """Hamilton product: first ⊗ second, so matrix(product) = matrix(first) @ matrix(second)."""
    (a, b, c, d), (w, x, y, z) = first, second
    return jnp.stack(
        [
            a * w - b * x - c * y - d * z,
            a * x + b * w + c * z - d * y,
            a * y - b * z + c * w + d * x,
            a * z + b * y - c * x + d * w,
        ]
    )


def inverse(q: Array) -> Array:
    """The conjugate q*, which is the inverse rotation."""
    return q * np.array([1.0, -1.0, -1.0, -1.0])


def normalised(q: Array) -> Array:
    """q / |q|."""
    return q * jax.lax.rsqrt(q @ q)


def shortest(q: Array) -> Array:
    """q or -q, whichever has a non-negative scalar part: the same attitude."""
    return jnp.where(q[0] < 0, -q, q)


def matrix(q: Array) -> Array:
    """The direction cosine matrix (3, 3) from body components to the frame's."""
    w, x, y, z = q
    return 2 * jnp.array(
        [
            [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
            [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
            [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
        ]
    )


def from_matrix(dcm: Array) -> Array:
    """The inverse of `matrix`, from the largest of the four components (Shepperd 1978)."""
    (a, b, c), (d, e, f), (g, h, i) = dcm
    rows = [
        [1 + a + e + i, h - f, c - g, d - b],
        [h - f, 1 + a - e - i, b + d, c + g],
        [c - g, b + d, 1 - a + e - i, f + h],
        [d - b, c + g, f + h, 1 - a - e + i],
    ]
    best, size = jnp.stack(rows[0]), rows[0][0]
    for k in (1, 2, 3):
        best = jnp.where(rows[k][k] > size, jnp.stack(rows[k]), best)
        size = jnp.maximum(size, rows[k][k])
    return normalised(best)


def from_vector(rotation_vector: Array) -> Array:
    """Exponential map: [cos(|v| / 2), sin(|v| / 2) v / |v|], v in rad. A series, so smooth at 0."""
    square, cosine, sinc = 0.25 * (rotation_vector @ rotation_vector), 0.0, 0.0
    for k in reversed(range(_TERMS)):
        cosine = 1 / math.factorial(2 * k) - square * cosine  # type: ignore[assignment]
        sinc = 1 / math.factorial(2 * k + 1) - square * sinc  # type: ignore[assignment]
    return normalised(jnp.append(cosine, 0.5 * sinc * rotation_vector))


def to_vector(q: Array) -> Array:
    """Logarithmic map: the rotation vector (3,), rad, with an angle of at most pi."""
    q = shortest(q)
    sine = safe.norm(q[1:])
    return 2 * jnp.where(sine < 1e-8, 1.0, arctan2(sine, q[0]) * safe.reciprocal(sine)) * q[1:]


def rotated(q: Array, rotation_vector: Array) -> Array:
    """q ⊗ exp(v): the attitude after a rotation v (3,), rad, about its own body axes."""
    return product(q, from_vector(rotation_vector))


def rotation_between(start: Array, end: Array) -> Array:
    """log(start* ⊗ end): the rotation vector (3,), rad, in the body axes of `start`."""
    return to_vector(product(inverse(start), end))
