"""A plug-in: the two metrics of the docking task that mcdisp lacks. Both are of the truth."""

import jax.numpy as jnp
from jax import Array

from mcdisp.extend import Build, Context, Metric, MetricSpec, Monitor, StepView, Tick, safe

MEAN_MOTION = 0.001027  # rad/s


def speed_limit(distance: Array) -> Array:
    """m/s, at a range in m."""
    return 0.2 + 2 * MEAN_MOTION * (distance - 0.5)


class SummedDeltaV(Monitor):
    def init(self, state_rtn: Array) -> Array:
        return jnp.zeros(())

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        return state + tick.dt * jnp.abs(view.firing.delivered.acceleration_rtn).sum()

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"spent": state}


class SummedDeltaVSpec(MetricSpec):
    """The delta-v of three pairs of thrusters, along R, T and N."""

    kind = "summed-delta-v"

    def build(self, build: Build) -> Monitor:
        return SummedDeltaV()

    def record(self, settings: Context) -> Metric:
        return Metric.size("m/s", "delta-v summed over the axes", is_budget=True)


class SpeedRatio(Monitor):
    def init(self, state_rtn: Array) -> Array:
        return safe.norm(state_rtn[3:]) / speed_limit(safe.norm(state_rtn[:3]))

    def step(self, state: Array, tick: Tick, view: StepView) -> Array:
        return jnp.maximum(state, self.init(view.after_rtn))

    def metrics(self, state: Array) -> dict[str, Array]:
        return {"greatest": state}


class SpeedRatioSpec(MetricSpec):
    """The greatest speed over its limit, at the ends of the steps."""

    kind = "speed-ratio"

    def build(self, build: Build) -> Monitor:
        return SpeedRatio()

    def record(self, settings: Context) -> Metric:
        return Metric.size("1", "greatest speed over its limit")
