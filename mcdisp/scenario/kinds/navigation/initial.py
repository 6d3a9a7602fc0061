"""The spread of the first estimate: as it truly is, and as a filter believes it to be."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear.elements import RoeJ2
from mcdisp.kernels.navigation.base import correlated_prior
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.fields import Quantity
from mcdisp.scenario.section import Section
from mcdisp.scenario.unused_keys import unused_keys

PositionSigma = Annotated[Any, Quantity("m", 3, at_least=0, collapses=True)]
VelocitySigma = Annotated[Any, Quantity("m/s", 3, at_least=0, collapses=True)]
RoeSigma = Annotated[Any, Quantity("m", 6, at_least=0, collapses=True)]


class InitialError(Section):
    """The true error of the first estimate. One sigma alone leaves the rest to the prior."""

    position_sigma: PositionSigma = None
    """Its spread in position."""
    velocity_sigma: VelocitySigma = None
    """Its spread in velocity."""
    roe_sigma: RoeSigma = None
    """Its spread in the mean relative orbital elements, instead of those two."""
    correlation: Annotated[Any, Quantity(at_least=-1, at_most=1, absent=0.0)] = None
    """Of R position with T velocity, and of T position with R velocity."""

    def within(self, prior: "InitialError") -> "InitialError":
        """This table, made whole from the prior if it lacks a sigma."""
        lacking = self.position_sigma is None or self.velocity_sigma is None
        if self.roe_sigma is not None or not lacking:
            return self
        stated = {key: value for key, value in self if value is not None}
        return prior.model_copy(update=stated | ({"roe_sigma": None} if stated else {}))

    def covariance(self, build: Build) -> Array:
        """(6, 6), in RTN, of a whole table."""
        if self.roe_sigma is not None:
            root = RoeJ2.about(build.orbit).chart(jnp.zeros(())).rtn_from_roe * self.roe_sigma
            return root @ root.T
        position, velocity = (jnp.ones(3) * s for s in (self.position_sigma, self.velocity_sigma))
        correlation = jnp.asarray(0.0 if self.correlation is None else self.correlation)
        return correlated_prior(position, velocity, correlation)

    def problems(self) -> Iterator[Problem]:
        """What keeps this table from being whole."""
        for key in ("position_sigma", "velocity_sigma"):
            if self.roe_sigma is None and getattr(self, key) is None:
                yield Problem(key, "this key is required, unless roe_sigma is given")
            elif self.roe_sigma is not None and getattr(self, key) is not None:
                yield Problem(key, "give either this or roe_sigma, not both")
        if self.roe_sigma is not None and self.correlation:
            yield Problem("correlation", "roe_sigma fixes the whole prior; remove this key")

    def check(self, settings: Context) -> Iterator[Problem]:
        if self.roe_sigma is not None:
            yield from unused_keys(
                self, settings, "roe_sigma fixes the whole spread", "correlation"
            )
