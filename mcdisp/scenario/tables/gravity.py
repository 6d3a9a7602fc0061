"""The `[environment.gravity]` table."""

import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from mcdisp.environment.centre import Centre, principal_axes_of_the_moon, spin_table
from mcdisp.environment.gravity import Coefficients, bundled, read_icgem, read_terms
from mcdisp.formats.text import Sources
from mcdisp.kernels.dynamics import harmonics
from mcdisp.kernels.dynamics.gravity_field import GravityField, Spin
from mcdisp.kernels.orbits.body import BODIES, Body
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.time import check_epoch

_OWN = ("mu", "radius", "values")


class Gravity(Section):
    """Spherical harmonics: the central body's bundled field, or one from a file.

    The terms are static, from degree 2, and regular at the poles. A file that is truncated,
    unnormalised, varying in time or another body's is refused. The terms that are flown are kept in
    the resolved scenario, so a result does not need the file.

    The field's derivatives are tabulated along the nominal target's track, and each vehicle
    evaluates a cubic in its offset, as far out as Taylor's remainder is bounded by 1e-10 m/s^2. (At
    degree 40 and 400 km up, the largest error seen is 8e-12 m/s^2.) A vehicle that is farther, or
    later than 100,000 nodes reach (six days at degree 40), gets the whole field.
    """

    degree: Annotated[int, Field(strict=True, ge=2)]
    """Highest degree. The bundled fields reach 120 (Earth), 50 (Moon) and 20 (Mars)."""
    order: Annotated[int | None, Field(strict=True, ge=0)] = None
    """Highest order; the degree if omitted."""
    file: str | None = None
    """An ICGEM file (.gfc), relative to the scenario. It is read into the next three keys."""
    mu: Annotated[Any, Quantity("m^3/s^2", above=0, traced=False)] = None
    """The field's gravitational parameter, with `values`."""
    radius: Annotated[Any, Quantity("m", above=0, traced=False)] = None
    """The field's reference radius, with `values`."""
    values: str | None = None
    """Text with a line for each fully normalised term from degree 2: degree, order, C and S."""

    @model_validator(mode="after")
    def _without_file(self, info: ValidationInfo) -> Self:
        """A result must stand alone, so the terms take the place of the file's name."""
        given = [key for key in _OWN if getattr(self, key) is not None]
        if self._order > self.degree:
            raise ValueError(f"the order, {self.order}, must not exceed the degree")
        if self.file is None:
            if given and len(given) < len(_OWN):
                raise ValueError("a field of your own needs a file, or mu, radius and values")
            return self
        if given:
            raise ValueError(f"give either file or {given[0]}, not both")
        sources = (info.context or {}).get("sources") or Sources(None)
        field = sources.read(self.file, read_icgem).cut(self.degree, self._order)
        vars(self).update(file=None, mu=field.mu, radius=field.radius, values=field.as_text())
        return self

    @property
    def _order(self) -> int:
        return self.degree if self.order is None else self.order

    def coefficients(self, body: str) -> Coefficients:
        """The terms to fly. Raises ValueError if the field does not have them."""
        own = self.values is not None
        whole = read_terms(self.mu, self.radius, self.values) if own else bundled(body)
        return whole.cut(self.degree, self._order)

    def applied_to(self, body: Body) -> Body:
        """The body with this field's mu and J2. Raises ValueError if it is another's field."""
        mu, radius, cosines, _ = self.coefficients(body.name)
        if not (0.9 < mu / body.standard_mu < 1.1 and 0.9 < radius / body.radius < 1.1):
            owners = (name for name, each in BODIES.items() if 0.9 < mu / each.standard_mu < 1.1)
            fits = "".join(f"; the GM fits '{name}'" for name in owners)
            raise ValueError(
                f"its GM of {mu:.6g} m^3/s^2 and radius of {radius:.7g} m are not those of the "
                f"central_body, '{body.name}', but {mu / body.standard_mu:.3g} and "
                f"{radius / body.radius:.3g} times them{fits}"
            )
        j2 = -math.sqrt(5) * float(cosines[2, 0]) * (radius / body.radius) ** 2
        return body.replace(standard_mu=mu, j2=j2)

    def build(self, body: Body, centre: Centre, span: float) -> GravityField:
        """The kernel, for `span` seconds."""
        principal = body.name == "moon" and self.values is None
        spin = Spin(spin_table(centre, span), principal_axes_of_the_moon() if principal else None)  # type: ignore[arg-type]
        return GravityField(_field(self, body.name), spin, body)

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from check_epoch("environment.gravity", settings, uses_ephemeris=False)


@functools.lru_cache(maxsize=8)
def _field(gravity: Gravity, body: str) -> harmonics.Field:
    return harmonics.Field.of(*gravity.coefficients(body))
