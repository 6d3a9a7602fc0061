"""The Kalman filters."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array
from pydantic import Field

from mcdisp.errors import suggestion
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import Rejections
from mcdisp.kernels.navigation.base import Navigation, correlated_prior
from mcdisp.kernels.navigation.ekf import Ekf
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.scenario.build import Build
from mcdisp.scenario.environment import ModelName, check_model
from mcdisp.scenario.fields import Count, NoiseDensity, Quantity, StepNoise
from mcdisp.scenario.roles import NavigationSpec, optional
from mcdisp.scenario.section import Metric, Problem, Section
from mcdisp.scenario.settings import Settings


class SensorUse(Section):
    """How a filter treats one sensor."""

    noise_scale: Annotated[Any, Quantity(above=0)] = 1.0
    """Factor on the sensor's nominal sigmas, in the filter only."""


class FilterSpec(NavigationSpec):
    """What the filters share."""

    switches = ("gate",)

    model: ModelName
    """The linear model that predicts."""
    position_sigma: Annotated[Any, Quantity("m", 3, at_least=0, collapses=True)]
    """Prior uncertainty, from which the first estimate's error is drawn."""
    velocity_sigma: Annotated[Any, Quantity("m/s", 3, at_least=0, collapses=True)]
    """The same for velocity."""
    correlation: Annotated[Any, Quantity(at_least=-1, at_most=1)] = 0.0
    """Prior correlation of R position with T velocity, and of T position with R velocity."""
    process_noise: NoiseDensity = None
    """Root spectral density of the white acceleration that the filter assumes."""
    step_noise: StepNoise = None
    """Sigmas of the change of position and velocity that it assumes in each step."""
    gate: Annotated[Any, Quantity(above=0)] = None
    """Reject a reading whose innovation is more than this many sigmas long."""
    sensors: dict[str, SensorUse] = Field(default_factory=dict)
    """Settings for each sensor, by its name."""

    def prior(self) -> Array:
        """The (6, 6) covariance at t = 0."""
        position, velocity = (jnp.ones(3) * s for s in (self.position_sigma, self.velocity_sigma))
        return correlated_prior(position, velocity, self.correlation)

    def assumed_noise(self, build: Build) -> ProcessNoise:
        """The process noise that the filter assumes."""
        density = optional(self.process_noise, 3)
        return ProcessNoise(density, optional(self.step_noise), build.timeline.step)

    def measurement_models(self, build: Build) -> tuple[MeasurementModel, ...]:
        """What it believes about each sensor."""
        models = {name: sensor.model(build) for name, sensor in build.settings.sensors.items()}
        return tuple(
            model.replace(sigma=model.sigma * self.sensors[name].noise_scale)
            for name, model in models.items()
        )

    def completed(self, settings: Settings) -> "FilterSpec":
        uses = {name: SensorUse() for name in settings.sensors} | self.sensors
        return self.model_copy(update={"sensors": uses})

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from check_model("model", self.model, settings)
        for name in self.sensors.keys() - settings.sensors.keys():
            yield Problem(f"sensors.{name}", f"no such sensor{suggestion(name, settings.sensors)}")
        if not settings.sensors:
            yield Problem("", "with no sensor, the filter only predicts", warning=True)

    def metrics(self, settings: Settings) -> dict[str, Metric]:
        gated = {"rejected_measurements": Metric("1", "readings that the gate turned away")}
        return super().metrics(settings) | ({} if self.gate is None else gated)

    def monitors(self, build: Build) -> list[Monitor]:
        return super().monitors(build) + ([] if self.gate is None else [Rejections()])


class KfSpec(FilterSpec):
    """The linear Kalman filter, for sensors that are linear in the state."""

    kind = "kf"

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        for name, sensor in settings.sensors.items():
            if not sensor.linear:
                reason = f"sensor {name!r} ({sensor.kind}) is not linear in the state"
                yield Problem("kind", f'kf cannot serve: {reason}; use "ekf" or "ukf"')

    def build(self, build: Build) -> Navigation:
        # Linearising a linear sensor changes nothing, so the two filters are one kernel.
        return Ekf(
            build.propagator(self.model),
            self.prior(),
            self.assumed_noise(build),
            self.measurement_models(build),
            optional(self.gate),
        )


class EkfSpec(FilterSpec):
    """The extended Kalman filter."""

    kind = "ekf"

    iterations: Annotated[Count, Field(le=10)] = 1
    """Linearisations in each update. Three mend the first fixes after a wide prior."""

    def build(self, build: Build) -> Navigation:
        return Ekf(
            build.propagator(self.model),
            self.prior(),
            self.assumed_noise(build),
            self.measurement_models(build),
            optional(self.gate),
            self.iterations,
        )
