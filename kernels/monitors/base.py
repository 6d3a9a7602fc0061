"""The role of a monitor."""

import abc
from typing import NamedTuple

from jax import Array

from mcdisp.kernels.actuators.base import Firing
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.navigation.base import Innovation
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.timeline import Tick


class Waypoint(NamedTuple):
    """The true state within a step, where the truth was flown in sub-steps."""

    elapsed: Array  # s from the step's start; negative if there is none
    state_rtn: Array  # (6,)
    truth: Tree = None  # the propagator's own state then


class PartnerStep(NamedTuple):
    """What a partner that manoeuvres did in a step."""

    start_eci: Array | None  # (6,), at the step's start; None in a linear truth
    jump_rtn: Array  # (6,): the change of the relative state by its impulse, at the step's end
    roughness: Array  # m by which its thrust may move it from a cubic within the step
    late: Array | float = 0.0  # s after `start_eci` at which a part of the step starts


class StepView(NamedTuple):
    """What happened in one step. States are (6,), RTN."""

    before_rtn: Array  # true, at its start
    after_rtn: Array  # true, at its end
    estimate_rtn: Array  # at its end
    tracking_error_rtn: Array  # true position minus the true reference at its start, (3,); or zero
    firing: Firing
    innovations: tuple[Innovation, ...]  # one per sensor; none without navigation
    measured: tuple[Array, ...]  # whether each sensor gave a reading
    controlling: Array | bool = True  # whether a control law acted
    poses: tuple[AttitudeStates, AttitudeStates] | None = None  # true, at its ends, if any rotate
    tracking_error_after_rtn: Array | None = None  # as `tracking_error_rtn`, at its end
    middle: Waypoint | None = None
    estimate_before_rtn: Array | None = None  # at its start
    partner: PartnerStep | None = None  # None if the partner coasts
    frames: tuple[RtnFrame, RtnFrame] | None = (
        None  # the partner's at its ends, if any `reads_orbit`
    )


class Monitor(Module, abc.ABC):
    """Watches every step of a run, and cannot affect it."""

    @abc.abstractmethod
    def init(self, state_rtn: Array) -> Tree:
        """Its state at t = 0."""

    @abc.abstractmethod
    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        """Take in one step."""

    @abc.abstractmethod
    def metrics(self, state: Tree) -> dict[str, Array]:
        """Its scalar metrics at the end of the run, by their names in the dataset."""

    def navigation_error(self, state: Tree) -> Array | None:
        """(6,): the estimate less the truth, if records are to show this and not the filter's."""
        return None
