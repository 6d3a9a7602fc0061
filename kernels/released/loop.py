"""The loop as it was released: one flat list of components. It adapts `closed_loop.Loop`."""

from typing import NamedTuple

from jax import Array

from mcdisp.kernels import closed_loop
from mcdisp.kernels.actuators.base import Actuator, Thrust
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.dynamics.truth import ProcessNoise, Truth
from mcdisp.kernels.goals import Goals, PhaseGoal
from mcdisp.kernels.module import Module, Tree, static
from mcdisp.kernels.monitoring import Monitoring
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.navigation.base import Navigation
from mcdisp.kernels.operations.phase_log import PhaseLog
from mcdisp.kernels.operations.sequencer import Timetable
from mcdisp.kernels.pilot import Pilot, PilotState
from mcdisp.kernels.pointing import Pointing
from mcdisp.kernels.pointing.base import Pointer
from mcdisp.kernels.records import SensorLog, Snapshot
from mcdisp.kernels.sensors.base import Sensor
from mcdisp.kernels.sensors.suite import SensorSuite
from mcdisp.kernels.software import Software
from mcdisp.kernels.timeline import Streams, Timeline
from mcdisp.kernels.world import World


class LoopState(NamedTuple):
    """Everything that changes during a run."""

    state_rtn: Array  # (6,), true
    truth: Tree
    sensors: tuple[Tree, ...]
    navigation: Tree
    pilot: PilotState
    actuator: Tree
    monitors: tuple[Tree, ...]
    delta_v: Array
    status: Array
    command: Thrust  # of the last step
    impulse_rtn: Array | None  # delivered in the last step
    logs: tuple[SensorLog, ...]
    pointing: Tree = None
    rest: closed_loop.LoopState | None = None  # supplies what the fields above lack


class Loop(Module):
    """The components of one run."""

    timeline: Timeline
    start_rtn: Array  # (6,), true
    truth: Truth
    process_noise: ProcessNoise
    reentry_radius: Array | None  # m
    sensors: tuple[Sensor, ...]
    navigation: Navigation | None  # None is perfect knowledge
    pilot: Pilot
    actuator: Actuator
    monitors: tuple[Monitor, ...]
    sensor_names: tuple[str, ...] = static()
    sensor_channels: tuple[int, ...] = static()
    pointing: Pointing | None = None  # None leaves attitude out

    @property
    def noise_sources(self) -> tuple[str, ...]:
        """The names of the streams that `init` and `step` draw from."""
        return self._loop().noise_sources

    def init(self, streams: Streams) -> LoopState:
        """The state at t = 0, before the first measurement."""
        return self._flat(self._loop().init(streams))

    def step(self, state: LoopState, index: Array, streams: Streams) -> LoopState:
        """Fly step number `index` of the timeline."""
        return self._flat(self._loop().step(self._nested(state), index, streams))

    def snapshot(self, state: LoopState) -> Snapshot:
        """What is recorded of a state."""
        return self._loop().snapshot(self._nested(state))

    def metrics(self, final: LoopState, phase_ends: Snapshot) -> dict[str, Array]:
        """The per-run scalars. The state has its own log of the phases' ends."""
        return self._loop().metrics(self._nested(final))

    def _loop(self) -> closed_loop.Loop:
        body, pointing = Body(), Pointer()
        if self.pointing is not None:
            body, pointing = self.pointing.parts(self.actuator)
        suite = SensorSuite(self.sensors, tuple(f"sensors.{name}" for name in self.sensor_names))
        motion = (self.start_rtn, self.truth, self.process_noise, self.reentry_radius)
        phases = self.pilot.phases
        aimed = tuple(phase.name for phase in phases if phase.goal_rtn is not None)
        return closed_loop.Loop(
            self.timeline,
            World(*motion, self.actuator, suite, self.navigation is None, body),
            Software(self.navigation, Timetable.of(self.timeline), self.pilot, pointing),
            Monitoring(
                Goals(tuple(PhaseGoal(phase.goal_rtn) for phase in phases)),
                PhaseLog(tuple(phase.name for phase in phases), aimed=aimed),
                self.monitors,
                self.sensor_channels,
                bool(self.pilot.controls),
            ),
        )

    def _flat(self, state: closed_loop.LoopState) -> LoopState:
        world, software, own = state
        navigation = None if self.navigation is None else software.navigation
        parts = (world.sensors, navigation, software.pilot, world.actuator, own.ledger.monitors)
        latest = (own.status, own.command, own.impulse_rtn)
        others = (own.ledger.sensors, software.pointing, state)
        return LoopState(world.state_rtn, world.truth, *parts, world.delta_v, *latest, *others)

    def _nested(self, flat: LoopState) -> closed_loop.LoopState:
        assert flat.rest is not None, "a state comes from init"
        world, software, own = flat.rest
        names = ("state_rtn", "delta_v", "truth", "actuator", "sensors")
        navigation = flat.state_rtn if self.navigation is None else flat.navigation
        ledger = own.ledger._replace(sensors=flat.logs, monitors=flat.monitors)
        return closed_loop.LoopState(
            world._replace(**{name: getattr(flat, name) for name in names}),
            software._replace(navigation=navigation, pilot=flat.pilot, pointing=flat.pointing),
            own._replace(status=flat.status, ledger=ledger),
        )
