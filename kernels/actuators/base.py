"""The role of an actuator."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.timing import Jets
from mcdisp.kernels.attitude import Attitude, Slew
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import SNAP, Tick


class Health(NamedTuple):
    """The fault status of each thruster at the start of a step. Arrays are (thrusters,)."""

    gain: Array  # on its thrust
    forced: Array  # 1 if it is open whatever is commanded, else 0
    usable: Array  # 0 if the flight software has been told of a fault, else 1

    @classmethod
    def sound(cls, count: int) -> "Health":
        """With no fault."""
        return cls(jnp.ones(count), jnp.zeros(count), jnp.ones(count))


class OwnAxes(NamedTuple):
    """The vehicle's own RTN axes, in the middle of a step."""

    dcm_rtn_own: Array  # (3, 3): from them to its partner's
    hold_burn: Array  # whether a burn that is commanded now keeps its direction in them


class Thrust(NamedTuple):
    """Thrust in one step, in RTN: as commanded, as delivered or as believed."""

    acceleration_rtn: Array  # (3,) m/s^2, held over the step
    impulse_rtn: Array | None = None  # (3,) m/s; None in a scenario without burns
    impulse_covariance: Array | None = None  # (3, 3): the believed execution error
    attitude: Attitude | None = None  # that a command meets; None in a scenario without pointing
    # The rest are for a chaser with an inertia.
    torque_body: Array | None = None  # (3,) N m, held over the step
    acceleration_body: Array | None = None  # (3,): delivered thrust that rotates with the body
    health: Health | None = None  # that a command meets, if single thrusters can fail
    # These are of a command.
    duties: Array | None = None  # (thrusters,): the share of the step; negative leaves it open
    spent: Array | None = None  # m/s so far, by the software's own count
    own_axes: OwnAxes | None = None  # None if no burn is ever stated in them
    engine: Array | None = None  # which actuator gives the impulse; negative for its phase's
    paused: Array | None = None  # whether a burn that takes time must wait out this step

    def counted(self, spent: Array) -> Array:
        """The delta-v (m/s) that sets the nominal mass: the software's count, else `spent`."""
        return spent if self.spent is None else self.spent


class BurnStatus(NamedTuple):
    """The state of an engine with finite burns, in one step."""

    phase: Array  # that lit the burn which is firing
    number: Array  # of that burn, among its phase's
    ignition: Array  # s: when a burn that is commanded in this step starts
    free: Array  # s: when every burn that has been commanded is over


class Backlog(NamedTuple):
    """What an engine has yet to give of an earlier phase's burn, as the software believes."""

    wait: Array  # s until another can start
    change_rtn: Array  # (6,): the change of the present state that has the same effect


class Telemetry(NamedTuple):
    """What an actuator's driver reports of a step. It follows from commands and nominal values."""

    believed: Thrust
    delta_v: Array  # m/s
    left: Array | None  # s, at the step's start, of a burn that takes time
    burn: BurnStatus | None

    def outlasts(self, tick: Tick, tolerance: float) -> Array:
        """Whether a burn goes on, or is yet to start, more than `tolerance` s after this step."""
        if self.burn is not None:
            return self.burn.free > tick.time + tick.dt + tolerance
        return jnp.array(False) if self.left is None else self.left > tick.dt + tolerance


class Firing(NamedTuple):
    """The outcome of one step's command: the thrust delivered and believed, and its cost."""

    delivered: Thrust
    believed: Thrust  # what the flight software takes it to be
    delta_v: Array  # m/s spent in this step
    timing_rtn: Array | None = None  # (6,): the change of state that the mean thrust leaves out
    burning: Array | None = None  # whether a burn that takes time fires in this step
    left: Array | None = None  # s of that burn at the step's start
    ballistic: Array | None = None  # m^2/kg: drag coefficient * area / mass, added for this step
    impossible: Array | bool = False  # whether no such engine could do it, which fails the run
    hampered: Array | bool = False  # whether a fault or an empty tank changed it
    believed_delta_v: Array | None = None  # m/s, where it is more than the believed thrust shows
    jets: Jets | None = None  # for an actuator that fires in pulses
    timing_body: Array | None = None  # (3,) N m s^2: angular impulse, times how early it comes
    unevenness: Array | None = None  # m/s that faults or an empty tank moved within the step
    overrun: Array | None = None  # m by which an impulse's real burn could leave the path
    excess: Array | None = None  # s by which a commanded burn overruns its time; -inf without one
    burn: BurnStatus | None = None  # without it, a burn belongs to the phase in which it fires
    peak: Array | None = None  # m/s^2, the most at any instant; None if the thrust is steady
    pulse_width: Array | None = None  # s, where `jets` were dropped: their mean width; 0 if unknown
    jets_rtn: Array | None = None  # (jets, 3) m/s that each truly gave
    jet_times: Array | None = None  # (jets, 2) s: when each of those began and ended

    @property
    def has_jets(self) -> bool:
        """Whether it has on and off times within the step: pulses, or the end of a burn."""
        return self.jets is not None or self.left is not None

    @property
    def shows_timing(self) -> Array:
        """Whether it has those times, and no fault or empty tank has invalidated them."""
        return self.has_jets & ~jnp.asarray(self.hampered)

    def mean_pulse_width(self) -> Array | float:
        """s, weighted by delta-v; 0 if it is not known."""
        if self.jets is not None:
            return self.jets.mean_width()
        return 0.0 if self.pulse_width is None else self.pulse_width

    def telemetry(self, dt: Array) -> Telemetry:
        """All that the software is told of it, for a step of `dt` s."""
        believed, delta_v = self.believed, self.believed_delta_v
        if delta_v is None:
            delta_v = dt * safe.norm(believed.acceleration_rtn)
            if believed.impulse_rtn is not None:
                delta_v += jnp.where(dt > 0, 0.0, safe.norm(believed.impulse_rtn))
        return Telemetry(believed, delta_v, self.left, self.burn)

    def jets_in(self, dt: Array) -> Jets:
        """Its pulses. Without `jets`, one that lasts until the burn's end or else the step's."""
        if self.jets is not None:
            return self.jets
        end = dt
        if self.left is not None and self.burning is not None:
            end = jnp.where(self.burning, jnp.minimum(self.left, dt), dt)
        given = jnp.append(dt * self.delivered.acceleration_rtn, self.delta_v)
        return Jets(jnp.zeros(1), jnp.reshape(end, 1), given[None] * safe.reciprocal(end))

    def with_exhaust(self, jets: Jets) -> "Firing":
        """This firing, with these as the pulses that were truly given."""
        times = jnp.stack([jets.begin, jets.end], axis=1)
        return self._replace(jets_rtn=jets.delta_v_rtn(), jet_times=times)

    def exhaust(self, dt: Array) -> tuple[Array, Array]:
        """`jets_rtn` and `jet_times`; without them, its mean thrust through a step of `dt` s."""
        if self.jets_rtn is None or self.jet_times is None:
            return dt * self.delivered.acceleration_rtn[None], dt * jnp.array([[0.0, 1.0]])
        return self.jets_rtn, self.jet_times

    def with_peak(self, dt: Array) -> "Firing":
        """This firing with `peak` filled in: from its pulses, or else from its first moment."""
        if self.peak is not None:
            return self
        if self.has_jets:
            return self._replace(peak=self.jets_in(dt).peak(dt))
        if self.timing_rtn is None:
            return self
        # The widest pulse that comes as early or as late reaches the step's start or its end.
        given_rtn = dt * self.delivered.acceleration_rtn
        lead = (self.timing_rtn[:3] @ given_rtn) * safe.reciprocal(given_rtn @ given_rtn)
        width = jnp.maximum(dt - 2 * abs(lead), SNAP * dt)
        return self._replace(peak=safe.norm(given_rtn) * safe.reciprocal(width))

    def scaled(self, share: Array) -> "Firing":
        """This firing with a share of it delivered, unknown to the flight software."""
        names = ("delivered", "delta_v", "timing_rtn", "peak", "jets_rtn")
        real = jax.tree.map(lambda part: share * part, {k: getattr(self, k) for k in names})
        return self._replace(hampered=self.hampered | (share != 1), **real)

    def with_torque(self, commanded: Array | None) -> "Firing":
        """This firing with the commanded torque (ideal wheels), unless it has its own torque."""
        if commanded is None or self.delivered.torque_body is not None:
            return self
        delivered, believed = (each._replace(torque_body=commanded) for each in self[:2])
        return self._replace(delivered=delivered, believed=believed)

    def failing(self, impossible: Array) -> "Firing":
        """This firing, marked as `impossible` where that condition holds."""
        return self._replace(impossible=self.impossible | impossible)


class Vehicle(NamedTuple):
    """The true vehicle, as its actuator meets it at the start of a step."""

    spent: Array  # m/s of delta-v so far
    unit_drag_rtn: Callable[[], Array | None]  # see `Truth.unit_drag_rtn`
    state_eci: Callable[[], Array | None] = lambda: None  # (6,); None in a linear truth


class Effector(Module, abc.ABC):
    """What the world fires: an actuator, or one that is wrapped in its faults and its tank."""

    def init(self, noise: Noise) -> Tree:
        """Its state at t = 0."""
        return ()

    @abc.abstractmethod
    def fire(
        self, state: Tree, tick: Tick, command: Thrust, vehicle: Vehicle, noise: Noise
    ) -> tuple[Tree, Firing]:
        """Carry out a command."""

    def backlog(self, state: Tree, tick: Tick) -> Backlog | None:
        """What a burn that is commanded in this step must wait for; None if none ever waits."""
        return None

    def is_burning(self, state: Tree, tick: Tick) -> Array | None:
        """Whether a burn that takes time is under way at this step's start; None if none can be."""
        return None

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        """Its own per-run metrics at the end of a run."""
        return {}


class Wrapper(Effector):
    """An effector that wraps another. Its state is the pair (inner state, own state)."""

    inner: Effector

    def backlog(self, state: Tree, tick: Tick) -> Backlog | None:
        return self.inner.backlog(state[0], tick)

    def is_burning(self, state: Tree, tick: Tick) -> Array | None:
        return self.inner.is_burning(state[0], tick)

    def metrics(self, state: Tree, spent: Array) -> dict[str, Array]:
        return self.inner.metrics(state[0], spent)


class Actuator(Effector):
    """The true propulsion system, together with its driver's nominal picture of it."""

    @abc.abstractmethod
    def step(
        self, state: Tree, tick: Tick, command: Thrust, spent: Array, noise: Noise
    ) -> tuple[Tree, Firing]:
        """Carry out a command, `spent` m/s of true delta-v into the run."""

    def slew(self, command: Thrust, dcm_body_rtn: Array) -> Slew | None:
        """The least rotation that brings a command within reach; None if any attitude serves."""
        return None

    def fire(
        self, state: Tree, tick: Tick, command: Thrust, vehicle: Vehicle, noise: Noise
    ) -> tuple[Tree, Firing]:
        state, firing = self.step(state, tick, command, vehicle.spent, noise)
        firing = firing.with_peak(tick.dt)
        if firing.jets_rtn is None and firing.delivered.acceleration_body is None:
            firing = firing.with_exhaust(firing.jets_in(tick.dt))
        if firing.ballistic is None:
            return state, firing
        unit_drag_rtn = vehicle.unit_drag_rtn()
        assert unit_drag_rtn is not None
        drag_rtn = firing.ballistic * unit_drag_rtn
        return state, firing._replace(
            delivered=firing.delivered._replace(acceleration_rtn=drag_rtn)
        )
