"""What every `[actuator]` table has."""

import abc
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from jax import Array

from mcdisp.errors import InputError
from mcdisp.kernels.actuators.base import Actuator
from mcdisp.kernels.actuators.ideal import Propulsion
from mcdisp.kernels.module import Tree, is_built_in, static
from mcdisp.kernels.monitors.base import Monitor, StepView
from mcdisp.kernels.timeline import Tick
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind

PROPELLANT = Metric.size("kg", "propellant used", is_budget=True)


class _ImpulseCheck(Monitor):
    """Looks at the form of a user's firing while the loop is traced, and computes nothing."""

    kind: str = static()
    has_burns: bool = static()

    def init(self, state_rtn: Array) -> Tree:
        return ()

    def step(self, state: Tree, tick: Tick, view: StepView) -> Tree:
        given = view.firing.delivered.impulse_rtn is not None
        if self.has_burns and not given:
            raise InputError(
                f"the actuator {self.kind!r} delivers no impulse, and the scenario has burns; "
                "return Thrust(acceleration, command.impulse_rtn). If it cannot burn, set "
                "gives_burns = False in its schema class, and deliver zeros where the command "
                "has an impulse"
            )
        if given and not self.has_burns:
            raise InputError(
                f"the actuator {self.kind!r} delivers an impulse, and the scenario has no burns; "
                "deliver None where command.impulse_rtn is None"
            )
        return state

    def metrics(self, state: Tree) -> dict[str, Array]:
        return {}


class ActuatorSpec(Kind):
    """The chaser's propulsion."""

    role = "actuator"
    design_keys = (
        *("max_thrust", "thrust", "burn_thrust", "specific_impulse"),
        *("min_impulse", "min_pulse", "propellant", "duty"),
    )
    saturating_keys: ClassVar[tuple[str, ...]] = ("max_thrust",)
    has_exhaust: ClassVar[bool] = True  # whether it thrusts by jets, and so along any axis
    gives_burns: ClassVar[bool] = True  # whether it takes `Thrust.impulse_rtn`
    is_pulsed: ClassVar[bool] = False  # whether it fires in pulses that can be shorter than a step

    @abc.abstractmethod
    def build(self, build: Build) -> Actuator:
        """The kernel. `self` holds the true values, and `build.settings.actuator` the nominal."""

    def monitors(self, build: Build) -> list[Monitor]:
        built_in = is_built_in(type(self))
        return [] if built_in else [_ImpulseCheck(self.kind, build.timeline.has_burns)]

    def thruster_names(self) -> tuple[str, ...]:
        """Those of its thrusters that can be fired, and can fail, one by one."""
        return ()

    def propulsion(self, settings: Context) -> Propulsion:
        """This engine on the chaser of `settings`. With an exhaust speed, the tank can run dry."""
        return Propulsion(settings.chaser.mass)

    def tank_load(self) -> Any:
        """kg of propellant that it has to itself; None if that is not stated."""
        return None

    def has_tank(self, settings: Context) -> bool:
        """Whether its thrust ends at a stated mass."""
        is_stated = settings.chaser.dry_mass is not None or self.tank_load() is not None
        return is_stated and self.propulsion(settings).exhaust_speed is not None

    def rated(self, mean_thrust: Any) -> Any:
        """The thrust (N) to state, for it to give this one on average."""
        return mean_thrust

    def is_solar_powered(self) -> bool:
        """Whether it rests in the shadow."""
        return False

    def acceleration_limit(self, settings: Context) -> Any:
        """m/s^2 that it can keep up in every direction, at the first mass; None if unlimited."""
        engine = self.propulsion(settings)
        return None if engine.max_thrust is None else engine.max_thrust / settings.chaser.mass

    def nozzles(self, settings: Context) -> Array | None:
        """(n, 3) m from the centre of mass in body axes, for the first n of `Firing.jets_rtn`."""
        return None

    def burn_engine(self, settings: Context) -> Propulsion | None:
        """The engine with which burns take their time; None if they are impulses."""
        return None

    def place_burns(
        self, settings: Context, start: float, plan: Any, margin: float
    ) -> tuple[tuple[float, ...], list[str]]:
        """When a phase's burns are lit (s), and any warnings. Raises ValueError for overlaps."""
        lost = bool(plan.burn_times) and not self.gives_burns
        return plan.burn_times, ["the actuator gives no burns, so its own are not flown"] * lost


class RocketSpec(ActuatorSpec):
    """An actuator that may have a tank of its own."""

    saturating_keys = ("max_thrust", "propellant")

    propellant: Annotated[Any, Quantity("kg", at_least=0)] = None
    """What its tank holds, which is part of the vehicle's mass. Thrust ends when that is spent."""

    def tank_load(self) -> Any:
        return self.inherited("propellant")

    def check(self, settings: Context) -> Iterator[Problem]:
        if (load := self.tank_load()) is None:
            return
        if self.propulsion(settings).exhaust_speed is None:
            yield Problem("propellant", "this needs specific_impulse")
        loads = [each.tank_load() or 0.0 for each in settings.actuators.values()] or [load]
        if (mass := settings.chaser.mass) is not None and sum(loads) >= mass:
            message = f"the tanks hold {sum(loads):g} kg, and chaser.mass, which includes that,"
            yield Problem("propellant", f"{message} is only {mass:g} kg")
