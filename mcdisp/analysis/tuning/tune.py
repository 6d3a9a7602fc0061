"""Tuning a scenario: search on one set of runs, judge on another, and write both down.

In the history, `figure` is the objective, then each mean or tail that it or a limit looks at, with
`figure_units`, the limits `figure_min` and `figure_max`, and `judged_change_error`. Each parameter
has `parameter_units` and a `parameter_note`: at a bound, or why it was not tuned. The attributes
include `tuned_point`, `stopped`, `tuning_seed`, `tuning_runs`, `tuning_failed` and `judging_runs`.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcdisp.analysis.tuning import remarks
from mcdisp.analysis.tuning.holdout import Comparison, estimates
from mcdisp.analysis.tuning.rewriting import text_for
from mcdisp.analysis.tuning.sample import for_tuning, tuning_of
from mcdisp.analysis.tuning.search import Progress, Search
from mcdisp.analysis.tuning.truth import cut_short, side_effect, with_truth_held
from mcdisp.compile.backends import Choice
from mcdisp.errors import ResultWarning
from mcdisp.execution.run import configure
from mcdisp.files import PathLike, atomic_output, check_writable
from mcdisp.kernels.module import one_revision
from mcdisp.results import notices
from mcdisp.results.binomial import runs_needed
from mcdisp.results.dataset import Variables, skeleton, variable
from mcdisp.results.storage import save
from mcdisp.scenario.kinds.dispersions.tabulated import Tabulated
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario
from mcdisp.scenario.settings import Settings
from mcdisp.scenario.tables.accuracy import coarse_flight
from mcdisp.scenario.tables.tuning import Tunable

INTERRUPTED = "interrupted"
_MANY_RUNS = 10_000  # to judge on, unless a requirement needs more


class Tuned(NamedTuple):
    """What `tune` returns."""

    scenario: Scenario  # with the start's values if the best point gains nothing, or loses anything
    history: xr.Dataset


def history_path(output: PathLike) -> Path:
    """Where the history of a tuned scenario is written."""
    return Path(output).parent / f"{Path(output).stem}-history.nc"


@one_revision()
def tune(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    backend: Choice = "auto",
    progress: Progress | None = None,
) -> Tuned:
    """Minimise the objective of a scenario's `[tune]` table, and judge the result.

    Its requirements constrain the search, and the true first error of navigation is held.
    The search flies runs that are none of the scenario's own; those judge the start and the result.
    A KeyboardInterrupt ends the search at its best point, and another skips the judging.

    Args:
        scenario: a Scenario, a file, or the name of a bundled campaign.
        runs: to tune on, in place of `tune.runs`.
        seed: in place of the scenario's; the search's own seed follows from it.
        output: a TOML file for the tuned scenario. The history goes to NAME-history.nc beside it.
        threads: to fly on. By default they fill the machine.
        backend: as for `run`.
        progress: called with the iterations done, their limit, and the objective.
    """
    scenario = load(scenario)
    scenario = with_truth_held(scenario, tuning_of(scenario).parameters)
    seeded = configure(scenario, None, seed)
    tuning = for_tuning(seeded, runs, None)
    for path in () if output is None else (output, history_path(output)):
        check_writable(path, force)
    progress = progress or (lambda *_: None)
    with warnings.catch_warnings(action="ignore", category=ResultWarning):  # of trial points
        kept, history = _tune(scenario, seeded, tuning, threads, backend, progress)
    if output is not None:
        with atomic_output(output, force) as scratch:
            scratch.write_text(text_for(kept, Path(output).parent), "utf-8")
        save(history, history_path(output), force=force)
    notices.announce(notices.of(history))
    return Tuned(kept, history)


def _tune(
    scenario: Scenario,
    seeded: Scenario,
    tuning: Scenario,
    threads: int | None,
    backend: Choice,
    progress: Progress,
) -> Tuned:
    settings = seeded.settings
    count = _judging_runs(settings, tuning.settings.runs)
    search = Search(
        tuning, (min(count, max(tuning.settings.runs, _MANY_RUNS)), count), threads, backend
    )
    try:
        stopped = search.run(progress)
    except KeyboardInterrupt:
        stopped = INTERRUPTED

    sample = search.evaluations.sample
    campaign = sample.campaign
    best = search.evaluations.restate(scenario, search.best.values)
    moved = [n for n in search.numbers if Tunable.find(best.settings, n.path).value != n.value]
    wholes = dict.fromkeys(number.whole for number in moved)
    effects = [effect for whole in wholes if (effect := side_effect(seeded, whole))]
    voided = [effect.words for effect in effects if effect.voids]
    voided += filter(None, [coarse_flight(settings)])
    try:
        start, tuned = (sample.run(each, count, settings.seed) for each in (scenario, best))
        cut = list(cut_short(settings, start, tuned))
        voided += _doubts(best.settings, tuned)
        comparison = Comparison.of(settings, start, tuned, voided + cut, best.settings)
        objection, judged = comparison.objection(), dict(comparison.variables())
        keeps = comparison.worth_keeping(search.tuning.keep_requirements, stopped != INTERRUPTED)
        keeps = keeps and not cut
    except KeyboardInterrupt:
        stopped, objection, judged, keeps = INTERRUPTED, "the result was not judged", {}, True

    kept = best if keeps else scenario
    attributes = skeleton(seeded, campaign.layout, "tune").attrs | {
        "tuned_scenario": kept.to_toml(),
        "tuned_point": "tuned" if keeps else "start",
        "tuning_seed": tuning.settings.seed,
        "tuning_runs": tuning.settings.runs,
        "tuning_failed": int((~search.evaluations.counted).sum()),
        "judging_runs": count,
        "stopped": stopped,
        "improved": int(objection is None),
        "objection": objection or "",
    }
    attributes |= campaign.backend.attributes
    variables = dict(_parameters(search, best)) | dict(_statistics(search)) | judged
    history = xr.Dataset(variables, attrs=attributes)
    notices.add(history, (f"{path} was not tuned: {why}" for path, why in search.untuned().items()))
    notices.add(history, remarks.of_history(history))
    notices.add(history, (effect.words for effect in effects))
    notices.add(history, remarks.of_scenarios(scenario, best, campaign.layout))
    if judged:
        notices.add(history, [*cut, *remarks.of_results(settings, start, tuned)])
        history.attrs.pop("doubts", None)  # the start's
        notices.add(history, remarks.doubts_of(start, tuned), withhold=True)
    return Tuned(kept, history)


def _doubts(settings: Settings, tuned: xr.Dataset) -> list[str]:
    """Why the objective and its limits cannot be believed, as tuned."""
    assert settings.tune is not None
    known = settings.all_metrics()
    own = (known[name].doubt for name in sorted(settings.tune.named_metrics()))
    return [*filter(None, own), *notices.doubts(tuned)]


def _judging_runs(settings: Settings, tuning_runs: int) -> int:
    """The scenario's own, within reason; and enough to verify its requirements, if there can be."""
    needed = [runs_needed(r.probability, r.confidence) or 0 for r in settings.requirements]
    rows = [len(spec.rows) for spec in settings.dispersions.values() if isinstance(spec, Tabulated)]
    most = min([max(settings.runs, _MANY_RUNS), *rows])
    return max(min(settings.runs, _MANY_RUNS), tuning_runs, *(n for n in needed if n <= most))


def _parameters(search: Search, best: Scenario) -> Variables:
    numbers, notes = search.tuning.numbers(search.scenario.settings), search.notes()
    paths, start = [number.path for number in numbers], [number.value for number in numbers]
    iterates = np.tile(start, (len(search.iterates), 1))
    iterates[:, [paths.index(n.path) for n in search.numbers]] = [v.values for v in search.iterates]
    ends = [start, [Tunable.find(best.settings, path).value for path in paths]]
    units, mixed = [number.unit or "1" for number in numbers], "as parameter_units"
    yield "iteration", variable("iteration", np.arange(len(iterates)), "1", "steps taken")
    yield "point", variable("point", ["start", "tuned"], "1", "the start, and the best point found")
    yield "parameter", variable("parameter", paths, "1", "path of the parameter")
    yield "parameter_units", variable("parameter", units, "1", "its unit")
    yield "parameter_note", variable("parameter", [notes.get(p, "") for p in paths], "1", "remark")
    yield "parameter_history", variable(("iteration", "parameter"), iterates, mixed, "its value")
    yield "parameter_value", variable(("point", "parameter"), ends, mixed, "its value")


def _statistics(search: Search) -> Variables:
    goal, known = search.goal, search.scenario.settings.all_metrics()
    rows = [estimates(goal, visit.metrics) for visit in search.iterates]
    iterates, labels = (
        np.array([[each.value for each in row.values()] for row in rows]),
        list(rows[0]),
    )
    units, mixed = ["1", *(known[m.metric].units for m in goal.measures)], "as figure_units"
    yield "figure", variable("figure", labels, "1", "the objective, or a mean that it looks at")
    yield "figure_units", variable("figure", units, "1", "its unit")
    yield "figure_history", variable(("iteration", "figure"), iterates, mixed, "on the tuning runs")
    yield "objective", variable("iteration", iterates[:, 0], "1", "objective on the tuning runs")
    for side, end in ((-1, "min"), (1, "max")):
        limits = {c.measure.label: c.limit for c in goal.constraints if c.measure.side == side}
        values = [limits.get(label, np.nan) for label in labels]
        yield f"figure_{end}", variable("figure", values, mixed, f"limit: its {end}imum")
