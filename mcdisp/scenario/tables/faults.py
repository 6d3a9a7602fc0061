"""The `[[faults]]` tables."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax
from jax.scipy.special import ndtri

from mcdisp.kernels.operations.faults import Fault
from mcdisp.kernels.timeline import SNAP
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.fields import Quantity, one_of
from mcdisp.scenario.metric import Exposure, Metric
from mcdisp.scenario.section import Section


class FaultSpec(Section):
    """A part that fails in some runs. The flight software is told only by `detection_delay`."""

    switches = ("probability", "start", "duration", "detection_delay")

    name: str
    """Its name in paths and metrics."""
    part: str
    """`actuator`, `actuator.thrusters.NAME`, `sensors.NAME` or `attitude_sensors.NAME`.
    Of `[actuators]`: `actuators.NAME`, `actuators.NAME.thrusters.NAME`, or `actuator` for all."""
    kind: Annotated[str, one_of("off", "stuck", "scale", noun="kind of fault")]
    """The part gives nothing, repeats its last output, or gives `factor` times its output.
    A stuck thruster is open."""
    factor: Annotated[Any, Quantity(at_least=0)] = None
    """For `scale`. It leaves a sensor's angles alone, unless the sensor gives nothing else."""
    probability: Annotated[Any, Quantity(at_least=0, at_most=1)] = 1.0
    """Of each run having it."""
    start: Annotated[Any, Quantity("s", at_least=0)] = 0.0
    """Time from the start of the run."""
    duration: Annotated[Any, Quantity("s", at_least=0)] = None
    """How long it lasts; for ever if omitted."""
    detection_delay: Annotated[Any, Quantity("s", at_least=0)] = None
    """For one thruster: the time until the software shuts it off, and makes do with the rest."""

    def build(self, build: Build) -> Fault:
        """The kernel."""
        parts, scaled, start, steps_late = [self.part], tuple[bool, ...](), self.start, 0
        (group, _, name), thruster = self.part.rpartition("."), tuple[bool, ...]()
        engine = self.part.split(".")[1] if self.part.startswith("actuators.") else None
        if self.part in _thrusters(build.settings):
            thruster = tuple(each == name for each in build.true.actuator.thruster_names())
            parts = ["actuator"]
        elif engine is not None:
            parts = ["actuator"]
        elif group == "attitude_sensors":
            scaled = (True,) * build.true.attitude_sensors[name].reading_length
        elif group == "sensors":
            parts += [f"{self.part}.attitude"] * (self.kind == "off")  # of a pose sensor
            angles = [channel.units == "rad" for channel in build.true.sensors[name].channels()]
            scaled = tuple(all(angles) or not angle for angle in angles)
            steps_late = build.true.sensors[name].steps_late(build.true.time)
        # Rounding must not decide whether a sample or a burn on its edge is hit.
        start -= SNAP * build.timeline.step
        end = None if self.duration is None else start + self.duration
        threshold = ndtri(jax.lax.stop_gradient(self.probability))
        label = identifier(self.name, build.settings.faults)
        number = [each.name for each in build.settings.faults].index(self.name)
        return Fault(
            *(threshold, start, end, self.factor, self.name, label, self.kind, number),
            parts=tuple(parts),
            scaled=scaled,
            thruster=thruster,
            engine=engine,
            detection_delay=self.detection_delay,
            latency=steps_late * build.timeline.step,
        )

    def metrics(self, settings: Context) -> dict[str, Metric]:
        label = identifier(self.name, settings.faults)
        acted = Exposure((f"acted_{label}",), f"has the fault {self.name!r} act", if_set=True)
        has = Metric.flag(
            f"whether the run has fault {self.name}", exposure=(acted,), cause=self.name
        )
        words = f"whether fault {self.name} met a reading or a command"
        return {
            f"fault_{label}": has,
            f"acted_{label}": Metric.flag(
                words, implies=(f"fault_{label}",), cause=self.name, yields_name=True
            ),
        }

    def check(self, settings: Context) -> Iterator[Problem]:
        thrusters = _thrusters(settings)
        engines = {"actuator": None} | {f"actuators.{name}": name for name in settings.actuators}
        measures = {
            f"attitude_sensors.{k}": v.measures for k, v in settings.attitude_sensors.items()
        }
        sensors = [f"sensors.{name}" for name in settings.sensors]
        parts = [*engines, *thrusters, *sensors, *measures]
        yield from unknown_names("part", [self.part], parts, "part")
        if self.part in engines:
            own = settings.with_engine(engines[self.part])
            if not own.demand().thrust and not sticks_open(settings):
                yield Problem("part", "nothing in this scenario fires the actuator", warning=True)
            if own.actuator.thruster_names() and self.kind == "stuck":
                yield Problem("part", f'thrusters stick one by one; name one, as "{thrusters[0]}"')
        if measures.get(self.part) == "attitude" and self.kind == "scale":
            yield Problem("kind", "an attitude has no scale")
        if self.detection_delay is not None and self.part not in thrusters:
            yield Problem(
                "detection_delay", "the software is told only of a single thruster's fault"
            )
        if (self.kind == "scale") != (self.factor is not None):
            yield Problem("factor", 'give a factor with kind = "scale", and only then')
        is_varied = f"faults.{self.name}.probability" in settings.varied_paths()
        if not self.probability and not is_varied:
            yield Problem("probability", "no run has this fault", warning=True)


def sticks_open(settings: Context) -> bool:
    """Whether a thruster can fire unasked."""
    return any(f.kind == "stuck" and f.part in _thrusters(settings) for f in settings.faults)


def _thrusters(settings: Context) -> list[str]:
    """The paths of those that can fail one by one."""
    engines = {f"actuators.{name}": each for name, each in settings.actuators.items()}
    pairs = (engines or {"actuator": settings.actuator}).items()
    return [f"{path}.thrusters.{name}" for path, each in pairs for name in each.thruster_names()]
