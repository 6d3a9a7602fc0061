"""The metric `min_rn_separation`, of scenarios that name it or that keep a formation by burns."""

from mcdisp.kernels.monitors.base import Monitor
from mcdisp.kernels.monitors.formation import RadialNormalSeparation
from mcdisp.scenario.build import Build
from mcdisp.scenario.context import Context
from mcdisp.scenario.metric import Metric
from mcdisp.scenario.tables.accuracy import error_of_path
from mcdisp.scenario.tables.ranges import _is_judged, in_pieces, path_error

_NAME = "min_rn_separation"


def radial_normal_metrics(settings: Context) -> dict[str, Metric]:
    """It, and its error unless `min_range` brings that."""
    if not _is_wanted(settings):
        return {}
    words = "least distance in the radial-normal plane"
    metrics = {_NAME: Metric.size("m", words, error=error_of_path(settings), yields_name=True)}
    if not _is_judged(settings):
        metrics["path_error"] = Metric.size("m", "estimated error of the path that is searched")
    return metrics


def radial_normal_monitors(build: Build) -> list[Monitor]:
    """The monitors that compute them."""
    if not _is_wanted(build.settings):
        return []
    monitors: list[Monitor] = [RadialNormalSeparation()]
    if not _is_judged(build.settings):
        step = min(build.timeline.step, build.span)
        monitors.append(path_error(build.true, build.true_orbit, step))
    return in_pieces(build, monitors)


def _is_wanted(settings: Context) -> bool:
    keeps = any(phase.burns_unplanned for phase in settings.all_phases())
    return keeps or _NAME in settings.named_metrics()
