"""The `[vehicles.NAME]` tables, and the `[target]` with equipment of its own."""

from typing import Annotated, Any

from pydantic import Field

from mcdisp.scenario.document.owners import EQUIPMENT
from mcdisp.scenario.fields import NoiseDensity, Quantity
from mcdisp.scenario.kinds.actuators.base import ActuatorSpec
from mcdisp.scenario.kinds.attitude.control import AttitudeControlSpec
from mcdisp.scenario.kinds.attitude.navigation import MekfSpec
from mcdisp.scenario.kinds.attitude.sensors import AttitudeSensorSpec
from mcdisp.scenario.kinds.control.base import ControlSpec
from mcdisp.scenario.kinds.metrics.base import MetricSpec
from mcdisp.scenario.kinds.navigation.base import NavigationSpec
from mcdisp.scenario.kinds.phases.aborts import AbortSpec
from mcdisp.scenario.kinds.phases.base import PhaseSpec
from mcdisp.scenario.kinds.pointing.kinematic import PointingSpec
from mcdisp.scenario.kinds.sensors.base import SensorSpec
from mcdisp.scenario.section import ByKind, Section
from mcdisp.scenario.tables import vehicles
from mcdisp.scenario.tables.faults import FaultSpec
from mcdisp.scenario.tables.guard import GuardSpec
from mcdisp.scenario.tables.safety import Safety
from mcdisp.scenario.tables.software import SoftwareSpec


class Equipment(Section):
    """The tables that the chaser has at the top of a scenario."""

    sensors: dict[str, Annotated[SensorSpec, ByKind("sensor")]] = Field(default_factory=dict)
    navigation: Annotated[NavigationSpec | None, ByKind("navigation")] = None
    control: Annotated[ControlSpec | None, ByKind("control")] = None
    guard: GuardSpec | None = None
    actuator: Annotated[ActuatorSpec | None, ByKind("actuator")] = None
    actuators: dict[str, Annotated[ActuatorSpec, ByKind("actuator")]] = Field(default_factory=dict)
    pointing: PointingSpec | None = None
    attitude_sensors: dict[str, Annotated[AttitudeSensorSpec, ByKind("attitude sensor")]] = Field(
        default_factory=dict
    )
    attitude_navigation: Annotated[MekfSpec | None, ByKind("attitude navigation")] = None
    attitude_control: Annotated[AttitudeControlSpec | None, ByKind("attitude control")] = None
    software: SoftwareSpec | None = None
    phases: tuple[Annotated[PhaseSpec, ByKind("phase")], ...] = ()
    aborts: tuple[AbortSpec, ...] = ()
    faults: tuple[FaultSpec, ...] = ()
    safety: Safety | None = None
    outputs: tuple[Annotated[MetricSpec, ByKind("metric")], ...] = ()

    def equipment(self) -> dict[str, Any]:
        """Its tables, by key."""
        return {key: getattr(self, key) for key in EQUIPMENT}


class Target(Equipment, vehicles.Target):
    """The vehicle at the origin of the RTN frame. It coasts, unless it has burns or equipment.

    Without a `partner` it then flies about its reference orbit: `orbit`, under gravity alone.
    """

    dry_mass: Annotated[Any, Quantity("kg", above=0)] = None
    """Its mass without propellant, at which thrust ends."""
    process_noise: NoiseDensity = None
    """Root spectral density of a white acceleration in its partner's RTN."""

    @property
    def manoeuvres(self) -> bool:
        """Whether it does more than coast."""
        own = (self.burns, self.partner, self.dry_mass, self.process_noise)
        return any(
            len(each) if isinstance(each, tuple | dict) else each is not None
            for each in (*own, *self.equipment().values())
        )


class OtherVehicle(Equipment, vehicles.Chaser):
    """A further vehicle: the keys of `[chaser]`, and its own equipment.

    Without a `safety` table, it has the keep-out volumes and the passive safety of `[safety]`.
    """
