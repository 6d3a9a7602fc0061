"""The Kalman filters, and navigation without one."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

from mcdisp.errors import suggestion
from mcdisp.kernels.dynamics.linear.elements import RoeJ2
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import Rejections
from mcdisp.kernels.navigation.base import Navigation, correlated_prior
from mcdisp.kernels.navigation.ekf import Ekf
from mcdisp.kernels.navigation.recursive import RecursiveFilter
from mcdisp.kernels.navigation.ukf import SigmaPoints, Ukf
from mcdisp.kernels.navigation.unfiltered import Unfiltered
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.kernels.sensors.bias import Biased
from mcdisp.scenario.build import Build
from mcdisp.scenario.elements import check_node
from mcdisp.scenario.environment import ModelName, check_model
from mcdisp.scenario.fields import Count, Flag, NoiseDensity, Quantity, StepNoise
from mcdisp.scenario.roles import NavigationSpec, optional
from mcdisp.scenario.section import Metric, Problem, Section
from mcdisp.scenario.settings import Settings

F = TypeVar("F", bound=RecursiveFilter)


class SensorUse(Section):
    """How a filter treats one sensor."""

    noise_scale: Annotated[Any, Quantity(above=0)] = 1.0
    """Factor on the sensor's nominal sigmas, in the filter only."""
    estimate_bias: Flag = False
    """Add its biases to the filter's state, with their nominal sigmas and time constant."""


class FilterSpec(NavigationSpec):
    """What the filters share."""

    switches = ("gate",)
    estimates_biases: ClassVar[bool] = False  # whether it can

    model: ModelName
    """The linear model that predicts."""
    position_sigma: Annotated[Any, Quantity("m", 3, at_least=0, collapses=True)] = None
    """Prior uncertainty, from which the first estimate's error is drawn."""
    velocity_sigma: Annotated[Any, Quantity("m/s", 3, at_least=0, collapses=True)] = None
    """The same for velocity."""
    roe_sigma: Annotated[Any, Quantity("m", 6, at_least=0, collapses=True)] = None
    """Prior uncertainty of the mean relative orbital elements, instead of those two."""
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

    def prior(self, build: Build) -> Array:
        """The (6, 6) covariance at t = 0."""
        if self.roe_sigma is not None:
            root = RoeJ2.about(build.orbit).chart(jnp.zeros(())).rtn_from_roe * self.roe_sigma
            return root @ root.T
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

    def recursive(self, kernel: type[F], build: Build, **own: Any) -> F:
        """A kernel of that class, with all that this table says and the fields of its `own`."""
        models, biases, size = list(self.measurement_models(build)), [], 6
        for k, (name, sensor) in enumerate(build.settings.sensors.items()):
            if self.sensors[name].estimate_bias:
                models[k] = models[k].replace(observable=Biased(models[k].observable, size))
                biases.append(sensor.random_bias())
                size += len(sensor.channels())
        return kernel(
            build.propagator(self.model),
            self.prior(build),
            self.assumed_noise(build),
            tuple(models),
            optional(self.gate),
            biases=jax.tree.map(lambda *parts: jnp.concatenate(parts), *biases) if biases else None,
            **own,
        )

    def completed(self, settings: Settings) -> "FilterSpec":
        uses = {name: SensorUse() for name in settings.sensors} | self.sensors
        return self.model_copy(update={"sensors": uses})

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from check_model("model", self.model, settings)
        yield from self._check_prior(settings)
        for name in self.sensors.keys() - settings.sensors.keys():
            yield Problem(f"sensors.{name}", f"no such sensor{suggestion(name, settings.sensors)}")
        for name, sensor in settings.sensors.items():
            key = f"sensors.{name}.estimate_bias"
            if self.sensors[name].estimate_bias and not self.estimates_biases:
                yield Problem(key, f'{self.kind} cannot estimate a bias; use "ekf" or "ukf"')
            elif self.sensors[name].estimate_bias and not sensor.has_random_bias():
                mend = f"give sensors.{name} the sigma of one"
                yield Problem(key, f"the sensor has no random bias to estimate; {mend}")
        if not settings.sensors:
            yield Problem("", "with no sensor, the filter only predicts", warning=True)

    def _check_prior(self, settings: Settings) -> Iterator[Problem]:
        for key in ("position_sigma", "velocity_sigma"):
            if self.roe_sigma is None and getattr(self, key) is None:
                yield Problem(key, "this key is required, unless roe_sigma is given")
            elif self.roe_sigma is not None and getattr(self, key) is not None:
                yield Problem(key, "give either this or roe_sigma, not both")
        if self.roe_sigma is not None:
            yield from check_node("roe_sigma", settings, "give position_sigma and velocity_sigma")
            if self.correlation:
                yield Problem("correlation", "roe_sigma fixes the whole prior; remove this key")

    def metrics(self, settings: Settings) -> dict[str, Metric]:
        gated = {"rejected_measurements": Metric("1", "readings that the gate turned away")}
        return super().metrics(settings) | ({} if self.gate is None else gated)

    def monitors(self, build: Build) -> list[Monitor]:
        return super().monitors(build) + ([] if self.gate is None else [Rejections()])


class KfSpec(FilterSpec):
    """The linear Kalman filter, for sensors that are linear in the state."""

    kind = "kf"
    estimates_biases = True

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        for name, sensor in settings.sensors.items():
            if not sensor.linear:
                reason = f"sensor {name!r} ({sensor.kind}) is not linear in the state"
                yield Problem("kind", f'kf cannot serve: {reason}; use "ekf" or "ukf"')

    def build(self, build: Build) -> Navigation:
        # Linearising a linear sensor changes nothing, so the two filters are one kernel.
        return self.recursive(Ekf, build)


class EkfSpec(FilterSpec):
    """The extended Kalman filter."""

    kind = "ekf"
    estimates_biases = True

    iterations: Annotated[Count, Field(le=10)] = 1
    """Linearisations in each update. Three mend the first fixes after a wide prior."""

    def build(self, build: Build) -> Navigation:
        return self.recursive(Ekf, build, iterations=self.iterations)


class UkfSpec(FilterSpec):
    """The unscented Kalman filter."""

    kind = "ukf"
    estimates_biases = True

    alpha: Annotated[Any, Quantity(at_least=1e-3, at_most=1)] = 1.0
    """With n states, the sigma points lie alpha sqrt(n + kappa) sigmas from the mean."""
    beta: Annotated[Any, Quantity(at_least=0)] = 2.0
    """Extra weight of the central point in covariances; 2 suits a Gaussian."""
    kappa: Annotated[Any, Quantity(at_least=0)] = 0.0
    """Widens the sigma points."""

    def build(self, build: Build) -> Navigation:
        return self.recursive(Ukf, build, points=SigmaPoints(self.alpha, self.beta, self.kappa))


class UnfilteredSpec(FilterSpec):
    """Raw measurements as the estimate. The model only bridges the time between them."""

    kind = "unfiltered"

    def check(self, settings: Settings) -> Iterator[Problem]:
        yield from super().check(settings)
        for name, sensor in settings.sensors.items():
            if not sensor.invertible:
                reason = f"a reading of sensor {name!r} ({sensor.kind}) is not a position fix"
                yield Problem("kind", f'unfiltered cannot serve: {reason}; use "ekf" or "ukf"')

    def build(self, build: Build) -> Navigation:
        return self.recursive(Unfiltered, build)
