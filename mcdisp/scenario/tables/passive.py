"""The `[safety.passive]` table."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, create_model

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.monitors.approach import Zones
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.drift import Drift, LinearDrift, NonlinearDrift, PlainDrift
from mcdisp.kernels.monitors.passive_map import DriftMap
from mcdisp.kernels.monitors.passive_search import WorstLoss
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context, Problem, unknown_names
from mcdisp.scenario.fields import Duration
from mcdisp.scenario.metric import Error, Metric
from mcdisp.scenario.section import Section
from mcdisp.scenario.tables.accuracy import coarse_drift
from mcdisp.scenario.tables.outcomes import completed
from mcdisp.scenario.tables.ranges import in_pieces

_MOST_DRIFT_STEPS = 1_000_000
_SPARE_NODES = 50  # that the map has after the last horizon, at most
_SEGMENTS = 6  # to a drift's step, at least: losses under thrust lie on a line only that long

# A class body cannot name a field after a keyword.
_FIRST = "The first phase in which thrust is lost; the first of all if omitted."
_FROM: dict[str, Any] = {"from": (str | None, Field(None, description=_FIRST))}
_WithFrom: Any = create_model("_WithFrom", __base__=Section, **_FROM)


class Passive(_WithFrom):
    """Free drifts, as if thrust were lost at the worst moment, which may be within a burn.

    A drift starts from the run's true state, and has no process noise. In flight, the drifts from
    every step and burn are screened in a linear model, tabulated from the true orbit with its J2
    and differential forces, and each volume keeps its own worst step. After the flight, three
    drifts in the true dynamics refine the moment within that step. The nearest gives the metric,
    and the linear model its gradient. `passive_error` adds how far the two differ, what the model's
    chords may hide, and the change when the drift's step is doubled. It is an estimate, not a
    bound: about 0.2 m in `docking`. An abort is watched to the end of its run.
    """

    phase_keys = {"from": "first", "until": "last"}  # noqa: RUF012

    until: str | None = None
    """The last phase in which thrust is lost; to the end if omitted. Aborts always count."""
    horizon: Duration = 86400.0
    """How long each drift lasts."""
    step: Duration = 60.0
    """Longest integration step of a drift."""
    every: Duration = None
    """Accepted with a warning, and without effect: every moment is searched."""

    def check(self, settings: Context) -> Iterator[Problem]:
        names, places = [phase.name for phase in settings.phases], []
        for key in ("from", "until"):
            if (name := getattr(self, key)) in names:
                places.append(names.index(name))
            elif name in settings.phase_names():
                yield Problem(key, f"{name!r} belongs to an abort, and those are always watched")
            elif name is not None:
                yield from unknown_names(key, [name], names, "phase")
        if places != sorted(places):
            yield Problem("from", f"this phase comes after {self.until!r}, so none is watched")
        if self.horizon / self.step > _MOST_DRIFT_STEPS:
            yield Problem("horizon", f"a drift would take over {_MOST_DRIFT_STEPS:,} steps")
        if reason := coarse_drift(self.step, settings):
            yield Problem("step", f"drifts will err: {reason}", warning=True)
        if self.every is not None:
            message = "this has no effect, since thrust is lost at every moment; remove it"
            yield Problem("every", message, warning=True)

    def metrics_of(self, volumes: Mapping[str, Metric], settings: Context) -> dict[str, Metric]:
        """The closest approach of a drift, and its margins to these volumes."""
        first, metrics = getattr(self, "from"), {}
        start = "the start" if first is None else f"phase {first}"
        end = "the end" if self.until is None else f"the end of phase {self.until}"
        aborts = ", or in an abort" * bool(settings.aborts)
        scope = f"a loss of thrust from {start} to {end}{aborts}, then {self.horizon:g} s of drift"
        scope += ", in which neither vehicle thrusts" * settings.partner_manoeuvres
        named = [each.name for each in settings.phases if each.name in (first, self.until)]
        exposure = completed(named[-1], settings) if named else ()
        for name, flying in {"min_range": Metric.size("m", "closest approach"), **volumes}.items():
            factor = 1.0 if flying.error is None else flying.error.factor
            metrics[f"passive_{name}"] = flying._replace(
                long_name=f"{flying.long_name} after a loss of thrust",
                goal=(*flying.goal, "safety.passive"),
                exposure=exposure,
                error=Error("passive_error", factor, "shorten safety.passive.step"),
                doubt=coarse_drift(self.step, settings),
                over_losses=True,
                scope=scope,
                topic="drift",
            )
        others = {
            "passive_loss_time": ("s", "time of the loss that drifts nearest"),
            "passive_error": ("m", "estimated error of the nearest drift"),
        }
        return metrics | {k: Metric.size(*v, scope=scope, topic="drift") for k, v in others.items()}

    def monitor(self, build: Build, zones: Zones) -> Monitor:
        """The kernel, in the true dynamics."""
        model, step = LINEAR_MODELS.get(build.true.environment.truth), self.step

        true: Drift
        guide: Drift
        # The map's matrices take the nominal forces, so that runs on one orbit share them.
        orbit, nominal = build.true_orbit, build.orbit.target_forces
        if model is None:
            true, guide = NonlinearDrift(orbit, orbit.ephemeris()), PlainDrift.about(orbit, nominal)
        else:
            orbit = orbit.replace(span=build.span + self.horizon + _SPARE_NODES * step)
            true = LinearDrift(model.about(orbit))
            orbit = orbit.replace(target_forces=nominal, chaser_forces=nominal)
            guide = LinearDrift(model.about(orbit))
        tables = DriftMap.of(true, guide, build.span, step, self.horizon)
        search = WorstLoss(true, tables, zones, *self._phases(build.settings))
        search = search.replace(follows=model is None and build.settings.partner_manoeuvres)
        return in_pieces(build, [search], step / _SEGMENTS)[0]

    def _phases(self, settings: Context) -> tuple[tuple[int, int] | None, tuple[int, int] | None]:
        """The first and last of the phases that are watched, and of those of aborts."""
        names, first, ordinary = settings.phase_names(), getattr(self, "from"), len(settings.phases)
        if first is None and self.until is None:
            return None, None
        watched = (
            0 if first is None else names.index(first),
            len(names) if self.until is None else names.index(self.until),
        )
        return watched, (ordinary, len(names) - 1) if len(names) > ordinary else None
