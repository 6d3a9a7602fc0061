"""Kinematic pointing: for thrust if there is any, else at the target (Walker, figure 10)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.attitude import Attitude, DeltaQuaternion, Slew, facing
from mcdisp.kernels.bodies.kinematic import KinematicBody
from mcdisp.kernels.interface import Command
from mcdisp.kernels.module import choose, static
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.pointing.base import Pointer
from mcdisp.kernels.rotation.state import AttitudeStates
from mcdisp.kernels.sensors.base import Reading, when
from mcdisp.kernels.sensors.lidar import Lidar
from mcdisp.kernels.sensors.sight import axes_about
from mcdisp.kernels.timeline import Tick

_RETURN_EVERY = 4  # images of a search: what hid the target may have passed


def search_cells(rings: int) -> np.ndarray:
    """The cells (n, 2) of a square grid, outwards from its centre and often back to it."""
    side = np.arange(-rings, rings + 1.0)
    cells = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    cells = cells[np.lexsort((np.arctan2(*cells.T), (cells**2).sum(axis=1)))]
    return np.insert(cells, np.arange(_RETURN_EVERY, len(cells), _RETURN_EVERY - 1), 0.0, axis=0)


class PointingState(NamedTuple):
    dcm_body_rtn: Array  # (3, 3), as commanded
    offset_rtn: Array  # (3,): where to look, less the estimate's line of sight
    turning: Array  # whether a slew to the target is under way
    looking: Array  # whether the camera is where it was meant to be
    misses: Array  # images in a row that should have shown the target
    missed: Array  # all such images so far
    dwell: Array | None = None  # s that it has been looking at one place; None without a latency


class Pointing(Pointer):
    """The body holds still in RTN until something needs a slew, which takes the shortest arc.

    It slews to the target when that is expected near the edge of the image. Each image that
    should have shown the target but did not moves the aim to the next cell of a search pattern
    about the estimate's line of sight.
    """

    half_field: Array  # (2,): tangents of half the narrowest field of view; zero without one
    margin: Array  # the fraction of that which counts as the edge
    max_rate: Array | None = None  # rad/s
    jitter: Array | None = None  # rad, per axis: white, and known to the flight software
    knowledge_sigma: Array | None = None  # rad, per axis: white, and unknown to it
    misalignment: Array | None = None  # (3, 3): takes the believed body's axes to the true one's
    camera: int | None = static(default=None)  # which sensor it follows
    rings: int = static(default=3)  # of cells about the first that a search visits
    latency: float | None = static(default=None)  # s, of that sensor
    driver: Actuator | None = None  # the nominal actuator, which asks for slews

    def parts(self, driver: Actuator) -> tuple[KinematicBody, "Pointing"]:
        """The body, which has the errors, and the software, which has none."""
        body = KinematicBody(self.jitter, self.knowledge_sigma, self.misalignment)
        return body, self.replace(
            jitter=None, knowledge_sigma=None, misalignment=None, driver=driver
        )

    def init(self, estimate_rtn: Array) -> PointingState:
        """The state at t = 0: facing the estimate."""
        no, none = jnp.array(False), jnp.int32(0)
        dwell = None if self.latency is None else jnp.zeros(())
        return PointingState(facing(-estimate_rtn[:3]), jnp.zeros(3), no, no, none, none, dwell)

    def command(
        self,
        state: PointingState,
        tick: Tick,
        command: Command,
        estimate_rtn: Array,
        believed: AttitudeStates | None,
    ) -> tuple[PointingState, Command]:
        slew = None if self.driver is None else self.driver.slew(command.thrust, state.dcm_body_rtn)
        state = self._slewed(state, tick, command.predicted_rtn, slew)
        return state, command._replace(dcm_body_rtn=state.dcm_body_rtn)

    def step(
        self,
        state: PointingState,
        tick: Tick,
        predicted_rtn: Array,
        slew: Slew | None,
        noise: Noise,
    ) -> tuple[PointingState, Attitude]:
        """One step of both its `parts`."""
        state = self._slewed(state, tick, predicted_rtn, slew)
        body = KinematicBody(self.jitter, self.knowledge_sigma, self.misalignment)
        return state, body.achieved(state.dcm_body_rtn, noise)

    def _slewed(
        self, state: PointingState, tick: Tick, predicted_rtn: Array, slew: Slew | None
    ) -> PointingState:
        aim_body = state.dcm_body_rtn @ (state.offset_rtn - safe.unit(predicted_rtn))
        central = (abs(aim_body[:2]) < (1 - self.margin) * self.half_field * aim_body[2]).all()
        turning = state.turning | ~central | (state.misses > 0)
        boresight, firing = jnp.array([0.0, 0.0, 1.0]), jnp.array(False)
        start, end = boresight, jnp.where(turning, aim_body, boresight)
        if slew is not None:
            firing = slew.needed
            start, end = choose(firing, (slew.reachable_body, slew.wanted_body), (start, end))
        rotation, short = DeltaQuaternion.between(start, end), jnp.array(False)
        if self.max_rate is not None:
            rotation, short = rotation.limited(self.max_rate * tick.dt)
        dcm = rotation.of(state.dcm_body_rtn)
        looking = ~(firing | short)
        if state.dwell is not None:
            dwell = jnp.where(looking & state.looking, state.dwell + tick.dt, 0.0)
            state = state._replace(dwell=dwell)
        return state._replace(dcm_body_rtn=dcm, turning=turning & short, looking=looking)

    def observe(
        self, state: PointingState, readings: tuple[Reading, ...], estimate_rtn: Array
    ) -> PointingState:
        if self.camera is None:
            return state
        reading = readings[self.camera]

        def react() -> PointingState:
            expected, seen = -safe.unit(estimate_rtn[:3]), jnp.asarray(reading.measured)
            missed, cells = state.looking & ~seen, search_cells(self.rings)
            looking = state.looking
            if self.latency is not None and state.dwell is not None:
                # An image tells only of where it was taken.
                missed &= state.dwell >= self.latency
                looking &= ~missed
            # Cells this far apart leave no gap, however the image is rolled.
            cell = jnp.asarray(cells)[state.misses % len(cells)] * self.half_field.min() * 2**0.5
            searched = jnp.where(missed, cell @ axes_about(expected)[1:], state.offset_rtn)
            sighted = -safe.unit(Lidar().invert(reading.value))
            return state._replace(
                offset_rtn=jnp.where(seen, sighted - expected, searched),
                misses=jnp.where(seen, 0, state.misses + missed),
                missed=state.missed + missed,
                looking=looking,
            )

        return when(reading.due, react, state)

    def metrics(self, state: PointingState) -> dict[str, Array]:
        return {} if self.camera is None else {"missed_images": state.missed.astype(float)}
