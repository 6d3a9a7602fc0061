"""The `[environment.atmosphere]` table."""

import abc
import importlib.util
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import jax.numpy as jnp
from pydantic import PrivateAttr

from mcdisp.environment import msis
from mcdisp.environment.centre import Centre
from mcdisp.kernels.dynamics.atmosphere import Atmosphere, ExponentialAtmosphere, TableAtmosphere
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Flag, Length, Quantity
from mcdisp.scenario.section import Kind
from mcdisp.scenario.tables.time import check_epoch

Flux = Annotated[Any, Quantity(at_least=msis.LEAST_FLUX, at_most=msis.MOST_FLUX)]


class AtmosphereSpec(Kind):
    """The air that both vehicles fly through."""

    role = "atmosphere"
    is_earth_only: ClassVar[bool] = True  # whether it is the Earth's alone

    corotating: Flag = True
    """Whether the air rotates with the body."""

    @abc.abstractmethod
    def build(self, centre: Centre, span: float) -> Atmosphere:
        """The kernel, for `span` seconds."""

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.is_earth_only and (body := settings.environment.central_body) != "earth":
            reason = (
                f"the atmosphere '{self.kind}' is the Earth's, and the central_body is '{body}'"
            )
            yield Problem("kind", f"{reason}; use 'exponential'")


class ExponentialSpec(AtmosphereSpec):
    """Density falls exponentially with altitude."""

    kind = "exponential"
    is_earth_only = False

    density: Annotated[Any, Quantity("kg/m^3", at_least=0)]
    """Density at `altitude`."""
    altitude: Annotated[Any, Quantity("m")]
    """Height above a spherical body."""
    scale_height: Length
    """Height over which density falls by a factor e."""

    def build(self, centre: Centre, span: float) -> Atmosphere:
        numbers = map(jnp.asarray, (self.density, self.altitude, self.scale_height))
        return ExponentialAtmosphere(self.corotating, *numbers)


class TableSpec(AtmosphereSpec):
    """Vallado's piecewise exponential atmosphere."""

    kind = "table"

    scale: Annotated[Any, Quantity(at_least=0)] = 1.0
    """Factor on the density at every altitude."""

    def build(self, centre: Centre, span: float) -> Atmosphere:
        return TableAtmosphere(self.corotating, jnp.asarray(self.scale))


class MsisSpec(AtmosphereSpec):
    """NRLMSISE-00, at steady solar activity. It needs `time.epoch`, and the extra `msis`.

    Local time is mean time, heights are geodetic, and anomalous oxygen is included. The model is
    sampled into a table for the first day at the stated indices, so changing one of those compiles
    anew. Later days, and drawn or tuned indices, are corrections to it. In a dispersed run the
    ratio of `f107` to `f107a` is held between 0.45 and 2.2.
    """

    kind = "nrlmsise00"

    f107: Flux
    """Solar flux at 10.7 cm on the day before, in solar flux units."""
    f107a: Flux
    """Its mean over 81 days."""
    ap: Annotated[Any, Quantity(at_least=0, at_most=msis.MOST_AP)]
    """Daily geomagnetic index."""
    scale: Annotated[Any, Quantity(at_least=0)] = 1.0
    """Factor on the density everywhere, as for the model's own error."""

    # The tables are made at the stated activity, which outlives the tracing of the fields.
    _stated: msis.Activity = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._stated = msis.Activity(self.f107, self.f107a, self.ap)

    def __repr_args__(self) -> Any:
        """A scenario's structure is known by its repr, and other tables are another program."""
        return [*super().__repr_args__(), ("stated", self._stated)]

    def build(self, centre: Centre, span: float) -> Atmosphere:
        drawn = (self.f107, self.f107a, self.ap)
        return msis.thermosphere(centre, span, self._stated, drawn, self.scale, self.corotating)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        yield from check_epoch("the atmosphere 'nrlmsise00'", settings, uses_ephemeris=False)
        if importlib.util.find_spec("pymsis") is None:
            # Only a warning, so that a result opens without it.
            yield Problem("kind", f"to be flown, {msis.NEEDS}", warning=True)
