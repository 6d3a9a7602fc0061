"""The per-run figures that say where a run's phases ended, and what they cost."""

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations.overrun import Overruns, with_overrun
from mcdisp.kernels.pilot import Phase
from mcdisp.kernels.records import Snapshot
from mcdisp.kernels.rotation.state import AttitudeState, PortFrame

OWN_END = "run/end"  # s; a key of the metrics only where runs end at times of their own


def of_phases(
    phases: tuple[Phase, ...], ends: Snapshot, port: PortFrame | None, overruns: Overruns | None
) -> dict[str, Array]:
    """For phases whose dates all runs share. `ends` has a leading axis of phases.

    `port` is the true frame of the goals that follow the target's port.
    """
    metrics, spent = {}, jnp.zeros(())
    for k, phase in enumerate(phases):
        own, end_rtn = with_overrun(overruns, k, ends.delta_v[k] - spent, ends.state_rtn[k, :3])
        if phase.name:
            metrics[f"delta_v_{phase.name}"] = own
        spent = ends.delta_v[k]
        if (goal_rtn := phase.goal_rtn) is not None:
            if phase.port is not None and port is not None:
                attitudes = (ends.series or {}).get("target_attitude_rtn")
                target = (
                    AttitudeState.still()
                    if attitudes is None
                    else AttitudeState.still(attitudes[k])
                )
                goal_rtn = port.to_rtn(goal_rtn, target)
            metrics[f"miss_distance_{phase.name}"] = safe.norm(end_rtn - goal_rtn[:3])
    return metrics


def of_miss(miss_rtn: Array) -> dict[str, Array]:
    """From the true state less the last goal, (6,)."""
    return {"miss_distance": safe.norm(miss_rtn[:3]), "miss_speed": safe.norm(miss_rtn[3:])}
