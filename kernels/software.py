"""The built-in flight software: navigation, sequencing, guidance, control and pointing.

It is built from nominal values and `known` draws, and is handed nothing but what `interface` lists.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Backlog
from mcdisp.kernels.attitude_navigation import AttitudeKnowledge, AttitudeNavigation
from mcdisp.kernels.interface import AttitudeObservation, Broadcast, Command, Handover, Observation
from mcdisp.kernels.module import Module, Tree
from mcdisp.kernels.navigation.base import Belief, Innovation, Navigation
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.operations.schedule import BurnSequencer, Progress, relative
from mcdisp.kernels.operations.sequencer import Sequencing, Transition
from mcdisp.kernels.operations.signals import Knowledge
from mcdisp.kernels.orbits.frames import RtnFrame
from mcdisp.kernels.pilot import Decision, Pilot, PilotState
from mcdisp.kernels.pointing.base import Pointer
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.timeline import Tick


class SoftwareState(NamedTuple):
    """Each component sees only its own entry."""

    navigation: Tree  # without a filter, the last perfect reading
    attitudes: AttitudeKnowledge
    sequencer: Tree
    pilot: PilotState
    pointing: Tree
    heard: tuple[Array, ...]  # s: when each sensor last gave a reading that was accepted
    spent: Array  # m/s, by the actuator's telemetry
    io: Tree = None  # of software that runs outside the loop
    burns: Progress | None = None
    frame: RtnFrame | None = None  # the partner's, as last told


class Report(NamedTuple):
    """What the software made of the end of a step."""

    innovations: tuple[Innovation, ...]  # one per sensor; none without a filter
    known: Knowledge
    transition: Transition


class Software(Module):
    """It commands at the start of each step, and observes at its end."""

    navigation: Navigation | None  # None takes a perfect reading at its word
    sequencer: Sequencing
    pilot: Pilot
    pointing: Pointer = Pointer()
    attitude_navigation: AttitudeNavigation = AttitudeNavigation()
    burns: BurnSequencer | None = None  # None if it has no unplanned burns, and tells no one

    def init(self, handover: Handover, sensors: int, noise: Noise) -> SoftwareState:
        """The state at t = 0, for a vehicle with so many relative sensors."""
        navigation = handover.state_rtn
        if self.navigation is not None:
            navigation = self.navigation.init(handover.state_rtn, noise)
        return SoftwareState(
            navigation,
            self.attitude_navigation.init(handover),
            self.sequencer.init(),
            self.pilot.init(),
            self.pointing.init(self._belief(navigation).mean),
            (jnp.zeros(()),) * sensors,
            jnp.zeros(()),
            burns=None if self.burns is None else self.burns.init(),
            frame=handover.frame,
        )

    def call(self, state: SoftwareState, tick: Tick, is_flying: Array) -> SoftwareState:
        """The state after any call of external software that is due before this step."""
        return state

    def begin(self, state: SoftwareState, tick: Tick) -> tuple[Tick, Array | None]:
        """A step of the grid as this run has it, and whether the run needs it; None is always."""
        return self.sequencer.begin(state.sequencer, tick)

    def command(
        self, state: SoftwareState, tick: Tick, backlog: Backlog | None
    ) -> tuple[SoftwareState, Command, Decision]:
        """Guide, control and point, at the start of a step."""
        estimate_rtn, believed = self.estimate(state), self.attitudes(state)
        pilot, decision = self._decide(state, tick, backlog)
        predicted_rtn = estimate_rtn[:3] + tick.dt * estimate_rtn[3:]
        command = Command(decision.command._replace(spent=state.spent), predicted_rtn)
        pointing, command = self.pointing.command(
            state.pointing, tick, command, estimate_rtn, believed
        )
        command = command._replace(in_own_axes=decision.in_own_axes)
        return state._replace(pilot=pilot, pointing=pointing), command, decision

    def add_burns(
        self,
        state: SoftwareState,
        tick: Tick,
        command: Command,
        decision: Decision,
        partner: Broadcast | None,
    ) -> tuple[SoftwareState, Command]:
        """Complete a command with the burns that have no step of their own."""
        if self.burns is None or state.burns is None:
            return state, command
        burns, unplanned = self.burns.command(state.burns, tick, decision.unplanned_rtn, partner)
        return state._replace(burns=burns), command._replace(unplanned=unplanned)

    def observe_attitude(
        self, state: SoftwareState, tick: Tick, observation: AttitudeObservation
    ) -> SoftwareState:
        """Estimate the attitudes at the end of a step."""
        attitudes = self.attitude_navigation.step(state.attitudes, tick, observation)
        return state._replace(attitudes=attitudes)

    def observe(
        self, state: SoftwareState, tick: Tick, decision: Decision, observation: Observation
    ) -> tuple[SoftwareState, Report]:
        """Estimate the relative state at the end of a step, and choose the next step's phase."""
        (telemetry, readings, navigation, partner, frame) = observation
        innovations = tuple[Innovation, ...]()
        accepted = [reading.measured for reading in readings]
        if self.navigation is not None:
            navigation, innovations = self.navigation.step(
                state.navigation, tick, relative(telemetry.believed, partner), readings
            )
            accepted = [a & ~each.rejected for a, each in zip(accepted, innovations, strict=True)]
        pairs = zip(accepted, state.heard, strict=True)
        heard = tuple(jnp.where(is_new, tick.time + tick.dt, last) for is_new, last in pairs)
        state = state._replace(navigation=navigation, frame=frame)
        state = state._replace(
            pointing=self.pointing.observe(state.pointing, readings, self.estimate(state)),
            heard=heard,
            spent=state.spent + telemetry.delta_v,
        )
        if self.burns is not None and state.burns is not None:
            state = state._replace(burns=self.burns.observe(state.burns, telemetry))
        known = self._knowledge(state, tick, decision)
        sequencer, transition = self.sequencer.step(state.sequencer, known, decision, telemetry)
        return state._replace(sequencer=sequencer), Report(innovations, known, transition)

    def estimate(self, state: SoftwareState) -> Array:
        """(6,): the relative state as believed."""
        return self._belief(state.navigation).mean

    def belief(self, state: SoftwareState) -> Belief | None:
        """That estimate with its covariance; None without a filter."""
        return None if self.navigation is None else self._belief(state.navigation)

    def attitudes(self, state: SoftwareState) -> AttitudeStates | None:
        """Both vehicles' attitudes as believed; None if neither rotates."""
        return self.attitude_navigation.believed(state.attitudes)

    def metrics(self, state: SoftwareState) -> dict[str, Array]:
        """Its own per-run metrics at the end of a run."""
        filtered = {} if self.navigation is None else self.navigation.metrics(state.navigation)
        return filtered | self.pilot.metrics(state.pilot) | self.pointing.metrics(state.pointing)

    def _belief(self, navigation: Tree) -> Belief:
        if self.navigation is None:
            return Belief(navigation, jnp.zeros((6, 6)))
        return self.navigation.belief(navigation)

    def _decide(
        self, state: SoftwareState, tick: Tick, backlog: Backlog | None, **options: Tree
    ) -> tuple[PilotState, Decision]:
        estimate_rtn, believed = self.estimate(state), self.attitudes(state)
        if backlog is not None:
            tick, estimate_rtn = tick.replace(wait=backlog.wait), estimate_rtn + backlog.change_rtn
        target = None if believed is None else believed.target
        tick = tick.replace(frame=state.frame)
        return self.pilot.step(state.pilot, tick, estimate_rtn, target, **options)

    def _knowledge(self, state: SoftwareState, tick: Tick, decision: Decision) -> Knowledge:
        assert decision.ahead_rtn is not None
        return Knowledge(
            tick,
            self.sequencer.phase_start(state.sequencer),
            self.estimate(state),
            self._belief(state.navigation).covariance,
            jnp.where(decision.tracking, decision.ahead_rtn[:3], jnp.nan),
            state.heard,
            state.spent,
            self.attitudes(state),
            state.frame,
        )
