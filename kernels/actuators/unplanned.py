"""A step's firing, together with a burn that has no step of its own."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Firing, Thrust
from mcdisp.kernels.numerics import safe


def joined(step: Firing, burn: Firing, held: Thrust, early: Array, dt: Array) -> Firing:
    """One firing for a step of `dt` s and for the burn, which was fired in a step of zero length.

    `held` is the believed burn, spread over the step; it came `early` s before the end.
    """
    delivered, believed = step.delivered, step.believed
    assert delivered.impulse_rtn is not None and burn.delivered.impulse_rtn is not None
    believed = believed._replace(
        acceleration_rtn=believed.acceleration_rtn + held.acceleration_rtn,
        impulse_rtn=_sum(believed.impulse_rtn, held.impulse_rtn),
        impulse_covariance=_sum(believed.impulse_covariance, burn.believed.impulse_covariance),
    )
    # Monitors take it for an impulse at the step's end, which bulges the path before that.
    uneven = 8 * burn.delta_v * abs(early) * safe.reciprocal(dt)
    status = step.burn
    if status is not None and burn.burn is not None:
        status = status._replace(free=burn.burn.free)
    return step._replace(
        delivered=delivered._replace(
            impulse_rtn=delivered.impulse_rtn + burn.delivered.impulse_rtn
        ),
        believed=believed,
        delta_v=step.delta_v + burn.delta_v,
        believed_delta_v=step.telemetry(dt).delta_v + burn.telemetry(0 * dt).delta_v,
        impossible=jnp.asarray(step.impossible | burn.impossible),
        overrun=_sum(step.overrun, burn.overrun),
        excess=None if step.excess is None else jnp.maximum(step.excess, burn.excess),  # type: ignore[arg-type]
        burn=status,
        unevenness=_sum(step.unevenness, uneven),
    )


def unjoined(step: Firing, dt: Array) -> Firing:
    """A firing without such a burn, in the same form."""
    return step._replace(
        believed_delta_v=step.telemetry(dt).delta_v,
        impossible=jnp.asarray(step.impossible),
        unevenness=jnp.zeros(()) if step.unevenness is None else step.unevenness,
    )


def _sum(first: Array | None, second: Array | None) -> Array | None:
    return first if first is None or second is None else first + second
