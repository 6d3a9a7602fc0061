"""What is recorded of the true attitudes, and of the chaser's error from its attitude goal."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import Ldl, mirror
from mcdisp.kernels.rotation import quaternion as qt
from mcdisp.kernels.rotation.controller import AttitudeController
from mcdisp.kernels.rotation.state import AttitudeState, AttitudeStates, DockingGeometry


class Score(NamedTuple):
    """The true error from the attitude goal."""

    error: Array  # (3,) rad, now; zero without a goal
    squares: Array  # rad^2 s, so far
    time: Array  # s with a goal
    worst: Array  # rad^2


class AttitudeLog(Module):
    """Its state is a `Score`, or None without attitude control."""

    rotating: tuple[bool, bool] = static(default=(False, False))  # the chaser, the target
    controller: AttitudeController | None = None  # with the goals as they truly are
    geometry: DockingGeometry | None = None  # true

    def init(self, true: AttitudeStates | None, state_rtn: Array) -> Score | None:
        """The state at t = 0."""
        zero = jnp.zeros(())
        return self.step(Score(jnp.zeros(3), zero, zero, zero), jnp.int32(0), zero, true, state_rtn)

    def step(
        self,
        score: Score | None,
        phase: Array,
        dt: Array,
        true: AttitudeStates | None,
        state_rtn: Array,
    ) -> Score | None:
        """Take in the end of a step of `dt` s."""
        if self.controller is None or score is None or true is None:
            return None
        error, held = self.controller.error(phase, true, state_rtn)
        angle, span = qt.to_vector(error.quaternion), jnp.where(held, dt, 0.0)
        square = angle @ angle
        totals = (score.squares + span * square, score.time + span)
        return Score(angle, *totals, jnp.maximum(score.worst, square))

    def series(
        self,
        score: Score | None,
        inertial: tuple[AttitudeState, AttitudeState],
        true: AttitudeStates,
        belief: tuple[Array, Array] | None,
        state_rtn: Array,
    ) -> dict[str, Array]:
        """The vectors that are recorded, by their names in the dataset."""
        series = {}
        for k, prefix in enumerate(("", "target_")):
            if self.rotating[k]:
                series[f"{prefix}attitude"] = qt.shortest(inertial[k].quaternion)
                series[f"{prefix}attitude_rtn"] = qt.shortest(true[k].quaternion)
                series[f"{prefix}rate"] = inertial[k].rate
        if score is not None:
            series["attitude_error"] = score.error
        if (geometry := self.geometry) is not None:
            offset = geometry.port_state(state_rtn, true)[:3] - geometry.target_port
            series["port_position"] = offset @ qt.matrix(geometry.target_axes)
        if belief is not None:
            error, spread = qt.rotation_between(inertial[0].quaternion, belief[0]), belief[1]
            series["nav_attitude_error"] = error
            series["filter_attitude_variance"] = jnp.stack([spread[k, k] for k in range(3)])
            series["attitude_nees"] = Ldl.of(mirror(spread)).mahalanobis_squared(error)[None]
        return series

    def metrics(self, score: Score | None) -> dict[str, Array]:
        """Its own per-run metrics at the end of a run."""
        if score is None:
            return {}
        squares = {
            "attitude_error_rms": score.squares * safe.reciprocal(score.time),
            "max_attitude_error": score.worst,
        }
        return {k: safe.if_sampled(score.time, safe.sqrt(v)) for k, v in squares.items()}
