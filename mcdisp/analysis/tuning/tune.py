"""Tuning a scenario: search on one set of runs, judge on another, and write both down."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from mcdisp.analysis.tuning import front, history, remarks
from mcdisp.analysis.tuning.designs import Design, front_of, judging_campaign, preferred
from mcdisp.analysis.tuning.evaluations import Visit
from mcdisp.analysis.tuning.iterates import Progress
from mcdisp.analysis.tuning.methods import ADAM
from mcdisp.analysis.tuning.outputs import Outputs
from mcdisp.analysis.tuning.sample import Resources, for_tuning, tuning_of
from mcdisp.analysis.tuning.search import Search
from mcdisp.analysis.tuning.truth import with_truth_held
from mcdisp.compile.backends import Choice
from mcdisp.engine.campaign import check_backend
from mcdisp.engine.layout import lay_out
from mcdisp.errors import ResultWarning
from mcdisp.execution.cluster import cluster_for
from mcdisp.execution.job import Job
from mcdisp.execution.journal import Journal
from mcdisp.execution.run import check_executor, configure
from mcdisp.files import PathLike, claim
from mcdisp.kernels.module import one_revision
from mcdisp.results import notices
from mcdisp.results.binomial import runs_needed
from mcdisp.results.dataset import skeleton
from mcdisp.scenario.kinds.dispersions.tabulated import table_rows
from mcdisp.scenario.library import load
from mcdisp.scenario.scenario import Scenario, with_code
from mcdisp.scenario.settings import Settings

INTERRUPTED = "interrupted"
_OF_THE_FLIGHTS = ("device", "backend", "backend_note")  # attributes
_MANY_RUNS = 10_000  # to judge on, unless a requirement needs more


class Tuned(NamedTuple):
    """What `tune` returns."""

    scenario: Scenario  # with the start's values if the best point gains nothing, or loses anything
    history: xr.Dataset


@one_revision()
def tune(
    scenario: Scenario | PathLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    output: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    backend: Choice = "auto",
    software: Any = None,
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
        output: a TOML file for the tuned scenario. Beside it go NAME-history.nc, the designs of a
            front as NAME-design0.toml and so on, and arrays that came from files as NAME.npz.
            Flights are saved there meanwhile, and the same call resumes from them.
        threads, workers, scheduler, client, backend, software: as for `run`.
        progress: called with the iterations done, their limit, and the objective.
    """
    check_backend(backend)
    check_executor(threads, workers, scheduler, client)
    with contextlib.ExitStack() as stack:
        connected = stack.enter_context(cluster_for(workers, scheduler, threads, client))
        scenario = with_code(load(scenario), software)
        scenario = with_truth_held(scenario, tuning_of(scenario).parameters)
        scenario.check_code()
        seeded = configure(scenario, None, seed)
        tuning, journal, outputs = for_tuning(seeded, runs, None), Journal(), None
        if output is not None:
            job = Job(tuning, 0, options=("tune", seeded.settings.runs, backend))
            journal = Journal(stack.enter_context(claim(output, True)), job.fingerprint)
            outputs = Outputs(Path(output), scenario, force, journal)
        resources = Resources(threads, backend, connected(), journal)
        with warnings.catch_warnings(action="ignore", category=ResultWarning):  # of trial points
            kept, result, others = _tune(scenario, seeded, tuning, resources, progress)
        if outputs is not None:
            written = outputs.write(kept, others, result)
            if result.attrs["stopped"] == INTERRUPTED:
                outputs.mark(written)
            else:
                journal.remove()
    notices.announce(notices.of(result))
    return Tuned(kept, result)


def _tune(
    scenario: Scenario,
    seeded: Scenario,
    tuning: Scenario,
    resources: Resources,
    progress: Progress | None,
) -> tuple[Scenario, xr.Dataset, list[Scenario]]:
    """The scenario to keep, the history, and the scenarios of any front."""
    settings = seeded.settings
    count = _judging_runs(settings, tuning.settings.runs)
    trial_runs = min(count, max(tuning.settings.runs, _MANY_RUNS))
    search = Search(tuning, (trial_runs, count), resources, progress or (lambda *_: None))
    ends = list[tuple[Visit, str]]()
    try:
        for end in front.designs(search):
            ends.append(end)
    except KeyboardInterrupt:
        ends.append((search.best, INTERRUPTED))
    designs = [Design.of(search.evaluations, scenario, visit) for visit, _ in ends]
    reasons = [why for _, why in ends if why != "converged"]
    stopped, attributes = (reasons or ["converged"])[-1], dict[str, Any]()
    try:
        own = (search.evaluations, count, settings.seed)
        before = judging_campaign(scenario, *own)
        designs = [d.judged(seeded, before, judging_campaign(d.scenario, *own)) for d in designs]
        attributes = {k: v for k, v in before.attrs.items() if k in _OF_THE_FLIGHTS}
    except KeyboardInterrupt:
        stopped = INTERRUPTED

    best = front_of(designs) if search.tuning.against else []
    design = preferred(best) if best else designs[0]
    objection, keeps = "the result was not judged", True
    variables = dict(history.of_parameters(search, design)) | dict(history.of_statistics(search))
    if (comparison := design.comparison) is not None:
        objection = comparison.objection() or ""
        keeps = comparison.worth_keeping(search.tuning.keep_requirements, stopped != INTERRUPTED)
        keeps = keeps and not design.cut
        variables |= dict(comparison.variables())
    kept = design.scenario if keeps else scenario
    attributes |= {
        "tuned_scenario": kept.to_toml(),
        "tuned_point": "tuned" if keeps else "start",
        "iterations": search.iterates.count,
        "method": search.method.name,
        "method_reason": search.reason,
        "tuning_seed": tuning.settings.seed,
        "tuning_runs": tuning.settings.runs,
        "tuning_failed": int((~search.evaluations.counted).sum()),
        "judging_runs": count,
        "stopped": stopped,
        "improved": int(not objection),
        "objection": objection,
    }
    if best:
        variables |= dict(history.of_front(search, best))
        attributes["tuned_design"] = next(k for k, each in enumerate(best) if each is design)
    attributes = skeleton(seeded, lay_out(tuning), "tune").attrs | attributes
    result = xr.Dataset(variables, attrs=attributes)
    notices.add(result, _warnings(search, scenario, design, result))
    notices.add(result, _of_front(search, scenario, designs, best, design))
    if comparison is not None:
        result.attrs.pop("doubts", None)  # the start's
        notices.add(result, design.doubts, withhold=True)
    return kept, result, [each.scenario for each in best]


def _warnings(search: Search, start: Scenario, design: Design, result: xr.Dataset) -> Iterator[str]:
    yield from remarks.of_untuned(search.untuned())
    if search.tuning.learning_rate is not None and search.method is not ADAM:
        yield f"tune.learning_rate has no effect on the method {search.method.name}"
    if tabulated := [*table_rows(start.settings.dispersions)]:
        yield (
            f"tuning and judging take the same rows of the table for {tabulated[0]}, "
            "so the gain may not carry over to other cases; verify it on other rows"
        )
    yield from remarks.of_history(result)
    yield from (effect.words for effect in design.effects)
    if search.method.uses_gradients:
        yield from remarks.of_gradients(start, design.scenario)
    yield from remarks.of_scenarios(start, design.scenario)
    yield from design.warnings


def _of_front(
    search: Search, start: Scenario, designs: list[Design], best: list[Design], chosen: Design
) -> Iterator[str]:
    if not search.tuning.against or designs[0].comparison is None:
        return
    if unsound := sum(not design.is_sound for design in designs):
        yield (
            f"{unsound} of the {len(designs)} designs that were found do not meet the requirements "
            "and the limits on the judging runs, and are left out of the front"
        )
    yield from (effect.words for design in best for effect in design.effects)
    for k, design in enumerate(best):
        texts = (*remarks.of_scenarios(start, design.scenario), *design.warnings)
        own = (text for text in texts if text.startswith(remarks.AS_TUNED) and design is not chosen)
        yield from (f"in design {k}, {text.removeprefix(remarks.AS_TUNED)}" for text in own)


def _judging_runs(settings: Settings, tuning_runs: int) -> int:
    """The scenario's own, within reason; and enough to verify its requirements, if there can be."""
    needed = [runs_needed(r.probability, r.confidence) or 0 for r in settings.requirements]
    most = min([max(settings.runs, _MANY_RUNS), *table_rows(settings.dispersions).values()])
    return max(min(settings.runs, _MANY_RUNS), tuning_runs, *(n for n in needed if n <= most))
