"""The firings of several engines in one step, as one."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import BurnStatus, Firing, Thrust
from mcdisp.kernels.actuators.timing import Jets
from mcdisp.kernels.module import choose
from mcdisp.kernels.numerics import safe

_VECTORS = (
    *("acceleration_rtn", "impulse_rtn", "impulse_covariance"),
    *("torque_body", "acceleration_body"),
)
_RULES: dict[str, Callable[[Any, Any], Any]] = {
    **dict.fromkeys(("delta_v", "timing_rtn", "timing_body", "unevenness", "overrun"), jnp.add),
    **dict.fromkeys(("burning", "impossible", "hampered"), jnp.logical_or),
    "excess": jnp.maximum,
}


def merged(firings: Sequence[Firing], dt: Array) -> Firing:
    """For a step of `dt` s. Only the first may have pulses, or jets that are fixed in the body."""
    first, *others = firings
    if not others:
        return first
    totals = {key: _joined(firings, key, rule) for key, rule in _RULES.items()}
    delivered, believed = (
        Thrust(**{key: _joined((each[k] for each in firings), key, jnp.add) for key in _VECTORS})
        for k in range(2)
    )
    jets_rtn, times = zip(*(each.exhaust(dt) for each in firings), strict=True)
    left, burn = _burn(firings)
    whole = Firing(delivered, believed, left=left, burn=burn, **totals)._replace(
        jets_rtn=jnp.concatenate(jets_rtn), jet_times=jnp.concatenate(times), peak=_peak(firings)
    )
    if first.jets is not None:
        jets = functools.reduce(Jets.joined, (each.jets_in(dt) for each in others), first.jets)
        return whole._replace(jets=jets)
    if first.pulse_width is None:
        return whole
    widths = first.delta_v * first.pulse_width + (whole.delta_v - first.delta_v) * dt
    return whole._replace(pulse_width=widths * safe.reciprocal(whole.delta_v))


def _joined(records: Iterable[Any], key: str, rule: Callable[[Any, Any], Any]) -> Any:
    values = [value for each in records if (value := getattr(each, key)) is not None]
    return functools.reduce(rule, values) if values else None


def _peak(firings: Sequence[Firing]) -> Array | None:
    """The sum of the peaks. It is more than the true one only while two engines fire at once."""
    if all(each.peak is None for each in firings):
        return None
    peaks = [safe.norm(x.delivered.acceleration_rtn) if x.peak is None else x.peak for x in firings]
    return functools.reduce(jnp.add, peaks)


def _burn(firings: Sequence[Firing]) -> tuple[Array | None, BurnStatus | None]:
    """`left` and `burn`: of the burn that is firing, or else of the one that ends last."""
    timed = [each for each in firings if each.left is not None]
    if not timed:
        return None, None
    left, burning, status = timed[0].left, timed[0].burning, timed[0].burn
    for each in timed[1:]:
        is_it = each.left > left  # type: ignore[operator]
        if burning is not None and each.burning is not None:
            is_it = jnp.where(burning == each.burning, is_it, each.burning)
            burning |= each.burning
        left = choose(is_it, each.left, left)
        if status is None or each.burn is None:
            status = None
            continue
        status = choose(is_it, each.burn, status)._replace(
            ignition=jnp.maximum(status.ignition, each.burn.ignition),
            free=jnp.maximum(status.free, each.burn.free),
        )
    return left, status
