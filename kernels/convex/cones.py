"""The cones of an interior-point method, each as a slack s and a multiplier y within it.

On the central path s o y = mu e, where o is the cone's Jordan product and e its identity. A Newton
step obeys ds = c - W^2 dy, where W is the scaling of Nesterov and Todd (Vandenberghe, The CVXOPT
linear and quadratic cone program solvers, 2010). A soft constraint has a `compliance` d: it yields
by d y, so that it is the quadratic penalty |violation|^2 / (2 d).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe

LEAST_MU = 1e-12  # where the central path is left. Controls then err by at most about its root
# The least distance of a slack from its cone's surface; of a `Lorentz` one, as a share of its size.
# Any nearer, and the Newton matrix would lose its small eigenvalues to rounding.
_RESOLUTION = 1e-10


def _split(difference: Array, mu: Array) -> tuple[Array, Array]:
    """The positive numbers with this difference and the product mu."""
    larger = (abs(difference) + jnp.sqrt(difference**2 + 4 * mu)) / 2
    smaller, is_first = mu / larger, difference > 0
    return jnp.where(is_first, larger, smaller), jnp.where(is_first, smaller, larger)


class OrthantScaling(NamedTuple):
    """Arrays (m,)."""

    inverse_slack: Array
    inverse_multiplier: Array
    stiffness: Array  # 1 / (W^2 + d)


class Orthant(NamedTuple):
    """Scalar inequalities, with s >= 0 and y >= 0. Arrays are (m,)."""

    slack: Array
    multiplier: Array

    @classmethod
    def central(cls, difference: Array, mu: Array) -> "Orthant":
        """The point of the central path with this s - y."""
        return cls(*_split(difference, mu))

    @staticmethod
    def depth(vector: Array) -> Array:
        """How far a vector is within the cone: its least eigenvalue."""
        return vector.min()

    @property
    def degree(self) -> int:
        """s . y / mu, on the central path."""
        return self.slack.shape[-1]

    @property
    def _least_mu(self) -> Array:
        return LEAST_MU + _RESOLUTION * self.multiplier

    def gap(self) -> Array:
        """s . y, beyond what it has at the end of the central path."""
        return jnp.maximum(self.slack * self.multiplier - 2 * self._least_mu, 0.0).sum()

    def mismatch(self) -> Array:
        """The distance from complementarity: about the greatest min(s, y)."""
        excess = self.slack * self.multiplier - 2 * self._least_mu
        return (excess / jnp.maximum(self.slack, self.multiplier)).max()

    def scaling(self, compliance: float) -> OrthantScaling:
        """What a Newton step needs of this point."""
        inverse = 1 / self.multiplier
        return OrthantScaling(1 / self.slack, inverse, 1 / (self.slack * inverse + compliance))

    def exact_scaling(self, compliance: float) -> OrthantScaling:
        """The same at a solution, for its derivatives."""
        return self.scaling(compliance)

    def closing(self, scaling: OrthantScaling) -> Array:
        """The c of a step to the end of the central path."""
        return self._least_mu * scaling.inverse_multiplier - self.slack

    def centring(self, scaling: OrthantScaling, mu: Array, predicted: "Orthant") -> Array:
        """The c of a step to the central path, with Mehrotra's term for a predicted step."""
        wanted = jnp.maximum(mu, self._least_mu) - predicted.slack * predicted.multiplier
        return wanted * scaling.inverse_multiplier - self.slack

    def force(self, scaling: OrthantScaling, displacement: Array) -> Array:
        """(W^2 + d)^-1 displacement."""
        return scaling.stiffness * displacement

    def step(self, scaling: OrthantScaling, centring: Array, displacement: Array) -> "Orthant":
        """(ds, dy), where dy is the force of the displacement."""
        change = self.force(scaling, displacement)
        return type(self)(centring - self.slack * scaling.inverse_multiplier * change, change)

    def overshoot(self, scaling: OrthantScaling, step: "Orthant") -> Array:
        """The length of a step over the length that reaches the cone's surface."""
        slack = step.slack * scaling.inverse_slack
        return -jnp.minimum(slack, step.multiplier * scaling.inverse_multiplier).min()


class Epigraph(Orthant):
    """The cost |v|_1, as t - v >= 0 and t + v >= 0 with t eliminated. Arrays are (2 n,).

    The multipliers of each pair sum to one, and only the difference of its slacks is constrained.
    """

    def scaling(self, compliance: float) -> OrthantScaling:
        inverse = 1 / self.multiplier
        first, second = jnp.split(self.slack * inverse, 2)
        return OrthantScaling(1 / self.slack, inverse, 1 / (first + second))

    def force(self, scaling: OrthantScaling, displacement: Array) -> Array:
        first, second = jnp.split(displacement, 2)
        change = scaling.stiffness * (first - second)
        return jnp.concatenate([change, -change])


class LorentzScaling(NamedTuple):
    """W has the eigenvectors (1, n) and (1, -n), and a third eigenvalue on all that is left."""

    normal: Array  # (m - 1,): n
    roots: Array  # (3,): the eigenvalues of W
    inverse_roots: Array  # (3,)
    stiffness: Array  # (3,): those of (W^2 + d)^-1
    inverse_sizes: Array  # (2,): 1 / sqrt(det) of s and of y

    def stretched(self, vector: Array, eigenvalues: Array) -> Array:
        """A vector (m,) times the matrix that has W's eigenvectors and these eigenvalues (3,)."""
        along = self.normal @ vector[1:]
        plus, minus = eigenvalues[0] * (vector[0] + along), eigenvalues[1] * (vector[0] - along)
        across = eigenvalues[2] * (vector[1:] - along * self.normal)
        return jnp.append((plus + minus) / 2, across + (plus - minus) / 2 * self.normal)


def _determinant(vector: Array) -> Array:
    length = jnp.sqrt(vector[1:] @ vector[1:])
    return (vector[0] - length) * (vector[0] + length)


def _jordan(first: Array, second: Array) -> Array:
    return jnp.append(first @ second, first[0] * second[1:] + second[0] * first[1:])


class Lorentz(NamedTuple):
    """The second-order cone x0 >= |x1|, where x = (x0, x1). Its methods are as `Orthant`'s."""

    slack: Array  # (m,)
    multiplier: Array

    @classmethod
    def central(cls, difference: Array, mu: Array) -> "Lorentz":
        length, normal = safe.norm(difference[1:]), safe.unit(difference[1:])
        mu = jnp.maximum(mu, _RESOLUTION * (abs(difference[0]) + length) ** 2)
        pairs = _split(difference[0] + jnp.stack([length, -length]), mu)
        return cls(*(jnp.append(a + b, (a - b) * normal) / 2 for a, b in pairs))

    @staticmethod
    def depth(vector: Array) -> Array:
        return vector[0] - safe.norm(vector[1:])

    @property
    def degree(self) -> int:
        return 1

    @property
    def _least_mu(self) -> Array:
        return LEAST_MU + _RESOLUTION * self.slack[0] * self.multiplier[0]

    def gap(self) -> Array:
        return jnp.maximum(self.slack @ self.multiplier - 2 * self._least_mu, 0.0)

    def mismatch(self) -> Array:
        product = abs(_jordan(self.slack, self.multiplier)).max() - 2 * self._least_mu
        return product / jnp.maximum(self.slack[0], self.multiplier[0])

    def scaling(self, compliance: float) -> LorentzScaling:
        sizes = jnp.sqrt(jnp.stack([_determinant(self.slack), _determinant(self.multiplier)]))
        inverse_sizes = 1 / sizes
        slack, multiplier = self.slack * inverse_sizes[0], self.multiplier * inverse_sizes[1]
        across = slack[1:] - multiplier[1:]
        length, total = safe.norm(across), slack[0] + multiplier[0]
        stretch = (total + length) / jnp.sqrt(2 + 2 * (slack @ multiplier))
        roots = jnp.sqrt(sizes[0] * inverse_sizes[1]) * jnp.stack([stretch, 1 / stretch, 1.0])
        stiffness = 1 / (roots**2 + compliance)
        normal = across * safe.reciprocal(length)
        return LorentzScaling(normal, roots, 1 / roots, stiffness, inverse_sizes)

    def exact_scaling(self, compliance: float) -> LorentzScaling:
        """With the surface's own curvature, which W gives only on the central path."""
        scaling, turning = self.scaling(compliance), self.slack[0] / self.multiplier[0]
        return scaling._replace(stiffness=scaling.stiffness.at[2].set(1 / (turning + compliance)))

    def closing(self, scaling: LorentzScaling) -> Array:
        inverse = (
            jnp.append(self.multiplier[0], -self.multiplier[1:]) * scaling.inverse_sizes[1] ** 2
        )
        return self._least_mu * inverse - self.slack

    def centring(self, scaling: LorentzScaling, mu: Array, predicted: "Lorentz") -> Array:
        scaled = scaling.stretched(self.multiplier, scaling.roots)
        wanted = -_jordan(
            scaling.stretched(predicted.slack, scaling.inverse_roots),
            scaling.stretched(predicted.multiplier, scaling.roots),
        )
        wanted = wanted.at[0].add(jnp.maximum(mu, self._least_mu))
        head = (scaled[0] * wanted[0] - scaled[1:] @ wanted[1:]) * scaling.inverse_sizes.prod()
        quotient = jnp.append(head, (wanted[1:] - head * scaled[1:]) * (1 / scaled[0]))
        return scaling.stretched(quotient, scaling.roots) - self.slack

    def force(self, scaling: LorentzScaling, displacement: Array) -> Array:
        return scaling.stretched(displacement, scaling.stiffness)

    def step(self, scaling: LorentzScaling, centring: Array, displacement: Array) -> "Lorentz":
        yielded = scaling.stretched(displacement, scaling.roots**2 * scaling.stiffness)
        return Lorentz(centring - yielded, self.force(scaling, displacement))

    def overshoot(self, scaling: LorentzScaling, step: "Lorentz") -> Array:
        def of(point: Array, change: Array, inverse_size: Array) -> Array:
            point, change = point * inverse_size, change * inverse_size
            head = point[0] * change[0] - point[1:] @ change[1:]
            tail = change[1:] - (head + change[0]) / (point[0] + 1) * point[1:]
            return jnp.sqrt(tail @ tail) - head

        return jnp.maximum(*map(of, self, step, scaling.inverse_sizes))


Cone = Orthant | Lorentz
