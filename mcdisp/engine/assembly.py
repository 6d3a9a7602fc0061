"""From a scenario's structure and numbers to the components of one run."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mcdisp.engine import fleet
from mcdisp.engine.expansion import field_expansion
from mcdisp.engine.layout import Layout
from mcdisp.engine.padding import padded
from mcdisp.engine.structure import Structure
from mcdisp.kernels.closed_loop import ClosedLoop
from mcdisp.kernels.module import Module, static
from mcdisp.kernels.numerics.series import Series
from mcdisp.kernels.timeline import Timeline
from mcdisp.scenario.document.dispersed import is_calibration, is_flight_software
from mcdisp.scenario.document.paths import traced_values, with_values
from mcdisp.scenario.kinds.phases.base import Leg
from mcdisp.scenario.settings import Settings


class Blueprint(Module):
    """What a run is assembled from. As a pytree, its leaves are the numbers."""

    structure: Structure = static()
    values: Mapping[str, Array]  # the nominal parameter tree, SI
    timeline: Timeline
    legs: tuple[Leg, ...]
    expansion: Series | None  # of a gravity field. Runs that are far from its track sum the field
    # Of each further vehicle, as in `Layout`. A column that is the chaser's too is left out.
    others: tuple[tuple[Timeline, tuple[Leg, ...]], ...] = ()

    @classmethod
    def of(cls, settings: Settings, layout: Layout) -> "Blueprint":
        """The blueprint of a planned scenario."""
        values: dict[str, Any] = {
            path: np.asarray(value) for path, value in traced_values(settings).items()
        }
        structure = Structure(settings, layout.span)

        def prepared(timeline: Timeline) -> Timeline:
            timeline = timeline.replace(is_tabulated=layout.repays_tables(settings.runs))
            return padded(timeline, layout.span) if structure.is_built_in else timeline

        timeline = prepared(layout.timeline)
        others = tuple(
            (fleet.differences(prepared(own), timeline), legs)
            for own, legs in layout.others.values()
        )
        return cls(
            structure, values, timeline, layout.legs, field_expansion(structure, values), others
        )

    def assemble(self, draws: Mapping[str, Array] | None = None) -> ClosedLoop:
        """One run's components, with dispersed parameters at these values. It can be traced."""
        draws, settings = draws or {}, self.structure.settings
        told = settings.known_paths()
        known = {k: v for k, v in draws.items() if is_flight_software(k) or k in told}
        draws = {k: 0 * v if k in told and is_calibration(k) else v for k, v in draws.items()}
        values, draws, known = jax.tree.map(jnp.asarray, (dict(self.values), dict(draws), known))
        parts = fleet.Parts(self.structure, values | known, values | draws, self.expansion)
        if settings.has_fleet:
            return parts.fleet(self.timeline, self.legs, self.others)
        flight, true = (with_values(settings, own) for own in (parts.flight, parts.true))
        return parts.loop(flight, true, self.timeline, self.legs)
