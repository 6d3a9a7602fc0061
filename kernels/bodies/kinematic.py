"""A body without dynamics, which takes the commanded attitude but for its errors."""

from jax import Array

from mcdisp.kernels.attitude import Attitude, DeltaQuaternion
from mcdisp.kernels.bodies.base import Body
from mcdisp.kernels.interface import Command
from mcdisp.kernels.module import Tree
from mcdisp.kernels.numerics.noise import Noise
from mcdisp.kernels.timeline import Streams, Tick


class KinematicBody(Body):
    """Measured = jitter * commanded, and true = knowledge error * misalignment * measured."""

    jitter: Array | None = None  # rad, per axis: white, and measured
    knowledge_sigma: Array | None = None  # rad, per axis: white
    misalignment: Array | None = None  # (3, 3): takes the measured body's axes to the true one's

    @property
    def noise_sources(self) -> tuple[str, ...]:
        return ("pointing",)

    def thrust_attitude(
        self, state: Tree, tick: Tick, target: Tree, command: Command, noise: Streams
    ) -> Attitude:
        assert command.dcm_body_rtn is not None
        return self.achieved(command.dcm_body_rtn, noise["pointing"])

    def achieved(self, commanded: Array, noise: Noise) -> Attitude:
        """What comes of a commanded attitude matrix (3, 3). It holds for the whole step."""
        believed = commanded
        if self.jitter is not None:
            believed = DeltaQuaternion.small(self.jitter * noise.normal(3)).of(believed)
        true = believed if self.misalignment is None else self.misalignment @ believed
        if self.knowledge_sigma is not None:
            true = DeltaQuaternion.small(self.knowledge_sigma * noise.normal(3, channel=1)).of(true)
        return Attitude(true, believed)
