"""The `[environment]` table."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import jax.numpy as jnp

from mcdisp.kernels.dynamics.atmosphere import Atmosphere, ExponentialAtmosphere, TableAtmosphere
from mcdisp.kernels.dynamics.cowell import Cowell
from mcdisp.kernels.dynamics.gauss import gauss
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.linear.base import LinearTruth, Propagator
from mcdisp.kernels.dynamics.nonlinear_rtn import NonlinearRtn
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.timeline import Timeline
from mcdisp.scenario.fields import Flag, Length, Quantity, one_of
from mcdisp.scenario.section import ByKind, Kind, Problem, Section

if TYPE_CHECKING:
    from mcdisp.scenario.settings import Settings

NONLINEAR_TRUTHS: dict[str, Any] = {"cowell": Cowell, "gauss": gauss, "nonlinear-rtn": NonlinearRtn}
ModelName = Annotated[str, one_of(*LINEAR_MODELS, noun="linear model")]


def check_model(key: str, name: str, settings: "Settings") -> Iterator[Problem]:
    """Refuse a linear model, named under `key`, that cannot serve the target's orbit."""
    if reason := LINEAR_MODELS[name].refusal(settings.target.orbit.elements()):
        yield Problem(key, f"the model '{name}' cannot serve this orbit: {reason}")


class AtmosphereSpec(Kind):
    """The air that both vehicles fly through."""

    role = "atmosphere"

    corotating: Flag = True
    """Whether the air turns with the Earth."""

    @abc.abstractmethod
    def build(self) -> Atmosphere:
        """The kernel."""


class ExponentialSpec(AtmosphereSpec):
    """Density falls exponentially with altitude."""

    kind = "exponential"

    density: Annotated[Any, Quantity("kg/m^3", at_least=0)]
    """Density at `altitude`."""
    altitude: Annotated[Any, Quantity("m")]
    """Height above a spherical Earth."""
    scale_height: Length
    """Height over which density falls by a factor e."""

    def build(self) -> Atmosphere:
        numbers = map(jnp.asarray, (self.density, self.altitude, self.scale_height))
        return ExponentialAtmosphere(self.corotating, *numbers)


class TableSpec(AtmosphereSpec):
    """Vallado's piecewise exponential atmosphere."""

    kind = "table"

    scale: Annotated[Any, Quantity(at_least=0)] = 1.0
    """Factor on the density at every altitude."""

    def build(self) -> Atmosphere:
        return TableAtmosphere(self.corotating, jnp.asarray(self.scale))


class Environment(Section):
    """The true dynamics."""

    truth: Annotated[str, one_of(*NONLINEAR_TRUTHS, *LINEAR_MODELS, noun="truth model")] = "cowell"
    """How the truth is propagated."""
    j2: Flag = False
    """Whether the Earth is oblate."""
    atmosphere: Annotated[AtmosphereSpec | None, ByKind("atmosphere")] = None
    """Without it there is no drag."""
    allow_subsurface: Flag = False
    """Accept an orbit that passes through the Earth. Without an atmosphere, nothing re-enters."""
    reentry_altitude: Annotated[Any, Quantity("m")] = 100e3
    """A run fails when either vehicle comes below this."""

    @property
    def detects_reentry(self) -> bool:
        """Whether low altitude ends a run."""
        return self.atmosphere is not None or not self.allow_subsurface

    def build_truth(self, orbit: ReferenceOrbit, timeline: Timeline) -> Truth:
        """The truth propagator."""
        if self.truth in NONLINEAR_TRUTHS:
            return NONLINEAR_TRUTHS[self.truth](orbit)
        return LinearTruth(Propagator.of(LINEAR_MODELS[self.truth].about(orbit), timeline))

    def check(self, settings: "Settings") -> Iterator[Problem]:
        if self.truth in LINEAR_MODELS:
            yield from check_model("truth", self.truth, settings)
            asked = {"J2": self.j2, "drag": self.atmosphere is not None}
            if lacking := [name for name in LINEAR_MODELS[self.truth].omits if asked.get(name)]:
                message = f"'{self.truth}' leaves {' and '.join(lacking)} out of the true motion"
                yield Problem("truth", f"{message}; 'cowell' and 'ltv' do not", warning=True)
