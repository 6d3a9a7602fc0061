"""The truth at the moments when a run leaves its phases."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations.overrun import Overruns, with_overrun
from mcdisp.kernels.operations.sequencer import Transition
from mcdisp.kernels.sensors.base import when
from mcdisp.kernels.timeline import Tick


class Entries(NamedTuple):
    """Arrays over the phases."""

    ended: Array
    timed_out: Array
    time: Array  # s
    delta_v: Array  # m/s, from t = 0
    position_rtn: Array  # (phases, 3) m, true
    goal_rtn: Array  # (phases, 3) m


class PhaseLog(Module):
    """A phase that a run never enters costs it nothing, and has no end and no miss."""

    names: tuple[str, ...] = static()  # of the phases, as in metrics
    aborts: tuple[tuple[str, int], ...] = static(default=())  # the name and first phase of each
    # Where runs share their phases' times, those phases that have a goal; else None.
    aimed: tuple[str, ...] | None = static(default=None)

    def init(self) -> Entries:
        """The state at t = 0."""
        no, zero = jnp.zeros(len(self.names), bool), jnp.zeros(len(self.names))
        nowhere = jnp.zeros((len(self.names), 3))
        return Entries(no, no, zero, zero, nowhere, nowhere)

    def step(
        self,
        log: Entries,
        tick: Tick,
        transition: Transition,
        state_rtn: Array,
        goal_rtn: Array,
        spent: Array,
    ) -> Entries:
        """Take in a step's end: the true state and the goal (6,), and the delta-v so far."""

        def written() -> Entries:
            here = np.arange(len(self.names)) == tick.phase
            return Entries(
                log.ended | here,
                log.timed_out | (here & transition.timed_out),
                jnp.where(here, tick.time + tick.dt, log.time),
                jnp.where(here, spent, log.delta_v),
                jnp.where(here[:, None], state_rtn[:3], log.position_rtn),
                jnp.where(here[:, None], goal_rtn[:3], log.goal_rtn),
            )

        return when(transition.leaving, written, log) if self.names else log

    def metrics(self, log: Entries, overruns: Overruns | None) -> dict[str, Array]:
        """Those of each phase and each abort."""
        metrics, before = {}, jnp.zeros(())
        for k, name in enumerate(self.names):
            after = jnp.where(log.ended[k], log.delta_v[k], before)
            spent, position_rtn = with_overrun(overruns, k, after - before, log.position_rtn[k])
            before = after
            if not name:
                continue
            metrics[f"delta_v_{name}"] = spent
            if self.aimed is None or name in self.aimed:
                miss = safe.norm(position_rtn - log.goal_rtn[k])
                metrics[f"miss_distance_{name}"] = jnp.where(log.ended[k], miss, jnp.nan)
            if self.aimed is None:
                metrics[f"timed_out_{name}"] = log.timed_out[k].astype(float)
                metrics[f"end_time_{name}"] = jnp.where(log.ended[k], log.time[k], jnp.nan)
        if self.aborts:
            ordinary = self.aborts[0][1]
            aborted = log.ended[ordinary:].any()
            metrics |= {f"aborted_{name}": log.ended[k].astype(float) for name, k in self.aborts}
            metrics["aborted"] = aborted.astype(float)
            metrics["abort_time"] = jnp.where(aborted, log.time[:ordinary].max(), jnp.nan)
        return metrics
