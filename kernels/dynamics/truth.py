"""The role of a truth propagator, and the white noise that disturbs it."""

import abc
import math

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.timeline import Tick


class Truth(Module, abc.ABC):
    """A propagator of the true relative state."""

    @abc.abstractmethod
    def init(self, state_rtn: Array) -> Tree:
        """The propagator's own state, for a chaser at this relative state at t = 0."""

    @abc.abstractmethod
    def step(
        self, state: Tree, tick: Tick, acceleration_rtn: Array, kick_rtn: Array
    ) -> tuple[Tree, Array]:
        """Fly one step, and return the new state and the relative state (6,).

        `acceleration_rtn` (m/s^2) is held over the step; `kick_rtn` (6,) is added to the
        relative state at its end.
        """

    def unit_drag_rtn(self, state: Tree, tick: Tick) -> Array | None:
        """The chaser's drag acceleration (3,) over the step from `state`, for Cd A / m = 1 m^2/kg.

        It is None if the model has no atmosphere.
        """
        return None

    def target_frame(self, state: Tree, time: Array) -> RtnFrame | None:
        """The target's frame in a state, at `time` (s); None if the model does not follow it."""
        return None

    def lowest_radius_squared(self, state: Tree) -> Array | None:
        """m^2, of the vehicle nearer the body's centre; None if the model has no altitude."""
        return None

    def dcm_rtn_own(self, state: Tree, tick: Tick) -> Array:
        """(3, 3): from the chaser's own RTN axes to the target's, in the middle of a step.

        A linear model does not tell them apart.
        """
        return jnp.eye(3)

    def with_impulse(
        self, state: Tree, time: Array, impulse_own: Array, early: Array
    ) -> tuple[Tree, Array]:
        """The state and the relative state (6,) at `time` (s), had the chaser been given an impulse
        (3,) in its own RTN axes `early` s before."""
        raise NotImplementedError

    def absolute(self, state: Tree, time: Array, target: Array | None) -> Array:
        """(6,): the chaser, in coordinates that all vehicles share: inertial ones, or for a linear
        model RTN. `target` is the same of the target, if that manoeuvres."""
        raise NotImplementedError

    def forced(self, before: Tree, tick: Tick, after: Tree) -> Array | None:
        """(6,): what thrust and noise added in a step, if `about` needs that."""
        return None

    def about(
        self, state: Tree, time: Array, target: Array, forced: Array | None
    ) -> tuple[Tree, Array]:
        """The state and the relative state (6,) after a step in which the target did not coast.

        `target` and `forced` are its own `absolute` and `forced`.
        """
        raise NotImplementedError


class ProcessNoise(Module):
    """Random disturbance of the chaser, in RTN axes. It serves the truth and the filters alike."""

    density: Array | None  # (3,) m/s^1.5: the root of a white acceleration's spectral density
    per_step: Array | None  # (6,) m and m/s: the sigma added in each regular step
    step: float = static()  # s

    def covariance(self, dt: Array) -> Array:
        """Q (6, 6) over `dt` s (Okasha and Newman eq. 9; Kamme eq. 4).

        On each axis it is density^2 [[dt^3 / 3, dt^2 / 2], [dt^2 / 2, dt]] + per_step^2 dt / step.
        """
        covariance = jnp.zeros((6, 6))
        if self.density is not None:
            moments = jnp.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            covariance += jnp.kron(moments, jnp.diag(self.density**2))
        if self.per_step is not None:
            covariance += jnp.diag(self.per_step**2) * (dt / self.step)
        return covariance

    def sample(self, dt: Array, noise: Noise) -> Array:
        """A change of state (6,) with that covariance."""
        kick = jnp.zeros(6)
        if self.density is not None:
            first, second = noise.normal(2, 3)
            sigma = self.density * jnp.sqrt(dt)
            position = (sigma * dt) * (0.5 * first + math.sqrt(1 / 12) * second)
            kick = jnp.concatenate([position, sigma * first])
        if self.per_step is not None:
            kick += self.per_step * jnp.sqrt(dt / self.step) * noise.normal(6, channel=1)
        return kick
