"""A linear model over the periods of a horizon, in RTN."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.dynamics.linear.base import Flow, LinearModel
from mcdisp.kernels.dynamics.linear.charts import Chart
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.per_step import PerStep
from mcdisp.kernels.timeline import Tick, Timeline

_LONGEST_PIECE = 30.0  # s, over which a model's short form is trusted


class _Pieces(Module):
    model: LinearModel
    count: int = static()


def _over_period(pieces: _Pieces, time: Array, period: Array) -> tuple[Flow, Chart, Chart]:
    model, dt = pieces.model, period / pieces.count

    def extend(k: Array, first: Flow) -> Flow:
        transition, thrust, drift = model.step_flow(time + k * dt, dt)
        moved = (transition @ part for part in first)
        return Flow(next(moved), next(moved) + thrust, next(moved) + drift)

    none = Flow(jnp.eye(6), jnp.zeros((6, 3)), jnp.zeros(6))
    flow = jax.lax.fori_loop(0, pieces.count, extend, none)
    return flow, model.chart(time), model.chart(time + period)


class PeriodModel(Module):
    """A model's flow over each period from t = 0, tabulated once for all runs."""

    periods: PerStep

    @classmethod
    def of(cls, model: LinearModel, period: float, count: int, timeline: Timeline) -> Self:
        """For so many periods of this length, s."""
        numbers = jnp.arange(count)
        ticks = Tick(numbers, period * numbers, jnp.full(count, period), *(numbers,) * 3)
        pieces = _Pieces(model, int(np.ceil(period / _LONGEST_PIECE)))
        return cls(PerStep.of(_over_period, pieces, timeline.replace(ticks=ticks, node=numbers)))

    def flow(self, number: Array, about_rtn: Array) -> Flow:
        """Over one period. A model with coordinates of its own is exact at `about_rtn` (6,)."""
        flow, start, end = self.periods.at(Tick(*(number,) * 6))
        if type(start) is Chart:
            return flow
        coasted = end.decode(flow.transition @ start.encode(about_rtn) + flow.drift)
        return flow._replace(drift=coasted - flow.transition @ about_rtn)
