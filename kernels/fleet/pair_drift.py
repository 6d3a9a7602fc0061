"""Passive safety of pairs of vehicles of which neither flies about the other."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Firing, Thrust
from mcdisp.kernels.closed_loop import Edit
from mcdisp.kernels.dynamics.forces import Forces
from mcdisp.kernels.fleet.relay import Track
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitors.base import Monitor, PartnerStep, StepView
from mcdisp.kernels.per_phase import PerPhase, Row
from mcdisp.kernels.timeline import Tick


class PairDrifts(Module):
    """A passive monitor for each, which sees the second vehicle in the first one's RTN frame."""

    monitors: PerPhase  # by the pair's place in `pairs`
    gravity: Forces | None  # that gives the frames their rates; None in a linear truth
    pairs: tuple[tuple[int, int], ...] = static()  # places among the tracks
    edits: tuple[Edit, ...] = ()

    def init(self, states: Array) -> tuple[Tree, ...]:
        """At t = 0, from each vehicle's state (vehicles, 6)."""

        def start(monitor: Monitor, first: Array, second: Array, _: Tree) -> Tree:
            return monitor.init(self._relative(states[first], states[second]))

        return self._map(start, (None,) * len(self.monitors.groups))

    def step(self, state: tuple[Tree, ...], tick: Tick, tracks: Track) -> tuple[Tree, ...]:
        """Take in a step. The tracks' arrays run over the vehicles."""

        def watch(monitor: Monitor, first: Array, second: Array, own: Tree) -> Tree:
            one, other = (jax.tree.map(Row(0, k).take, tracks) for k in (first, second))
            coasted = [each.end - jnp.pad(each.impulse, (3, 0)) for each in (one, other)]
            after_rtn, halfway_rtn = (self._relative(one.end, x) for x in (other.end, coasted[1]))
            jump_rtn = halfway_rtn - self._relative(*coasted)
            thrust = Thrust(jnp.zeros(3), (after_rtn - halfway_rtn)[3:])
            start_eci = None if self.gravity is None else one.start
            seen = (self._relative(one.start, other.start), after_rtn, after_rtn, jnp.zeros(3))
            view = StepView(*seen, Firing(thrust, thrust, jnp.zeros(())), (), ())
            partner = PartnerStep(start_eci, jump_rtn, one.roughness)
            return monitor.step(own, tick, view._replace(partner=partner))

        return self._map(watch, state)

    def metrics(self, state: tuple[Tree, ...]) -> list[dict[str, Array]]:
        """Each pair's."""
        found = self._map(lambda monitor, _, __, own: monitor.metrics(own), state)
        places = {
            k: (g, row) for g, own in enumerate(self.monitors.phases) for row, k in enumerate(own)
        }
        return [
            {name: values[row] for name, values in found[group].items()}
            for _, (group, row) in sorted(places.items())
        ]

    def _relative(self, first: Array, second: Array) -> Array:
        return (
            second - first if self.gravity is None else self.gravity.frame(first).relative(second)
        )

    def _map(self, act: Tree, states: tuple[Tree, ...]) -> tuple[Tree, ...]:
        """`act(monitor, first, second, state)` for every pair, as one loop for each group."""

        def of_group(group: int, own: tuple[int, ...]) -> Tree:
            def one(row: Tree) -> Tree:
                number, (first, second), state = row
                monitor = self.monitors.at(Row(group, number if len(own) > 1 else None))
                for edit in self.edits:
                    monitor = edit.applied_to_pairs(monitor)
                return act(monitor, first, second, state)

            pairs = np.array([self.pairs[k] for k in own], np.int32)
            return jax.lax.map(one, (np.arange(len(own), dtype=np.int32), pairs, states[group]))

        return tuple(of_group(*each) for each in enumerate(self.monitors.phases))
