"""Closest approach, which every scenario reports, and what all monitors of the path share."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from mcdisp.kernels.dynamics.linear import LINEAR_MODELS
from mcdisp.kernels.dynamics.reference import ReferenceOrbit
from mcdisp.kernels.monitors.approach import ClosestApproach, PhaseRanges
from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.between import InPieces, PathError
from mcdisp.kernels.monitors.formation import RadialNormalSeparation
from mcdisp.kernels.monitors.in_axes import InAxes
from mcdisp.kernels.numerics import safe
from mcdisp.kernels.orbits.conic import Conic
from mcdisp.scenario.build import Build, optional
from mcdisp.scenario.context import Context
from mcdisp.scenario.document.paths import identifier
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.tables.accuracy import LONGEST_PIECE, error_of_path, is_integrated


def range_metrics(settings: Context) -> dict[str, Metric]:
    """`min_range`, and where wanted its error, its value in each phase and `min_rn_separation`."""
    error = error_of_path(settings)
    metrics = {"min_range": Metric.size("m", "closest approach", error=error)}
    for name in _phases(settings):
        metrics[f"min_range_{identifier(name, settings.phase_names())}"] = Metric.size(
            "m",
            f"closest approach in phase {name}",
            error=error,
            phase=name,
            needs_completion=True,
            over_repeats="min",
        )
    if _wants_radial_normal(settings):
        words = "least distance in the radial-normal plane"
        metrics["min_rn_separation"] = Metric.size("m", words, error=error, yields_name=True)
    if _is_judged(settings):
        metrics["path_error"] = Metric.size("m", "estimated error of the path that is searched")
    return metrics


def range_monitors(build: Build) -> list[Monitor]:
    """The monitors that compute them."""
    if not _is_judged(build.settings):
        return in_pieces(build, [ClosestApproach(build.timeline.step)])
    names = tuple(identifier(n, build.settings.phase_names()) for n in _phases(build.settings))
    error = path_error(build.true, build.true_orbit, min(build.timeline.step, build.span))
    across = [RadialNormalSeparation()] if _wants_radial_normal(build.settings) else []
    return in_pieces(build, [PhaseRanges(names), error, *across])


def in_pieces(
    build: Build, monitors: Sequence[Monitor], longest: float = LONGEST_PIECE
) -> list[Monitor]:
    """These monitors, made to see no step of more than `longest` seconds."""
    pieces = math.ceil(min(build.timeline.step, build.span) / longest - 1e-9)
    if pieces <= 1 or not monitors:
        return list(monitors)
    model = LINEAR_MODELS.get(build.true.environment.truth, LINEAR_MODELS["hcw"])
    reads_frames = any(isinstance(monitor, InAxes) for monitor in monitors)
    forces = build.true_orbit.target_forces if reads_frames else None
    return [InPieces(tuple(monitors), model.about(build.true_orbit), pieces, forces)]


def _phases(settings: Context) -> tuple[str, ...]:
    names = settings.phase_names()
    named = settings.named_metrics() & {f"min_range_{identifier(n, names)}" for n in names}
    return names if settings.safety is not None or settings.sequenced or named else ()


def _wants_radial_normal(settings: Context) -> bool:
    keeps = any(phase.burns_unplanned for phase in settings.all_phases())
    return keeps or "min_rn_separation" in settings.named_metrics()


def _is_judged(settings: Context) -> bool:
    named = settings.named_metrics() & {"min_range", "path_error"} or _wants_radial_normal(settings)
    return bool(settings.safety is not None or named or _phases(settings))


def path_error(true: Context, orbit: ReferenceOrbit, step: float) -> PathError:
    """The monitor of the error of the chaser's centre, on a grid of this step h (s).

    Noise counts at three sigmas of what it hides between samples: q sqrt(h^3 / 192) for a white
    acceleration of root density q, and s_x / 2 + 4 s_v h / 27 for `step_noise`.
    """
    chaser = true.chaser
    noise_error = jnp.zeros(())
    if (density := optional(chaser.process_noise, 3)) is not None:
        noise_error += 3 * density.max() * math.sqrt(step**3 / 192)
    if (kick := optional(chaser.step_noise, 6)) is not None:
        noise_error += 3 * (kick[:3].max() / 2 + kick[3:].max() * step * 4 / 27)
    pulsed = true.actuator.is_pulsed
    rate, e = perigee_rate(orbit), _eccentricity(Conic.of(orbit.target_eci, orbit.body.mu))
    uneven = e + 2 * orbit.j2 if true.environment.truth == "ltv" else None
    return PathError(rate, noise_error, uneven, step, pulsed, is_integrated(true))


def perigee_rate(orbit: ReferenceOrbit) -> Array:
    """rad/s, of the target's osculating orbit at t = 0."""
    conic = Conic.of(orbit.target_eci, orbit.body.mu)
    return jnp.sqrt(orbit.body.mu / conic.p**3) * (1 + _eccentricity(conic)) ** 2


def _eccentricity(conic: Conic) -> Array:
    return safe.sqrt(conic.e_cos**2 + conic.e_sin**2)
