"""The scenario as each vehicle has it: itself as the chaser, and its partner as the target.

So every table is written for one chaser and one target, and serves any vehicle.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.scenario.document.labels import plain_label
from mcdisp.scenario.document.owners import CHASER, EQUIPMENT, TARGET, seen_by
from mcdisp.scenario.equipment import Target
from mcdisp.scenario.kinds.actuators.ideal import IdealSpec
from mcdisp.scenario.tables.safety import Safety
from mcdisp.scenario.tables.vehicles import Chaser

_FORCES = ("mass", "area", "drag_coefficient", "reflectivity")
_BODY = ("inertia", "attitude", "rate", "centre_of_mass")


@dataclasses.dataclass(frozen=True)
class Viewpoint:
    """Whose a view is."""

    whole: Any  # the scenario's `Settings`
    vehicle: str
    partner: str | None  # None for the target's reference orbit
    is_pair: bool = False  # whether it only serves to watch two vehicles

    def partner_eci(self) -> Array:
        """(6,) at t = 0."""
        return self._start_eci(self.partner or TARGET)

    def start_rtn(self, orbit: ReferenceOrbit) -> Array:
        """The vehicle's state (6,) at t = 0, relative to the partner whose orbit this is."""
        if self.partner is None:
            return jnp.zeros(6)
        if self.partner == TARGET:
            return vehicle_table(self.whole, self.vehicle).start_rtn(orbit)
        if self.whole.environment.truth in LINEAR_MODELS:
            return self._from_target(self.vehicle) - self._from_target(self.partner)
        return orbit.target_forces.frame(orbit.target_eci).relative(self._start_eci(self.vehicle))

    def _from_target(self, name: str) -> Array:
        if name == TARGET:
            return jnp.zeros(6)
        return vehicle_table(self.whole, name).start_rtn(self.whole.reference_orbit(0.0))

    def _start_eci(self, name: str) -> Array:
        orbit = self.whole.reference_orbit(0.0)
        if name == TARGET:
            return orbit.target_eci
        return orbit.target_forces.frame(orbit.target_eci).inertial(self._from_target(name))


def vehicle_table(whole: Any, name: str) -> Any:
    """A vehicle's own table."""
    return getattr(whole, name) if name in (TARGET, CHASER) else whole.vehicles[name]


def equipment_of(whole: Any, name: str) -> Any:
    """The table that holds a vehicle's sensors, phases and so on."""
    return whole if name == CHASER else vehicle_table(whole, name)


def partner_of(whole: Any, name: str) -> str | None:
    """Whom a vehicle flies about; None for the target's reference orbit."""
    partner = vehicle_table(whole, name).partner or TARGET
    return None if name == partner == TARGET else partner


def steers_attitude(whole: Any, name: str) -> bool:
    """Whether a vehicle's attitude depends on its own software or thrusters."""
    own = equipment_of(whole, name)
    steering = (own.attitude_control, own.attitude_navigation, own.pointing)
    engines = (own.actuator, *own.actuators.values())
    has_torque = own.software is not None and "torque" in own.software.outputs
    has_thrusters = any(each is not None and each.thruster_names() for each in engines)
    return has_torque or has_thrusters or any(each is not None for each in steering)


def view(whole: Any, name: str, other: str | None = None) -> Any:
    """A vehicle's own scenario; or with `other`, one for watching it from that vehicle."""
    partner = other or partner_of(whole, name)
    tables = {key: getattr(equipment_of(whole, name), key) for key in EQUIPMENT}
    tables["actuator"] = tables["actuator"] or IdealSpec()
    if tables["safety"] is None and partner is not None:
        tables["safety"] = _inherited(whole.safety)
    if other is not None:
        tables |= {"phases": (), "aborts": (), "safety": _inherited(whole.safety)}
    paths = ((seen_by(path, name, partner), each) for path, each in whole.dispersions.items())
    return whole.model_copy(
        update=tables
        | {
            "viewpoint": Viewpoint(whole, name, partner, other is not None),
            "chaser": _as_chaser(whole, name),
            "target": _as_target(whole, partner),
            "vehicles": {},
            "dispersions": {path: each for path, each in paths if path is not None},
            "requirements": (),
            "extra_metrics": (),
            "tune": None,
        }
    )


def label_of(name: str) -> str:
    """A vehicle's name in those of metrics; that of a pair "a/b" is `a.b`."""
    return ".".join(map(plain_label, name.split("/")))


def _inherited(safety: Safety | None) -> Safety | None:
    """Without the port, and without the names of the chaser's phases."""
    if safety is None:
        return None
    passive = safety.passive and safety.passive.model_copy(update={"from": None, "until": None})
    own = dict.fromkeys(("during", "port", "corridor", "plume"))
    return safety.model_copy(update=own | {"passive": passive})


def _as_chaser(whole: Any, name: str) -> Chaser:
    table = vehicle_table(whole, name)
    keys = {key: getattr(table, key) for key in Chaser.model_fields if hasattr(table, key)}
    if name == TARGET:
        keys |= {"orbit": None} | ({} if steers_attitude(whole, name) else dict.fromkeys(_BODY))
    return Chaser.model_construct(**keys).model_copy(update={"named": name})


def _as_target(whole: Any, name: str | None) -> Target:
    keys: tuple[str, ...] = _FORCES
    if name == TARGET and not steers_attitude(whole, name):
        keys += _BODY
    table = vehicle_table(whole, name or TARGET)
    own = {key: getattr(table, key) for key in keys}
    return Target.model_construct(orbit=whole.target.orbit, **own).model_copy(
        update={"named": name}
    )
