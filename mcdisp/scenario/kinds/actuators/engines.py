"""A vehicle's `[actuators]`, taken together."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.operations.engines import EmptyTanks
from mcdisp.kernels.operations.probes import Probe
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.document.paths import identifier, join, sections
from mcdisp.scenario.kinds.actuators import assignment
from mcdisp.scenario.kinds.actuators.base import ActuatorSpec
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.kinds.phases.base import PhaseSpec
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.tables.faults import sticks_open


class AllEngines(ActuatorSpec):
    """Stands in `Settings.actuator` for questions of the whole vehicle. No file can state it.

    It holds no numbers, but takes them from the `actuators` of the settings that it is given.
    """

    thrusters: tuple[str, ...] = ()
    has_solar_power: bool = False

    @classmethod
    def of(cls, engines: Mapping[str, ActuatorSpec]) -> "AllEngines":
        """With the traits that any of these has."""
        specs = engines.values()
        traits: dict[str, Any] = {
            key: any(getattr(each, key) for each in specs)
            for key in ("has_exhaust", "gives_burns", "is_pulsed")
        }
        traits["kind"] = ", ".join(f"{name} ({each.kind})" for name, each in engines.items())
        traits["gates"] = any(getattr(each, "gates", None) is not None for each in specs) or None
        traits["thrusters"] = tuple(name for each in specs for name in each.thruster_names())
        traits["has_solar_power"] = any(each.is_solar_powered() for each in specs)
        return cls().model_copy(update=traits)

    def build(self, build: Build) -> Actuator:
        """The kernel of the engine that asks for slews, or else of the first."""
        views = map(build.with_engine, build.settings.actuators)
        kernels = [own.true.actuator.build(own) for own in views]
        return next((each for each in kernels if type(each).slew is not Actuator.slew), kernels[0])

    def monitors(self, build: Build) -> list[Monitor]:
        return []

    def thruster_names(self) -> tuple[str, ...]:
        return self.thrusters

    def propulsion(self, settings: Context) -> Propulsion:
        """With the first exhaust speed, in which the software counts what all have used."""
        speeds = _answers(settings, "propulsion")
        speed = next((x.exhaust_speed for x in speeds if x.exhaust_speed is not None), None)
        return Propulsion(settings.chaser.mass, exhaust_speed=speed)

    def acceleration_limit(self, settings: Context) -> Any:
        """The least, among the engines that give continuous thrust."""
        views = (own for own in _views(settings).values() if own.demand().acceleration)
        limits = [x for own in views if (x := own.actuator.acceleration_limit(own)) is not None]
        return functools.reduce(jnp.minimum, limits) if limits else None

    def nozzles(self, settings: Context) -> Array | None:
        return next(_answers(settings, "nozzles"), None)

    def burn_engine(self, settings: Context) -> Propulsion | None:
        return next(_answers(settings, "burn_engine"), None)

    def is_solar_powered(self) -> bool:
        return self.has_solar_power

    def has_tank(self, settings: Context) -> bool:
        return any(_answers(settings, "has_tank"))

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        if self.has_tank(settings):
            loaded = (k for k, each in settings.actuators.items() if each.tank_load() is not None)
            yield EmptyTanks(next((f"actuators.{k}.propellant" for k in loaded), "chaser.dry_mass"))

    def metrics(self, settings: Context) -> dict[str, Metric]:
        metrics = {}
        for name, own in _views(settings).items():
            label = identifier(name, settings.actuators)
            metrics[f"engine_delta_v_{label}"] = _budget("m/s", f"delta-v of actuator {name}")
            if _counts_propellant(own):
                metrics[f"propellant_{label}"] = _budget("kg", f"propellant of actuator {name}")
        return metrics

    def check(self, settings: Context) -> Iterator[Problem]:
        views = _views(settings)
        pulsed = [k for k, x in settings.actuators.items() if x.is_pulsed or x.thruster_names()]
        if len(pulsed) > 1:
            message = (
                f"only one actuator may fire pulses, and {pulsed[0]!r} does; put all thrusters"
            )
            yield Problem(f"/actuators.{pulsed[1]}", f"{message} in one, or make this one ideal")
        lightens = any(_counts_propellant(own) and own.demand().thrust for own in views.values())
        for name, own in views.items():
            key, engine, asked = f"/actuators.{name}", own.actuator, own.demand()
            if not asked.thrust and not (engine.thruster_names() and sticks_open(settings)):
                cure = f'give a phase, a law or a burn actuator = "{name}"'
                yield Problem(key, f"nothing uses this actuator; {cure}", warning=True)
            elif lightens and not _counts_propellant(own) and _needs_mass(own):
                message = "it uses no propellant, so it acts as on the first mass"
                yield Problem(key, f"{message}, though other actuators lower that", warning=True)
            if asked.unplanned and not engine.gives_burns:
                message = "it gives no burns, and some are asked of it; name another for those"
                yield Problem(key, message)


def check_choices(settings: Context) -> Iterator[Problem]:
    """Each `actuator` of a phase or a law must name an engine, and should have an effect."""
    for path, table in sections(settings):
        if not isinstance(table, PhaseSpec | ControlSpec):
            continue
        key = join(path, "actuator")
        if (name := table.inherited("actuator")) is None:
            continue
        if not settings.actuators:
            yield Problem(
                key, f"this needs a table [actuators.{name[:100]}], in place of [actuator]"
            )
        elif name not in settings.actuators:
            yield from unknown_names(key, [name], list(settings.actuators), "actuator")
        elif isinstance(table, PhaseSpec) and _is_overruled(table, settings):
            other = assignment.for_thrust(table, settings)
            message = f"this has no effect: it has no burns, and its law names {other!r}"
            yield Problem(key, message, warning=True)


def _is_overruled(phase: PhaseSpec, settings: Context) -> bool:
    burns = phase.has_burns or settings.has_unplanned_burns() or settings.software_gives("impulse")
    return not burns and assignment.for_thrust(phase, settings) != phase.actuator


def _views(settings: Context) -> dict[str, Context]:
    return {name: settings.with_engine(name) for name in settings.actuators}


def _answers(settings: Context, question: str) -> Iterator[Any]:
    """What each engine's method of this name gives, unless that is None."""
    answers = (getattr(own.actuator, question)(own) for own in _views(settings).values())
    return (each for each in answers if each is not None)


def _counts_propellant(own: Context) -> bool:
    return own.actuator.propulsion(own).exhaust_speed is not None


def _needs_mass(own: Context) -> bool:
    engine = own.actuator
    is_limited = (engine.burn_engine(own) or engine.propulsion(own)).max_thrust is not None
    return is_limited or engine.is_pulsed or not engine.has_exhaust


def _budget(units: str, words: str) -> Metric:
    return Metric.size(units, words, is_budget=True, yields_name=True)
