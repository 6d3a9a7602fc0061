"""The `[environment]` table."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import jax.numpy as jnp
from pydantic import BeforeValidator, Field, model_validator

from mcdisp.environment.centre import Centre
from mcdisp.environment.ephemerides import THIRD_BODIES, place_table
from mcdisp.errors import located
from mcdisp.kernels.dynamics.cowell import Cowell
from mcdisp.kernels.dynamics.forces import Force, Forces
from mcdisp.kernels.dynamics.gauss import gauss
from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.linear.base import LinearTruth, Propagator
from mcdisp.kernels.dynamics.nonlinear_rtn import NonlinearRtn
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.dynamics.sunlight import SolarPressure
from mcdisp.kernels.dynamics.third_body import ThirdBody
from mcdisp.kernels.dynamics.truth import Truth
from mcdisp.kernels.orbits.body import BODIES, Body
from mcdisp.kernels.timeline import Timeline
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.fields import Flag, Quantity, one_of
from mcdisp.scenario.section import ByKind, Section
from mcdisp.scenario.tables.atmosphere import AtmosphereSpec, MsisSpec
from mcdisp.scenario.tables.force import ForceSpec
from mcdisp.scenario.tables.gravity import Gravity
from mcdisp.scenario.tables.time import check_epoch

NONLINEAR_TRUTHS: dict[str, Any] = {"cowell": Cowell, "gauss": gauss, "nonlinear-rtn": NonlinearRtn}
ModelName = Annotated[str, one_of(*LINEAR_MODELS, noun="linear model")]
OptionalModel = Annotated[str | None, one_of(*LINEAR_MODELS, noun="linear model")]
_REENTRY_ALTITUDES = {"earth": 100e3, "moon": 0.0, "mars": 100e3}
# Relative; published values of one body differ by far less.
_NEAR = {"mu": 0.01, "radius": 0.01, "j2": 0.05}


def _list_of_names(names: Any) -> Any:
    if not isinstance(names, list | tuple):
        raise ValueError('expected a list of names, as ["sun", "moon"]')
    return names


class Environment(Section):
    """The true dynamics.

    `j2` is oblateness about the inertial z axis, and needs no date. A third body is a point mass,
    less its pull on the central body. Solar pressure is 4.56e-6 N/m^2 at 1 au, times `reflectivity`
    x `area` / `mass`, away from the Sun; each vehicle has its own umbra and penumbra, from the
    central body as a sphere. Drag is -0.5 rho (Cd A / m) |u| u, with u the velocity through the
    air. The `exponential` atmosphere serves any body; it and the 28 layers of `table` lie over a
    sphere.

    The three nonlinear truths take one fourth-order Runge-Kutta step per `time.step`. `cowell`
    integrates both inertial states. `gauss` integrates Gauss's equations in modified equinoctial
    elements, in axes flipped for a retrograde orbit, so e = 0 and i = 0 or 180 deg are regular.
    `nonlinear-rtn` integrates the exact relative equations (Okasha and Newman eq. 1). A linear
    truth has no altitude, so nothing re-enters.

    `hcw` has its forced response, at the target's osculating mean motion; `hcw-curvilinear` is the
    same in height and arcs. `yamanaka-ankersen` solves the Tschauner-Hempel equations about the
    osculating orbit at t = 0. `schaub` lets differences of Keplerian elements drift, and `roe-j2`
    mean quasi-nonsingular ones under J2, both with exact conversions. In `roe-j2`, differential
    drag is a steady decay of the semi-major axis, which suits near-circular orbits; on an eccentric
    one use `ltv`. `gim-alfriend` omits Brouwer's long-period terms, and is regular on the equator
    and at the critical inclination. `ltv` is the Jacobian of the nonlinear motion, with a forcing
    from unequal forces; a step uses the matrix of its middle, so its error falls with the square of
    `time.step`.
    """

    truth: Annotated[str, one_of(*NONLINEAR_TRUTHS, *LINEAR_MODELS, noun="truth model")] = "cowell"
    """How the truth is propagated."""
    central_body: Annotated[str, one_of(*BODIES, noun="central body")] = "earth"
    """What both vehicles orbit."""
    mu: Annotated[Any, Quantity("m^3/s^2", above=0)] = None
    """Its gravitational parameter, instead of the body's or the gravity field's."""
    j2: Flag = False
    """Whether it is oblate. A gravity field has its own J2."""
    gravity: Gravity | None = None
    """Its gravity field."""
    third_bodies: Annotated[
        tuple[Annotated[str, one_of(*THIRD_BODIES, noun="third body")], ...],
        BeforeValidator(_list_of_names),
    ] = ()
    """Those of "sun", "earth" and "moon" that pull too."""
    solar_pressure: Flag = False
    """Whether sunlight pushes each vehicle, outside the central body's shadow."""
    gravity_gradient: Flag = False
    """Whether the central body's gravity gradient torques each vehicle that has an `inertia`."""
    atmosphere: Annotated[AtmosphereSpec | None, ByKind("atmosphere")] = None
    """Without it there is no drag."""
    forces: dict[str, Annotated[ForceSpec, ByKind("force")]] = Field(default_factory=dict)
    """Further forces, each under a name of its own."""
    allow_subsurface: Flag = False
    """Accept an orbit that passes through the body. Without an atmosphere, nothing re-enters."""
    reentry_altitude: Annotated[Any, Quantity("m")] = None
    """A run fails when either vehicle comes below this: 100 km if omitted, or 0 at the Moon."""

    @model_validator(mode="after")
    def _completed(self) -> Self:
        with located("gravity"):
            _ = self.body
        if self.reentry_altitude is None:
            vars(self).update(reentry_altitude=_REENTRY_ALTITUDES[self.central_body])
        return self

    @property
    def body(self) -> Body:
        """The central body's constants."""
        body = BODIES[self.central_body].replace(given_mu=self.mu)
        return body if self.gravity is None else self.gravity.applied_to(body)

    @property
    def oblate(self) -> bool:
        """Whether the motion has J2."""
        return self.j2 or self.gravity is not None

    @property
    def detects_reentry(self) -> bool:
        """Whether low altitude ends a run."""
        return self.atmosphere is not None or not self.allow_subsurface

    @property
    def further_forces(self) -> Mapping[str, str]:
        """The forces beyond J2 and drag, which of the linear models only `ltv` has: each one's
        key, and its name in words."""
        keyed = {
            "gravity": self.gravity and f"gravity field to degree {self.gravity.degree}",
            "third_bodies": " and ".join(name.title() for name in self.third_bodies),
            "solar_pressure": self.solar_pressure and "solar pressure",
        }
        named = {f"forces.{name}": name for name in self.forces}
        return {key: words for key, words in (keyed | named).items() if words}

    def forces_on(self, vehicle: Any, centre: Centre, span: float) -> Forces:
        """What acts on the `[target]` or the `[chaser]`, for `span` seconds.

        With None for the vehicle it is gravity alone, as on a reference orbit.
        """
        body = self.body
        others: list[Force] = (
            [] if self.gravity is None else [self.gravity.build(body, centre, span)]
        )
        for name in self.third_bodies:
            others.append(ThirdBody(THIRD_BODIES[name], place_table(name, centre, span)))
        if vehicle is None:
            return Forces(self.oblate, body=body, others=tuple(others))
        if self.solar_pressure:
            exposure = jnp.asarray(vehicle.reflectivity * vehicle.area / vehicle.mass)
            others.append(SolarPressure(place_table("sun", centre, span), body.radius, exposure))
        others += (spec.build(vehicle) for spec in self.forces.values() if spec.reaches(vehicle))
        forces = Forces(self.oblate, body=body, others=tuple(others))
        if self.atmosphere is None:
            return forces
        ballistic = vehicle.drag_coefficient * vehicle.area / vehicle.mass
        return forces.replace(atmosphere=self.atmosphere.build(centre, span), ballistic=ballistic)

    def build_truth(self, orbit: ReferenceOrbit, timeline: Timeline) -> Truth:
        """The truth propagator."""
        if self.truth in NONLINEAR_TRUTHS:
            return NONLINEAR_TRUTHS[self.truth](orbit)
        return LinearTruth(Propagator.of(LINEAR_MODELS[self.truth].about(orbit), timeline))

    def omitted_by(self, model: str) -> list[str]:
        """The forces here that a linear model leaves out, in words."""
        present = {"J2": self.oblate, "drag": self.atmosphere is not None}
        omitted = [name for name in LINEAR_MODELS[model].omits if present.get(name)]
        return omitted + ([] if LINEAR_MODELS[model].any_force else [*self.further_forces.values()])

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.truth in LINEAR_MODELS:
            yield from self._check_linear_truth(settings)
        for name in set(self.third_bodies):
            if name == self.central_body or self.third_bodies.count(name) > 1:
                yield Problem("third_bodies", f"'{name}' is the central body, or is listed twice")
        if self.central_body == "mars" and "moon" in self.third_bodies:
            message = "'moon' is the Earth's, which Mars hardly feels; it is not Phobos or Deimos"
            yield Problem("third_bodies", message, warning=True)
        for key in ("third_bodies", "solar_pressure"):
            if getattr(self, key):
                yield from check_epoch(f"environment.{key}", settings)
        for name, force in self.forces.items():
            key, vehicles = f"forces.{name}.acts_on", ["both", *settings.vehicle_names()]
            yield from unknown_names(key, [force.acts_on], vehicles, "vehicle")
            if not name.strip() or "." in name:
                yield Problem("forces", f"the name {name!r} must not be blank, or have a dot")
        if self.mu is not None and self.mu < 1e-8 * BODIES[self.central_body].mu:
            yield Problem("mu", "this is far too small; a bare number is in m^3/s^2, not km^3/s^2")
        else:
            yield from self._check_constants()
        if self.j2 and self.gravity is not None:
            yield Problem("j2", "this has no effect: the gravity field has its own", warning=True)
        stated = self.reentry_altitude != _REENTRY_ALTITUDES[self.central_body]
        if stated or "environment.reentry_altitude" in settings.varied_paths():
            if self.truth in LINEAR_MODELS:
                message = f"this has no effect: the truth '{self.truth}' has no altitude"
                yield Problem("reentry_altitude", message, warning=True)
            elif not self.detects_reentry:
                message = "this has no effect with allow_subsurface and no atmosphere"
                yield Problem("reentry_altitude", message, warning=True)

    def _check_constants(self) -> Iterator[Problem]:
        """Warn of a stated constant that is far from the central body's."""
        stated = [] if self.mu is None else [("mu", "mu", self.mu)]
        if (field := self.gravity) is not None and field.values is not None:
            stated += [("gravity.mu", "mu", field.mu), ("gravity.radius", "radius", field.radius)]
            stated.append(("gravity.values", "j2", self.body.j2))
        for key, constant, value in stated:
            ratios = {name: value / getattr(body, constant) for name, body in BODIES.items()}
            fits = [name for name, ratio in ratios.items() if abs(ratio - 1) <= _NEAR[constant]]
            if self.central_body in fits:
                continue
            words = "J2" if constant == "j2" else constant
            factor = f"{ratios[self.central_body]:.3g} times the {words}"
            message = f"this gives {factor} of the central_body, '{self.central_body}'; "
            cure = f"it fits '{fits[0]}', so name that body" if fits else "check it and its unit"
            yield Problem(key, message + cure, warning=True)

    def _check_linear_truth(self, settings: Context) -> Iterator[Problem]:
        model = LINEAR_MODELS[self.truth]
        refused = [] if model.any_force else list(self.further_forces)
        if isinstance(self.atmosphere, MsisSpec) and not model.any_force:
            refused.append("atmosphere")
        for key in refused:
            message = f"the truth '{self.truth}' cannot carry this force; use 'cowell' or 'ltv'"
            yield Problem(key, message)
        if not refused and (lacking := self.omitted_by(self.truth)):
            message = f"'{self.truth}' leaves {' and '.join(lacking)} out of the true motion"
            yield Problem("truth", f"{message}; 'cowell' and 'ltv' do not", warning=True)
            of_drag = ("environment.atmosphere.", "target.mass", "target.area", "chaser.area")
            for path in sorted(settings.dispersions) if "drag" in lacking else ():
                if path.startswith(of_drag) or path.endswith(".drag_coefficient"):
                    yield Problem(
                        f"/{path}", f"its dispersion has no effect: {message}", warning=True
                    )
