"""All that passes between the world and the flight software."""

from typing import NamedTuple

from jax import Array

from mcdisp.kernels.actuators.base import Telemetry, Thrust
from mcdisp.kernels.module import Tree
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.rotation.state import AttitudeState
from mcdisp.kernels.sensors.base import Reading


class Unplanned(NamedTuple):
    """The burns of a step that have no step of their own.

    There is a row for each entry of the schedule, then one for guidance's burn and any copy.
    Each burn is the sum of its two vectors, m/s.
    """

    due: Array  # (rows,): how many burns; seldom more than one
    impulse_rtn: Array  # (rows, 3)
    impulse_own: Array  # (rows, 3), in the vehicle's own RTN axes
    early: Array  # (rows,) s before the step's end
    engine: Array  # (rows,): which actuator gives it; negative for the phase's


class Command(NamedTuple):
    """What the software asks of its vehicle for one step."""

    thrust: Thrust
    predicted_rtn: Array  # (3,) m: where it expects to be at the step's end, to aim its sensors
    dcm_body_rtn: Array | None = None  # (3, 3): the attitude in which it expects to thrust
    unplanned: Unplanned | None = None  # None if the vehicle never has one
    in_own_axes: Array | None = None  # whether the thrust's impulse is; None if it never is


class Broadcast(NamedTuple):
    """What a vehicle's software tells those that fly about it, of one step, in its own RTN axes."""

    thrust: Thrust  # as believed
    burn_own: Array  # (3,) m/s: the burn that was commanded, for them to copy
    early: Array  # s before the step's end


class OrbitFrame(NamedTuple):
    """The target's orbit at one instant. Attitude software is told it without error."""

    target_eci: Array  # (6,)
    rtn: AttitudeState  # relative to the inertial frame


class AttitudeObservation(NamedTuple):
    """What attitude navigation is handed at the end of a step."""

    telemetry: Telemetry
    readings: tuple[Reading, ...]  # of the attitude sensors
    orbit: OrbitFrame | None  # None if neither vehicle rotates
    # Without an attitude filter, a perfect reading: chaser and target, relative to inertial axes.
    attitudes: tuple[AttitudeState, AttitudeState] | None


class Observation(NamedTuple):
    """What the rest of the software is handed at the end of a step."""

    telemetry: Telemetry
    readings: tuple[Reading, ...]  # of the relative sensors
    state_rtn: Array | None  # (6,): without a filter, a perfect reading
    partner: Thrust | None = None  # as broadcast, if the partner manoeuvres
    frame: RtnFrame | None = None  # the partner's, without error, if goals or signals need it


class Handover(NamedTuple):
    """What the software is initialised with at t = 0."""

    state_rtn: Array  # (6,), true: a filter adds its prior's error to make its first estimate
    orbit: OrbitFrame | None
    attitudes: Tree  # the first state of attitude navigation
    frame: RtnFrame | None = None  # as in an `Observation`
