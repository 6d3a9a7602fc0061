"""What every `[navigation]` table has."""

import abc
from typing import Any, ClassVar

import numpy as np

from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.estimate import PhaseEndError
from mcdisp.kernels.monitors.performance import InnovationLikelihood, NavigationError
from mcdisp.kernels.navigation.base import Navigation
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.kinds.navigation.element_noise import element_noise
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.section import Kind


class NavigationSpec(Kind):
    """How the chaser estimates its relative state."""

    role = "navigation"
    averages: ClassVar[bool] = True  # whether its estimate rests on more than the last readings
    allows_for_latency: ClassVar[bool] = False  # if not, a sensor with one is refused

    @abc.abstractmethod
    def build(self, build: Build) -> Navigation:
        """The kernel."""

    def completed(self, settings: Context) -> "NavigationSpec":
        """This table with the defaults that depend on the rest of the scenario."""
        return self

    def element_noise(self, settings: Context) -> np.ndarray:
        """(6,) m: about the least sigmas that it leaves in the relative elements."""
        return element_noise(settings, self.averages)

    def models_bias(self, sensor: str) -> bool:
        """Whether it allows for the biases of the sensor with this name."""
        return False

    def held_truth(self) -> dict[str, Any]:
        """Changes for `Scenario.set` that state the true first error at its present value.

        They alter no run, and after them no other key of this table moves the truth.
        """
        return {}

    def metrics(self, settings: Context) -> dict[str, Metric]:
        metrics = {
            "nav_position_rms": Metric.size("m", "RMS over time of the position navigation error"),
            "nav_velocity_rms": Metric.size(
                "m/s", "RMS over time of the velocity navigation error"
            ),
        }
        if "innovation_nll" in settings.named_metrics():
            metrics["innovation_nll"] = Metric("1", "mean negative log-likelihood of a reading")
        for _, phase, label in _watched_phases(settings):
            metrics[f"nav_error_{label}"] = Metric.size(
                "m",
                f"position navigation error after phase {phase}",
                phase=phase,
                needs_completion=True,
            )
        return metrics

    def monitors(self, build: Build) -> list[Monitor]:
        monitors: list[Monitor] = [NavigationError()]
        # Its logarithms would slow every campaign, so it is computed on request.
        if "innovation_nll" in build.settings.named_metrics():
            monitors.append(InnovationLikelihood())
        return monitors + [
            PhaseEndError(k, label) for k, _, label in _watched_phases(build.settings)
        ]


def _watched_phases(settings: Context) -> list[tuple[int, str, str]]:
    """The number, name and label of each phase whose `nav_error_` metric the scenario names."""
    names = settings.phase_names()
    phases = ((k, name, identifier(name, names)) for k, name in enumerate(names))
    return [each for each in phases if f"nav_error_{each[2]}" in settings.named_metrics()]
