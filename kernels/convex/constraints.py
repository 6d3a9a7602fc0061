"""Constraints of one stage. Each asks that G v + h be in a cone, for a vector v (3,)."""

import abc
import enum
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.convex.cones import Cone, Epigraph, Lorentz, Orthant
from mcdisp.kernels.module import Module, Tree, static

# Of a soft constraint. A stiffer one would cost the Riccati recursion its precision.
COMPLIANCE = 1e-6


class Part(enum.IntEnum):
    """The rows of a stage's variables (3, 3)."""

    CONTROL = 0
    POSITION = 1
    VELOCITY = 2


class Constraint(Module, abc.ABC):
    """One on the control is hard. One on the state is soft, since it may be out of reach."""

    cone: ClassVar[Any]

    part: Part = static()

    @property
    def compliance(self) -> float:
        """By how much it yields for each unit of its multiplier."""
        return 0.0 if self.part == Part.CONTROL else COMPLIANCE

    @property
    def size(self) -> int:
        """The length of G v."""
        return 6

    def residual(self, vector: Array, point: Cone) -> Array:
        """G v + h + d y - s."""
        residual = self.value(vector) - point.slack
        return residual + self.compliance * point.multiplier if self.compliance else residual

    def centred(self, vector: Array, multiplier: Array, mu: Array, k: Array) -> Cone:
        """A point with s o y = mu e, and s - k y = G v + h + (d - k) `multiplier`.

        So k is how far the constraint is expected to move for each unit that its multiplier
        changes. With k = d the point has no residual, however far a soft constraint is broken.
        """
        difference = self.value(vector) + (self.compliance - k) * multiplier
        point = self.cone.central(difference, mu * k)
        return point._replace(multiplier=point.multiplier / k)

    @abc.abstractmethod
    def value(self, vector: Array) -> Array:
        """G v + h."""

    @abc.abstractmethod
    def change(self, vector: Array) -> Array:
        """G v."""

    @abc.abstractmethod
    def transposed(self, multiplier: Array) -> Array:
        """G' y."""

    @abc.abstractmethod
    def curvature(self, point: Cone, scaling: Tree) -> Array:
        """G' (W^2 + d)^-1 G, (3, 3)."""


class Box(Constraint):
    """|v| <= limit on each axis."""

    cone = Orthant

    limit: Array  # (3,)

    def value(self, vector: Array) -> Array:
        return jnp.concatenate([self.limit - vector, self.limit + vector])

    def change(self, vector: Array) -> Array:
        return jnp.concatenate([-vector, vector])

    def transposed(self, multiplier: Array) -> Array:
        return multiplier[3:] - multiplier[:3]

    def curvature(self, point: Cone, scaling: Tree) -> Array:
        return jnp.diag(scaling.stiffness[:3] + scaling.stiffness[3:])


class OneNorm(Constraint):
    """A cost of weight |v| on each axis."""

    cone = Epigraph

    weight: Array  # (3,)

    def residual(self, vector: Array, point: Cone) -> Array:
        first, second = jnp.split(self.value(vector) - point.slack, 2)
        return jnp.concatenate([first - second, second - first]) / 2

    def centred(self, vector: Array, multiplier: Array, mu: Array, k: Array) -> Cone:
        """The subgradient of |v| is estimated by a proximal step, and kept inside (-1, 1)."""
        subgradient = 2 * vector / self.weight + multiplier[:3] - multiplier[3:]
        excess = jnp.maximum(abs(subgradient) - 1, 0.0) * self.weight**2
        least = mu / (2 * mu + excess + 2 * self.weight * jnp.sqrt(mu))
        lesser, is_rising = jnp.maximum((1 - abs(subgradient)) / 2, least), subgradient > 0
        shares = (jnp.where(side, 1 - lesser, lesser) for side in (is_rising, ~is_rising))
        multiplier = jnp.concatenate(list(shares))
        return Epigraph(mu / multiplier, multiplier)

    def value(self, vector: Array) -> Array:
        return self.change(vector)

    def change(self, vector: Array) -> Array:
        return jnp.concatenate([-self.weight * vector, self.weight * vector])

    def transposed(self, multiplier: Array) -> Array:
        return self.weight * (multiplier[3:] - multiplier[:3])

    def curvature(self, point: Cone, scaling: Tree) -> Array:
        return jnp.diag(4 * self.weight**2 * scaling.stiffness)


class HalfSpaces(Constraint):
    """G v + h >= 0. A row with G = 0 and h = 1 never binds."""

    cone: ClassVar[Any] = Orthant

    matrix: Array  # (m, 3)
    offset: Array  # (m,)

    @property
    def size(self) -> int:
        return self.offset.shape[-1]

    def value(self, vector: Array) -> Array:
        return self.matrix @ vector + self.offset

    def change(self, vector: Array) -> Array:
        return self.matrix @ vector

    def transposed(self, multiplier: Array) -> Array:
        return multiplier @ self.matrix

    def curvature(self, point: Cone, scaling: Tree) -> Array:
        return jax.vmap(point.force, (None, 1))(scaling, self.matrix) @ self.matrix


class SecondOrderCone(HalfSpaces):
    """The first row of G v + h is at least the length of the others."""

    cone = Lorentz
