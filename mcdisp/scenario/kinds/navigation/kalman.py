"""The Kalman filters, and navigation without one."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from pydantic import Field

from mcdisp.errors import suggestion
from mcdisp.kernels.dynamics.linear.charts import Chart
from mcdisp.kernels.dynamics.truth import ProcessNoise
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.performance import Rejections
from mcdisp.kernels.navigation.base import Navigation
from mcdisp.kernels.navigation.ekf import Ekf
from mcdisp.kernels.navigation.misalignment import Misaligned
from mcdisp.kernels.navigation.recursive import RecursiveFilter
from mcdisp.kernels.navigation.replay import Replaying
from mcdisp.kernels.navigation.ukf import SigmaPoints, Ukf
from mcdisp.kernels.navigation.unfiltered import Unfiltered
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.operations.probes import Gate, Probe
from mcdisp.kernels.sensors.base import MeasurementModel
from mcdisp.kernels.sensors.bias import Biased, GaussMarkov
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.context import Context, Problem
from mcdisp.scenario.document.paths import to_table
from mcdisp.scenario.fields import Count, NoiseDensity, Quantity, StepNoise
from mcdisp.scenario.kinds.navigation.base import NavigationSpec
from mcdisp.scenario.kinds.navigation.initial import (
    InitialError,
    PositionSigma,
    RoeSigma,
    VelocitySigma,
)
from mcdisp.scenario.kinds.navigation.uses import SensorUse
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.tables.environment import ModelName
from mcdisp.scenario.unused_keys import unused_keys

F = TypeVar("F", bound=RecursiveFilter)


class FilterSpec(NavigationSpec):
    """What the filters share."""

    switches = ("gate",)
    searched_switches = switches
    allows_for_latency = True
    estimates_biases: ClassVar[bool] = False  # whether it can
    nonlinear_keys: ClassVar[tuple[str, ...]] = ()  # those that act only with a nonlinear sensor

    model: ModelName
    """The linear model that predicts."""
    position_sigma: PositionSigma = None
    """The uncertainty that the filter starts with: its prior."""
    velocity_sigma: VelocitySigma = None
    """The same for velocity."""
    roe_sigma: RoeSigma = None
    """Prior uncertainty of the mean relative orbital elements, instead of those two."""
    correlation: Annotated[Any, Quantity(at_least=-1, at_most=1)] = 0.0
    """Prior correlation of R position with T velocity, and of T position with R velocity."""
    initial_error: InitialError | None = None
    """The true error of the first estimate; if omitted, it is drawn from the prior."""
    process_noise: NoiseDensity = None
    """Root spectral density of the white acceleration that the filter assumes."""
    step_noise: StepNoise = None
    """Sigmas of the change of position and velocity that it assumes in each step."""
    burn_noise_scale: Annotated[Any, Quantity(at_least=0, absent=1.0)] = None
    """Factor on the sigmas of `actuator.gates`, in the filter only."""
    gate: Annotated[Any, Quantity(above=0)] = None
    """Reject a reading whose innovation is more than this many sigmas long."""
    sensors: dict[str, SensorUse] = Field(default_factory=dict)
    """Settings for each sensor, by its name."""
    thrust_noise: Annotated[Any, Quantity("s^0.5", at_least=0, absent=0.0)] = None
    """Further process noise on each axis, of this factor times the believed acceleration. For
    thrust that errs by a fraction f over pushes of T seconds, it is about f sqrt(T)."""

    def held_truth(self) -> dict[str, Any]:
        return {"navigation.initial_error": to_table(self._true_error())}

    def _believed_error(self) -> InitialError:
        return InitialError.model_construct(
            **{key: getattr(self, key) for key in InitialError.model_fields}
        )

    def _true_error(self) -> InitialError:
        prior = self._believed_error()
        return prior if self.initial_error is None else self.initial_error.within(prior)

    def measurement_models(self, build: Build) -> tuple[MeasurementModel, ...]:
        """What it believes about each sensor."""
        models = {name: sensor.model(build) for name, sensor in build.settings.sensors.items()}
        return tuple(
            model.replace(sigma=model.sigma * self.sensors[name].noise_scale)
            for name, model in models.items()
        )

    def models_bias(self, sensor: str) -> bool:
        return self.sensors[sensor].models_bias

    def assumed_biases(self, build: Build) -> dict[int, GaussMarkov]:
        """The biases that it allows for, by the sensor's number."""
        return {
            k: self.sensors[name].assumed_bias(sensor)
            for k, (name, sensor) in enumerate(build.settings.sensors.items())
            if self.models_bias(name)
        }

    def recursive(self, kernel: type[F], build: Build, **own: Any) -> F:
        """A kernel of that class, with all that this table says and the fields of its `own`."""
        step = build.timeline.step
        if self.initial_error is not None:
            own["initial_error"] = build.true.navigation._true_error().covariance(build)
        return kernel(
            build.propagator(self.model),
            self._believed_error().covariance(build),
            ProcessNoise(optional(self.process_noise, 3), optional(self.step_noise), step),
            self.measurement_models(build),
            optional(self.gate),
            burn_noise_scale=optional(self.burn_noise_scale),
            thrust_noise=optional(self.thrust_noise),
            **own,
        )

    def sequential(self, kernel: type[F], build: Build, **own: Any) -> Navigation:
        """That kernel, with the sensors' biases in its state and their latencies allowed for."""
        plain, biases = self.recursive(kernel, build, **own), self.assumed_biases(build)
        models, names, considered = list(plain.models), list(build.settings.sensors), list[bool]()
        for k, bias in biases.items():
            use = self.sensors[names[k]]
            kind = Biased if use.misalignment_sigma is None else Misaligned
            models[k] = models[k].replace(
                observable=kind(models[k].observable, 6 + len(considered))
            )
            biases[k] = use.with_misalignment(bias)
            considered += [not use.estimate_bias] * len(biases[k].sigma)
        if biases:
            joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *biases.values())
            plain = plain.replace(models=tuple(models), biases=joined, considered=tuple(considered))
        if type(jax.eval_shape(plain.propagator.model.chart, jnp.zeros(()))) is not Chart:
            place, velocity = build.orbit.target_eci.reshape(2, 3)
            rate_by_radius = safe.norm(jnp.cross(place, velocity)) / safe.norm(place) ** 3
            plain = plain.replace(bend=0.75 * rate_by_radius)
        time, sensors = build.settings.time, build.settings.sensors.values()
        if not any(lags := [sensor.steps_late(time) for sensor in sensors]):
            return plain
        stride = math.gcd(*lags, *(sensor.steps_between(time) for sensor in sensors))
        closing = build.schedule(stride * time.step)
        return Replaying(plain, closing, tuple(lag // stride for lag in lags))

    def completed(self, settings: Context) -> "FilterSpec":
        uses = {
            name: self.sensors.get(name, SensorUse()).fitted(sensor)
            for name, sensor in settings.sensors.items()
        }
        strays = {name: SensorUse() for name in self.sensors if name not in uses}
        return self.model_copy(update={"sensors": uses | strays})

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from self._check_prior(settings)
        for name in self.sensors.keys() - settings.sensors.keys():
            yield Problem(f"sensors.{name}", f"no such sensor{suggestion(name, settings.sensors)}")
        for name, sensor in settings.sensors.items():
            key, use = f"sensors.{name}.estimate_bias", self.sensors[name]
            if use.estimate_bias and not self.estimates_biases:
                yield Problem(key, f'{self.kind} cannot estimate a bias; use "ekf" or "ukf"')
            elif use.misalignment_sigma is not None and not self.estimates_biases:
                message = f'{self.kind} cannot allow for a misalignment; use "ekf" or "ukf"'
                yield Problem(f"sensors.{name}.misalignment_sigma", message)
            elif use.estimate_bias and not use.states_bias and not sensor.has_random_bias():
                mend = f"give bias_sigma here, or sensors.{name} the sigma of one"
                yield Problem(key, f"the sensor has no random bias to estimate; {mend}")
        if not settings.sensors:
            yield Problem("", "with no sensor, the filter only predicts", warning=True)
            yield from unused_keys(self, settings, "there is no sensor", "gate")
        if not settings.thrusts():
            yield from unused_keys(self, settings, "nothing thrusts", "thrust_noise")
        if getattr(settings.actuator, "gates", None) is None:
            yield from unused_keys(self, settings, "there is no actuator.gates", "burn_noise_scale")
        if all(sensor.linear for sensor in settings.sensors.values()):
            reason = "every sensor is linear in the state"
            yield from unused_keys(self, settings, reason, *self.nonlinear_keys)

    def _check_prior(self, settings: Context) -> Iterator[Problem]:
        problems = list(self._believed_error().problems())
        if self.initial_error is not None and not problems:
            own = self._true_error().problems()
            problems = [each._replace(key=f"initial_error.{each.key}") for each in own]
        yield from problems
        if self.roe_sigma is not None:
            yield from unused_keys(self, settings, "roe_sigma fixes the whole prior", "correlation")

    def metrics(self, settings: Context) -> dict[str, Metric]:
        gated = {"rejected_measurements": Metric.size("1", "readings that the gate turned away")}
        return super().metrics(settings) | ({} if self.gate is None else gated)

    def switch_probes(self, settings: Context, path: str) -> Iterator[Probe]:
        """The signal behind the gate, for each sensor."""
        for k, name in enumerate(settings.sensors if self.gate is not None else ()):
            yield Gate(f"{path}.gate of sensors.{name}", k)

    def monitors(self, build: Build) -> list[Monitor]:
        return super().monitors(build) + ([] if self.gate is None else [Rejections()])


class KfSpec(FilterSpec):
    """The linear Kalman filter, for sensors that are linear in the state."""

    kind = "kf"
    estimates_biases = True

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        for name, sensor in settings.sensors.items():
            if not sensor.linear:
                reason = f"sensor {name!r} ({sensor.kind}) is not linear in the state"
                yield Problem("kind", f'kf cannot serve: {reason}; use "ekf" or "ukf"')

    def build(self, build: Build) -> Navigation:
        # Linearising a linear sensor changes nothing, so the two filters are one kernel.
        return self.sequential(Ekf, build)


class EkfSpec(FilterSpec):
    """The extended Kalman filter.

    Steep updates take Joseph's form. Like `ukf`, it takes in a direction alone in inverse range,
    because in RTN that would seem to measure the range too.
    """

    kind = "ekf"
    nonlinear_keys = ("iterations",)
    estimates_biases = True

    iterations: Annotated[Count, Field(le=10)] = 1
    """Linearisations in each update. Three mend the first fixes after a wide prior."""

    def build(self, build: Build) -> Navigation:
        return self.sequential(Ekf, build, iterations=self.iterations)


class UkfSpec(FilterSpec):
    """The unscented Kalman filter.

    With linear sensors it equals `kf` to rounding.
    """

    kind = "ukf"
    nonlinear_keys = ("alpha", "beta", "kappa")
    estimates_biases = True

    alpha: Annotated[Any, Quantity(at_least=1e-3, at_most=1)] = 1.0
    """With n states, the sigma points lie alpha sqrt(n + kappa) sigmas from the mean."""
    beta: Annotated[Any, Quantity(at_least=0)] = 2.0
    """Extra weight of the central point in covariances; 2 suits a Gaussian."""
    kappa: Annotated[Any, Quantity(at_least=0)] = 0.0
    """Widens the sigma points."""

    def build(self, build: Build) -> Navigation:
        return self.sequential(Ukf, build, points=SigmaPoints(self.alpha, self.beta, self.kappa))


class UnfilteredSpec(FilterSpec):
    """Raw measurements as the estimate. The model only bridges the time between them.

    A velocity that is not measured is the difference of two fixes.
    """

    kind = "unfiltered"
    averages = False

    def check(self, settings: Context) -> Iterator[Problem]:
        yield from super().check(settings)
        for name, sensor in settings.sensors.items():
            if not sensor.invertible:
                reason = f"a reading of sensor {name!r} ({sensor.kind}) is not a position fix"
                yield Problem("kind", f'unfiltered cannot serve: {reason}; use "ekf" or "ukf"')

    def build(self, build: Build) -> Navigation:
        return self.sequential(Unfiltered, build)
