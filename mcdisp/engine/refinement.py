"""Flying runs more accurately, for the audit. What is refined is data, so nothing is compiled."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.compile.backends import Backend
from mcdisp.compile.lane_rules import Lanes
from mcdisp.engine.assembly import Blueprint
from mcdisp.engine.outcomes import Outcome, fly_outcome
from mcdisp.engine.rollout import Blocks
from mcdisp.engine.tile import Batch, Request, apply_to_tile
from mcdisp.kernels.closed_loop import ClosedLoop, Edit, Loop
from mcdisp.kernels.dynamics.linear.hcw import Hcw
from mcdisp.kernels.integration import RefinedIntegrator
from mcdisp.kernels.module import static, with_parts
from mcdisp.kernels.monitors.passive_search import WorstLoss
from mcdisp.kernels.monitors.timing import UnresolvedTiming
from mcdisp.kernels.numerics.integrators import SubSteps
from mcdisp.kernels.operations.faults import Fault
from mcdisp.kernels.rotation.dynamics import AttitudeDynamics
from mcdisp.scenario.fleet import MOST_VEHICLES
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.accuracy import angle_per_step, coarse_timing

_FEWEST_PARTS, _MOST_PARTS = 4, 256
_ANGLE_PER_PART = 0.02  # rad; RK4 then errs by about 1e-6 of the separation in an orbit


class Refinement(NamedTuple):
    """How some runs are to be flown. Arrays are (runs,)."""

    in_parts: bool  # whether the truth takes sub-steps
    loss_time: np.ndarray  # s: passive safety searches that moment's step alone; NaN for all
    without_fault: np.ndarray  # the `fault_number` of one that the run is spared, or -1

    @classmethod
    def none(cls, runs: int) -> "Refinement":
        """As the campaign flies them."""
        return cls(False, np.full(runs, np.nan), np.full(runs, -1))

    def on_tile(self, settings: Settings, tile: int) -> "TileRefinement":
        """Filled up with copies, as a batch is."""
        filled = np.minimum(np.arange(tile), len(self.loss_time) - 1)
        most = parts_of_step(settings)
        return TileRefinement(
            SubSteps(np.int32(most if self.in_parts else 1), most),  # type: ignore[arg-type]
            Lanes(self.loss_time[filled]),  # type: ignore[arg-type]
            Lanes(self.without_fault[filled].astype(np.int32)),  # type: ignore[arg-type]
            coarse_timing(settings) is not None,
        )


def parts_of_step(settings: Settings) -> int:
    """How many sub-steps the audit takes: a power of two, so that like orbits share a program."""
    needed = min(max(angle_per_step(settings) / _ANGLE_PER_PART, _FEWEST_PARTS), _MOST_PARTS)
    return 2 ** math.ceil(math.log2(needed))


class TileRefinement(Edit):
    """A `Refinement`, as an argument of the compiled program."""

    parts: SubSteps
    loss_time: Any
    without_fault: Any
    watches_timing: bool = static()

    def applied(self, loop: Loop, vehicle: Array | int) -> Loop:
        """A vehicle's loop, refined. Its truth must be an integrated one."""

        def spared(fault: Fault) -> Fault:
            is_spared = self.without_fault == fault_number(vehicle, fault.number)
            return fault.replace(threshold=jnp.where(is_spared, -jnp.inf, fault.threshold))

        world = with_parts(loop.world, Fault, spared)
        world = with_parts(world, AttitudeDynamics, lambda dynamics: dynamics.refined(self.parts))
        frame_rate = Hcw.about(world.truth.orbit).mean_motion
        loop = loop.replace(
            world=world.replace(integrator=RefinedIntegrator(self.parts, frame_rate))
        )
        monitors = self.applied_to_pairs(loop.monitoring.monitors)
        return loop.with_monitors(*monitors, *[UnresolvedTiming()] * self.watches_timing)

    def applied_to_pairs(self, monitor: Any) -> Any:
        return with_parts(monitor, WorstLoss, lambda each: each.replace(loss_time=self.loss_time))


def fault_number(vehicle: Any, fault: int) -> Any:
    """That of a vehicle's fault among those of all vehicles."""
    return vehicle + MOST_VEHICLES * fault


def _fly_refined_run(refinement: TileRefinement, loop: ClosedLoop, *arguments: Any) -> Outcome:
    return fly_outcome(loop.edited(refinement), *arguments)


def fly_refined_tile(
    blueprint: Blueprint,
    nominal: ClosedLoop,
    batch: Batch,
    blocks: Blocks,
    request: Request,
    refinement: TileRefinement,
    backend: Backend,
) -> tuple[Outcome, Backend]:
    """As `fly_tile`. Its metrics include some for the audit, whose names begin with `audit/`."""
    loop = request.linked(batch.loop(blueprint, nominal, backend, request.runs))
    arguments = (refinement, loop, batch.streams(), blocks, request.rows, request.roles)
    return apply_to_tile(_fly_refined_run, arguments, batch.width, *request[:2], backend)
