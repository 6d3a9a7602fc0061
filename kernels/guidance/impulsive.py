"""Impulsive guidance in the motion linearised about a plan (Gogibus et al., sections 4.2 and 4.3).

A path is represented by its `effect` at the final time T: Phi(T, 0) dx0 + sum_k Phi(T, t_k) B dv_k.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.guidance.base import Guidance, Reference
from mcdisp.kernels.module import Tree, choose
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.linalg import Ldl
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick

_REWEIGHTINGS = 12
_FLOOR = 1e-7  # m/s: keeps a weight of zero from staying so
_INTRUSION = 1e3  # m/s: the penalty on a plan through the centre of the keep-out sphere
_TRUST_RADIUS = 0.25  # of the nominal range: farther off the path, the check points are invalid
_DEEPEST = 0.1  # of its radius: a run whose best plan goes further in has no solution


class Aims(NamedTuple):
    """A planned trajectory at its burns. Every array has a leading axis of burns."""

    before_rtn: Array  # (6,): the planned state just before the burn
    impulse_rtn: Array  # (3,) m/s; zero for a correction
    transition: Array  # (6, 6): from the burn to the end of the phase, along the plan
    gain: Array  # (3, 6): the change of this burn for a predicted terminal error


class Impulsive(Guidance):
    """Terminal-error feedback: dv = dv_plan - K (Phi (estimate - planned state) - goal shift)."""

    aims: Aims
    goal_shift_rtn: Array  # (6,): this run's goal minus the goal that was planned for

    def impulse(self, burn: Array, estimate_rtn: Array) -> Array:
        """The command (3,), m/s, for the burn with this number."""
        aim = jax.tree.map(lambda table: table[burn], self.aims)
        error_rtn = aim.transition @ (estimate_rtn - aim.before_rtn) - self.goal_shift_rtn
        return aim.impulse_rtn - aim.gain @ error_rtn

    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        impulse = when(tick.burn >= 0, lambda: self.impulse(tick.burn, estimate_rtn), jnp.zeros(3))
        return state, Reference(impulse_rtn=impulse)


class Options(NamedTuple):
    """The plans that a run chooses among. Each array has leading axes of options and burns."""

    slots: Array  # which of the phase's candidate times each burn takes
    influences: Array  # (6, 3): its effect at the end, whitened
    free: Array  # 1 if the run chooses its components, 0 if they are the nominal ones


class CheckPoints(NamedTuple):
    """Check points of the keep-out constraint. Each array has a leading axis of points."""

    slots: Array  # how many of the phase's candidate times are before it
    nominal: Array  # (3,): the position, in radii of the keep-out sphere
    unpowered: Array  # (3,): the same without any burn
    back: Array  # (3, 6): its change for an effect at the end


class Choices(NamedTuple):
    """What a run needs to make its own plan."""

    options: Options
    impulses_rtn: Array  # (burns, 3) m/s, nominal
    whitening: Array  # (6, 6): scales a terminal error to the delta-v that corrects it
    gap: Array  # (6,) m/s: the whitened effect of the nominal burns
    offered: Array  # (slots,): whether a candidate time has no burn unless one is moved to it
    watch: CheckPoints | None


class OwnPlan(NamedTuple):
    slots: Array  # (burns,)
    impulses_rtn: Array  # (burns, 3) m/s
    effect: Array  # (6,): of its path up to now, less that of the nominal path
    failed: Array


class PathHolding(Guidance):
    """Each burn is that of the run's own plan, changed to bring the run back to that plan.

    At its first call a run chooses the times and the components of its burns, and so its
    intermediate position, from its own estimate.
    """

    is_large = True

    aims: Aims  # a row for each candidate time; the gains weigh the whole of the path ahead
    choices: Choices
    goal_shift_rtn: Array  # (6,): this run's goal minus the goal that was planned for

    def init(self) -> OwnPlan:
        slots, impulses_rtn = self.choices.options.slots[0], self.choices.impulses_rtn
        return OwnPlan(slots, impulses_rtn, jnp.zeros(6), jnp.array(False))

    def step(self, state: OwnPlan, tick: Tick, estimate_rtn: Array) -> tuple[OwnPlan, Reference]:
        def fire() -> tuple[OwnPlan, Array]:
            aim = jax.tree.map(lambda table: table[tick.burn], self.aims)
            effect = aim.transition @ (estimate_rtn - aim.before_rtn)
            plan = jax.lax.cond(tick.burn == 0, lambda: self._plan(effect), lambda: state)
            due = plan.slots == tick.burn
            planned_rtn = (1.0 * due) @ plan.impulses_rtn
            impulse_rtn = planned_rtn - aim.gain @ (effect - plan.effect)
            idle = self.choices.offered[tick.burn] & ~due.any()
            after = plan.effect + aim.transition[:, 3:] @ (planned_rtn - aim.impulse_rtn)
            return plan._replace(effect=after), jnp.where(idle, 0.0, impulse_rtn)

        state, impulse_rtn = jax.lax.cond(tick.burn >= 0, fire, lambda: (state, jnp.zeros(3)))
        return state, Reference(impulse_rtn=impulse_rtn, failed=state.failed)

    def _plan(self, effect: Array) -> OwnPlan:
        """The cheapest option that keeps out, for a start with this effect (6,) at the end."""
        choices = self.choices
        start = choices.whitening @ effect
        gap = choices.gap + choices.whitening @ self.goal_shift_rtn - start

        def evaluate(best: tuple, option: Options) -> tuple[tuple, None]:
            impulses_rtn, left = _cheapest(option, choices.impulses_rtn, gap)
            depth, strayed = self._intrusion(option, impulses_rtn, start + left)
            cost = jax.vmap(safe.norm)(impulses_rtn).sum() + safe.norm(left)
            cost += _INTRUSION * depth + _INTRUSION / 100 * strayed
            return choose(cost < best[0], (cost, depth, option.slots, impulses_rtn), best), None

        none = (jnp.array(jnp.inf), jnp.zeros(()), *self.init()[:2])
        (_, depth, slots, impulses_rtn), _ = jax.lax.scan(evaluate, none, choices.options)

        def add(total: Array, row: tuple[Array, Aims]) -> tuple[Array, None]:
            slot, aim = row
            change_rtn = (1.0 * (slots == slot)) @ impulses_rtn - aim.impulse_rtn
            return total + aim.transition[:, 3:] @ change_rtn, None

        # The path to hold is the one that arrives; corrections make up what the burns cannot.
        rows = (jnp.arange(len(choices.offered)), self.aims)
        changes, _ = jax.lax.scan(add, jnp.zeros(6), rows)
        return OwnPlan(slots, impulses_rtn, self.goal_shift_rtn - changes, depth > _DEEPEST)

    def _intrusion(self, option: Options, impulses_rtn: Array, start: Array) -> tuple[Array, Array]:
        """How far a plan goes into the keep-out sphere, in radii; and its summed excess offset."""
        if self.choices.watch is None:
            return jnp.zeros(()), jnp.zeros(())
        effects = jnp.einsum("kij,kj->ki", option.influences, impulses_rtn)

        def check(
            worst: tuple[Array, Array], point: CheckPoints
        ) -> tuple[tuple[Array, Array], None]:
            so_far = start + (1.0 * (option.slots < point.slots)) @ effects
            position = point.unpowered + point.back @ so_far
            off = safe.norm(position - point.nominal) / safe.norm(point.nominal)
            depth = jnp.maximum(worst[0], 1 - safe.norm(position))
            return (depth, worst[1] + jnp.maximum(off - _TRUST_RADIUS, 0.0)), None

        return jax.lax.scan(check, (jnp.zeros(()), jnp.zeros(())), self.choices.watch)[0]


def _cheapest(option: Options, nominal_rtn: Array, gap: Array) -> tuple[Array, Array]:
    """Minimise sum |dv_k| + |e| subject to sum G_k dv_k + e = gap; returns dv (burns, 3) and e.

    The method is iteratively reweighted least squares. G are the `influences`. The residual e is
    left to later corrections and costs as one more burn, so no burn grows without bound.
    """
    influences, fixed_rtn = option.influences, (1 - option.free[:, None]) * nominal_rtn
    gap = gap - jnp.einsum("kij,kj->i", influences, fixed_rtn)

    def reweigh(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        weights = option.free * (jax.vmap(safe.norm)(last[0]) + _FLOOR)
        weighted, slack = weights[:, None, None] * influences, safe.norm(last[1]) + _FLOOR
        gram = jnp.einsum("kij,klj->il", weighted, influences) + slack * jnp.eye(6)
        dual = Ldl.of(gram).solve(gap)
        return (fixed_rtn + jnp.einsum("kij,i->kj", weighted, dual), slack * dual), None

    return jax.lax.scan(reweigh, (nominal_rtn, jnp.full(6, 1e-2)), length=_REWEIGHTINGS)[0]
