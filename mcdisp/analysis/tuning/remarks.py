"""What a user must be told about a tuning, however quiet it is."""

from collections.abc import Iterator, Mapping

import jax
import numpy as np
import xarray as xr

from mcdisp.analysis.tuning.truth import judged_metrics
from mcdisp.engine.layout import lay_out
from mcdisp.results import notices
from mcdisp.scenario.document.editing import split_index
from mcdisp.scenario.document.paths import sections
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings

AS_TUNED = "as tuned, "
# A search spends whatever it is not told to save. By metric: 1 if more is worse, -1 if less is.
_WATCHED = {"miss_distance": 1, "delta_v": 1, "min_range": -1}
_MUCH_WORSE = 2.0  # as a factor
_ROUNDING = 1e-6  # m or m/s
_MOST_NAMED = 3  # elements of one parameter


def broken_limits(history: xr.Dataset) -> np.ndarray:
    """Whether each statistic of a judged tuning is outside its limits, as tuned."""
    tuned = history["judged_mean"].sel(point="tuned")
    return ((tuned > history["figure_max"]) | (tuned < history["figure_min"])).values


def of_history(history: xr.Dataset) -> Iterator[str]:
    """What the history's own variables show."""
    if failed := history.attrs["tuning_failed"]:
        yield f"{failed} of the tuning runs failed at the start, and were left out"
    if "judged_mean" in history:
        for label in history["figure"].values[broken_limits(history)]:
            yield f"{label} is outside its limit"
        if failed := int(history["judged_failed"][1]):
            yield f"{AS_TUNED}{failed:,} runs fail or lack a metric, and are in no statistic"
    if "judged_verdict" in history:
        verdicts = history["judged_verdict"].sel(point="tuned").values
        for name in history["requirement"].values[verdicts != "verified"]:
            yield f"{AS_TUNED}requirement {str(name)!r} is not verified"


def of_untuned(reasons: Mapping[str, str]) -> Iterator[str]:
    """Given why each number was left, by path. Many elements of one array make one sentence."""
    alike = dict[tuple[str, str], list[str]]()
    for path, why in reasons.items():
        alike.setdefault((split_index(path)[0], why), []).append(path)
    for (whole, why), paths in alike.items():
        if len(paths) > _MOST_NAMED:
            yield f"{len(paths):,} elements of {whole} were not tuned; of each, {why}"
        else:
            yield from (f"{path} was not tuned: {why}" for path in paths)


def of_gradients(scenario: Scenario, best: Scenario) -> Iterator[str]:
    """What a search by gradients could not see."""
    for path, section in sections(scenario.settings):
        if not section.differentiable:
            yield f"{path} is not differentiable, so a better point than the tuned one may exist"
    views, switches = best.settings.views(), list[str]()
    for view in views.values():
        own = [f"phases.{phase.place}.until" for phase in view.phases if phase.until]
        own += [f"aborts.{abort.name}" for abort in view.aborts]
        switches += map(view.whole_path, dict.fromkeys(own))
    if switches:
        yield (
            f"gradients hold fixed when each run meets {', '.join(switches)}, so a better point "
            "than the tuned one may exist"
        )
    plans = [
        (view.whole_path(path), *legs)
        for name, view in views.items()
        for path, *legs in zip(
            view.phase_paths().values(),
            *(lay_out(each).legs_of(name) for each in (scenario, best)),
            strict=False,
        )
    ]
    for path, *legs in plans:
        before, after = (jax.tree.leaves(leg) for leg in legs)
        if not all(map(np.array_equal, before, after)):
            yield (
                f"the tuned values change the plan of {path}, which the search held "
                'fixed; method = "search" may gain more'
            )
            break


def of_scenarios(scenario: Scenario, best: Scenario) -> Iterator[str]:
    """The warnings that the tuned values bring."""
    return (f"{AS_TUNED}{text}" for text in best.warnings if text not in scenario.warnings)


def doubts_of(start: xr.Dataset, tuned: xr.Dataset) -> Iterator[str]:
    """The tuned campaign's warnings that withhold verdicts, in the words of `of_results`."""
    known = notices.of(start)
    return (text if text in known else f"{AS_TUNED}{text}" for text in notices.doubts(tuned))


def of_results(settings: Settings, start: xr.Dataset, tuned: xr.Dataset) -> Iterator[str]:
    """The warnings of the judging campaigns, and what has worsened while nothing watched it."""
    yield from (known := notices.of(start))
    yield from (f"{AS_TUNED}{text}" for text in notices.of(tuned) if text not in known)
    named = judged_metrics(settings)
    flew = (start["status"].values == 0) & (tuned["status"].values == 0)
    for name, sign in _WATCHED.items():
        if name in named or not flew.any():
            continue
        before, after = (float(each[name].values[flew].mean()) for each in (start, tuned))
        more, less = (after, before)[::sign]
        if more > max(_MUCH_WORSE * less, _ROUNDING):
            yield (
                f"{AS_TUNED}the mean {name} goes from {before:.3g} to {after:.3g} "
                f"{start[name].units}, and no requirement or limit holds it"
            )
