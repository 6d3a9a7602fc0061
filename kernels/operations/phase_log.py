"""The truth at the moments when a run changes phase."""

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
    delta_v: Array  # m/s, in that phase
    position_rtn: Array  # (phases, 3) m, true
    goal_rtn: Array  # (phases, 3) m


class PhaseLog(Module):
    """A phase that a run never enters costs it nothing, and has no end and no miss."""

    names: tuple[str, ...] = static()  # of the phases, as in metrics
    aborts: tuple[tuple[str, int], ...] = static()  # the name and the first phase of each

    def init(self) -> Entries:
        """The state at t = 0."""
        no, zero = jnp.zeros(len(self.names), bool), jnp.zeros(len(self.names))
        nowhere = jnp.zeros((len(self.names), 3))
        return Entries(no, no, zero, zero, nowhere, nowhere)

    def step(
        self,
        book: Entries,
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
                book.ended | here,
                book.timed_out | (here & transition.timed_out),
                jnp.where(here, tick.time + tick.dt, book.time),
                jnp.where(here, spent - book.delta_v.sum(), book.delta_v),
                jnp.where(here[:, None], state_rtn[:3], book.position_rtn),
                jnp.where(here[:, None], goal_rtn[:3], book.goal_rtn),
            )

        return when(transition.leaving, written, book)

    def metrics(self, book: Entries, overruns: Overruns | None) -> dict[str, Array]:
        """The figures of each phase and each abort."""
        metrics = {}
        for k, name in enumerate(self.names):
            spent, position_rtn = with_overrun(overruns, k, book.delta_v[k], book.position_rtn[k])
            miss = safe.norm(position_rtn - book.goal_rtn[k])
            metrics[f"delta_v_{name}"] = spent
            metrics[f"timed_out_{name}"] = book.timed_out[k].astype(float)
            for prefix, value in (("end_time", book.time[k]), ("miss_distance", miss)):
                metrics[f"{prefix}_{name}"] = jnp.where(book.ended[k], value, jnp.nan)
        if self.aborts:
            ordinary = self.aborts[0][1]
            aborted = book.ended[ordinary:].any()
            metrics |= {f"aborted_{name}": book.ended[k].astype(float) for name, k in self.aborts}
            metrics["aborted"] = aborted.astype(float)
            metrics["abort_time"] = jnp.where(aborted, book.time[:ordinary].max(), jnp.nan)
        return metrics
