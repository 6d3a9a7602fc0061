"""The role of guidance in one phase."""

import abc
from typing import ClassVar, NamedTuple

from jax import Array

from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.timeline import Tick


class Reference(NamedTuple):
    """What guidance asks for at the start of a step. None asks for nothing."""

    state_rtn: Array | None = None  # (6,), for the control law to track
    acceleration_rtn: Array | None = None  # (3,), of that trajectory
    impulse_rtn: Array | None = None  # (3,) m/s; zero except in a burn's own step
    failed: Array | None = None  # no solution was found, which ends the run
    observing: Array | None = None  # whether the law's command is withheld, to let the sensors look
    goal_rtn: Array | None = None  # (6,): where this run should end the phase, if not as planned
    # For a run that started the phase at a time of its own, in s from that start:
    wait: Array | None = None  # when its first burn is due, if not as planned
    duration: Array | None = None  # when the phase ends, if sooner than planned
    duties: Array | None = None  # (thrusters,): the share of the step for which each is on
    # (3,) m/s: an impulse at the step's end. No plan has its time, so any step may have one.
    unplanned_rtn: Array | None = None
    in_own_axes: bool = (
        False  # whether `impulse_rtn` is in the vehicle's own RTN, not its partner's
    )


class Guidance(Module, abc.ABC):
    """Flight software: it sees the estimate, never the truth."""

    is_large: ClassVar[bool] = False  # whether it is so slow to compile that two should share it

    def init(self) -> Tree:
        """Its state before its phase begins."""
        return ()

    @abc.abstractmethod
    def step(self, state: Tree, tick: Tick, estimate_rtn: Array) -> tuple[Tree, Reference]:
        """Guide one step of the phase."""
