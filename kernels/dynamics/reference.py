"""The orbit that relative motion is described about."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.module import Module, static

_SPACING = 5.0  # s; RK4 then errs by millimetres per low orbit
_Pair = tuple[Array, Array]


class Ephemeris(Module):
    """The target's inertial state at any time in a span."""

    states_eci: Array  # (nodes, 6), _SPACING apart from t = 0
    forces: Forces

    def at(self, time: Array) -> Array:
        """The state (6,) at `time` (s), by one RK4 step from the node before it."""
        node = jnp.clip(jnp.floor(time / _SPACING), 0, len(self.states_eci) - 1)
        return self.forces.advance(self.states_eci[node.astype(int)], time - node * _SPACING)


class ReferenceOrbit(Module):
    """The target at t = 0 and the forces on both vehicles, from which every model is made."""

    target_eci: Array  # (6,)
    target_forces: Forces
    chaser_forces: Forces
    span: float = static()  # s; the latest time that a model will be asked about

    def ephemeris(self) -> Ephemeris:
        """Propagate the target over the span."""

        def advance(state_eci: Array, _: None) -> tuple[Array, Array]:
            return self.target_forces.advance(state_eci, _SPACING), state_eci

        nodes = math.floor(self.span / _SPACING) + 1
        return Ephemeris(
            jax.lax.scan(advance, self.target_eci, length=nodes)[1], self.target_forces
        )

    def drift(self, state_rtn: Array, start: Array, end: Array) -> Array:
        """A relative state at `end` that coasts from `start` (s) in the nonlinear dynamics."""
        ephemeris, frame = self.ephemeris(), self.target_forces.frame
        target_eci = ephemeris.at(start)
        pair = (target_eci, frame(target_eci).inertial(state_rtn))
        target_eci, chaser_eci = self._fly(pair, end - start, math.ceil(self.span / _SPACING))
        return frame(target_eci).relative(chaser_eci)

    def coast(self, state_rtn: Array, times: Array) -> tuple[Array, Array]:
        """Nonlinear drift from t = 0 through rising times (s).

        Returns the relative states and the target's inertial states, each (len(times), 6).
        """
        frame = self.target_forces.frame

        def advance(pair: _Pair, gap: Array) -> tuple[_Pair, _Pair]:
            pair = self._fly(pair, gap, jnp.floor(gap / _SPACING).astype(int) + 1)
            return pair, (frame(pair[0]).relative(pair[1]), pair[0])

        pair = (self.target_eci, frame(self.target_eci).inertial(state_rtn))
        return jax.lax.scan(advance, pair, jnp.diff(times, prepend=0.0))[1]

    def _fly(self, pair: _Pair, span: Array, steps: Array | int) -> _Pair:
        dt = span / steps

        def advance(_: Array, pair: _Pair) -> _Pair:
            return self.target_forces.advance(pair[0], dt), self.chaser_forces.advance(pair[1], dt)

        return jax.lax.fori_loop(0, steps, advance, pair)
