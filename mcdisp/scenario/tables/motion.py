"""What the orbits, the vehicles and the environment make together."""

import contextlib
from collections.abc import Mapping
from typing import Any

from mcdisp.environment.centre import Centre
from mcdisp.formats.epochs import read_epoch
from mcdisp.formats.text import Sources
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.scenario.document.indexing import value_at
from mcdisp.scenario.tables.environment import Environment


def read_centre(tables: Mapping[str, Any], sources: Sources) -> Centre:
    """What orbits need to know before they are read. A bad value is reported with its table."""
    centre = Centre()
    with contextlib.suppress(ValueError):
        centre = centre._replace(epoch=read_epoch(value_at(tables, "time.epoch")))
    with contextlib.suppress(ValueError):
        given = {}
        for key in ("central_body", "gravity", "mu"):  # as far as they are good
            if (value := value_at(tables, f"environment.{key}")) is not None:
                given[key] = value
                body = Environment.model_validate(given, context={"sources": sources}).body
                centre = centre._replace(name=body.name, mu=float(body.mu))
    return centre


def reference_orbit(settings: Any, span: float) -> ReferenceOrbit:
    """The target's orbit and both vehicles' forces, for models that serve `span` seconds."""
    environment, orbit, safety = settings.environment, settings.target.orbit, settings.safety
    beyond = 0.0 if safety is None or safety.passive is None else safety.passive.horizon
    target, chaser = (
        environment.forces_on(vehicle, orbit.centre, span + beyond)
        for vehicle in (settings.target, settings.chaser)
    )
    target_eci = orbit.state_eci(target.body.mu)
    return ReferenceOrbit(target_eci, target, chaser, span, orbit.node, beyond)
