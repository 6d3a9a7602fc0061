"""The orbit that relative motion is described about."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.orbits.body import Body
from mcdisp.kernels.orbits.elements import semi_major_axis
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.orbits.kepler import mean_motion
from mcdisp.kernels.orbits.roe import RoeAxes
from mcdisp.kernels.timeline import Tick

SPACING = 5.0  # s; RK4 then errs by millimetres per low orbit
_Pair = tuple[Array, Array]


class Ephemeris(Module):
    """The target's inertial state at any time in a span."""

    states_eci: Array  # (nodes, 6), SPACING apart from t = 0
    forces: Forces

    def at(self, time: Array) -> Array:
        """The state (6,) at `time` (s), by one RK4 step from the node before it."""
        node = jnp.clip(jnp.floor(time / SPACING), 0, len(self.states_eci) - 1)
        before = node * SPACING
        return self.forces.advance(self.states_eci[node.astype(int)], time - before, time=before)

    def frame(self, time: Array) -> RtnFrame:
        """The target's frame at `time` (s)."""
        return self.forces.frame(self.at(time), time)


class ReferenceOrbit(Module):
    """The target at t = 0 and the forces on both vehicles, from which every model is made."""

    target_eci: Array  # (6,)
    target_forces: Forces
    chaser_forces: Forces
    span: float = static()  # s; the latest time that a model will be asked about
    node: Array | float = 0.0  # rad from x, whence relative elements count on an equatorial orbit
    beyond: float = static(default=0.0)  # s; how long after the span the forces stay valid

    @property
    def body(self) -> Body:
        """The central body."""
        return self.target_forces.body

    @property
    def j2(self) -> float:
        """The J2 that separates mean elements from osculating ones; zero about a point mass."""
        return self.body.j2 if self.target_forces.j2 else 0.0

    @property
    def mean_motion(self) -> Array:
        """rad/s, of the target's osculating orbit at t = 0."""
        return mean_motion(semi_major_axis(self.target_eci, self.body.mu), self.body.mu)

    def roe_axes(self) -> RoeAxes:
        """The axes in which relative elements about this orbit are taken, at every time."""
        return RoeAxes.of(self.target_eci, self.node, self.body)

    def ephemeris(self) -> Ephemeris:
        """Propagate the target over the span."""
        nodes = math.floor(self.span / SPACING) + 1
        return Ephemeris(self.track(SPACING, nodes), self.target_forces)

    def track(self, spacing: float, nodes: int) -> Array:
        """The target's inertial states (nodes, 6), `spacing` seconds apart from t = 0."""

        def advance(state_eci: Array, time: Array) -> tuple[Array, Array]:
            return self.target_forces.advance(state_eci, spacing, time=time), state_eci

        return jax.lax.scan(advance, self.target_eci, spacing * jnp.arange(nodes))[1]

    def drift(self, state_rtn: Array, start: Array, end: Array) -> Array:
        """A relative state at `end` that coasts from `start` (s) in the nonlinear dynamics."""
        frame, steps = self.ephemeris().frame(start), math.ceil(self.span / SPACING)
        return self.drift_from(frame, state_rtn, start, end, steps)

    def drift_from(
        self, frame: RtnFrame, state_rtn: Array, start: Array, end: Array, steps: Array | int
    ) -> Array:
        """The same, in so many RK4 steps, given the target's frame at `start`."""
        pair = (frame.target_eci, frame.inertial(state_rtn))
        target_eci, chaser_eci = self._fly(pair, start, end - start, steps)
        return self.target_forces.frame(target_eci, end).relative(chaser_eci)

    def coast(self, state_rtn: Array, times: Array, start: ArrayLike = 0.0) -> tuple[Array, Array]:
        """Nonlinear drift through rising times (s), from `start`, when `target_eci` holds.

        Returns the relative states and the target's inertial states, each (len(times), 6).
        """
        frame = self.target_forces.frame

        def advance(pair: _Pair, leg: _Pair) -> tuple[_Pair, _Pair]:
            end, gap = leg
            pair = self._fly(pair, end - gap, gap, jnp.floor(gap / SPACING).astype(int) + 1)
            return pair, (frame(pair[0], end).relative(pair[1]), pair[0])

        pair = (self.target_eci, frame(self.target_eci, start).inertial(state_rtn))
        return jax.lax.scan(advance, pair, (times, jnp.diff(times, prepend=start)))[1]

    def unit_drag_rtn(self, target_eci: Array, chaser_eci: Array, tick: Tick) -> Array:
        """The chaser's drag acceleration (3,) at mid-step, for Cd A / m = 1 m^2/kg.

        The inertial states (6,) are those at the step's start.
        """
        plain, half = Forces(self.chaser_forces.j2, body=self.body), 0.5 * tick.dt
        target_eci, chaser_eci = (plain.advance(state, half) for state in (target_eci, chaser_eci))
        unit = self.chaser_forces.replace(ballistic=1.0)
        drag_eci = unit.drag(chaser_eci[:3], chaser_eci[3:], tick.time + half)
        return plain.frame(target_eci).dcm_rtn_eci @ drag_eci

    def _fly(self, pair: _Pair, start: Array, span: Array, steps: Array | int) -> _Pair:
        dt, target, chaser = span / steps, self.target_forces, self.chaser_forces

        def advance(k: Array, pair: _Pair) -> _Pair:
            time = start + k * dt
            return target.advance(pair[0], dt, time=time), chaser.advance(pair[1], dt, time=time)

        return jax.lax.fori_loop(0, steps, advance, pair)
