"""The role of an actuator."""

import abc
from typing import NamedTuple

from jax import Array

from mcdisp.kernels.attitude import Attitude, Slew
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import Tick


class Thrust(NamedTuple):
    """Thrust in one step, in RTN: as commanded, as delivered or as believed."""

    acceleration_rtn: Array  # (3,) m/s^2, held over the step
    impulse_rtn: Array | None = None  # (3,) m/s; None in a scenario without burns
    impulse_covariance: Array | None = None  # (3, 3): the believed execution error
    attitude: Attitude | None = None  # that a command meets; None in a scenario without pointing


class Firing(NamedTuple):
    """What came of a command."""

    delivered: Thrust
    believed: Thrust  # what the flight software takes it to be
    delta_v: Array  # m/s spent in this step
    timing_rtn: Array | None = None  # (6,): the change of state that the mean thrust leaves out


class Actuator(Module, abc.ABC):
    """The true propulsion system, together with its driver's nominal picture of it."""

    def init(self, noise: Noise) -> Tree:
        """Its state at t = 0."""
        return ()

    @abc.abstractmethod
    def step(
        self, state: Tree, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Tree, Firing]:
        """Carry out a command, `spent` m/s of delta-v into the run."""

    def slew(self, command: Thrust, dcm_body_rtn: Array) -> Slew | None:
        """The least turn that brings a command within reach; None if any attitude serves."""
        return None

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        """Its own per-run figures at the end of a run."""
        return {}
